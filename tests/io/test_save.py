"""Saved files: round trips, the first release's file, failed saves, and files that are not what they should be."""

import contextlib
import copy
import errno
import gzip
import hashlib
import io
import json
import os
import pickle
import random
import struct
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import every_node
import every_table
import numpy as np
import pytest
from every_node import POINTS, u, x, y
from numpy.testing import assert_allclose, assert_array_equal

import tensortoc as toc
from tensortoc import _core
from tensortoc._expression.piecewise import PiecewiseDerivative, listed

FIXTURE = Path(__file__).parents[1] / "data" / "version-1.npz"
ROUNDS = int(os.environ.get("TENSORTOC_FUZZ_ROUNDS", "600"))
ARRAYS = ["operations", "operand_counts", "operands", "constants", "numbers"]


def to_bytes(saved):
    stream = io.BytesIO()
    toc.save(stream, saved)
    return stream.getvalue()


def load(data, **options):
    return toc.load(io.BytesIO(data), **options)


def opened(data):
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        return {**archive, "header": json.loads(archive["header"].tobytes())}


def closed(parts, *, sign=True):
    """A file written by NumPy alone, from the format's description."""
    header = parts["header"]
    text = header if isinstance(header, bytes) else json.dumps(header, separators=(",", ":")).encode()
    parts = {**parts, "header": np.frombuffer(text, np.uint8)}
    if sign:
        pieces = (struct.pack("<Q", parts[name].nbytes) + parts[name].tobytes() for name in ["header", *ARRAYS])
        parts["checksum"] = np.frombuffer(hashlib.sha256(b"".join(pieces)).digest(), np.uint8)
    stream = io.BytesIO()
    np.savez(stream, **parts)
    return stream.getvalue()


@pytest.fixture(scope="module", params=["first release", "this release", "rewritten by NumPy"])
def loaded(request):
    if request.param == "first release":
        return toc.load(FIXTURE)
    data = to_bytes(every_node.saved())
    return load(data if request.param == "this release" else closed(opened(data)))


def test_values_of_every_node(loaded):
    for name in every_node.NAMES:
        assert_allclose(loaded[name](POINTS), every_node.values(name), rtol=1e-12, atol=1e-13, err_msg=name)


def test_axes_unknowns_reports_and_constraints(loaded):
    assert isinstance(loaded["axis"], toc.Axis)
    assert (loaded["axis"] * loaded["unknown"].axes[0]).axes == (y, x)
    assert loaded["equation"]._node == (loaded["unknown"].d(x, 2).at(y=0) == x)._node
    report = loaded["solution"].report
    assert (report.converged, report.residual, report.degree, report.condition) == (True, 1.5e-14, (12, 16), np.inf)
    assert report == every_node.Report() != every_node.Report(residual=1.0)
    assert pickle.loads(pickle.dumps(report)) == report == load(to_bytes(loaded["solution"])).report
    ys, xs = POINTS.T
    assert_allclose(loaded["constrained"](0)(POINTS), ys**2 + np.sin(ys) * (xs**2 - 0.01) / 1.8, atol=1e-14)


def test_the_first_file_holds_every_operation_of_its_version():
    page = (Path(__file__).parents[2] / "docs" / "file-format.md").read_text(encoding="utf-8")
    table = page.split("## Operations")[1].split("\n## ")[0]
    documented = {
        name for row in table.splitlines() if row.startswith("| `") for name in row.split("|")[1].split("`")[1::2]
    }
    assert set(opened(FIXTURE.read_bytes())["header"]["names"]) == documented


def test_a_table_of_version_1_keeps_its_one_accuracy():
    """The first release wrote this. It took the table's jump to excuse u(y=0) == 60, so the table decides there."""
    for ce in toc.load(FIXTURE.with_name("version-1-rough-table.npz")):
        assert_allclose(ce().grid([0, 0.5], [0, 1]), [[20, 100], [20, 100]])


