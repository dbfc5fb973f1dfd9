"""A simulation's nonzero pattern, and the checks of its entries that only PETSc's matrices need."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lbl_dist.errors import InputError
from lbl_dist.kernels.sparse.intake import same_indices
from lbl_dist.kernels.sparse.rows import Side
from lbl_dist.matrix.dirichlet import sides_of
from lbl_dist.matrix.layout import distribute
from lbl_dist.matrix.pattern import Pattern
from lbl_dist.parallel.team import Team
from lbl_dist.petsc.failure import OTHER, Failure
from lbl_dist.petsc.marked import Mark
from lbl_dist.solver.series import Series

_FLAGS = tuple(map(int, (Side.NOT_FINITE, Side.ONLY_ON_DIAGONAL, Side.BELOW, Side.ABOVE)))


class Structure:
    """What the matrices of one nonzero pattern share. `first` is the number of this rank's first row."""

    def __init__(self, team: Team, rows: sp.csr_matrix, first: int) -> None:
        self.team, self.first = team, first
        self._shape, self._starts, self._columns = rows.shape, rows.indptr, rows.indices
        self.template = copy.copy(rows)  # for the rows of later matrices
        self.template.data = rows.data[:0].copy()
        self.series: Series | None = None
        self.upper_series: Series | None = None  # for the inertia of the upper triangle
        self.mark = Mark.NONE  # the last one, since PETSc forgets it when new values are assembled

    def fits(self, rows: sp.csr_matrix) -> bool:
        """Whether `rows` have this pattern on every rank."""
        same = same_indices(rows.indptr, self._starts) and same_indices(rows.indices, self._columns)
        return not self.team.max(int(not same or rows.shape != self._shape))

    @cached_property
    def pattern(self) -> Pattern:
        """Made only for a matrix that has Dirichlet rows or a null space, or lacks entries."""
        zeros = sp.csr_matrix((np.zeros(len(self._columns)), self._columns, self._starts), self._shape)
        return Pattern(*distribute(self.team, zeros))

    def values_of(self, rows: sp.csr_matrix) -> np.ndarray:
        """The values of `rows` on `pattern`."""
        return self.pattern.embed(distribute(self.team, rows)[1])


class Features(NamedTuple):
    """Of the whole matrix."""

    is_not_finite: bool
    has_diagonal_rows: bool
    is_triangular: bool

    @classmethod
    def of(cls, team: Team, rows: sp.csr_matrix, first: int) -> Features:
        union = sides_of(rows, first)[1]
        not_finite, lone, below, above = team.max([bool(union & flag) for flag in _FLAGS])
        return cls(not_finite, lone, below != above)


def _entry(rows: sp.csr_matrix, first: int, place: int) -> tuple[int, int]:
    return first + int(np.searchsorted(rows.indptr, place, "right")) - 1, int(rows.indices[place])


def refuse_not_finite(team: Team, rows: sp.csr_matrix, first: int) -> None:
    """To PETSc this is a failed factorization, from which a time stepper recovers, not a usage error."""
    with team.agreeing():
        for place in np.flatnonzero(~np.isfinite(rows.data))[:1]:
            i, j = _entry(rows, first, place)
            raise Failure(f"the matrix holds a NaN or an infinity: A[{i}, {j}] = {rows.data[place]}", OTHER)


def refuse_triangular(team: Team, rows: sp.csr_matrix, first: int) -> None:
    """The solver would take a triangular matrix for one half of a symmetric one; PETSc's MatMult does not."""
    offsets = rows.indices - np.repeat(np.arange(first, first + rows.shape[0]), np.diff(rows.indptr))
    offsets[rows.data == 0] = 0
    with team.agreeing():
        for place in np.flatnonzero(offsets)[:1]:
            i, j = _entry(rows, first, place)
            raise InputError(
                f"the matrix is triangular, not symmetric: A[{i}, {j}] = {rows.data[place]} but "
                f"A[{j}, {i}] = 0. To give only the upper triangle of a symmetric matrix, mark it with "
                "MatSetOption(A, MAT_SYMMETRIC, PETSC_TRUE), or give -pc_lbl_upper_triangle",
                (i, j),
            )
