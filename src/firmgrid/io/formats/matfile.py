"""The variables in a MAT-file. SciPy trusts the file's structure, so that is checked first."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.diagnostics import damaged
from firmgrid.io.encoding import read_bytes

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _CHARACTERS, _SPARSE, _LAST_NUMERIC = 1, 4, 5, 15
_COMPLEX = 0x800


def read_matfile(path: Path) -> dict[str, Any]:
    """Structures become dictionaries. Nothing in the file is run."""
    from scipy.io import loadmat

    file, data = str(path), memoryview(read_bytes(path, limits.CASE_BYTES))
    order = {b"IM": "<", b"MI": ">"}.get(bytes(data[126:_HEADER_BYTES]))
    if order is None or bytes(data[:10]) == b"MATLAB 7.3":
        raise InputError(Problem("is no MAT-file of version 5 to 7: save it with -v7", file))
    room = limits.UNPACKED_BYTES
    with damaged(file, "a MAT-file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for kind, content in _elements(data[_HEADER_BYTES:], order):
            if kind == _COMPRESSED:
                unpacked = zlib.decompressobj().decompress(content, room + 1)
                if (room := room - len(unpacked)) < 0:
                    cause = limits.exceeded(limits.UNPACKED_BYTES, "bytes when unpacked")
                    raise InputError(Problem(cause, file))
                ((kind, content),) = _elements(memoryview(unpacked), order)
            _check_matrix(content, order)
        variables = loadmat(path, simplify_cells=True)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and content of each tagged element."""
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # up to four bytes share the tag's space
            kind, content, at = kind & 0xFFFF, data[at + 4 : at + 8][: kind >> 16], at + 8
        else:
            content = data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if len(content) < size:
                raise ValueError("it is cut off")
        if kind not in _DATA_TYPES and kind not in (_MATRIX, _COMPRESSED):
            raise ValueError("an element is of no known type")
        yield kind, content


def _check_matrix(content: memoryview, order: str) -> None:
    if not content:
        return
    parts = list(_elements(content, order))
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    category = flags & 0xFF
    if _CELL <= category <= _LAST_NUMERIC and category != _SPARSE:
        shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}I", parts[1][1])
        if math.prod(shape) > len(content):
            raise ValueError("a matrix is larger than its data")
    if _CHARACTERS <= category <= _LAST_NUMERIC:
        expected = (6 if category == _SPARSE else 4) + bool(flags & _COMPLEX)
        if [kind in _DATA_TYPES for kind, _ in parts] != [True] * expected:
            raise ValueError("a matrix lacks its numbers")
    for kind, inner in parts:
        if kind == _MATRIX:
            _check_matrix(inner, order)
