"""Layouts in which the solver keeps other blocks of rows than the caller, and the moves between the two."""

from __future__ import annotations

import functools
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lbl_dist.errors import InputError
from lbl_dist.kernels.sparse.intake import same_indices
from lbl_dist.matrix.inputs import Rows, as_vectors
from lbl_dist.matrix.layout import Layout
from lbl_dist.parallel.lookup import even_offsets
from lbl_dist.parallel.route import joined
from lbl_dist.parallel.team import Team
from lbl_dist.ragged import starts_of


class MovedLayout(Layout):
    """The solver keeps the rows between `offsets`, and the caller passes and gets them as `caller` says."""

    def __init__(self, caller: Layout, offsets: np.ndarray) -> None:
        super().__init__(caller.team, offsets, caller.kind, caller.root)
        self._latest = caller

    def of_caller(self) -> Layout:
        return self._latest

    def take(
        self, vectors: Any, name: str = "the right-hand side", check: Callable[[], object] = object
    ) -> tuple[np.ndarray, bool]:
        rows, single = self._latest.take(vectors, name, check)
        return moved(self.team, rows, self._latest.offsets, self.offsets), single

    def give(self, rows: np.ndarray, single: bool = False) -> np.ndarray:
        return self._latest.give(moved(self.team, rows, self.offsets, self._latest.offsets), single)


class OpenLayout(MovedLayout):
    """That of a loaded factor, whose caller has passed no matrix to fix one. It takes vectors in any layout,
    and answers in that of the latest vectors, or at first in `usual`."""

    def __init__(self, usual: Layout) -> None:
        super().__init__(Layout(usual.team, usual.offsets, "copy"), usual.offsets)
        self._latest = usual

    def take(
        self, vectors: Any, name: str = "the right-hand side", check: Callable[[], object] = object
    ) -> tuple[np.ndarray, bool]:
        given = []

        def height() -> int | None:
            check()
            given.append(None if vectors is None else as_vectors(vectors, name))
            return None if given[0] is None else len(given[0])

        layout = self._fitting(self.team.allgather_checked(height), name)
        rows, single = layout.take(given[0], name)
        self._latest = layout
        return moved(self.team, rows, layout.offsets, self.offsets), single

    def _fitting(self, heights: list[int | None], name: str) -> Layout:
        team, n, passing = self.team, self.n, [rank for rank, rows in enumerate(heights) if rows is not None]
        offsets = np.cumsum([0, *(rows or 0 for rows in heights)])
        if not passing:
            raise InputError(f"{name} is None on every rank")
        if all(rows == n for rows in heights):
            return Layout(team, self.offsets, "copy")
        if offsets[-1] != n:
            raise InputError(f"{name} has {offsets[-1]} rows in all, but the matrix has {n}")
        return (
            Layout(team, self.offsets, "root", passing[0])
            if len(passing) == 1
            else Layout(team, offsets, "blocks")
        )


def kept_at(caller: Layout, offsets: np.ndarray) -> Layout:
    """The caller's layout, for a solver that keeps the rows between `offsets`."""
    if caller.kind != "blocks":
        return Layout(caller.team, offsets, caller.kind, caller.root)
    return caller if same_indices(offsets, caller.offsets) else MovedLayout(caller, offsets)


def usual_layout(team: Team, n: int, kind: str, root: int, offsets: list[int]) -> Layout:
    """What comes nearest on this team to a layout that had these `offsets`."""
    even, ranks = even_offsets(n, team.size), len(offsets) - 1
    if kind == "copy" or ranks == 1:
        return Layout(team, even, "copy")
    if kind == "root":
        return Layout(team, even, "root", root if ranks == team.size else 0)
    return Layout(team, np.array(offsets, np.int64) if ranks == team.size else even, "blocks")


def moved(team: Team, rows: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """This rank's block between the offsets `new`, from its block between `old`. Collective."""
    if (move := _move(team.rank, tuple(old.tolist()), tuple(new.tolist()))) is None:
        return rows
    incoming = team.exchange_with({rank: [rows[a:b]] for rank, a, b in move.parts}, move.sources)
    return joined(rows, [piece for (piece,) in incoming.values()])


def moved_rows(team: Team, rows: Rows, old: np.ndarray, new: np.ndarray) -> Rows:
    """The same for sparse rows."""
    if (move := _move(team.rank, tuple(old.tolist()), tuple(new.tolist()))) is None:
        return rows
    (starts, columns, values, width, roundoff), outgoing = rows, {}
    lengths = starts[1:] - starts[:-1]
    for rank, a, b in move.parts:
        entries = slice(starts[a], starts[b])
        outgoing[rank] = [lengths[a:b], columns[entries], values[entries]]
    incoming = team.exchange_with(outgoing, move.sources)
    empty = lengths[:0], columns[:0], values[:0]
    lengths, columns, values = map(np.concatenate, zip(empty, *incoming.values(), strict=True))
    return Rows(starts_of(lengths), columns, values, width, roundoff)


def moved_matrix(team: Team, rows: sp.csr_matrix, old: np.ndarray, new: np.ndarray) -> sp.csr_matrix:
    if np.array_equal(old, new):
        return rows
    starts, columns, values, width, _ = moved_rows(
        team, Rows(rows.indptr, rows.indices, rows.data, rows.shape[1], 0), old, new
    )
    return sp.csr_matrix((values, columns, starts), (len(starts) - 1, width))


def sparse_rows(lengths: np.ndarray, columns: np.ndarray, values: np.ndarray, width: int) -> sp.csr_matrix:
    return sp.csr_matrix((values, columns, starts_of(lengths)), (len(lengths), width))


class _Move(NamedTuple):
    parts: list[tuple[int, int, int]]  # a rank, and the range of this one's rows that it gets
    sources: list[int]


@functools.lru_cache(maxsize=8)
def _move(rank: int, old: tuple[int, ...], new: tuple[int, ...]) -> _Move | None:
    """None if no rank has anything to move."""
    return None if old == new else _Move(_parts(rank, old, new), [r for r, _, _ in _parts(rank, new, old)])


def _parts(rank: int, old: tuple[int, ...], new: tuple[int, ...]) -> list[tuple[int, int, int]]:
    first, stop = old[rank : rank + 2]
    edges = [min(max(edge, first), stop) - first for edge in new]
    return [(other, a, b) for other, (a, b) in enumerate(pairwise(edges)) if a < b]
