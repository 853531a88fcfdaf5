"""The written-out formula as C, PyTorch, JAX, Numba and SIMD C++ run it. Each allocates its result, as ours does."""

import ctypes
import functools
import importlib.util
import re
import sys
import timeit

import formula
import native
import numpy as np
from workloads import TABLE_PIECES, TABLES

# Entry [k, j, i] is the coefficient of t^(3 - j) on piece i of table k, where t runs from 0 to 1.
CUBICS = np.array([table.c for table in TABLES]) / TABLE_PIECES ** np.arange(3.0, -1, -1)[:, np.newaxis]

C = """#include <math.h>

static const double cubics[] = {{{cubics}}};

static inline double table(int k, double x) {{
  const int i = (int)fmin(fmax(x * {pieces}, 0), {pieces} - 1), at = 4 * (k * {pieces} + i);
  const double t = x * {pieces} - i;
  return ((cubics[at] * t + cubics[at + 1]) * t + cubics[at + 2]) * t + cubics[at + 3];
}}

void evaluate(const double* restrict columns, double* restrict out, long count, int threads) {{
#pragma omp parallel for simd num_threads(threads) schedule(static)
  for (long i = 0; i < count; ++i) {{
{body}
  }}
}}
"""

# For JAX and PyTorch.
ARRAYS = """from {library} import asarray, atan, clip, cos, exp, int32, log, pow, sin, sqrt, tanh
from peers import CUBICS, TABLE_PIECES

cubics = asarray(CUBICS)

def table(k, x):
    i = clip(x * TABLE_PIECES, 0, TABLE_PIECES - 1).{cast}(int32)
    t = x * TABLE_PIECES - i
    return ((cubics[k, 0][i] * t + cubics[k, 1][i]) * t + cubics[k, 2][i]) * t + cubics[k, 3][i]

def evaluate({coordinates}):
{body}
    return {result}
"""

NUMBA = """from math import atan, cos, exp, log, pow, sin, sqrt, tanh
import numba
from peers import CUBICS, TABLE_PIECES

cubics = CUBICS.transpose(0, 2, 1).copy()

@numba.njit(fastmath=True, inline="always")
def table(k, x):
    i = numba.uint32(min(max(x * TABLE_PIECES, 0), TABLE_PIECES - 1))
    t = x * TABLE_PIECES - i
    return ((cubics[k, i, 0] * t + cubics[k, i, 1]) * t + cubics[k, i, 2]) * t + cubics[k, i, 3]

@numba.njit(parallel=True, fastmath=True, error_model="numpy", cache=True)
def evaluate(points, out):
    for i in numba.prange(out.shape[1]):
{body}
"""

CPP = """#include <algorithm>
#include <xsimd/xsimd.hpp>

#include "tensortoc/kernels/math.hpp"

namespace math = tensortoc::detail::math;
using B = xsimd::batch<double>;

extern "C" [[gnu::flatten]] void evaluate(const double* points, double* out, long count, int threads) {{
  constexpr long axes = {axes}, outputs = {outputs}, block = 64;
#pragma omp parallel for num_threads(threads) schedule(static)
  for (long start = 0; start < count; start += block) {{
    const long size = std::min(block, count - start);
    alignas(64) double x[axes][block], tail[outputs][block];
    double* result[outputs];
    for (long k = 0; k < outputs; ++k) result[k] = size == block ? out + k * count + start : tail[k];
    if (size == block) {{
      for (long i = 0; i < block; ++i)
        for (long k = 0; k < axes; ++k) x[k][i] = points[(start + i) * axes + k];
    }} else {{
      for (long i = 0; i < block; ++i)
        for (long k = 0; k < axes; ++k) x[k][i] = points[(start + std::min(i, size - 1)) * axes + k];
    }}
    for (long i = 0; i < block; i += B::size) {{
{body}
    }}
    if (size < block)
      for (long k = 0; k < outputs; ++k) std::copy_n(tail[k], size, out + k * count + start);
  }}
}}
"""


def indented(lines, width):
    return "\n".join(" " * width + line for line in lines)


def import_source(name, source):
    """A module from a file, which Numba needs in order to keep its compiled code."""
    path = formula.CACHE / f"{name}.py"
    if not path.exists() or path.read_text() != source:
        path.write_text(source)
    spec = importlib.util.spec_from_file_location(name, path)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def allocating(kernel, points, outputs):
    def run():
        out = np.empty((outputs, len(points)))
        kernel(points, out)
        return out if outputs > 1 else out[0]

    return run


def fastest(forms):
    return min(forms, key=lambda run: min(timeit.repeat(run, number=1, repeat=3)))  # the first call may compile


