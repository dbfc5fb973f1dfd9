"""The context behind `-pc_type lbl` and behind the factored Mat of `-pc_factor_mat_solver_type lbl`."""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lbl_dist.accuracy.modes import Mode
from lbl_dist.errors import InputError, LBLError, RankError
from lbl_dist.petsc.arrays import (
    attached_null_vectors,
    local_rows,
    read_right_hand_sides,
    read_values,
    write_values,
)
from lbl_dist.petsc.communicators import team_of_object
from lbl_dist.petsc.failure import NO_ERROR, OTHER, OUT_OF_MEMORY, Failure
from lbl_dist.petsc.marked import Mark
from lbl_dist.petsc.schur import fill_complement
from lbl_dist.petsc.settings import Settings
from lbl_dist.petsc.structure import Structure
from lbl_dist.petsc.surroundings import Caller, Judge
from lbl_dist.petsc.system import FactoredMat
from lbl_dist.petsc.view import description
from lbl_dist.records import Inertia, Stats
from lbl_dist.solver.factor import Factor

# Parts of preconditioners that also solve during their set-up, when no outer method is under way yet.
_INSIDE_A_PRECONDITIONER = ("mg_coarse_", "mg_levels_", "pc_bddc_")
_UNREFINED = (
    "the matrix is not symmetric: {}, and only refinement can "
    "make up for that, so -pc_lbl_max_iter must not be 0"
)
_ONLY_PRECONDITIONS = (
    "the matrix is not symmetric: {}, and refinement does not "
    "solve it. The symmetric part now only preconditions. If the outer method does not converge, use an LU "
    "factorization for nonsymmetric matrices, such as -pc_type lu -pc_factor_mat_solver_type mumps"
)
_SLOW = (
    "the matrix is not symmetric: {}. The answers are right, but the steps that make up for it cost about "
    "{:.0f} times as much as an LU factorization would, such as -pc_type lu -pc_factor_mat_solver_type mumps"
)
_NOTEWORTHY_COST = 4  # times that of an LU; a Jacobian by finite differences stays below it
_NOTEWORTHY_ORDER = 100  # a smaller system takes no time with any solver
_UPPER_TRIANGLE = (
    "the matrix is marked as symmetric, but lacks entries below its diagonal. "
    "The inertia is that of its upper triangle, but solves are with the matrix as it is stored, "
    "unless you give -pc_lbl_upper_triangle"
)
_COMPLETED = "the matrix lacks entries below its diagonal, so those above it stand for them"
_told: set[str] = set()  # a program may make a new solver for each step, so notes are once for a process


class _Given(NamedTuple):
    """A copy of what a set-up reads from its matrix."""

    rows: sp.csr_matrix
    null_vectors: np.ndarray
    first: int
    local_size: tuple[int, int]
    mark: Mark


class _Postponed(NamedTuple):
    """A matrix of which only a Schur complement of this `order` has been asked so far."""

    given: _Given
    order: int
    stats: Stats


