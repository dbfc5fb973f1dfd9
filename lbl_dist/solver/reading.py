"""Checks and copies the matrix that a caller passed."""

from __future__ import annotations

import cmath
from functools import partial
from numbers import Complex
from typing import Any, SupportsComplex, SupportsFloat

import numpy as np

from lbl_dist.errors import InputError
from lbl_dist.hints import MatrixLike, RowNumbers
from lbl_dist.kernels.core.survey import Intake
from lbl_dist.matrix.inputs import Rows, distinct_numbers
from lbl_dist.matrix.layout import Layout, checksum, distribute
from lbl_dist.matrix.pattern import Pattern
from lbl_dist.matrix.symmetric import Matrix
from lbl_dist.memory.budget import current_budget, require
from lbl_dist.options import Options
from lbl_dist.parallel.team import Team

MOST_TAKEN = 2**31 - 1  # entries of an `Intake`, whose places have 32 bits
_ENTRY_BYTES = 20
_PLAIN_SHIFTS = int, float, np.float64


def take_rows(
    team: Team, A: MatrixLike, hermitian: bool | None, shift: complex
) -> tuple[Layout, Rows, bool | None, complex]:
    """This rank's block of A, and the other arguments once they are checked. Collective."""
    if team.size == 1 and are_plain(hermitian, shift):
        shift = float(shift.real)
    else:
        hermitian, shift = team.agreed("hermitian and shift", partial(checked_settings, hermitian, shift))
    if current_budget():
        shape = getattr(A, "shape", (0,))  # any may have to be converted or sorted, and a whole one dealt out
        copies = 1 + (team.size > 1 and shape[:1] == shape[1:])
        require(team, copies * _ENTRY_BYTES * getattr(A, "nnz", 0), "taking the matrix in rows")
    layout, rows = distribute(team, A)
    return layout, rows, hermitian, shift


def take_matrix(
    team: Team, A: MatrixLike, hermitian: bool | None, shift: complex, symmetrize: bool | None
) -> tuple[Layout, Matrix]:
    """A − shift I, on its own pattern. Collective."""
    layout, rows, hermitian, shift = take_rows(team, A, hermitian, shift)
    return layout, Matrix(Pattern(layout, rows), rows, hermitian, shift, symmetrize)


def first_matrix(
    layout: Layout, rows: Rows, hermitian: bool | None, shift: complex, symmetrize: bool
) -> tuple[Matrix, Intake | None]:
    """On its own pattern. One process takes the values as it will take new ones, and returns the means."""
    pattern, intake = Pattern(layout, rows), None
    if layout.team.size == 1 and len(pattern.columns) <= MOST_TAKEN:
        intake = Intake(pattern.compressed, rows.starts, rows.columns, True)
        is_plain = type(shift) is float and rows.values.itemsize == 8 and not current_budget()
        if is_plain and (found := intake.take(rows.values, shift.real, None, False)):
            return Matrix.of_survey(pattern, found, shift.real, intake.is_triangle), intake
    return Matrix(pattern, rows, hermitian, shift, symmetrize), intake


def take_order(team: Team, order: RowNumbers | None, n: int, options: Options) -> np.ndarray:
    """The order that at least one rank has passed, on every rank. Collective."""
    if options.ordering != "auto":
        raise InputError("give either an order or an ordering, not both")
    given = []

    def describe() -> int | None:
        if order is None:
            return None
        given.append(distinct_numbers(order, "order", n))
        if len(given[0]) != n:
            raise InputError(f"order has {len(given[0])} rows, but the matrix has {n}")
        return checksum(given[0])

    marks = team.allgather_checked(describe)
    if len(set(marks) - {None}) > 1:
        raise InputError("order must be the same on every rank that passes one")
    return (
        team.broadcast(given, [mark is None for mark in marks].index(False))[0] if None in marks else given[0]
    )


def are_plain(hermitian: Any, shift: Any) -> bool:
    """Whether the settings need no conversion, and cannot be refused."""
    is_plain_shift = type(shift) in _PLAIN_SHIFTS and -1e308 < shift < 1e308
    return is_plain_shift and (hermitian is None or type(hermitian) is bool)


def checked_settings(hermitian: object, shift: object) -> tuple[bool | None, complex]:
    if hermitian is not None and not isinstance(hermitian, bool | np.bool_):
        raise InputError(f"hermitian must be True, False or None, not {hermitian!r}")
    if not isinstance(shift, (int, float, Complex)) or not _is_finite(shift):
        raise InputError(f"shift must be a finite number, not {shift!r}")
    number = complex(shift)
    return None if hermitian is None else bool(hermitian), number if number.imag else number.real


def _is_finite(number: SupportsComplex | SupportsFloat) -> bool:
    try:
        return cmath.isfinite(number)
    except OverflowError:  # an integer beyond the doubles
        return False
