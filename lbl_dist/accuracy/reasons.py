"""Why an x was not accepted, in words: the test that failed, its figure and a remedy."""

from __future__ import annotations

import math
from typing import NamedTuple

from lbl_dist.accuracy.columns import Column, State

_NEARLY_SINGULAR = "the matrix is too near to singular, so fix or regularise its loose unknowns"
_EXACT_FACTOR = "factor in double precision with threshold pivoting and no compression"
_RANK_IN_DOUBT = "; the rank is too close to call, so if the matrix is only very stiff, set zero_tol to 0"


class Trust(NamedTuple):
    """What was known of the factor that gave x, as in System."""

    is_exact: bool
    is_certain: bool
    asymmetry: str


def reason_for(column: Column, stop_tol: float, steps: int, steps_left: int, trust: Trust) -> str:
    errors = column.errors
    taken = f"after {steps} GMRES step{'' if steps == 1 else 's'}"
    backward = f"the backward error is {errors.backward:.1e} {taken}"
    if errors.backward <= stop_tol < errors.scaled:
        backward = f"the backward error of the scaled system is {errors.scaled:.1e} {taken}"
    if trust.is_exact and math.inf in (errors.backward, errors.unexplained):
        return f"x or the terms of A x overflow {taken}; scale b down, and check that the matrix is regular"
    match column.state:
        case State.OUTSIDE_RANGE:
            return (
                f"the matrix is singular and b is outside its range: a share of "
                f"{errors.unexplained:.1e} of b is left over, and {backward}; remove b's part along the "
                "null space, or if b was rounded, save more digits or raise stop_tol"
                + ("" if trust.is_certain else _RANK_IN_DOUBT)
            )
        case State.SENSITIVE:
            return (
                "x is an artefact of rounding: the last bits of A and b move it by "
                f"{column.sensitivity:.1e} of its size; {_NEARLY_SINGULAR}"
            )
        case State.BACKWARD_ERROR | State.UNJUDGED:
            finding = f"the solution falls short of stop_tol {stop_tol:g}: {backward}"
            safer = "use stricter pivoting" if trust.is_exact else _EXACT_FACTOR
            remedy = f"{safer} or raise stop_tol, and check that the matrix is regular"
        case State.ROW_ERROR:
            finding = f"x fails the test of each row: one is off by {errors.row:.1e} of its terms {taken}"
            remedy = "use the default scaling and pivoting, and check that the matrix is regular"
        case _:
            finding = (
                f"x neither explains b nor is confirmed {taken}: "
                f"the residual may be {errors.unexplained:.1e} of b"
            )
            if column.correction is not None and math.isfinite(column.correction):
                finding += f", and the last correction was {column.correction:.1e} of x"
            remedy = _NEARLY_SINGULAR if trust.is_exact else _EXACT_FACTOR
    if trust.asymmetry:
        return (
            f"{finding}; the matrix is not symmetric: {trust.asymmetry}, and only the symmetric part was "
            "factored; if the matrix is regular, use an LU factorization for nonsymmetric matrices, such as "
            "that of MUMPS or SuperLU" + ("" if steps_left else ", or raise max_iter")
        )
    return f"{finding}; {remedy if steps_left else 'raise max_iter'}"
