"""Refines a solution, and decides whether it may be called right."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lbl_dist.kernels.vectors import column_norms, largest_ratios
from lbl_dist.parallel.pattern import real_sizes
from lbl_dist.parallel.team import Team
from lbl_dist.substitution.gmres import Operator, ratio, refine

_EPSILON, _HUGE = float(np.finfo(float).eps), float(np.finfo(float).max)
_SCALED_SLACK = 100  # the scaled system's error is aimed at stop_tol too, and may end this far above
_ROW_SLACK = 10  # each row's own error is aimed at this many times stop_tol ...
_ROW_STEPS = 2  # ... for so many more steps
_ROW_FLOOR = 1e-10  # of the scaled system's size: rows in which all terms vanish have no error of their own


@dataclass(frozen=True)
class System:
    """A x = b, with approximate inverses of A. Arrays are this rank's rows."""

    team: Team
    multiply: Operator
    multiply_sizes: Operator  # |A| |x|
    row_lengths: np.ndarray
    norm: float  # ‖A‖∞
    scale: np.ndarray  # S, as a column
    scaled_norm: float  # ‖S A S‖∞
    first_guess: Operator
    precondition: Operator
    # A huge x has a small backward error whatever b is, so ‖S r‖∞ / ‖S b‖∞ must be below this too.
    residual_limit: float
    restart: int  # of GMRES

    def rounding(self, x: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The likely error in evaluating b − A x."""
        return _EPSILON * np.sqrt(self.row_lengths + 1.0)[:, None] * (self.multiply_sizes(x) + abs(b))


@dataclass(frozen=True)
class Outcome:
    x: np.ndarray
    converged: bool
    stalled: bool
    backward_error: float
    scaled_error: float
    history: list[float]


def solve_refined(system: System, b: np.ndarray, max_iter: int, stop_tol: float) -> Outcome:
    """Aims at a backward error of stop_tol in both A x = b and (S A S)(S⁻¹ x) = S b. The first is the
    caller's measure; without the second, the small rows of a badly scaled system would not count."""
    operators, weights = (system.multiply, system.precondition, b), system.scale
    with np.errstate(all="ignore"):
        judge, x = _Judge(system, b, stop_tol), system.first_guess(b)
        result = refine(
            *operators, x, judge.normwise, system.team, max_iter,
            weights=weights, restart=system.restart, monitor=judge.note,
        )  # fmt: skip
        allowed = judge.goals * [[1], [_SCALED_SLACK], [1]] * np.ones(b.shape[1])
        if (result.distance <= 1).all() and result.iterations < max_iter:
            steps = min(_ROW_STEPS, max_iter - result.iterations)
            judge.history.pop()
            result = refine(
                *operators, x, judge.row_by_row, system.team, steps,
                weights=weights, monitor=judge.note, residual=result.residual,
            )  # fmt: skip
        final = judge.errors(x, result.residual) if result.iterations else judge.latest
        if not (final <= allowed).all() and np.isfinite(final).all():
            floor = judge.errors(x, system.rounding(x, b))
            allowed[:2] = np.maximum(allowed[:2], floor[:2] * [[1], [_SCALED_SLACK]])
    judge.history[-1], scaled_error, _ = final.max(axis=1, initial=0).tolist()
    converged = bool((final <= allowed).all())
    return Outcome(x, converged, result.stalled, judge.history[-1], scaled_error, judge.history)


class _Judge:
    """Measures solutions for some of b's columns, and keeps the history of the backward error."""

    def __init__(self, system: System, b: np.ndarray, stop_tol: float) -> None:
        self.system, self.b, self.scale = system, _real(b), system.scale[:, 0].copy()
        self.inverse_scale = 1 / self.scale
        self.goals = np.array([[stop_tol], [stop_tol], [system.residual_limit]]).clip(min=1e-30)
        self.b_norms = system.team.max(column_norms(self.b, self.scale))
        span = system.team.max(np.array([self.scale.max(initial=0), self.inverse_scale.max(initial=0)]))
        # So wild a scaling says little of which rows vanish.
        self.row_floor = _ROW_FLOOR / span[0] / span[1] if span.prod() > 1 / _ROW_FLOOR else _ROW_FLOOR
        self.history: list[float] = []

    def errors(
        self, x: np.ndarray, residual: np.ndarray, columns: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """By column: the backward error, that of the scaled system, and its relative residual."""
        system, (plain_b, scaled_b) = self.system, self.b_norms[:, columns]
        norms = [column_norms(_real(residual), self.scale), column_norms(_real(x), self.inverse_scale)]
        (r, scaled_r), (size, scaled_size) = system.team.max(np.array(norms))
        bounds = [system.norm * size + plain_b, system.scaled_norm * scaled_size + scaled_b, scaled_b]
        self._bounds = np.minimum(bounds, _HUGE)  # an overflow then only overstates the error
        found = ratio(np.array([r, scaled_r, scaled_r]), self._bounds)
        self.latest = np.where(
            np.isfinite(found) & np.isfinite(size) & np.isfinite(scaled_size), found, np.inf
        )
        return self.latest

    def normwise(self, x: np.ndarray, residual: np.ndarray, columns: np.ndarray) -> np.ndarray:
        self._distance = (self.errors(x, residual, columns) / self.goals).max(axis=0)
        return self._distance.copy()

    def row_by_row(self, x: np.ndarray, residual: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Oettli and Prager's backward error, which no scaling changes. It never buys a worse norm."""
        holds = self.normwise(x, residual, columns) <= 1
        b = self.b if len(columns) == self.b.shape[1] else self.b.take(columns, 1)
        sizes, floor = self.system.multiply_sizes(x), self.row_floor * self._bounds[1]
        worst = self.system.team.max(largest_ratios(_real(residual), sizes, b, self.scale, floor))
        self._distance = np.where(holds, worst / (_ROW_SLACK * self.goals[0]), np.inf)
        return self._distance.copy()

    def note(self, step: int, distance: float) -> None:
        """Within a cycle, the backward error is taken to fall as GMRES's residual does."""
        known = self._distance.max(initial=0)
        self.history.append(
            float(self.latest[0].max(initial=0) * (distance / known if 0 < known < np.inf else 1))
        )


def _real(matrix: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(real_sizes(matrix))
