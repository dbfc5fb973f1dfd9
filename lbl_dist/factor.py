"""The factor that a caller holds."""

from __future__ import annotations

import time
import warnings
from typing import Any

import numpy as np

from lbl_dist.calls import collective_call
from lbl_dist.condition import condition_number, forward_error
from lbl_dist.decomposition import Decomposition, Progress
from lbl_dist.errors import ConvergenceError, InputError, SingularMatrixError
from lbl_dist.matrix import Matrix
from lbl_dist.options import Options
from lbl_dist.parallel.layout import Layout
from lbl_dist.parts import gather_parts
from lbl_dist.records import Inertia, Parts, Solution, Stats
from lbl_dist.recovery import decompose, stricter
from lbl_dist.substitution.accuracy import solve_refined
from lbl_dist.symbolic.plan import Plan

_STEPS_BEFORE_REFACTORING = 40


class Factor:
    """S A S = P (L D Lᴴ + E) Pᵀ, made by `factorize`.

    The attributes and `slogdet` are local. Every other method is collective, and takes and returns
    vectors in the layout in which A was passed.
    """

    inertia: Inertia | None  # None for a complex symmetric matrix
    hermitian: bool  # true for a real matrix too
    stats: Stats

    def __init__(
        self,
        layout: Layout,
        plan: Plan,
        matrix: Matrix,
        scale: np.ndarray,
        options: Options,
        progress: Progress | None,
        began: float,
        analysis_seconds: float,
    ) -> None:
        self._layout, self._team, self._options, self._progress = layout, layout.team, options, progress
        self._seconds = {"analyze": analysis_seconds, "factor": 0.0}
        self._notes: list[str] = []
        self._held: Decomposition | None = None
        self._decompose(plan, matrix, scale, began)

    def solve(self, b: Any, *, max_iter: int | None = None, stop_tol: float | None = None) -> Any:
        """x with A x = b, refined; b is (n,) or (n, k). Raises ConvergenceError if it falls short."""
        solution = self.solve_with_report(b, max_iter=max_iter, stop_tol=stop_tol)
        return accepted(solution, self._options.max_iter if max_iter is None else max_iter)

    def solve_with_report(
        self, b: Any, *, max_iter: int | None = None, stop_tol: float | None = None, refactor: bool = False
    ) -> Solution:
        """As `solve`, but tells how it went instead of raising.

        If GMRES stalls, a single-precision factor is replaced by a double one; with `refactor`, any
        factor is replaced by one with stricter pivoting. `stats.refactorizations` lists what happened.
        """
        given = {"max_iter": max_iter, "stop_tol": stop_tol}
        keywords = {name: value for name, value in given.items() if value is not None}
        with collective_call(self._team, self._options, keywords) as options:
            rows, single = self._take(b)
            history: list[float] = []
            while True:
                core, left = self._core, options.max_iter - max(len(history) - 1, 0)
                remedy = stricter(self._options) if refactor or self._options.precision == "single" else None
                steps = min(left, _STEPS_BEFORE_REFACTORING) if remedy else left
                outcome = solve_refined(core.system(options.stop_tol), rows, steps, options.stop_tol)
                history[-1:] = outcome.history
                taken = len(outcome.history) - 1
                singular = core.is_exact and core.zeros.count > 0 and not outcome.converged
                plainly = singular and outcome.scaled_error > max(1e-8, 1e-12 * core.growth)
                if outcome.converged or remedy is None or plainly or taken == left:
                    break
                self._notes.append(
                    f"GMRES stalled at a backward error of {outcome.backward_error:.1e}: {remedy[1]}"
                )
                self._options, parts = remedy[0], (core.plan, core.matrix, core.scale)
                del core
                self._decompose(*parts, time.perf_counter())
            consistent = not (plainly or (singular and outcome.stalled))
            x = self._layout.give(outcome.x, single)
        return Solution(
            x, outcome.converged, outcome.backward_error, len(history) - 1, tuple(history), consistent
        )

    def apply(self, b: Any) -> Any:
        """One forward and backward pass, without refinement: a fixed linear operator."""
        with collective_call(self._team, self._options):
            rows, single = self._take(b)
            return self._layout.give(self._core.apply(rows), single)

    def slogdet(self) -> tuple[float | complex, float]:
        """(sign, log |det A|), as numpy.linalg.slogdet."""
        return self._slogdet

    def null_space(self) -> Any:
        """An orthonormal basis of A's null space, of shape (n, number of zero eigenvalues)."""
        with collective_call(self._team, self._options):
            core = self._core
            if not core.is_exact:
                raise InputError("the null space needs a double-precision factor without perturbed pivots")
            return self._layout.give(core.null_space())

    def condition_number(self) -> float:
        """An estimate of ‖A‖₁ ‖A⁻¹‖₁, from about ten solves."""
        with collective_call(self._team, self._options):
            return condition_number(self._core)

    def error_bound(self, b: Any, x: Any) -> Any:
        """An estimated bound on ‖x − A⁻¹b‖∞ / ‖x‖∞: a number, or one for each column."""
        with collective_call(self._team, self._options):
            (b_rows, single), (x_rows, _) = self._take(b), self._layout.take(x, "x")
            if b_rows.shape[1] != x_rows.shape[1]:
                raise InputError(f"b has {b_rows.shape[1]} columns, but x has {x_rows.shape[1]}")
            bounds = forward_error(self._core, b_rows, x_rows)
        return float(bounds[0]) if single else bounds

    def parts(self) -> Parts:
        """S, P, L, D and E as SciPy matrices, whole on every rank: for factors that fit there."""
        with collective_call(self._team, self._options):
            return gather_parts(self._core)

    def close(self) -> None:
        """Frees the factor's memory now. It needs no other rank, and the attributes stay."""
        self._held = None

    def __enter__(self) -> Factor:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return (
            f"<lbl_dist.Factor of order {self.stats.n} on {self.stats.ranks} ranks, inertia {self.inertia}>"
        )

    @property
    def _core(self) -> Decomposition:
        if self._held is None:
            raise InputError("the factor has been closed")
        return self._held

    def _take(self, b: Any, name: str = "the right-hand side") -> tuple[np.ndarray, bool]:
        rows, single = self._layout.take(b, name, check=lambda: self._core)
        return rows.astype(complex, copy=False) if self._core.matrix.is_complex else rows, single

    def _decompose(self, plan: Plan, matrix: Matrix, scale: np.ndarray, began: float) -> None:
        self._held = None  # the old factor goes before the new one comes
        self._held = decompose(plan, matrix, scale, self._options, self._progress, self._notes)
        self._options = self._held.options
        self._describe(began)

    def _describe(self, began: float) -> None:
        core, options, team = self._core, self._options, self._team
        self.hermitian, self.inertia, self._slogdet = core.matrix.hermitian, core.inertia(), core.slogdet()
        nnz = int(team.sum(core.matrix.nonzeros))
        self._seconds["factor"] += float(team.max(time.perf_counter() - began))
        self.stats = Stats(
            n=self._layout.n,
            nnz=nnz,
            ranks=team.size,
            factor_nnz=sum(rank.factor_nnz for rank in core.per_rank),
            flops=sum(rank.flops for rank in core.per_rank),
            two_by_two_pivots=core.two_by_two,
            delayed_pivots=core.delayed,
            perturbed_pivots=core.perturbed,
            zero_pivots=core.zeros.count,
            growth=core.growth,
            inertia_certain=core.inertia_is_certain(self.inertia),
            ordering=core.plan.ordering,
            pivoting="static" if core.perturbs else "threshold",
            pivot_threshold=0.0 if core.perturbs else options.pivot_threshold,
            precision=options.precision,
            refactorizations=tuple(self._notes),
            seconds=dict(self._seconds),
            per_rank=core.per_rank,
        )


def accepted(solution: Solution, max_iter: int) -> Any:
    """solution.x, or the error that says why it is not good enough."""
    figures = f"the backward error is {solution.backward_error:.1e} after {solution.iterations} GMRES steps"
    if not solution.consistent:
        raise SingularMatrixError(f"the matrix is singular and b is outside its range: {figures}", solution)
    if not solution.converged:
        if max_iter > 0:
            raise ConvergenceError(f"the solution falls short of stop_tol: {figures}", solution)
        warnings.warn(
            f"refinement is off and the solution falls short: {figures}", RuntimeWarning, stacklevel=3
        )
    return solution.x