@pytest.mark.parametrize("fresh", [False, True])
def test_tables_of_version_2(fresh):
    data = to_bytes(every_table.saved()) if fresh else FIXTURE.with_name("version-2.npz").read_bytes()
    assert opened(data)["header"]["version"] == 2
    tables, places = load(data), np.linspace(-0.3, 1.3, 50)
    for name, values in every_table.VALUES.items():
        assert_allclose(tables[name](places), values(places), atol=1e-12, err_msg=name)
    assert_allclose(tables["constrained"]()(0, places), every_table.VALUES["float32"](places), atol=1e-12)
    with pytest.raises(toc.ConstraintConflict):
        toc.ConstrainedExpression([every_table.u.at(x=0) == tables["monotone"], every_table.u.at(y=0) == 20.001])


def of_version_3():
    r, a = toc.axes(r=(1, 2), a=(0, 1))
    wave, level = toc.unknown(r, dtype=complex), toc.unknown(r, name="level")
    return {
        "field": np.exp(1j * a) * r,
        "unknown": wave,
        "equation": wave.d(r) == 2j * wave,
        "solution": toc.solve(wave.d(r) == 2j * wave, [wave.at(r=1) == 1]),
        "complex": toc.ConstrainedExpression([wave.real.at(r=1) == 3, (wave.d(r) - 1j * wave).at(r=2) == 1j]),
        "bounded": toc.ConstrainedExpression([level.at(r=1) == 0.5, level >= 0, level <= r]),
        "region": toc.Region(x=r * np.cos(a), y=r * np.sin(a)),
    }


@pytest.mark.parametrize("fresh", [False, True])
def test_complex_fields_bounds_and_regions_of_version_3(fresh):
    data = to_bytes(of_version_3()) if fresh else FIXTURE.with_name("version-3.npz").read_bytes()
    saved = load(data)
    assert {opened(to_bytes(own))["header"]["version"] for own in saved.values()} == {3}
    r, _ = saved["field"].axes
    assert saved["field"](2, 0.5) == pytest.approx(2 * np.exp(0.5j))
    assert saved["solution"].report.converged
    for f in (saved["solution"], toc.solve(saved["equation"], [saved["unknown"].at(r=1) == 1])):
        assert f(2) == pytest.approx(np.exp(2j))
    f = saved["complex"](r**3 + 1j / r)
    assert (f(1).real, f.d(r)(2) - 1j * f(2), len(saved["complex"].constraints)) == pytest.approx((3, 1j, 2))
    assert saved["bounded"](1e9 * r)([1, 2]) == pytest.approx([0.5, 2], abs=1e-6)
    assert saved["region"].integral(r.d(saved["region"].coordinates[0])) == pytest.approx(1.5 * np.sin(1))


def test_a_file_with_no_table_is_of_version_1():
    assert opened(to_bytes(np.sin(x * y)))["header"]["version"] == 1


def test_round_trip_to_the_bit(tmp_path):
    f = every_node.saved()["constrained"](sum(map(every_node.field, every_node.NAMES[-5:])))
    toc.save(tmp_path / "f", f)
    assert os.listdir(tmp_path) == ["f"]
    assert_array_equal(toc.load(str(tmp_path / "f"))(POINTS), f(POINTS))
    assert to_bytes(f) == (tmp_path / "f").read_bytes()
    for constant in (-0.0, np.inf, np.nan):
        assert load(to_bytes(constant * x))(1.0).tobytes() == np.float64(constant).tobytes()


@pytest.mark.parametrize("kind", [list, tuple])
def test_sequences(kind):
    assert load(to_bytes(kind())) == kind()
    back = load(to_bytes(kind([x * y, (x * y).at(x=0.5, y=1)])))
    assert (type(back), back[0](2.0, 0.5), float(back[1])) == (kind, 1.0, 0.5)