class DirectSolver:
    """Keeps no PETSc object, so that Python's collector never has to destroy one collectively.

    A method with the argument `raising` returns a PCFailedReason, unless that asks for an error instead.
    Unless it `always_refines`, a Krylov method that applies it directly gets the bare triangular solves.
    """

    def __init__(self, always_refines: bool = False, tells_inertia: bool = False) -> None:
        self._tells_inertia = tells_inertia
        self._settings, self._always_refines = Settings(), always_refines
        self._judge = Judge.NONE
        self._analyses = self._factorizations = 0
        self._solve_failure: Failure | None = None
        self.reset()

    def reset(self) -> None:
        """Frees the factor and the analysis."""
        self._structure: Structure | None = None
        self._system: FactoredMat | None = None
        self._postponed: _Postponed | None = None
        self._largest_norm = 0.0
        self.failed_reason = NO_ERROR  # of the last set-up or solve
        self._set_up_failure = Failure("the matrix has not been factored", OTHER)
        self.end_solve()

    def describe_options(self, prefix: str | None) -> list[tuple[str, str, str]]:
        """(flag, help, present value) of every option."""
        # Multigrid does not hand the null space down, and its coarse solve is only ever a correction.
        if "mg_coarse_" in (prefix or ""):
            self._settings.find_null_space = True
        if any(part in (prefix or "") for part in _INSIDE_A_PRECONDITIONER):
            self._judge = Judge.TRUSTING
        return self._settings.describe()

    def set_option(self, flag: str, text: str) -> None:
        """The option holds from the next set-up on."""
        before = dict(self._settings.keywords)
        self._settings.set(flag, text)
        if self._settings.keywords != before:
            self._structure = None

    def set_up(self, matrix: Any, operator: Any, raising: bool) -> int:
        """Factors `matrix`. The null space may be attached to it, or to the `operator` of the KSP."""
        given = self._begin_set_up(matrix, operator)
        return self._set_up_by(partial(self._factor, given), raising)

    def set_up_schur(self, matrix: Any, interface: Any, complement: Any, raising: bool) -> int:
        """Fills `complement` for the IS `interface`. The whole matrix is factored only once it is needed."""
        given = self._begin_set_up(matrix, matrix)

        def eliminate() -> None:
            stats = fill_complement(
                self._team, given.rows, interface.getIndices(), self._settings, complement
            )
            self._postponed = _Postponed(given, interface.getSize(), stats)

        return self._set_up_by(eliminate, raising)

    def begin_solve(self, ksp: Any, transpose: bool, raising: bool, judge: int = Judge.NONE) -> int:
        """Hears of the KSP that is about to apply us, and of the `judge` around that."""
        self.end_solve()
        self._finish_set_up(raising)
        system, self._caller = self._system, Caller.of(ksp)
        if system is None:
            return self._set_up_failure.reason
        # A preconditioned residual understates the part of b outside the range; that of lbl is the true one.
        if self._caller.is_iterative and not (judge or self._judge) and ksp.getType() != "lbl":
            operator, matrix = ksp.getOperators()
            self._is_whole_preconditioner = operator == matrix and not self._caller.only_estimates
        if self._is_whole_preconditioner and system.may_be_inconsistent and system.refines:
            b = read_values(ksp.getRhs())[:, None]
            if self._all_finite(b):
                self._solve_failure = self._attempt(
                    "KSPSolve", lambda: self._final(system, b, transpose), raising
                )
        return self._solve_failure.reason if self._solve_failure else NO_ERROR

    def end_solve(self) -> None:
        """Ends what `begin_solve` began."""
        self._caller = Caller()
        self._is_whole_preconditioner = False  # of the outermost Krylov method, and made from its operator
        self._solve_failure = None

    def apply(
        self, b: Any, x: Any, transpose: bool, raising: bool, judge: int = Judge.NONE, depth: int = 1
    ) -> int:
        """`solve` within `depth` KSPs. On failure x is infinite, which is how Krylov methods notice."""
        self._finish_set_up(raising)
        failure = self._solve_failure if self._system else self._set_up_failure
        # Deeper down, a NaN on one rank must not give the ranks of the outer KSP different reasons.
        solve = partial(self.solve, b, x, transpose, strict=depth <= 1, judge=judge)
        if failure := failure or self._attempt("PCApply", solve, raising):
            write_values(x, np.inf)
        return failure.reason if failure else NO_ERROR

    def solve(self, b: Any, x: Any, transpose: bool, strict: bool = False, judge: int = Judge.NONE) -> None:
        """x = A⁻¹ b or A⁻ᵀ b, for two Vecs or two dense Mats. Unless `strict`, a NaN in b just spreads."""
        self._finish_set_up(raising=True)
        if self._system is None:
            write_values(x, np.inf)
            return
        values = read_right_hand_sides(b, x)
        judge = Judge(max(judge, self._judge, Judge.TRUSTING * self._caller.is_iterative))
        with self._team.guarded():
            if self._all_finite(values):
                columns = values if values.ndim == 2 else values[:, None]
                values = self._solved(self._system, columns, transpose, judge).reshape(values.shape)
                if self._system.asymmetry and self._system.refines:
                    self._note_the_cost(self._system)
            elif strict and not judge:
                raise Failure("the right-hand side holds a NaN or an infinity", OTHER)
            else:
                values[...] = np.nan
        write_values(x, values)

    def inertia(self) -> Inertia:
        """The inertia of the matrix that was last factored."""
        system, factor = self._complete("inertia")
        if system.upper_inertia:
            self._tell_once(_UPPER_TRIANGLE)
        elif factor.stats.symmetrization != "none":
            raise InputError("the matrix is not symmetric, so it has no inertia")
        inertia, is_certain = system.upper_inertia or (factor.inertia, factor.stats.inertia_certain)
        if inertia is None:
            raise InputError("a complex symmetric matrix has no inertia")
        if not is_certain:
            self._tell(
                "the inertia is not certain: an eigenvalue is too close to zero, or pivots were perturbed"
            )
        return inertia

    def slogdet(self) -> tuple[complex, float]:
        """The sign and the logarithm of the determinant of the matrix that was last factored."""
        system, factor = self._complete("determinant")
        sign, logarithm = factor.slogdet()
        return sign * (system.dirichlet.phase if system.dirichlet else 1), logarithm

    @property
    def stats(self) -> Stats | None:
        """Those of the last complete factorization, or of the part before a Schur complement."""
        if self._system is None:
            return self._postponed.stats if self._postponed else None
        return self._system.factor.stats if isinstance(self._system.factor, Factor) else None

    def factor_entries(self) -> int:
        """The entries of L on all ranks."""
        if self._system is None:
            return self._postponed.stats.factor_nnz if self._postponed else 0
        factor = self._system.factor
        return factor.stats.factor_nnz if isinstance(factor, Factor) else factor.factor_nnz

    def view(self, viewer: Any) -> None:
        """Prints the options that were changed, the inertia and the statistics on an ASCII viewer."""
        defaults = Settings().describe()
        given = [f"{entry[0]} {entry[2]}" for entry in self._settings.describe() if entry not in defaults]
        lines = [f"options: {' '.join(given) or 'the defaults'}"]
        lines.append(f"analyses: {self._analyses}, factorizations: {self._factorizations}")
        if self._postponed:
            lines.append(f"factored as far as a Schur complement of {self._postponed.order} rows")
        else:
            lines += description(self._system) if self._system else [str(self._set_up_failure)]
        for line in lines:
            viewer.printfASCII(f"  {line}\n")

    def _complete(self, wanted: str) -> tuple[FactoredMat, Factor]:
        self._finish_set_up(raising=True)
        if self._system is None:
            raise copy.copy(self._set_up_failure)
        if not isinstance(self._system.factor, Factor):
            raise InputError(f"an incomplete factor does not tell the {wanted}")
        return self._system, self._system.factor

    def _begin_set_up(self, matrix: Any, operator: Any) -> _Given:
        self._team = team_of_object(matrix)
        self._system = self._postponed = None  # two factors may not fit in memory
        rows = local_rows(matrix, self._structure.template if self._structure else None)
        null_vectors = attached_null_vectors(matrix, operator)
        return _Given(
            rows, null_vectors, matrix.getOwnershipRange()[0], matrix.getLocalSize(), Mark.of(matrix)
        )

    def _set_up_by(self, work: Callable[[], object], raising: bool) -> int:
        if not (failure := self._attempt("PCSetUp", work, raising=False, is_told=not raising)):
            return NO_ERROR
        # This rank's part may have ended before it heard that another's had failed.
        self._set_up_failure, self._system, self._postponed = failure, None, None
        if raising:
            raise copy.copy(failure)
        return failure.reason

    def _finish_set_up(self, raising: bool) -> None:
        if self._postponed:
            given, self._postponed = self._postponed.given, None
            self._set_up_by(partial(self._factor, given), raising)

    def _factor(self, given: _Given) -> None:
        team, known = self._team, self._structure
        with team.agreeing():
            if len(set(given.local_size)) > 1:
                raise InputError("the matrix's rows and columns are divided differently among the ranks")
        structure = known if known and known.team is team and known.fits(given.rows) else None
        structure = structure or Structure(team, given.rows, given.first)
        is_new = structure.series is None or structure.series.is_stale
        assumed = Mark.SYMMETRIC if self._settings.upper_triangle else Mark.NONE
        structure.mark = given.mark or structure.mark or assumed
        self._system = FactoredMat(
            structure, given.rows, given.null_vectors, self._settings, self._tells_inertia
        )
        self._structure = structure
        if self._system.is_completed:
            self._tell_once(_COMPLETED)
        self._analyses += is_new
        self._factorizations += 1

    def _solved(self, system: FactoredMat, b: np.ndarray, transpose: bool, judge: Judge) -> np.ndarray:
        if not judge and self._caller.is_eigensolver and system.serves_eigensolvers:
            return system.invert(b, transpose)
        if not system.refines:
            if system.exact and system.asymmetry and not judge:
                raise Failure(_UNREFINED.format(system.distance), OTHER)
            return system.sweep(b, transpose)
        if system.asymmetry and judge == Judge.INDEPENDENT and not system.solves_consistent_systems:
            self._tell_once(_ONLY_PRECONDITIONS, system.distance)
            return system.sweep(b, transpose)
        if system.asymmetry and judge:
            system.find_hidden_null_space(transpose)
        if not judge or (system.asymmetry and self._is_whole_preconditioner):
            self._is_whole_preconditioner = False  # the first vector is b; a later one may be mere noise
            return self._final(system, b, transpose)
        refines_itself = self._caller.is_iterative and not self._always_refines
        if system.asymmetry or (not refines_itself and system.solves_everything):
            return system.solve(b, transpose, Mode.INNER, Caller().excused(system.norms(b), 0))
        return system.sweep(b, transpose)

    def _final(self, system: FactoredMat, b: np.ndarray, transpose: bool) -> np.ndarray:
        norms = system.norms(b)
        x = system.solve(b, transpose, Mode.FINAL, self._caller.excused(norms, self._largest_norm))
        self._largest_norm = norms.max(initial=self._largest_norm)
        return x

    def _note_the_cost(self, system: FactoredMat) -> None:
        if _told & {_SLOW, _ONLY_PRECONDITIONS} or not self.stats or self.stats.n < _NOTEWORTHY_ORDER:
            return
        if (cost := system.cost_over_lu) > _NOTEWORTHY_COST:
            self._tell_once(_SLOW, system.distance, cost)

    def _all_finite(self, values: np.ndarray) -> bool:
        return not self._team.max(int(not np.isfinite(values).all()))

    def _attempt(
        self, call: str, work: Callable[[], object], raising: bool, is_told: bool = True
    ) -> Failure | None:
        """PETSc's reason for a failure names no cause, so the cause is printed."""
        try:
            with self._team.guarded(call):
                work()
            self.failed_reason = NO_ERROR
            return None
        except Failure as error:
            failure = Failure(str(error), error.reason)  # without the traceback, which holds large arrays
        except MemoryError as error:
            failure = Failure(f"out of memory: {error}", OUT_OF_MEMORY)
        except RankError as error:
            failure = Failure(str(error), OUT_OF_MEMORY if "MemoryError" in str(error) else OTHER)
        except InputError:
            raise
        except LBLError as error:  # an overflow
            failure = Failure(str(error), OTHER)
        self.failed_reason = failure.reason
        if raising:
            raise copy.copy(failure)  # one that a frame names would be a cycle, which keeps PETSc's objects
        if is_told:
            self._tell(str(failure))
        return failure

    def _tell_once(self, note: str, *fields: object) -> None:
        if note not in _told:
            _told.add(note)
            self._tell(note.format(*fields))

    def _tell(self, message: str) -> None:
        if self._team.rank == 0:
            print(f"lbl: {message}", file=sys.stderr, flush=True)
