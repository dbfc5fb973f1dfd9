"""A stored factor beside its matrix: its nullity, its inertia, and the inverses that it offers."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from lbl_dist.accuracy.deflation import Deflated, deflated
from lbl_dist.accuracy.first_verdict import first_verdict
from lbl_dist.accuracy.gmres import Operator
from lbl_dist.accuracy.lanczos_pivots import kept_apart
from lbl_dist.accuracy.measures import Measures
from lbl_dist.accuracy.modes import Mode
from lbl_dist.accuracy.null_space import LARGEST_BASIS, RegularizedInverse, orthonormal
from lbl_dist.accuracy.nullity import (
    Nullity,
    NullityJudge,
    Tolerance,
    factor_error,
    has_both_signs,
    plain_rank,
)
from lbl_dist.accuracy.pivot_vectors import PivotVectors
from lbl_dist.accuracy.policy import RUINOUS_GROWTH, WILD, has_cure_for_delays
from lbl_dist.accuracy.system import EPSILON, Equations, System, equations_of
from lbl_dist.hints import Progress
from lbl_dist.kernels.core.survey import Survey, survey
from lbl_dist.kernels.core.verdict import column_norms
from lbl_dist.kernels.core.whole import WholeFactor
from lbl_dist.kernels.shared.through import Through
from lbl_dist.matrix.pattern import real_sizes
from lbl_dist.matrix.scaling import span_of
from lbl_dist.matrix.symmetric import Matrix
from lbl_dist.numeric.factorization import Factorization, Figures, Storage, effective
from lbl_dist.numeric.patience import patience_for
from lbl_dist.numeric.whole import Totals, WholeFactorization, whole_factorization
from lbl_dist.options import DEFAULT_ZERO_TOL, Options
from lbl_dist.parallel.threads import ThreadLimit
from lbl_dist.records import Inertia
from lbl_dist.stored.block_diagonal import BlockDiagonal
from lbl_dist.stored.factor import StoredFactor
from lbl_dist.symbolic.plan import Plan, make_plan

_HOPELESS_BOUND = 1e17  # an `inverse_bound` above this is nearly always due to a zero eigenvalue
_WORK_FOR_THREADS = 1000  # the least mean height of the fronts, times the vectors of a sweep


def factored(
    matrix: Matrix,
    plan: Plan,
    scale: np.ndarray | None,
    options: Options,
    progress: Progress | None = None,
    retain: bool = False,
    storage: Storage | None = None,
    may_give_up: bool = False,
) -> Decomposition:
    """One factorization. With `retain`, it is kept so that some of its fronts can be factored again.

    `may_give_up` is for a Recovery, which takes a Congestion.
    """
    options = effective(options, plan, matrix.team)
    scale = matrix.scale(options) if scale is None else scale
    patience = patience_for(plan) if may_give_up and has_cure_for_delays(options) else math.inf
    if not retain and (
        whole := whole_factorization(plan, matrix, scale, options, progress, storage, patience)
    ):
        return Decomposition(plan, matrix, options, whole, whole.figures)
    made = Factorization(plan, matrix, scale, options, progress, retain, storage, patience)
    return Decomposition(plan, matrix, options, made.stored, made.figures, made if retain else None)


# Of the compiled solve: x, whether it is accepted, its relative residual, and the backward errors so far.
FirstSteps = tuple[np.ndarray, bool, float, tuple[float, ...]]


class Recalled(NamedTuple):
    """What a saved factor tells in the place of its analysis and of the verdict on its pivots."""

    ordering: str
    nullity: Nullity


class Decomposition:
    """Vectors are this rank's rows. Methods, and the first use of `nullity`, are collective.

    `made_by` is None if the factor was loaded.
    """

    whole: WholeFactorization | None = None
    core: WholeFactor | None = None  # solves A x = b in one compiled call, on rank 0

    def __init__(
        self,
        made_by: Plan | None,
        matrix: Matrix,
        options: Options,
        factor: StoredFactor | WholeFactorization,
        figures: Figures,
        retained: Factorization | None = None,
        recalled: Recalled | None = None,
    ) -> None:
        self.made_by, self.matrix, self.options, self.figures = made_by, matrix, options, figures
        self.retained, self.recalled, self.team, self.scale = retained, recalled, matrix.team, factor.scale
        if isinstance(factor, StoredFactor):
            self.stored = factor
            return
        self.whole, self.core = factor, None if matrix.symmetrization else factor.core
        if options.perturbs:
            return
        is_regular, bound = first_verdict(
            self.team,
            factor.core,
            factor.found,
            matrix.symmetric,
            matrix.pattern.n,
            options,
            self._may_measure,
        )
        if is_regular:
            no_zeros = np.zeros(len(self.scale), bool)
            self.nullity = Nullity(no_zeros, 0, True, bound=math.inf if bound is None else bound)
            self.totals = factor.totals
        elif bound is not None:
            is_zero, forms = factor.null_forms()
            if nullity := plain_rank(is_zero, factor.zeros, forms, bound, figures.unit):
                self.nullity, self.totals = nullity, factor.totals

    @cached_property
    def stored(self) -> StoredFactor:
        assert self.whole is not None
        return self.whole.stored()

    @cached_property
    def plan(self) -> Plan:
        """For factoring the matrix again. A loaded factor analyses it on first use, which is collective."""
        return self.made_by or make_plan(self.matrix, self.scale, self.options)

    @property
    def ordering(self) -> str:
        return self.recalled.ordering if self.recalled else (self.made_by or self.plan).ordering

    @property
    def is_exact(self) -> bool:
        """Whether this factor inverts A itself, but for rounding in double precision."""
        return self.is_unperturbed and not self.matrix.is_approximated

    @property
    def is_unperturbed(self) -> bool:
        """The same for `matrix.symmetric`, which `nullity` describes."""
        return not self.options.is_rough and not self.figures.perturbed

    @property
    def is_wild(self) -> bool:
        """Whether it has zeros that may be due to an extreme scaling. Collective."""
        nullity = self.nullity
        return nullity.count > 0 and not nullity.is_structural and span_of(self.team, self.scale) > WILD

    @property
    def may_be_ruined(self) -> bool:
        """Whether a lowered threshold may have ruined some of its pivots. Collective."""
        return self.options.is_loosened and self.is_unperturbed and not self.nullity.certain

    def sweeping(self, vectors: int) -> AbstractContextManager[object]:
        """For work on so many vectors. A mere inner product wakes the BLAS's threads, which then spin, and
        hold it up on a busy machine. So they are left asleep unless the sweeps have work for them."""
        is_thin = self.figures.flops_per_entry * vectors < _WORK_FOR_THREADS
        return ThreadLimit(self.team, 1) if is_thin else nullcontext()

    def equations_of(self, transposed: bool) -> Equations:
        return self._transposed_equations if transposed else self.equations

    @cached_property
    def equations(self) -> Equations:
        return equations_of(self.matrix, self.scale)

    @cached_property
    def _transposed_equations(self) -> Equations:
        return equations_of(self.matrix, self.scale, transposed=True)

    @cached_property
    def nullity(self) -> Nullity:
        """The zero pivots, and whether the inertia is certain."""
        if self.recalled:
            return self.recalled.nullity
        matrix, options, stored = self.matrix, self.options, self.stored
        if not self.is_unperturbed:  # the factor is that of another matrix
            is_zero = stored.is_pivot & (stored.eigenvalues == 0)
            count = int(self.team.sum(is_zero.sum()))
            may_show = bool(options.compression) and not (
                count or self.figures.perturbed or options.quasi_definite
            )
            return Nullity(is_zero, count, certain=may_show and self._has_the_inertia_of_a())
        with np.errstate(all="ignore"):
            nullity = self._judged()
        if nullity.restored:
            self.stored = stored = nullity.restored
        if self.core and (nullity.count or nullity.restored):
            inverse = stored.pivots.pseudoinverse(nullity.is_zero)
            self.core.divide_by(inverse.diagonal, inverse.coupling)
        if options.quasi_definite and matrix.hermitian:  # a claim that proves false is not to be built on
            surplus = np.count_nonzero(stored.eigenvalues < 0) - np.count_nonzero(matrix.diagonal.real <= 0)
            return replace(nullity, certain=nullity.certain and not self.team.sum(surplus))
        return nullity

    def _judged(self) -> Nullity:
        matrix, options, unit = self.matrix, self.options, self.figures.unit
        whole = None if options.perturbs else self.whole  # which has tried the plain way
        with nullcontext() if whole and whole.is_light else self.sweeping(1):
            can_inspect = self.team.size == 1 and unit == 1
            measures = whole.core.inspection(matrix.symmetric) if whole and can_inspect else self._measures()
            plain = Tolerance(options.zero_tol, unit, is_lenient=False, is_strict=False)
            judge = NullityJudge(measures, self.stored, matrix.pattern.n, plain, self._factor_error)
            if not whole and (nullity := judge.plainly()):
                return nullity
            tolerance = plain._replace(
                is_lenient=options.zeros_are_binding or matrix.has_rounded_shift,
                is_strict=options.zero_tol == DEFAULT_ZERO_TOL and matrix.looks_exact(),
                is_regularized=self._looks_regularized,
                has_grown=options.is_loosened and self.figures.growth > RUINOUS_GROWTH,
            )
            return judge._replace(tolerance=tolerance).judge()

    def _factored_equations(self) -> Equations:
        """Those of `matrix.symmetric`, which is not A if that has been symmetrized."""
        return Equations(self.matrix.pattern, self.matrix.symmetric, self.scale)

    def _measures(self) -> Measures:
        return Measures(self._factored_equations(), self.stored, self.figures.unit)

    @property
    def _factor_error(self) -> float:
        options = self.options
        return factor_error(self.figures.growth, 0 if options.perturbs else options.pivot_threshold)

    def _may_measure(self, bound: float) -> bool:
        """Whether the compiled measures have a chance, and no pivot is to be restored. Collective."""
        return bound < _HOPELESS_BOUND and not self._looks_regularized

    @cached_property
    def _looks_regularized(self) -> bool:
        """Where fronts are kept, or a Schur complement has been formed, the pivots must stay as they are."""
        matrix, options = self.matrix, self.options
        if not matrix.hermitian or options.scaling == "none" or options.zeros_are_binding or matrix.shift:
            return False
        if self.retained or self.plan.interface:
            return False
        return has_both_signs(matrix.diagonal.real, self.team, matrix.pattern.n)

    def _has_the_inertia_of_a(self) -> bool:
        tolerance = Tolerance(self.options.zero_tol, self.figures.unit, is_lenient=False, is_strict=False)
        judge = NullityJudge(self._measures(), self.stored, self.matrix.pattern.n, tolerance, np.inf)
        with np.errstate(all="ignore"):
            return judge.is_regular_and_near()

    @cached_property
    def null_vectors(self) -> PivotVectors:
        return PivotVectors(self.stored, np.flatnonzero(self.nullity.is_zero))

    def null_basis(self) -> np.ndarray:
        """Orthonormal columns that span the null space of A, if this factor is exact."""
        basis = self.scale[:, None] * self.null_vectors.every_column(self.nullity.count)
        if (found := self.matrix.symmetrization) and found.dirichlet:
            basis = found.dirichlet.complete(basis, np.zeros_like(basis), transposed=False)
        return orthonormal(self.team, basis)

    @cached_property
    def totals(self) -> Totals:
        is_zero, stored = self.nullity.is_zero, self.stored  # in this order, as `nullity` may restore pivots
        census = stored.census
        if stored.hermitian:
            turns = float(census.negative - np.count_nonzero(stored.eigenvalues[is_zero] < 0))
        else:
            turns = np.angle(stored.eigenvalues[stored.is_pivot]).sum() / np.pi
        turns, logarithm, nonzeros = self.team.sum((turns, census.logarithm, self.matrix.nonzeros))
        return Totals(float(turns), float(logarithm), int(nonzeros))

    def inertia(self) -> Inertia | None:
        """By Sylvester's law, that of D."""
        if not self.matrix.hermitian or self.matrix.symmetrization:
            return None
        zeros, negative = self.nullity.count, int(self.totals.half_turns)
        return Inertia(self.matrix.pattern.n - negative - zeros, negative, zeros)

    def slogdet(self) -> tuple[float | complex, float]:
        """Of the matrix that was factored: det D / det S²."""
        kind = complex if self.matrix.is_complex else float
        if self.nullity.count:
            return kind(0), -np.inf
        turns, logarithm, _ = self.totals
        return kind((-1.0) ** turns), logarithm  # which is exp(iπ turns)

    def first_steps(self, b: np.ndarray, options: Options) -> FirstSteps | None:
        """The compiled solve, where it applies."""
        if b.shape[1] != 1 or b.dtype.kind == "c" or self.matrix.symmetrization or self.options.is_rough:
            return None
        limits = options.stop_tol, options.max_iter > 0
        load = b[:, 0]
        if self.core or type(load) is not np.ndarray or load.dtype != float or not load.flags.carray:
            load = np.array(load, float)  # contiguous and aligned, as every rank must take it
        if self.core is None:
            return self.through().solve(load, *limits)
        found = self.core.solve(load, *limits)
        outcome = self.team.broadcast(found[1:] if found else None)
        return (found[0] if found else load, *outcome) if outcome else None

    def through(self) -> Through:
        """The compiled solve of a factor without a `core`. It must be real, in double precision and of A."""
        middle = self._dropping_inverse  # first, as `nullity` may restore pivots
        return Through(self._surveyed, self.matrix.pattern.halo, self.stored, middle)

    @cached_property
    def _surveyed(self) -> Survey:
        pattern = self.matrix.pattern
        return survey(pattern.compressed, self.matrix.values, pattern.extend(self.scale))

    def core_for(self, mode: Mode | None) -> WholeFactor | None:
        """`core`, if its D⁺ is that of this mode."""
        if mode is None:
            return self.core if self.options.zero_tol > 0 or not self.nullity.count else None
        return (
            self.core
            if mode is Mode.FINAL or not (self.nullity.count or self.nullity.has_tiny_pivots)
            else None
        )

    def apply(
        self, b: np.ndarray, definite: bool = False, transposed: bool = False, mode: Mode | None = None
    ) -> np.ndarray:
        """S P L⁻ᴴ D⁺ L⁻¹ Pᵀ S b, or with |D|⁻¹ for D⁺. Without a `mode`, the options imply one."""
        mode = mode or self._usual_mode
        inverse: Operator
        if definite:
            inverse = partial(self._sweep, self._definite_inverse)
        elif mode is Mode.INVERSE_ITERATION:  # which needs no verdict on the rank
            inverse = partial(self._sweep, self._keeping_inverse)
        elif mode is Mode.LANCZOS and (self.nullity.count or self.nullity.has_tiny_pivots):
            inverse = partial(self._sweep, self._lanczos_inverse)
        elif mode is Mode.INNER and self.nullity.count:
            inverse = self._regularized_inverse
        else:
            inverse = self._dropping_sweep
        return self.matrix.solve_by(inverse, b, transposed)

    def systems(self, transposed: bool = False) -> list[System]:
        """A x = b or Aᵀ x = b with this factor as its preconditioner, in each way that is worth a try.

        Dropping the zero pivots suits a singular matrix. Dividing by them suits a stiff one.
        """
        if self.matrix.is_approximated:
            return [self.regular_system(transposed)]
        equations, nullity = self.equations_of(transposed), self.nullity
        dropping = partial(self.matrix.solve_by, self._refining_sweep, transposed=transposed)
        if not nullity.count:
            bound = math.inf if self.matrix.symmetrization else nullity.bound / self.figures.unit
            plain = System(
                equations, dropping, dropping, self.is_exact, is_certain=nullity.certain, bound=bound
            )
            return [plain, *self._around_hidden_zeros(plain, transposed)]

        def projecting(load: np.ndarray | None = None) -> Operator:
            sweep = partial(self._projected_sweep, load=load)
            return partial(self.matrix.solve_by, sweep, transposed=transposed)

        # A rough factor shows only some of the zeros, so a projection would not repay its many sweeps.
        step = dropping if self.options.is_rough else projecting()
        null_parts = partial(self._null_parts, transposed=transposed)
        system = System(equations, dropping, step, self.is_exact, null_parts, nullity.certain)
        systems = [
            replace(system, is_dear=self.is_exact and nullity.count > LARGEST_BASIS, for_load=projecting)
        ]
        if self.is_exact and not nullity.certain and not self.options.zeros_are_binding:
            keeping = partial(self.apply, transposed=transposed, mode=Mode.INVERSE_ITERATION)
            systems.append(System(equations, keeping, keeping, is_exact=True))
        return systems

    def _around_hidden_zeros(self, plain: System, transposed: bool) -> list[System]:
        """Growth can turn a zero pivot into an ordinary one. Only a system that knows of the null space can
        confirm an x, since the rounding of b lies partly there."""
        if not (inverse := self._deflated) or not inverse.null.shape[1] or self.matrix.symmetrization:
            return []
        step, null_parts = (
            partial(self.matrix.solve_by, each, transposed=transposed)
            for each in (inverse.projected, inverse.null_parts)
        )
        return [replace(plain, precondition=step, null_parts=null_parts)]

    def regular_system(self, transposed: bool) -> System:
        """The same with a preconditioner that is regular, even if the matrix is singular."""
        inverse, found = (
            partial(self.apply, transposed=transposed, mode=Mode.INNER),
            self.matrix.symmetrization,
        )
        asymmetry = found.distance if found and not found.is_exact else ""
        return System(self.equations_of(transposed), inverse, inverse, is_exact=False, asymmetry=asymmetry)

    @property
    def _usual_mode(self) -> Mode:
        if self.matrix.is_approximated:  # the zeros of the symmetric part need not be those of A
            return Mode.INNER
        return Mode.INVERSE_ITERATION if self.options.zero_tol == 0 and self.is_exact else Mode.FINAL

    def _sweep(self, middle: BlockDiagonal, b: np.ndarray) -> np.ndarray:
        if self.options.working_precision == "double":
            return self.stored.solve(middle, b, scaled=True)
        largest = self.team.max(column_norms(np.ascontiguousarray(real_sizes(b)), self.scale)[:, 1])
        size = np.ldexp(1.0, np.frexp(largest)[1] - 1)  # a power of two brings b into float32's range
        return self.stored.solve(middle, b / size, scaled=True) * size

    def _dropping_sweep(self, b: np.ndarray) -> np.ndarray:
        """With D⁺."""
        if self.core and self.team.size == b.shape[1] == 1 and (x := self.core.apply(b[:, 0])) is not None:
            return x[:, None]
        return self._sweep(self._dropping_inverse, b)

    def _refining_sweep(self, b: np.ndarray) -> np.ndarray:
        """With D⁺, and around the pivots that a lowered threshold has ruined."""
        return (self._deflated or self._dropping_sweep)(b)

    @cached_property
    def _deflated(self) -> Deflated | None:
        if not self.may_be_ruined:
            return None
        return deflated(self._factored_equations(), self.stored, self.nullity.is_zero, self.figures)

    def _null_parts(self, b: np.ndarray, transposed: bool) -> np.ndarray:
        """For a factor in double precision."""
        parts = []

        def look(load: np.ndarray) -> np.ndarray:
            """At the b that the factored matrix gets, which is not the caller's if A is not symmetric."""
            columns = np.ascontiguousarray(load).view(self.stored.dtype)  # a real factor takes two for each
            found = self.null_vectors.overlaps(self.stored.forward(columns, scaled=True))
            parts.append(abs(np.ascontiguousarray(found).view(load.dtype)))
            return load

        self.matrix.solve_by(look, b, transposed)
        return parts[0]

    def _projected_sweep(self, b: np.ndarray, load: np.ndarray | None) -> np.ndarray:
        """With D⁺, on the part of b that lies in the range. The rest is least, or least beside a `load`."""
        scale, basis = self.scale[:, None], self._small_basis
        if basis is None or load is not None:
            sizes = None if load is None else scale * abs(load)
            inside = self.null_vectors.projected_out(scale * b, self.nullity.count, sizes)
            return self._refining_sweep(inside / scale)
        left = basis if self.stored.hermitian else basis.conj()
        return self._refining_sweep(b - left @ self.team.sum(left.conj().T @ (scale * b)) / scale)

    @cached_property
    def _small_basis(self) -> np.ndarray | None:
        """Orthonormal null vectors of S A S, unless there are too many to store."""
        count = self.nullity.count
        return (
            orthonormal(self.team, self.null_vectors.every_column(count)) if count <= LARGEST_BASIS else None
        )

    @cached_property
    def _regularized_inverse(self) -> RegularizedInverse:
        largest = self._factored_equations().norms[1] or 1.0
        return RegularizedInverse(self.null_vectors, self._small_basis, self._dropping_inverse, largest)

    @cached_property
    def _dropping_inverse(self) -> BlockDiagonal:
        return self.stored.pivots.pseudoinverse(self.nullity.is_zero if self.nullity.count else None)

    @cached_property
    def _keeping_inverse(self) -> BlockDiagonal:
        """A pivot that was taken as zero gets its size back; an exact zero, that of a rounding error."""
        pivots, neglected = self.stored.pivots, self.stored.changes
        stand_ins = np.where(neglected == 0, EPSILON * self.figures.unit, neglected)
        vanished = self.stored.is_pivot & (pivots.diagonal == 0) & (pivots.partner < 0)
        return replace(pivots, diagonal=np.where(vanished, stand_ins, pivots.diagonal)).pseudoinverse()

    @cached_property
    def _lanczos_inverse(self) -> BlockDiagonal:
        return kept_apart(self._factored_equations(), self.stored, self._keeping_inverse, self.figures.unit)

    @cached_property
    def _definite_inverse(self) -> BlockDiagonal:
        inverse = self.stored.pivots.absolute_inverse(self.nullity.is_zero, self.figures.unit)
        inverse.diagonal[~self.stored.is_pivot] = 0  # the backward sweep needs zeros there
        return inverse
