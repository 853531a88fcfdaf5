"""The container of saved files: a .npz of a JSON header, flat arrays and a checksum. See docs/file-format.md."""

from __future__ import annotations

import contextlib
import errno
import hashlib
import io
import json
import os
import re
import shutil
import struct
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from tensortoc._errors import LimitError, TensorTocError

FORMAT, VERSION = "tensortoc", 3

# In the order in which the checksum takes them.
_TYPES = {
    "header": "|u1",
    "operations": "<i8",
    "operand_counts": "<i8",
    "operands": "<i8",
    "constants": "<f8",
    "numbers": "<f8",
    "checksum": "|u1",
}
# The memory that a stored byte may take once it is parsed JSON, or a part of a node.
_GROWTH = {"header.npy": 32, "operations.npy": 32, "operands.npy": 8}
_NPY_HEADER = re.compile(rb"\{'descr': '(...)', 'fortran_order': False, 'shape': \((\d{1,18}),\), \} *\n")
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, struct.error, EOFError, NotImplementedError, UnicodeError, OverflowError)

Arrays = dict[str, NDArray[Any]]


class Damaged(Exception):
    """What is wrong with a file, as a clause for `load` to finish."""


class Newer(Exception):
    """What a file holds that only a later release can have written."""


def _checksum(arrays: Arrays) -> bytes:
    digest = hashlib.sha256()
    for name in list(_TYPES)[:-1]:
        digest.update(struct.pack("<Q", arrays[name].nbytes))
        digest.update(arrays[name].data)
    return digest.digest()


def write(stream: IO[bytes], header: dict[str, Any], arrays: Arrays) -> None:
    text = json.dumps({"format": FORMAT, **header}, allow_nan=False, separators=(",", ":"))
    given = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
    members = {name: np.ascontiguousarray(array, _TYPES[name]) for name, array in given.items()}
    members["checksum"] = np.frombuffer(_checksum(members), np.uint8)
    with zipfile.ZipFile(stream, "w") as archive:
        for name, array in members.items():
            entry = zipfile.ZipInfo(f"{name}.npy")
            entry.compress_type = zipfile.ZIP_STORED if name == "numbers" else zipfile.ZIP_DEFLATED
            with archive.open(entry, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def _sync_folder(folder: str) -> None:
    """A rename is on the disk only once its folder is. Some folders cannot be opened or synced, which is no fault."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EINVAL, errno.ENOTSUP, errno.EBADF):
            raise


@contextlib.contextmanager
def replacing(path: str) -> Iterator[IO[bytes]]:
    """A stream whose content takes the file's place only once all of it is on the disk."""
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device is written to, never replaced
        with open(path, "wb") as stream:
            yield stream
        return
    target = os.path.realpath(path)
    if os.path.exists(target) and not os.access(target, os.W_OK):  # a rename would ask only the folder
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)
    draft = os.path.join(os.path.dirname(target), f".tensortoc-{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as stream:
            if os.path.exists(target):
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.unlink(draft)
        if isinstance(error, OSError) and error.filename == draft:
            raise type(error)(error.errno, error.strerror, path) from None
        raise
    _sync_folder(os.path.dirname(target))


def _array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    """NumPy's reader would allocate whatever shape the member claims, so the few forms in use are read here."""
    if f"{name}.npy" not in archive.namelist():
        raise Damaged(f"it has no array named {name!r}")
    entry = archive.getinfo(f"{name}.npy")
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or entry.flag_bits & 1:
        raise Damaged(f"its array {name!r} is encrypted, or compressed in an unknown way")
    if not 0 <= entry.header_offset <= archive.start_dir:
        raise Damaged(f"its array {name!r} lies outside it")
    data = bytearray()
    with archive.open(entry) as member:
        while piece := member.read(1 << 20):  # in pieces: one read would unpack past the declared size
            data += piece
    start = 10 + int.from_bytes(data[8:10], "little")
    found = _NPY_HEADER.fullmatch(data[10:start]) if data.startswith(b"\x93NUMPY\x01\x00") else None
    dtype = np.dtype(_TYPES[name])
    if not found or found[1] != _TYPES[name].encode() or int(found[2]) * dtype.itemsize != len(data) - start:
        raise Damaged(f"its array {name!r} is not a whole one-dimensional array of {dtype.name}")
    return np.frombuffer(data, dtype, offset=start)


def _refuse_constant(name: str) -> None:
    raise ValueError(name)


def _header(text: NDArray[Any]) -> dict[str, Any]:
    try:
        header = json.loads(text.tobytes().decode(), parse_constant=_refuse_constant)
    except (ValueError, RecursionError):
        raise Damaged("its header is not JSON") from None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise Damaged("its header names another format")
    version = header.get("version")
    if type(version) is not int or version < 1:
        raise Damaged("its header has no version")
    if version > VERSION:
        raise Newer(f"has version {version} of the format, and this release reads up to version {VERSION}")
    return header


def read(stream: IO[bytes], max_bytes: int) -> tuple[dict[str, Any], Arrays]:
    """The header and the arrays, with their size, version and checksum verified."""
    if isinstance(stream, io.TextIOBase):
        raise TypeError("A saved file is binary: open it with mode 'rb'.")
    if not stream.seekable():
        raise TensorTocError("A saved file cannot be read from a pipe. Wrap its bytes in io.BytesIO.")
    try:
        with zipfile.ZipFile(stream) as archive:
            size = sum(entry.file_size * _GROWTH.get(entry.filename, 1) for entry in archive.infolist())
            if size > max_bytes:
                raise LimitError(
                    f"The file would unpack to {size:,} bytes; the limit is {max_bytes:,}. If you trust it, pass a "
                    "larger max_bytes."
                )
            arrays = {"header": _array(archive, "header")}
            header = _header(arrays["header"])  # first: a later version may have other arrays
            arrays |= {name: _array(archive, name) for name in list(_TYPES)[1:]}
            if len(archive.namelist()) != len(_TYPES):
                raise Damaged("it holds arrays that the format does not have")
    except _ZIP_FAULTS as error:
        raise Damaged(f"it is truncated, damaged or not a .npz file ({error})") from None
    if arrays["checksum"].tobytes() != _checksum(arrays):
        raise Damaged("it was altered after it was saved, so its checksum does not match")
    return header, arrays
