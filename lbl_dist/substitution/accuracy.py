"""Refines a solution, and decides whether it may be called right."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lbl_dist.parallel.team import Team
from lbl_dist.substitution.gmres import Operator, ratio, refine

_EPSILON = float(np.finfo(float).eps)
_SCALED_SLACK = 100  # the scaled system's error is aimed at stop_tol too, and may end this far above


@dataclass(frozen=True)
class System:
    """A x = b, with approximate inverses of A. Arrays are this rank's rows."""

    team: Team
    multiply: Operator
    rounding: Callable[[np.ndarray, np.ndarray], np.ndarray]  # (x, b): the error in evaluating b − A x
    norm: float  # ‖A‖∞
    scale: np.ndarray  # S, as a column
    scaled_norm: float  # ‖S A S‖∞
    first_guess: Operator
    precondition: Operator
    # A huge x has a small backward error whatever b is, so ‖S r‖∞ / ‖S b‖∞ must be below this too.
    residual_limit: float


@dataclass(frozen=True)
class Outcome:
    x: np.ndarray
    converged: bool
    stalled: bool
    backward_error: float
    scaled_error: float
    history: list[float]


def evaluation_error(row_lengths: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The likely rounding error of sums of `row_lengths` terms whose magnitudes add up to `sizes`."""
    return _EPSILON * np.sqrt(row_lengths + 1.0)[:, None] * sizes


def solve_refined(system: System, b: np.ndarray, max_iter: int, stop_tol: float) -> Outcome:
    """Aims at a backward error of stop_tol in both A x = b and (S A S)(S⁻¹ x) = S b. The first is the
    caller's measure; without the second, the small rows of a badly scaled system would not count."""
    team, scale = system.team, system.scale
    tolerance, limit = max(stop_tol, 1e-30), system.residual_limit

    def norms(*matrices: np.ndarray) -> np.ndarray:
        found = np.array([_column_norms(matrix) for matrix in matrices])
        return team.max(np.where(np.isnan(found), np.inf, found))

    b_norms = norms(b, scale * b)
    verdicts: list[np.ndarray] = []

    def errors(x: np.ndarray, residual: np.ndarray, columns: np.ndarray | slice) -> np.ndarray:
        """By column: the backward error, that of the scaled system, and its relative residual."""
        r, scaled_r, size, scaled_size = norms(residual, scale * residual, x, x / scale)
        plain_b, scaled_b = b_norms[:, columns]
        bounds = [system.norm * size + plain_b, system.scaled_norm * scaled_size + scaled_b, scaled_b]
        found = ratio(np.array([r, scaled_r, scaled_r]), np.array(bounds))
        return np.where(np.isfinite(found) & np.isfinite(size), found, np.inf)

    def judge(x: np.ndarray, residual: np.ndarray, columns: np.ndarray) -> np.ndarray:
        verdicts.append(errors(x, residual, columns))
        return (verdicts[-1] / [[tolerance], [tolerance], [limit]]).max(axis=0)

    history: list[float] = []

    def note(step: int, distance: float) -> None:
        """Within a cycle, the backward error is taken to fall as the distance does."""
        latest = verdicts[-1]
        known = (latest / [[tolerance], [tolerance], [limit]]).max(initial=0)
        history.append(float(latest[0].max(initial=0) * (distance / known if 0 < known < np.inf else 1)))

    with np.errstate(all="ignore"):
        result = refine(
            system.multiply, system.precondition, b, system.first_guess(b), judge, team, max_iter,
            weights=scale, monitor=note,
        )  # fmt: skip
        final = errors(result.x, result.residual, slice(None)) if result.iterations else verdicts[0]
        allowed = np.array([[stop_tol], [_SCALED_SLACK * stop_tol], [limit]]) * np.ones_like(final)
        if not (final <= allowed).all() and np.isfinite(final).all():
            floor = errors(result.x, system.rounding(result.x, b), slice(None))
            allowed[:2] = np.maximum(allowed[:2], floor[:2] * [[1], [_SCALED_SLACK]])
    history[-1] = backward_error = float(final[0].max(initial=0))
    converged = bool((final <= allowed).all())
    return Outcome(
        result.x, converged, result.stalled, backward_error, float(final[1].max(initial=0)), history
    )


def _column_norms(matrix: np.ndarray) -> np.ndarray:
    if matrix.dtype.kind == "c":
        return abs(matrix).max(axis=0, initial=0)
    return np.maximum(matrix.max(axis=0, initial=0), -matrix.min(axis=0, initial=0))