def c_side(workload, points, threads):
    """C on one contiguous array for each axis, which vectorises best."""
    assignments, outputs = formula.program(workload)
    lines = [f"const double x{k} = columns[{k} * count + i];" for k in range(points.shape[1])]
    lines += [f"const double {name} = {text};" for name, text in assignments]
    lines += [f"out[{k} * count + i] = {name};" for k, name in enumerate(outputs)]
    cubics = ", ".join(map(repr, CUBICS.transpose(0, 2, 1).ravel().tolist()))
    source = C.format(cubics=cubics, pieces=TABLE_PIECES, body=indented(lines, 4))
    builds, columns = [native.load_c(workload.name, source)], np.ascontiguousarray(points.T)
    if not builds[0][1]:  # GCC uses no gathers when it tunes for AMD
        builds.append(native.load_c(workload.name, source, ["-mtune=skylake"]))
    assert builds[-1][1], "GCC did not vectorise the loop"

    def kernel(library, _, out):
        library.evaluate(native.pointer(columns), native.pointer(out), ctypes.c_long(len(points)), threads)

    return fastest([allocating(functools.partial(kernel, library), points, len(outputs)) for library, _ in builds])


def array_function(workload, library, cast):
    """The formula as a function of one array for each axis, not yet compiled."""
    assignments, outputs = formula.program(workload)
    source = ARRAYS.format(
        library=library,
        cast=cast,
        coordinates=", ".join(map(str, formula.symbols(workload))),
        body=indented((f"{name} = {text}" for name, text in assignments), 4),
        result=", ".join(outputs),
    )
    return import_source(f"{library.split('.')[0]}_{workload.name}", source).evaluate


def torch_side(workload, points, threads):
    import torch

    torch.set_num_threads(threads)
    compiled = torch.compile(array_function(workload, "torch", "to"), fullgraph=True, dynamic=False)
    columns = [torch.from_numpy(column.copy()) for column in points.T]
    return lambda: compiled(*columns)


def jax_function(workload):
    import jax

    jax.config.update("jax_enable_x64", True)
    return array_function(workload, "jax.numpy", "astype")


def jax_side(workload, points):
    """JAX on the (N, n) array or on separate columns, whichever it runs faster. They are already on the device."""
    import jax

    function = jax_function(workload)
    on_rows, on_columns = jax.jit(lambda rows: function(*rows.T)), jax.jit(function)
    rows, columns = jax.device_put(points), [jax.device_put(column.copy()) for column in points.T]
    layouts = [lambda: jax.block_until_ready(on_rows(rows)), lambda: jax.block_until_ready(on_columns(*columns))]
    return fastest(layouts)


def numba_side(workload, points):
    assignments, outputs = formula.program(workload)
    lines = [f"x{k} = points[i, {k}]" for k in range(points.shape[1])]
    lines += [f"{name} = {text}" for name, text in assignments]
    lines += [f"out[{k}, i] = {name}" for k, name in enumerate(outputs)]
    module = import_source(f"numba_{workload.name}", NUMBA.format(body=indented(lines, 8)))
    return allocating(module.evaluate, points, len(outputs))


def cpp_statements(assignments):
    """C++ for the assignments, with one sincos where an argument has both a sine and a cosine."""
    names = {text: name for name, text in assignments}
    done = set()
    for name, text in assignments:
        call = re.fullmatch(r"(\w+)\((.*)\)", text)
        if not call:
            yield f"const B {name} = {text};"
        elif call[1] in ("sin", "cos") and f"sin({call[2]})" in names and f"cos({call[2]})" in names:
            if call[2] not in done:
                done.add(call[2])
                pair = ", ".join(names[f"{function}({call[2]})"] for function in ("sin", "cos"))
                yield f"B {pair}; math::sincos({call[2]}, {pair});"
        else:
            yield f"const B {name} = math::{call[1]}({', '.join(f'B({value})' for value in call[2].split(', '))});"


def cpp_side(workload, points, threads):
    assignments, outputs = formula.program(workload)
    lines = [f"const B x{k} = B::load_aligned(x[{k}] + i);" for k in range(points.shape[1])]
    lines += cpp_statements(assignments)
    lines += [f"{name}.store_unaligned(result[{k}] + i);" for k, name in enumerate(outputs)]
    source = CPP.format(axes=points.shape[1], outputs=len(outputs), body=indented(lines, 6))
    library = native.load(workload.name, source)

    def kernel(points, out):
        library.evaluate(native.pointer(points), native.pointer(out), ctypes.c_long(len(points)), threads)

    return allocating(kernel, points, len(outputs))
