"""What stands behind a `Factor`, and all that the uses of a factor may know of it."""

from __future__ import annotations

import time
import warnings
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

import numpy as np

from lbl_dist.accuracy.attempts import Attempts
from lbl_dist.accuracy.decomposition import Decomposition, FirstSteps, factored
from lbl_dist.accuracy.determinant import correction_of
from lbl_dist.accuracy.digits import HALF_THE_DIGITS
from lbl_dist.accuracy.least_squares import RANK_IN_DOUBT, LeastSquares, require_known_rank
from lbl_dist.accuracy.modes import Mode, Request
from lbl_dist.accuracy.pseudoinverse import pseudoinverse_of
from lbl_dist.accuracy.recovery import Recovery
from lbl_dist.errors import ConvergenceError, SingularMatrixError
from lbl_dist.hints import MatrixLike, Progress, VectorsLike
from lbl_dist.matrix.layout import Layout
from lbl_dist.matrix.source import GivenIndices
from lbl_dist.matrix.symmetric import Matrix
from lbl_dist.memory.budget import current_budget, require
from lbl_dist.numeric.factorization import Storage
from lbl_dist.numeric.needs import column_bytes
from lbl_dist.options import Options
from lbl_dist.records import Inertia, Solution, Stats
from lbl_dist.solver.batches import Batches
from lbl_dist.solver.calls import call_name, collective_call, seconds_since
from lbl_dist.solver.prepared import Prepared
from lbl_dist.solver.statistics import Facts, stats_of

_ESTIMATE_TOL = 1e-10  # the solves of a condition estimate need only a few digits
_PLAIN = Request()


