"""Checks the skeleton of a MATLAB 5 file, since a wrong tag crashes SciPy's reader instead of raising."""

from __future__ import annotations

import struct
import zlib
from typing import IO

from lbl_dist.io.source import HEAD_BYTES, length_of

_HEADER_BYTES = 128
_ARRAY, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_SPARSE_CLASS, _FLAT_CLASSES = 5, range(4, 16)  # the flat ones are text, sparse and numeric arrays
_COMPLEX_FLAG = 0x800


def check_tags(stream: IO[bytes]) -> None:
    """Raises ValueError, struct.error or zlib.error for a damaged file. Leaves the stream at its start."""
    length = length_of(stream)
    order = {b"IM": "<", b"MI": ">"}.get(stream.read(_HEADER_BYTES)[126:])
    if order is not None:  # version 4 has no tags
        _element_types(stream, order, _HEADER_BYTES, length)
    stream.seek(0)


def _element_types(stream: IO[bytes], order: str, at: int, end: int) -> list[int]:
    types = []
    while at < end:
        stream.seek(at)
        kind, size = struct.unpack(f"{order}II", stream.read(8))
        if kind >> 16:  # up to four bytes of data share the tag
            kind, size = kind & 0xFFFF, 0
        if kind not in {*_DATA_TYPES, _ARRAY, _COMPRESSED} or at + 8 + size > end:
            raise ValueError(f"no valid element starts at byte {at}")
        if kind == _ARRAY and size:
            _check_array(stream, order, at + 8, at + 8 + size)
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()  # for its checksum
            for done in range(0, size, HEAD_BYTES):
                inflater.decompress(stream.read(min(HEAD_BYTES, size - done)))
        types.append(kind)
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
    return types


def _check_array(stream: IO[bytes], order: str, start: int, end: int) -> None:
    (flags,) = struct.unpack(f"{order}8xI", stream.read(12))
    types, array_class = _element_types(stream, order, start, end), flags & 0xFF
    # Flags, dimensions, name and values; then row indices and pointers; then imaginary parts.
    expected = 4 + 2 * (array_class == _SPARSE_CLASS) + bool(flags & _COMPLEX_FLAG)
    if array_class in _FLAT_CLASSES and (len(types) < expected or not _DATA_TYPES.issuperset(types)):
        raise ValueError(f"the array at byte {start} lacks some of its parts")
