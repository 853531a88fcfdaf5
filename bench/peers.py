"""The written-out formula as JAX, Numba and straight-line SIMD C++ run it. Each allocates its result, as ours does."""

import ctypes
import importlib.util
import re
import sys
import timeit

import formula
import native
import numpy as np

JAX = """from jax.numpy import cos, exp, log, pow, sin, tanh

def evaluate({coordinates}):
{body}
    return {result}
"""

NUMBA = """from math import cos, exp, log, pow, sin, tanh
import numba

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


def jax_function(workload):
    """The formula as a function of one array for each axis, not yet compiled."""
    import jax

    jax.config.update("jax_enable_x64", True)
    assignments, outputs = formula.program(workload)
    source = JAX.format(
        coordinates=", ".join(map(str, formula.symbols(workload))),
        body=indented((f"{name} = {text}" for name, text in assignments), 4),
        result=", ".join(outputs),
    )
    return import_source(f"jax_{workload.name}", source).evaluate


def jax_side(workload, points):
    """JAX on the (N, n) array or on separate columns, whichever it runs faster. They are already on the device."""
    import jax

    function = jax_function(workload)
    on_rows, on_columns = jax.jit(lambda rows: function(*rows.T)), jax.jit(function)
    rows, columns = jax.device_put(points), [jax.device_put(column.copy()) for column in points.T]
    layouts = [lambda: jax.block_until_ready(on_rows(rows)), lambda: jax.block_until_ready(on_columns(*columns))]
    return min(layouts, key=lambda run: min(timeit.repeat(run, number=1, repeat=2)))  # the first call compiles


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