class Handle:
    """The present decomposition, which a solve may replace by a better one, and the caller's layout.

    A use of a factor enters `call`, gets this rank's rows of the caller's vectors from `take`, works on
    `decomposition`, and returns its rows through `layout.give`. A rank may have no rows.
    """

    recovery: Recovery
    active: np.ndarray | None = None  # if rows can be dropped: the mask of the others, whole on every rank
    # What every rank knows without a message, and after the factor is closed:
    hermitian: bool
    is_complex: bool
    inertia: Inertia | None
    slogdet: tuple[float | complex, float]
    facts: Facts
    _stats: Stats | None = None
    _is_light = False  # rank 0 of several has it all, and a solve with one vector has no work for threads
    _is_spread = False  # several ranks hold it, and `Decomposition.through` serves
    # For new values:
    _prepared: Prepared | None = None
    _storage: Storage | None = None
    _sense: bool | None = None

    def __init__(
        self, layout: Layout, options: Options, analysis_seconds: float, name: str = "factor"
    ) -> None:
        self.layout, self.team, self.options, self._asked = layout, layout.team, options, options
        self.name = self.team.new_name(name)
        self.seconds = {"analyze": analysis_seconds, "factor": 0.0}

    @property
    def decomposition(self) -> Decomposition:
        """Do not keep it across a solve, or two factors would be in memory at once."""
        return self.recovery.factor

    @property
    def stats(self) -> Stats:
        if self._stats is None:
            self._stats = stats_of(self.facts, self.layout.n, self.seconds)
        return self._stats

    @stats.setter
    def stats(self, stats: Stats) -> None:
        self._stats = stats

    @property
    def is_symmetric(self) -> bool:
        """False if the matrix that was factored only stands in for the caller's."""
        return self.facts.route == "none"

    def call(self, method: str = "a use", **switches: bool) -> AbstractContextManager[Options]:
        """Wraps a collective call on the factor. All ranks must give the same `method` and `switches`."""
        return collective_call(self.team, self.options, call=call_name(method, self.name, **switches))

    def solving(
        self,
        method: str,
        max_iter: int | None,
        stop_tol: float | None,
        is_light: bool = False,
        **switches: bool,
    ) -> AbstractContextManager[Options]:
        """`call`, which yields the options with the limits that the caller gave for this solve."""
        limits = {"max_iter": max_iter, "stop_tol": stop_tol}
        given = {name: value for name, value in limits.items() if value is not None}
        call = call_name(method, self.name, **switches)
        check = partial(getattr, self, "decomposition")  # which a closed factor refuses
        return collective_call(self.team, self.options, given, call=call, is_light=is_light, check=check)

    def open_everywhere(self) -> Decomposition:
        """`decomposition`, but it raises on every rank if any has closed the factor."""
        with self.team.agreeing():
            decomposition = self.decomposition
        return decomposition

    def take(self, b: VectorsLike, name: str = "the right-hand side") -> tuple[np.ndarray, bool]:
        """`rows_of`, with room for a solve with all the columns at once."""
        rows, single = self.rows_of(b, name)
        self.require_room_for(rows, name)
        return rows, single

    def require_room_for(self, rows: np.ndarray, name: str) -> None:
        wanted = rows.shape[1] * column_bytes(len(rows), rows.dtype.kind == "c", is_rough=False)
        require(self.team, wanted, f"the work on {name}", ", or pass fewer columns in one call")

    def batches(self, b: VectorsLike) -> Batches:
        """In the place of `take` and `layout.give`, where the columns have nothing to do with each other."""
        takes_many_steps = self.options.is_rough or not self.is_symmetric
        return Batches(b, self.rows_of, self.layout, self.is_complex, takes_many_steps)

    def rows_of(self, b: VectorsLike, name: str = "the right-hand side") -> tuple[np.ndarray, bool]:
        """As `Layout.take`, and complex if the matrix is."""
        rows, single = self.layout.take(b, name, check=lambda: self.decomposition)
        return rows.astype(complex, copy=False) if self.decomposition.matrix.is_complex else rows, single

    def apply(
        self, b: VectorsLike, definite: bool = False, transposed: bool = False, mode: Mode | None = None
    ) -> np.ndarray:
        """A whole call: one pass through the factor, from the caller's layout and back."""
        if self.team.size == 1 and not definite and (core := self.recovery.factor.core_for(mode)):
            x = core.apply(b)
            if x is not None:
                return x
        with self.call("apply", definite=definite, transposed=transposed):
            return self.batches(b).mapped(lambda r: self.decomposition.apply(r, definite, transposed, mode))

    def first_steps(self, b: VectorsLike) -> FirstSteps | None:
        """The compiled solve of one vector on one process, which needs no agreement and no BLAS."""
        if self.team.size > 1 or (core := self.recovery.factor.core) is None:
            return None
        return core.solve(b, self.options.stop_tol, self.options.max_iter > 0)

    def report(
        self,
        b: VectorsLike,
        max_iter: int | None,
        stop_tol: float | None,
        request: Request = _PLAIN,
        first: FirstSteps | None = None,
    ) -> Solution:
        """A whole call: a refined solve, from the caller's layout and back. It goes on from any `first`."""
        if first is None and max_iter is None and stop_tol is None:
            first = self.first_steps(b)
        if first and first[1]:
            return _solution(first, first[0])
        switches = {"refactor": request.refactor, "transposed": request.transposed}
        is_light = self._is_light and getattr(b, "ndim", None) == 1
        is_as_given = self._takes_vectors_as_given
        with self.solving("solve", max_iter, stop_tol, is_light or is_as_given, **switches) as options:
            if not is_as_given:
                return self.batches(b).solved(partial(self._refined, options, request, first))
            first = self.decomposition.through().solve(b, options.stop_tol, options.max_iter > 0)
            if first and first[1]:
                return _solution(first, first[0])
            with self.solving("solve", max_iter, stop_tol, False, **switches):  # now with the BLAS's limits
                return self.batches(b).solved(partial(self._refined, options, request, first))

    @property
    def _takes_vectors_as_given(self) -> bool:
        """Whether several ranks can try the compiled solve on the caller's b, without a copy or the BLAS."""
        is_in_blocks = self._is_spread and type(self.layout) is Layout and self.layout.kind == "blocks"
        return is_in_blocks and self.active is None and not (self.options.memory or current_budget())

    def _refined(
        self, options: Options, request: Request, first: FirstSteps | None, rows: np.ndarray
    ) -> Solution:
        attempts = Attempts(rows, options.max_iter, options.stop_tol)
        if first := first or self.decomposition.first_steps(rows, options):
            x, is_accepted, _, history = first
            if is_accepted:
                return _solution(first, x[:, None])
            attempts.go_on_from(x[:, None], history)
        self.solve(attempts, request)
        return attempts.solution(attempts.x)

    def solve(self, attempts: Attempts, request: Request = _PLAIN) -> None:
        """Solves with this factor, or with a better one that then takes its place."""
        notes, seconds = len(self.recovery.notes), self.recovery.seconds
        self.recovery.solve(attempts, request)
        if len(self.recovery.notes) > notes:
            self.describe(time.perf_counter() - (self.recovery.seconds - seconds))

    def least_squares(
        self, b: VectorsLike, max_iter: int | None, stop_tol: float | None, request: Request = _PLAIN
    ) -> Solution:
        """`report`, for x = A⁺ b."""
        switches = {"least_squares": True, "refactor": request.refactor}
        with self.solving("solve", max_iter, stop_tol, **switches) as options:
            solution = self.batches(b).solved(partial(self._of_least_norm, options, request))
        self._warn_if_rank_in_doubt()
        return solution

    def _of_least_norm(self, options: Options, request: Request, rows: np.ndarray) -> Solution:
        require_known_rank(self.decomposition, "a least-squares solution cannot be computed")
        notes, seconds = len(self.recovery.notes), self.recovery.seconds
        self.recovery.pursue(task := LeastSquares(rows, options, request))
        if len(self.recovery.notes) > notes:
            self.describe(time.perf_counter() - (self.recovery.seconds - seconds))
        return task.solution(task.attempts.x)

    def pseudo_slogdet(self) -> tuple[float | complex, float]:
        """A whole call."""
        with self.call("slogdet", pseudo=True):
            factor = self.open_everywhere()
            require_known_rank(factor, "the pseudo-determinant cannot be computed")
            sign, logarithm = pseudoinverse_of(factor).slogdet() if factor.nullity.count else self.slogdet
            if factor.nullity.count and self.active is not None:
                stand_ins = factor.matrix.diagonal[~self.active[self.layout.first : self.layout.stop]]
                logarithm -= float(self.team.sum(np.log(abs(stand_ins)).sum()))
            correction, error = correction_of(factor)
        self._warn_if_rank_in_doubt()
        if not error <= HALF_THE_DIGITS:
            doubt = (
                f"the logarithm of the determinant may be off by {error:.0e}: A is so ill-conditioned that "
                "even the rounding of its entries matters. Keep any common factor out of them"
            )
            warnings.warn(doubt, RuntimeWarning, stacklevel=3)
        if not factor.matrix.hermitian:
            sign *= complex(np.exp(1j * correction.imag))
        return sign, logarithm + correction.real

    def _warn_if_rank_in_doubt(self) -> None:
        if not self.decomposition.nullity.certain:
            warnings.warn(RANK_IN_DOUBT, RuntimeWarning, stacklevel=4)

    def solve_roughly(self, b: np.ndarray, transposed: bool) -> np.ndarray | None:
        """A⁻¹ b or A⁻ᵀ b to a few digits for this rank's rows of b, or None if no x is accepted."""
        attempts = Attempts(b, max(self.options.max_iter, Options.max_iter), _ESTIMATE_TOL)
        self.solve(attempts, Request(transposed=transposed))
        is_singular = self.decomposition.nullity.count and not self.decomposition.matrix.is_approximated
        return None if attempts.has_failed or is_singular else attempts.x

    def factor(
        self,
        prepared: Prepared,
        matrix: Matrix,
        scale: np.ndarray | None,
        hermitian: bool | None,
        began: float,
        progress: Progress | None = None,
    ) -> None:
        """Factors the matrix, in a time that counts from `began`. `hermitian` is the caller's."""
        self._prepared, self._sense, self._storage = prepared, hermitian, self._storage or Storage()
        self.recovery = Recovery(
            partial(factored, matrix, progress=progress, storage=self._storage, may_give_up=True), self._asked
        )
        try:
            self.recovery.begin(prepared.plan, scale)
            self.describe(began)
        except BaseException:
            self.close()
            raise

    def refactorize(self, A: MatrixLike, shift: complex) -> None:
        """A whole call. The old factor stays if the values are refused."""
        if self._prepared and self._prepared.is_light and not self.options.memory:
            self._refactorize(A, shift)
            return
        with self.call("refactorize"):
            self.open_everywhere()
            self._refactorize(A, shift)

    def refresh_scaling(self) -> None:
        """For a result that is not refined. Only a factor that follows changes has a scaling to renew."""

    def describe(self, began: float) -> None:
        """Notes all that can be asked of the present factor without other ranks."""
        recovery, new = self.recovery, self.recovery.factor
        self.options, self.hermitian = recovery.options, new.matrix.hermitian
        self.is_complex = new.matrix.is_complex
        self.inertia, self.slogdet = new.inertia(), new.slogdet()
        self._is_spread = self.team.size > 1 and not (
            new.core or self.is_complex or new.matrix.symmetrization or new.options.is_rough
        )
        if self.team.size > 1 and new.whole and not recovery.notes:
            self.seconds["factor"] += new.whole.seconds  # which all ranks know already
            self._is_light = new.whole.is_light
        else:
            self._is_light = False
            self.seconds["factor"] += seconds_since(self.team, began)
        self.facts, self._stats = Facts(new, recovery.notes), None

    def reset_seconds(self, analyze: float = 0.0, factor: float = 0.0) -> None:
        self.seconds = {"analyze": analyze, "factor": factor}
        self.stats = replace(self.stats, seconds=dict(self.seconds))

    def close(self) -> None:
        self.recovery.close()
        self._prepared = self._storage = None

    def _refactorize(self, A: MatrixLike, shift: complex) -> None:
        began, prepared = time.perf_counter(), self._prepared
        if prepared is None:  # a loaded factor
            old = self.decomposition
            prepared = self._prepared = Prepared(
                self.layout, old.matrix.pattern, old.plan, GivenIndices(None)
            )
            self._sense = old.matrix.hermitian if old.matrix.is_complex else None
            del old
        layout, matrix, scale = prepared.scaled(A, self._sense, shift, self._asked)
        self.recovery.close()
        self.layout, self.seconds["factor"] = layout, 0.0
        self.factor(prepared, matrix, scale, self._sense, began)


def _solution(first: FirstSteps, x: np.ndarray) -> Solution:
    _, _, residual, history = first
    return Solution(x, True, history[-1], len(history) - 1, history, True, residual)


def accepted(solution: Solution, max_iter: int) -> np.ndarray:
    """solution.x, or the error that says why it is not good enough."""
    if not solution.consistent:
        raise SingularMatrixError(solution.reason, solution)
    if not solution.converged:
        if max_iter > 0:
            raise ConvergenceError(solution.reason, solution)
        warnings.warn(f"refinement is off, and {solution.reason}", RuntimeWarning, stacklevel=3)
    return solution.x
