"""The best x so far for each column of b, as one way of solving after another is tried."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lbl_dist.accuracy.columns import Column, Errors, State
from lbl_dist.accuracy.confirmation import confirmed
from lbl_dist.accuracy.excuse import is_outside_by_rounding
from lbl_dist.accuracy.gmres import column_lengths, largest_entries
from lbl_dist.accuracy.modes import Mode, Request
from lbl_dist.accuracy.reasons import Trust, reason_for
from lbl_dist.accuracy.refinement import least_residual, refined
from lbl_dist.accuracy.system import Equations, System
from lbl_dist.accuracy.verdict import Verdict
from lbl_dist.kernels.core.refinement import LEAST_LOAD
from lbl_dist.records import Solution

STABLE = 1e-10  # an x with this backward error is what other direct solvers would hand an outer method
_DRIFT = 4  # a skew part seldom makes x so much larger than the symmetric part alone does
_UNTRIED = Column(State.BACKWARD_ERROR, Errors(*5 * [math.inf]))
_FAILED = tuple(state for state in State if state.has_failed)
_UNEXPLAINED = tuple(state for state in State if state is not State.EXPLAINED)
_HOPEFUL = State.BACKWARD_ERROR, State.ROW_ERROR, State.UNEXPLAINED
_CONFIRMED = State.CONFIRMED, State.FRAGILE


class Attempts:
    """Only this class changes the state of a column. All attempts share max_iter steps."""

    def __init__(self, b: np.ndarray, max_iter: int, stop_tol: float) -> None:
        self.max_iter, self.stop_tol = max_iter, stop_tol
        self.columns = [_UNTRIED] * b.shape[1]
        self._b, self._history = b, [math.inf]
        self._x: np.ndarray = np.empty((0, 0))
        self.gain = 0.0  # the backward error after the latest refinement, over that before it
        self._start: np.ndarray | None = None
        self._lift: np.ndarray | float = 1.0  # powers of two, by which the columns of _b and _x are too large

    @property
    def x(self) -> np.ndarray:
        return self._x if isinstance(self._lift, float) else self._x / self._lift

    @property
    def steps_left(self) -> int:
        return self.max_iter + 1 - len(self._history)

    @property
    def has_failed(self) -> bool:
        return any(column.state.has_failed for column in self.columns)

    def go_on_from(self, x: np.ndarray, history: Sequence[float]) -> None:
        """Takes what the compiled solve has found with the factor that will be tried first."""
        self._start, self._history = x, list(history)

    def forget_start(self) -> None:
        """A ruined pivot may have given it a huge null vector, which no refinement would take out."""
        self._start = None

    def solve(self, systems: Sequence[System], steps: int | None = None, is_singular: bool = False) -> None:
        """Tries the ways in which one factor can solve, with at most `steps` in all. A second way takes the
        other view of the pivots in doubt. If A surely `is_singular`, no such x can be confirmed."""
        system, spared = systems[0], self._spared(steps)
        self._trust = Trust(system.is_exact, system.is_certain, system.asymmetry)
        with np.errstate(all="ignore"):
            among = self._among(_FAILED)
            self._keep(among, *self._attempt(system, among, spared, is_alone=len(systems) == 1))
            # An x that does not explain b without a doubtful pivot may lack what dividing by that gives.
            among = self._among(_FAILED if is_singular else _UNEXPLAINED) if len(systems) > 1 else among[:0]
            if len(among) and self.steps_left > spared:
                self._try_dividing(systems[1], among, spared)

    def seek_modest(self, system: System, steps: int | None) -> None:
        """Tries a perturbed factor, whose x counts only if it explains b."""
        among = self._among((*_FAILED, State.FRAGILE))
        with np.errstate(all="ignore"):
            x, found = self._refine(system, self._verdict(system.equations, among), self._spared(steps))
        self._keep(among, x, found, [column.state is State.EXPLAINED for column in found])

    def regularize(self, system: System) -> None:
        """Hands the columns that have failed to an outer method: as they are, or from one regular sweep."""
        failed = [(k, column) for k, column in enumerate(self.columns) if column.state.has_failed]
        unstable = [k for k, c in failed if c.state is State.OUTSIDE_RANGE or not c.errors.backward <= STABLE]
        if unstable:
            self._x[:, unstable] = system.precondition(self._b.take(unstable, 1))
        for k, column in failed:
            self.columns[k] = column.now(State.UNJUDGED)

    def minimise(self, system: System, request: Request) -> None:
        """For a factor of the symmetric part, which need not be singular where A is. GMRES then fails, or it
        answers the rounding errors of b with a huge null vector. The least residual has a modest x."""
        team, b = system.equations.team, self._b
        failed = np.array([column.state.has_failed for column in self.columns], bool)
        size = column_lengths(team, self._x)
        if not failed.any() and (size <= _DRIFT * column_lengths(team, system.precondition(b))).all():
            return
        modest = least_residual(system, b, self.max_iter)
        is_better = _DRIFT * column_lengths(team, modest) < size
        is_better &= self._leaves_at_most(system.equations, modest, request.tolerated)
        self._x = np.where(failed | is_better, modest, self._x)
        if request.mode is Mode.INNER:
            self.columns = [c.now(State.UNJUDGED) if c.state.has_failed else c for c in self.columns]

    def tolerate(self, equations: Equations, tolerated: np.ndarray) -> None:
        """Lets the columns pass of which a singular matrix leaves no more than these lengths."""
        may_be_outside = self._trust.asymmetry and self.steps_left
        among = self._among(
            [s for s in State if s is State.OUTSIDE_RANGE or (may_be_outside and s.has_failed)]
        )
        if len(among):
            for k in among[self._leaves_at_most(equations, self._x, tolerated)[among]]:
                self.columns[k] = self.columns[k].now(State.TOLERATED)

    def solution(self, x: Any, singular: bool = False) -> Solution:
        """The result, with `x` as self.x in the caller's layout. `singular` blames any failure on A."""
        columns, steps = self.columns, len(self._history) - 1
        backward = max((column.errors.backward for column in columns), default=0.0)
        residual = max((column.errors.residual for column in columns), default=0.0)
        # One figure for all columns would say nothing of those that only explain b.
        errors = [column.correction or 0.0 for column in columns if column.state in _CONFIRMED]
        forward = max(errors) if errors and len(errors) == len(columns) else None
        failures = [column for column in columns if column.state.has_failed or column.state is State.UNJUDGED]
        outside = [column for column in failures if column.state is State.OUTSIDE_RANGE]
        consistent, reason = not (outside or (singular and failures)), ""
        if failures:
            worst = max(outside or failures, key=lambda column: column.errors.backward)
            reason = reason_for(worst, self.stop_tol, steps, self.steps_left, self._trust)
        history = (*self._history[:-1], backward)
        return Solution(x, not failures, backward, steps, history, consistent, residual, forward, reason)

    def _attempt(
        self, system: System, among: np.ndarray, spared: int, is_alone: bool
    ) -> tuple[np.ndarray, list[Column]]:
        verdict = self._verdict(system.equations, among)
        x, found = self._refine(system, verdict, spared)
        if not (system.drops_pivots and system.is_exact):
            # Exact residuals would not help a factor that cannot keep the pace, in the norm or in the rows.
            if not (system.pace and system.drops_pivots):  # nor can it vouch for its zeros
                self._confirm(system, verdict, x, found, _HOPEFUL[2:] if system.pace else _HOPEFUL, spared)
            return x, found
        # Refinement has reached the least residual, unless its steps have run out.
        if self.steps_left > spared:
            for k in [k for k, column in enumerate(found) if column.state.has_failed]:
                if is_outside_by_rounding(system, verdict, x[:, [k]], k):
                    found[k] = found[k].now(State.EXCUSED)
                elif found[k].state is State.BACKWARD_ERROR:
                    found[k] = found[k].now(State.OUTSIDE_RANGE)
        # Where a zero is in doubt, a row that fails most likely needs it, so the steps go to the second way.
        near = [k for k, column in enumerate(found) if column.state in _HOPEFUL and is_alone]
        self._confirm(system, verdict, x, found, _HOPEFUL if is_alone else _HOPEFUL[2:], spared)
        for k in near:
            if found[k].state.has_failed and self.steps_left > spared:
                self._spare_light_rows(system, verdict, x, found, k, spared)
        if self.steps_left > spared:
            found = [c.now(State.OUTSIDE_RANGE) if c.state is State.ROW_ERROR else c for c in found]
        return x, found

    def _spare_light_rows(
        self, system: System, verdict: Verdict, x: np.ndarray, found: list[Column], k: int, spared: int
    ) -> None:
        """The least residual spreads the rounding of heavy loads over lightly loaded rows too. This leaves it
        in the heavy rows, and changes column k in place if that x is accepted."""
        assert system.for_load is not None
        system = replace(system, precondition=system.for_load(verdict.b[:, [k]]))
        steps = self.steps_left - spared
        better, (column,), history = confirmed(system, verdict, x[:, [k]], np.array([k]), steps)
        self._history += history
        if not column.state.has_failed:
            x[:, [k]], found[k] = better, column

    def _try_dividing(self, system: System, among: np.ndarray, spared: int) -> None:
        """Its x replaces one that has failed if it explains b, and any other only if it is confirmed."""
        verdict, earlier = self._verdict(system.equations, among), [self.columns[k] for k in among]
        x, found = self._refine(system, verdict, spared)
        has_rival = not all(old.state.has_failed for old in earlier)
        states = (*_HOPEFUL, State.EXPLAINED) if has_rival else _HOPEFUL
        self._confirm(system, verdict, x, found, states, spared)
        is_better = [
            new.state in _CONFIRMED or (new.state is State.EXPLAINED and old.state.has_failed)
            for old, new in zip(earlier, found, strict=True)
        ]
        self._keep(among, x, found, is_better)
        for at, (k, old, new) in enumerate(zip(among, earlier, found, strict=True)):
            if old.state in _CONFIRMED and new.state.has_failed:
                self._widen_error(system.equations, k, x[:, [at]])
                if new.state is not State.SENSITIVE:
                    # If x leaves more than b itself, only the doubtful zeros speak for it.
                    state = State.FRAGILE if old.errors.residual < 1 else State.UNEXPLAINED
                    self.columns[k] = self.columns[k].now(state)

    def _widen_error(self, equations: Equations, k: int, exact: np.ndarray) -> None:
        """`exact` may be A⁻¹ b, but it is of no use. x stands, with the distance as its error."""
        x, column = self._x[:, [k]], self.columns[k]
        distance, size = largest_entries(equations.team, np.hstack([exact - x, x])).tolist()
        self.columns[k] = column._replace(correction=max(column.correction or 0, distance / size))

    def _confirm(
        self,
        system: System,
        verdict: Verdict,
        x: np.ndarray,
        found: list[Column],
        states: Sequence[State],
        spared: int,
    ) -> None:
        """Takes the columns in these `states` further, in place."""
        among = np.flatnonzero([c.state in states and math.isfinite(c.errors.backward) for c in found])
        if not len(among) or self.steps_left <= spared:
            return
        better, columns, history = confirmed(system, verdict, x[:, among], among, self.steps_left - spared)
        self._history += history
        for at, (k, column) in enumerate(zip(among, columns, strict=True)):
            if column.state in _HOPEFUL:  # nothing is decided, and the first x stands
                found[k] = found[k]._replace(correction=column.correction)
            else:
                x[:, k], found[k] = better[:, at], column

    def _leaves_at_most(self, equations: Equations, x: np.ndarray, lengths: np.ndarray | None) -> np.ndarray:
        left_over = column_lengths(equations.team, self._b - equations.multiply(x))
        return left_over <= (0 if lengths is None else lengths) * self._lift

    def _among(self, states: Sequence[State]) -> np.ndarray:
        return np.flatnonzero([column.state in states for column in self.columns])

    def _spared(self, steps: int | None) -> int:
        """The steps that are left over if this attempt takes `steps`."""
        return 0 if steps is None else max(self.steps_left - steps, 0)

    def _verdict(self, equations: Equations, among: np.ndarray) -> Verdict:
        b = self._b if len(among) == len(self.columns) else self._b.take(among, 1)
        verdict = Verdict(equations, b, self.stop_tol)
        sizes = verdict.b_norms[:, 0]
        if any(0 < size < LEAST_LOAD for size in sizes.tolist()):  # only the first time, with all columns
            self._lift = np.ldexp(1.0, (np.frexp(LEAST_LOAD)[1] - np.frexp(sizes)[1]).clip(min=0))
            self._b = self._b * self._lift
            return Verdict(equations, self._b, self.stop_tol)
        return verdict

    def _refine(self, system: System, verdict: Verdict, spared: int) -> tuple[np.ndarray, list[Column]]:
        start, self._start = self._start, None
        x, figures, history = refined(system, verdict, self.steps_left - spared, start)
        self._history[-1:], self.gain = history, history[-1] / (history[0] or 1)
        return x, verdict.columns(figures)

    def _keep(
        self, among: np.ndarray, x: np.ndarray, found: list[Column], kept: Sequence[bool] | None = None
    ) -> None:
        places = np.arange(len(among)) if kept is None else np.flatnonzero(kept)
        if len(places) == len(self.columns):
            self._x, self.columns = x, found
            return
        self._x[:, among[places]] = x[:, places]
        for at in places:
            self.columns[among[at]] = found[at]
