"""How the caller's rows lie across the ranks, and the blocks of rows in which the solver keeps them."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from lbl_dist.errors import InputError, LBLError
from lbl_dist.kernels.sparse.intake import block_offsets
from lbl_dist.matrix.inputs import Rows, as_rows, as_vectors
from lbl_dist.parallel.lookup import even_offsets
from lbl_dist.parallel.team import Team

_ALONE = "pass comm=MPI.COMM_SELF to solve a separate system on each rank"
_SINGLE = -1  # the width of a vector that has one dimension
_ABSENT = -(1 << 40)  # below what any rank can say of its vectors


class _Shape(NamedTuple):
    width: int
    checksum: int
    is_complex: bool


class Layout:
    """Rank r keeps rows offsets[r] to offsets[r + 1]. The caller passed those very `blocks`, or
    everything on the rank `root`, or a `copy` of everything on each rank."""

    def __init__(
        self, team: Team, offsets: np.ndarray, kind: Literal["blocks", "root", "copy"], root: int = 0
    ) -> None:
        self.team, self.offsets, self.kind, self.root = team, offsets, kind, root
        self.n: int = offsets.item(-1)
        self.first: int = offsets.item(team.rank)
        self.stop: int = offsets.item(team.rank + 1)

    def of_caller(self) -> Layout:
        """The layout in which the caller gets results now."""
        return self

    def take(
        self, vectors: Any, name: str = "the right-hand side", check: Callable[[], object] = object
    ) -> tuple[np.ndarray, bool]:
        """This rank's rows of the caller's vectors as a matrix, not to be written to; and whether
        they came as a single vector. An error that `check` raises on one rank is raised on all."""
        team, given = self.team, []
        if team.size == 1 and vectors is not None:
            check()
            if len(array := as_vectors(vectors, name)) == self.n:
                return (array[:, None], True) if array.ndim == 1 else (array, False)

        def describe() -> _Shape | None:
            check()
            rows = self.stop - self.first if self.kind == "blocks" else self.n
            if (self.kind == "root" and team.rank != self.root) or (vectors is None and rows == 0):
                return None
            where = f" on rank {team.rank}" if team.size > 1 and self.kind == "blocks" else ""
            if vectors is None:
                raise InputError(f"{name} is None{where}, but must come in the matrix's layout")
            array = as_vectors(vectors, name)
            if len(array) != rows:
                raise InputError(f"{name} has length {len(array)}{where}, but the matrix has {rows} rows")
            given.append(array)
            width = array.shape[1] if array.ndim == 2 else _SINGLE
            return _Shape(width, checksum(array) if self.kind == "copy" else 0, array.dtype.kind == "c")

        width, is_complex = _common_shape(team, describe, name)
        columns, dtype = 1 if width == _SINGLE else width, complex if is_complex else float
        array = given[0].reshape(len(given[0]), columns) if given else np.empty((0, columns))
        if self.kind == "root":
            outgoing = {r: [array[a:b]] for r, a, b in self._blocks()} if given else {}
            array = team.exchange_with(outgoing, [self.root])[self.root][0]
        elif self.kind == "copy":
            array = array[self.first : self.stop]
        return array.astype(dtype, copy=False), width == _SINGLE

    def give(self, rows: np.ndarray, single: bool = False) -> np.ndarray:
        """The inverse of `take`. Ranks that passed None get None, which the type leaves out so that the
        callers in the other two layouts need not test for it."""
        if self.kind != "blocks":
            whole = gather_rows(self.team, rows, self.root)
            if self.kind == "copy":
                (whole,) = self.team.spread([] if whole is None else [whole], range(self.team.size))
                self.team.flush()
            if whole is None:
                return None  # type: ignore[return-value]
            rows = whole
        return rows[:, 0] if single else rows

    def _blocks(self) -> list[tuple[int, int, int]]:
        return [(rank, self.offsets[rank], self.offsets[rank + 1]) for rank in range(self.team.size)]


def _common_shape(team: Team, describe: Callable[[], _Shape | None], name: str) -> tuple[int, bool]:
    """The width of the ranks' vectors, and whether any are complex. One reduction finds any fault."""
    mine, error = None, None
    try:
        mine = describe()
    except LBLError as raised:
        error = raised
    words = (*mine, -mine.width, -mine.checksum) if mine else 5 * (_ABSENT,)
    width, highest, is_complex, *lowest, has_failed = team.max(np.array([*words, error is not None])).tolist()
    if has_failed:
        raise team.combine(error, lambda first, second: first or second)  # type: ignore[misc]
    if width == _ABSENT:
        return _SINGLE, False
    if width != -lowest[0]:
        raise InputError(f"{name} has different numbers of columns on different ranks")
    if highest != -lowest[1]:
        raise InputError(f"each rank passed the whole matrix, but {name} differs between them; {_ALONE}")
    return width, bool(is_complex)


