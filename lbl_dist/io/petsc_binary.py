"""PETSc's binary files, with each rank reading its share of the rows.

A file is a series of big-endian objects. It records the size of neither its integers nor its scalars:
the first shows in the class number, and the second in where each object ends.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import IO

import numpy as np
import scipy.sparse as sp

from lbl_dist.io import checks
from lbl_dist.io.assembly import check_finite, even_bounds
from lbl_dist.io.shares import BLOCK_BYTES, from_first_rank, read_arrays
from lbl_dist.io.source import Source, length_of
from lbl_dist.parallel.team import Team

VECTOR, _MATRIX, _INDEX_SET = 1211214, 1211216, 1211218
_OTHER_CLASSES = range(1211211, 1211300)
_DENSE = -1  # in place of the number of entries
_UNCOUNTED = 2**31 - 1  # there too, when the number does not fit


@dataclass(frozen=True)
class _Stored:
    """A vector, or a matrix by rows. A sparse one has row lengths and columns before its values."""

    shape: tuple[int, ...]
    entries: int
    sparse: bool
    offset: int  # of the byte after its header
    integer: str
    scalar: str

    @property
    def columns_offset(self) -> int:
        return self.offset + self.shape[0] * np.dtype(self.integer).itemsize

    @property
    def values_offset(self) -> int:
        return (
            self.columns_offset + self.entries * np.dtype(self.integer).itemsize
            if self.sparse
            else self.offset
        )


def read_system(source: Source, team: Team, with_vectors: bool) -> tuple[sp.csr_matrix, np.ndarray | None]:
    contents = from_first_rank(team, lambda: _contents(source))
    matrix = next((stored for stored in contents if len(stored.shape) == 2), None)
    if matrix is None:
        raise source.error("this PETSc file holds no matrix; is it the right-hand side?")
    checks.check_matrix_shape(source, matrix.shape, matrix.entries)
    bounds = even_bounds(matrix.shape[0], team)
    block = sp.csr_matrix(_read_rows(source, team, matrix, bounds))
    vectors = _right_hand_side(contents) if with_vectors else []
    return block, _read_columns(source, team, vectors, bounds) if vectors else None


def read_vectors(source: Source, team: Team, bounds: np.ndarray) -> np.ndarray:
    contents = from_first_rank(team, lambda: _contents(source))
    if not contents:
        raise source.error("this PETSc file holds no vector")
    return _read_columns(source, team, _right_hand_side(contents) or contents[:1], bounds)


def _right_hand_side(contents: list[_Stored]) -> list[_Stored]:
    """Beside a matrix, the first vector: by custom any others are a guess or a solution. Else all."""
    vectors = [stored for stored in contents if len(stored.shape) == 1]
    return vectors if len(vectors) == len(contents) else vectors[:1]


def _read_columns(source: Source, team: Team, parts: list[_Stored], bounds: np.ndarray) -> np.ndarray:
    for stored in parts:
        checks.check_vectors_shape(source, (stored.shape[0],), int(bounds[-1]))
        checks.check_vectors_shape(source, stored.shape, int(bounds[-1]))
    if len(parts[0].shape) == 2:
        block = _read_rows(source, team, parts[0], bounds)
        dense = block if isinstance(block, np.ndarray) else block.toarray()
    else:
        columns = read_arrays(source, team, [(stored.offset, bounds, stored.scalar) for stored in parts])
        dense = _doubled(np.column_stack(columns))
        with team.agreeing():
            check_finite(source, dense, int(bounds[team.rank]))
    return dense[:, 0] if dense.shape[1] == 1 else dense


def _doubled(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # a NaN is reported later, with its place
        return values.astype(np.promote_types(values.dtype, float), copy=False)


def _read_rows(source: Source, team: Team, stored: _Stored, bounds: np.ndarray) -> sp.csr_matrix | np.ndarray:
    first = int(bounds[team.rank])
    shape = int(bounds[team.rank + 1]) - first, stored.shape[1]
    if not stored.sparse:
        (values,) = read_arrays(source, team, [(stored.offset, bounds * shape[1], stored.scalar)])
        with team.agreeing():
            check_finite(source, _doubled(values).reshape(shape), first)
        return _doubled(values).reshape(shape)
    (lengths,) = read_arrays(source, team, [(stored.offset, bounds, stored.integer)])
    sound = ((lengths >= 0) & (lengths <= stored.entries)).all()
    counts = team.allgather(int(lengths.sum(dtype=np.int64)) if sound else -1)
    if min(counts) < 0 or sum(counts) != stored.entries:
        raise source.error(
            f"the file is damaged: the rows' lengths do not add up to {stored.entries} entries"
        )
    starts = np.cumsum([0, *counts])
    sections = [
        (stored.columns_offset, starts, stored.integer),
        (stored.values_offset, starts, stored.scalar),
    ]
    columns, values = read_arrays(source, team, sections)
    with team.agreeing():
        outside = columns[(columns < 0) | (columns >= shape[1])]
        if len(outside):
            raise source.error(f"the file is damaged: column {outside[0]} is not one of 0 to {shape[1] - 1}")
        pointers = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
        block = sp.csr_matrix((_doubled(values), columns, pointers), shape)
        block.sum_duplicates()
        check_finite(source, block, first)
    return block


def _contents(source: Source) -> list[_Stored]:
    with source.open() as stream:
        length = length_of(stream)
        integer = ">i4" if any(stream.read(4)) else ">i8"
        for scalar in ">f8", ">c16", ">f4":
            contents = _walk(stream, length, integer, scalar)
            if contents is not None:
                return contents
    raise source.error(
        f"this PETSc file is cut short or damaged: the sizes in its headers do not fit its {length} bytes"
    )


def _walk(stream: IO[bytes], length: int, integer: str, scalar: str) -> list[_Stored] | None:
    """The vectors and matrices, if with these types the objects end where the file does."""
    width = np.dtype(integer).itemsize

    def integers(count: int) -> np.ndarray:
        data = stream.read(count * width)
        return np.frombuffer(data, integer, len(data) // width)

    contents: list[_Stored] = []
    at = 0
    while at < length:
        stream.seek(at)
        kind, *sizes = integers(2).tolist() or [0]
        if kind not in (VECTOR, _MATRIX, _INDEX_SET):
            return contents if kind in _OTHER_CLASSES else None  # nothing tells where such a one ends
        sizes += integers(2).tolist() if kind == _MATRIX else []
        if len(sizes) != (3 if kind == _MATRIX else 1) or min(sizes[:2]) < 0 or sizes[-1] < _DENSE:
            return None
        at += (1 + len(sizes)) * width
        if kind == _INDEX_SET:
            at += sizes[0] * width
            continue
        sparse = kind == _MATRIX and sizes[2] != _DENSE
        entries = sizes[0] * sizes[1] if kind == _MATRIX and not sparse else sizes[-1]
        if sparse and entries == _UNCOUNTED and at + sizes[0] * width < length:
            steps = range(0, sizes[0], BLOCK_BYTES)
            entries = sum(
                int(abs(integers(min(BLOCK_BYTES, sizes[0] - row)).astype(float)).sum()) for row in steps
            )
        contents.append(_Stored(tuple(sizes[:2]), entries, sparse, at, integer, scalar))
        at = contents[-1].values_offset + entries * np.dtype(scalar).itemsize
    return contents if at == length else None