def test_what_cannot_be_saved_leaves_the_old_file(tmp_path):
    path = tmp_path / "f.npz"
    path.write_bytes(b"old")
    box = toc.external(np.hypot, y, x)
    with pytest.raises(toc.TensorTocError, match=r"black box .*toc\.approximate"):
        toc.save(path, 1 + box)
    for bad in (np.zeros(3), [[x]], {1: x}):
        with pytest.raises(TypeError):
            toc.save(path, bad)
    with pytest.raises(TypeError, match="path"):
        toc.save(x, path)
    with pytest.raises(FileNotFoundError, match="nowhere"):
        toc.save(tmp_path / "nowhere" / "f.npz", x)
    assert (os.listdir(tmp_path), path.read_bytes()) == (["f.npz"], b"old")


@pytest.mark.skipif(os.name != "posix", reason="uses a limit on file size")
def test_a_write_that_fails_half_way_leaves_the_old_file(tmp_path):
    toc.save(tmp_path / "f.npz", 2 * x)
    script = """
import resource, numpy as np, tensortoc as toc
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
toc.save("f.npz", toc.chebyshev(np.ones(100_000), *toc.axes(x=(0, 1))))
"""
    result = subprocess.run([sys.executable, "-B", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert "File too large" in result.stderr
    assert (os.listdir(tmp_path), toc.load(tmp_path / "f.npz")(0.25)) == (["f.npz"], 0.5)


@pytest.mark.skipif(os.name != "posix", reason="uses links and modes")
@pytest.mark.parametrize(("opened", "mode"), [(open, "ab"), (open, "a+b"), (gzip.open, "wb")])
def test_a_stream_that_cannot_go_back(tmp_path, opened, mode):
    for factor in 2, 3:  # the last save is the one that loads
        with opened(tmp_path / "file", mode) as stream:
            toc.save(stream, factor * x)
        with opened(tmp_path / "file", "rb") as stream:
            assert toc.load(stream)(0.5) == factor / 2


def test_the_folder_is_synced_after_the_rename(tmp_path, monkeypatch):
    synced, path = [], tmp_path / "file"

    def fsync(descriptor):
        if os.path.samestat(os.fstat(descriptor), tmp_path.stat()):
            synced.append(path.exists())
            raise OSError(errno.EINVAL, "Some file systems do not sync folders")

    monkeypatch.setattr(os, "fsync", fsync)
    toc.save(path, x)
    assert synced == [True] and toc.load(path)(0.5) == 0.5


def test_saving_again_keeps_links_and_permissions(tmp_path):
    path, link = tmp_path / "f.npz", tmp_path / "link.npz"
    toc.save(path, x)
    path.chmod(0o640)
    link.symlink_to(path)
    toc.save(link, 2 * x)
    assert (link.is_symlink(), path.stat().st_mode & 0o777, toc.load(path)(0.25)) == (True, 0o640, 0.5)


def test_truncated_altered_and_foreign_files():
    data = to_bytes(2 * x)
    for length in range(0, len(data), 7):
        with pytest.raises(toc.TensorTocError, match="truncated"):
            load(data[:length])
    parts = opened(data)
    with pytest.raises(toc.TensorTocError, match="altered"):
        load(closed(parts | {"constants": np.array([3.0])}, sign=False))
    with pytest.raises(toc.TensorTocError, match="'constants' is not"):
        load(closed(parts | {"constants": np.array([2.0], object)}, sign=False))
    with pytest.raises(toc.TensorTocError, match="not JSON"):
        load(closed(parts | {"header": b"[" * 100_000}))
    foreign = io.BytesIO()
    np.savez(foreign, a=np.zeros(3))
    with pytest.raises(toc.TensorTocError, match="not a valid tensortoc file"):
        load(foreign.getvalue())


def test_newer_files():
    parts = opened(to_bytes(np.sin(x)))
    with pytest.raises(toc.TensorTocError, match=r"newer.*version 4.*Upgrade"):
        load(closed({"header": {"format": "tensortoc", "version": 4}}, sign=False))
    with pytest.raises(toc.TensorTocError, match=r"newer.*'bessel'"):
        load(closed(parts | {"header": parts["header"] | {"names": ["axis", "bessel"]}}))
    assert load(closed(parts | {"header": parts["header"] | {"remark": "ignored"}}))(0.0) == 0


@pytest.mark.parametrize("honest", [True, False])
def test_a_small_file_cannot_take_much_memory(honest):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("header.npy", bytes(80_000_000))
        if not honest:
            archive.filelist[0].file_size = 1000
    tracemalloc.start()
    try:
        with pytest.raises(toc.TensorTocError, match="max_bytes" if honest else "damaged") as caught:
            load(stream.getvalue())
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()
    assert isinstance(caught.value, toc.LimitError) == honest


def test_max_bytes():
    data = to_bytes(toc.chebyshev(np.ones(100_000), x))
    with pytest.raises(toc.LimitError, match="800,000"):
        load(data, max_bytes=800_000)
    assert load(data, max_bytes=900_000).axes == (x,)


def test_too_many_axes_in_one_node():
    nodes = [_core.axis(f"x{k}", 0, 1) for k in range(200)]
    total = nodes[0]
    for node in nodes[1:]:
        total = _core.apply("add", [total, node])
    with pytest.raises(toc.LimitError, match="axes"):
        load(to_bytes(toc.Field._of(total, x.axes)))


def small_file():
    saved = every_node.saved()
    names = ["sinc derivative", "spline", "fourier", "integral", "axis", "equation", "solution", "constrained"]
    return to_bytes(
        {name: saved[name] for name in names}
        | {"total": (abs(x) * u).d(y).integral(x), "short": toc.chebyshev([1, 2], x)}
    )


def test_fuzzed_bytes_are_refused_or_change_nothing():
    data, chance = small_file(), random.Random(0)
    directory, canonical = data.index(b"PK\x01\x02"), to_bytes(load(data))
    refused = 0
    for _ in range(ROUNDS):
        changed = bytearray(data)
        for _ in range(chance.choice([1, 1, 2, 8])):
            start = chance.randrange(chance.choice([0, directory]), len(data))
            length = chance.choice([1, 1, 2, 4])
            changed[start : start + chance.choice([length] * 7 + [0])] = chance.choice(
                [chance.randbytes(length), b"\xff" * length, bytes(length)]
            )
        try:
            assert to_bytes(load(changed)) == canonical
        except toc.TensorTocError:
            refused += 1
    assert ROUNDS / 2 < refused < ROUNDS


ODD_NUMBERS = [0, 1, 2, 3, -1, 7, 61, 129, 2**31, 2**63 - 1, -(2**63)]
ODD_FLOATS = [0.0, 0.5, -1.0, 2.5, 1e308, -1e308, 5e-324, np.inf, np.nan]
ODD_TEXTS = [
    "",
    "x",
    "y",
    "\ud800",
    "\0",
    "axis",
    "constant",
    "series",
    "integral",
    "unknown",
    "external",
    "sinc",
    "add",
]
ODD_VALUES = [*ODD_NUMBERS, *ODD_FLOATS, *ODD_TEXTS, "spline", "list", "solution", 10**400, None, True, [], {}, [[]]]


def places_in(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places_in(value[key])


def mutate(parts, chance):
    name = chance.choice(["header"] * 5 + ARRAYS)
    if name == "header":
        places = list(places_in(parts["header"]))
        (holder, key), (other, other_key) = chance.choice(places), chance.choice(places)
        alike = [value for value in ODD_VALUES if type(value) is type(holder[key])] or ODD_VALUES
        if chance.random() < 0.1:
            del holder[key]
        else:
            holder[key] = copy.deepcopy(
                chance.choice([*chance.choices(alike, k=3), *chance.choices(ODD_VALUES), other[other_key]])
            )
    elif chance.random() < 0.1:
        parts[name] = np.resize(parts[name], max(1, len(parts[name]) + chance.choice([-5, -1, 1])))
    else:
        odd = ODD_FLOATS if parts[name].dtype == float else ODD_NUMBERS
        parts[name][chance.randrange(len(parts[name]))] = chance.choice(
            [chance.choice(odd), chance.choice(parts[name])]
        )


def file_of_tables():
    nodes = np.linspace(0, 1, 4, dtype=np.float32)
    values = np.add.outer(nodes[:3], nodes**2)
    a, b = every_table.x, every_table.y
    return to_bytes(
        {
            "curve": 2 * toc.sampled(nodes**2, (b, nodes)),
            "periodic": toc.sampled(values, (a, nodes[:3]), (b, nodes), periodic=a, degree=2),
            "monotone": toc.sampled(values[:2, :2], (a, [0, 1]), (b, [0, 1]), monotone=True).d(a),
        }
    )


def meet_in_constraints(f):
    """The check for conflicts is what reads a table's nodes and errors."""
    a, *others = f.axes
    b = others[0] if others else toc.axes(other=(0, 1))[0]
    v = toc.unknown(a, b)
    for functional in v.at(**{a.name: a.lo}), v.d(a).at(**{a.name: a.hi}), v.integral(a):
        with contextlib.suppress(toc.TensorTocError):
            toc.ConstrainedExpression([(v - f).at(**{b.name: b.lo}) == 0, functional == 7])


@pytest.mark.parametrize("file", [small_file, file_of_tables])
def test_fuzzed_content_is_refused_or_usable(file):
    original, chance = opened(file()), random.Random(1)
    accepted = 0
    for _ in range(ROUNDS):
        parts = copy.deepcopy(original)
        for _ in range(chance.choice([1, 1, 2])):
            mutate(parts, chance)
        try:
            back = load(closed(parts))
        except toc.TensorTocError:
            continue
        accepted += 1
        to_bytes(back)
        for item in back.values() if isinstance(back, dict) else ():
            repr(item)
            with contextlib.suppress(toc.TensorTocError):
                f = item if isinstance(item, toc.Field) else item.constraints[0]
                toc.evaluate([f, *(f.d(axis) for axis in f.axes)], *[0.3] * len(f.axes))
                if file is file_of_tables and f.axes:
                    f.grid(*[[-1, 0.3, 2]] * len(f.axes))
                    meet_in_constraints(f)
    assert ROUNDS / 20 < accepted < ROUNDS / 2


def test_real_solutions_keep_their_reports():
    constraints = [u.at(x=0.1) == y, u.at(x=0.9) == 0]
    solved = toc.solve(u.d(x, 2) == 0, constraints, degree=6)
    fitted = toc.fit(toc.ConstrainedExpression(constraints), POINTS, POINTS[:, 0], degree=4)
    for solution in (solved, fitted):
        for back in (load(to_bytes(solution)), pickle.loads(pickle.dumps(solution))):
            assert_array_equal(back(POINTS), solution(POINTS))
            assert (back.report, back.report.degree) == (solution.report, solution.report.degree)


def test_a_read_only_file_is_not_replaced(tmp_path, monkeypatch):
    path = tmp_path / "kept.npz"
    toc.save(path, 2 * x)
    path.chmod(0o444)
    if os.access(path, os.W_OK):  # the superuser may write to any file
        monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(PermissionError):
        toc.save(path, 3 * x)
    assert toc.load(path)(1.0) == 2


@pytest.mark.parametrize("travel", [lambda f: pickle.loads(pickle.dumps(f)), lambda f: load(to_bytes(f))])
def test_an_equation_keeps_the_record_of_a_differentiated_jump(travel):
    flux = np.where(x < 0.5, 1, 2) * u.d(x)
    seams = listed(travel(flux.d(x) + flux.d(y, 2) == 0)._seams)
    assert set(seams) == {PiecewiseDerivative(flux._node, x._node, 1), PiecewiseDerivative(flux._node, y._node, 2)}