def gather_rows(team: Team, rows: np.ndarray, root: int = 0) -> np.ndarray | None:
    """Every rank's rows, stacked on `root`."""
    if team.size == 1:
        return rows
    pieces = team.exchange_with({root: [rows]}, range(team.size) if team.rank == root else [])
    return np.concatenate([piece for (piece,) in pieces.values()]) if pieces else None


def checksum(*arrays: np.ndarray) -> int:
    total = 0
    for array in arrays:
        total = zlib.crc32(array.reshape(-1).view(np.uint8).data, total)
    return total


def distribute(team: Team, matrix: Any) -> tuple[Layout, Rows]:
    """Tells the layout from the shapes, and returns this rank's block of rows."""
    if team.size == 1 and matrix is not None and (rows := as_rows(matrix)).height == rows.width:
        return Layout(team, block_offsets([rows.width]), "blocks"), rows
    given = []

    def describe() -> tuple[int, int, bool, float] | None:
        if matrix is None:
            return None
        rows = as_rows(matrix)
        given.append(rows)
        return rows.height, rows.width, rows.values.dtype.kind == "c", rows.roundoff

    about = team.allgather_checked(describe)
    found = [shape for shape in about if shape is not None]
    if not found:
        raise InputError("the matrix is None on every rank")
    n, heights = found[0][1], [shape[0] if shape else 0 for shape in about]
    if any(shape[1] != n for shape in found):
        raise InputError(
            f"the ranks' rows differ in width: {sorted({shape[1] for shape in found})}; {_ALONE}"
        )
    dtype, roundoff = complex if any(shape[2] for shape in found) else float, max(s[3] for s in found)
    rows = given[0] if given else Rows(np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0), n, 0)
    rows = Rows(rows.starts, rows.columns, rows.values.astype(dtype, copy=False), n, roundoff)

    if team.size > 1 and n > 0 and all(height == n for height in heights):
        if not _same_everywhere(team, checksum(rows.starts, rows.columns, rows.values)):
            raise InputError(f"each rank passed a whole matrix, but they differ; {_ALONE}")
        layout = Layout(team, even_offsets(n, team.size), "copy")
        return layout, rows.cut(layout.first, layout.stop)
    if sum(heights) != n:
        stacked = f", stacked from blocks of {heights} rows" if len(found) > 1 and team.size <= 16 else ""
        raise InputError(f"the matrix is not square: it is {sum(heights)} x {n}{stacked}")
    if team.size > 1 and len(found) == 1:
        layout = Layout(team, even_offsets(n, team.size), "root", about.index(found[0]))
        outgoing = {r: rows.cut(a, b)[:3] for r, a, b in layout._blocks()} if given else {}
        starts, columns, values = team.exchange_with(outgoing, [layout.root])[layout.root]
        return layout, Rows(starts, columns, values, n, roundoff)
    return Layout(team, block_offsets(heights), "blocks"), rows


def _same_everywhere(team: Team, value: int) -> bool:
    highest, lowest = team.max(np.array([value, -value]))
    return bool(highest == -lowest)
