"""A matrix and its plan in, a stored factor out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lbl_dist.errors import LBLError
from lbl_dist.hints import Progress
from lbl_dist.kernels.frontal.fronts import Subtrees
from lbl_dist.matrix.pattern import Pattern
from lbl_dist.matrix.symmetric import Matrix
from lbl_dist.memory.arrays import UnwatchedArrays
from lbl_dist.memory.budget import current_budget, require
from lbl_dist.numeric.large_fronts import has_large_fronts
from lbl_dist.numeric.meter import Usage, bytes_of
from lbl_dist.numeric.needs import judging_bytes
from lbl_dist.numeric.patience import Congestion
from lbl_dist.numeric.pivot_rule import pivot_rule
from lbl_dist.numeric.tree_walk import Selection, TreeWalk
from lbl_dist.options import Options
from lbl_dist.parallel.team import Team
from lbl_dist.parallel.threads import flushing_subnormals
from lbl_dist.stored.block_diagonal import BlockDiagonal
from lbl_dist.stored.factor import Placement, StoredFactor
from lbl_dist.symbolic.plan import Plan

# Subnormal numbers are slow, so they are flushed to zero, unless the matrix itself is nearly that small.
_SMALLEST_FLUSHED_UNIT = 1e-200
_PLANNING_BYTES = 500  # for each front, while the memory of a walk is forecast


class Overflow(LBLError):
    """A factorization with these options has overflowed. It is raised on every rank."""

    def __init__(self, options: Options) -> None:
        super().__init__("the factorization overflowed; the default scaling and pivoting prevent that")
        self.options = options

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.options,)


class Figures(NamedTuple):
    """What a factorization met and what it cost. They are the same on every rank."""

    unit: float  # about the largest entry of a row of S A S, to which tolerances are relative
    growth: float
    two_by_two: int
    delayed: int
    perturbed: int
    per_rank: Sequence[Sequence[float]]  # the fields of each rank's RankStats
    spared_flops: float = 0.0  # by compression
    spared_entries: int = 0
    disk_bytes: int = 0

    @property
    def flops_per_entry(self) -> float:
        return sum(rank[0] for rank in self.per_rank) / max(sum(rank[1] for rank in self.per_rank), 1)


class Storage:
    """The memory of a factor, for the one that replaces it. `kind` is its type, and if it is compressed."""

    kind: tuple[np.dtype, bool] | None = None
    tree: Subtrees | None = None

    def take(self, kind: tuple[np.dtype, bool]) -> Subtrees | None:
        """Memory of another kind is freed."""
        tree, self.tree = self.tree, None
        return tree if tree is not None and kind == self.kind else None


def scaled_entries(plan: Plan, matrix: Matrix, scale: np.ndarray) -> tuple[np.ndarray, float]:
    """`Plan.lower_triangle` of S A S, by columns. Collective."""
    values, largest = plan.lower_triangle(matrix.pattern, matrix.symmetric, scale)
    return np.conjugate(values, out=values) if matrix.conjugates else values, largest


class Factorization:
    """Factors S A S into `stored`, and tells of that in `figures`. Collective.

    With `retain`, contribution blocks are kept, so that `renew` can factor some of the fronts again. Delays
    beyond `patience`, which is the same on every rank that has fronts, raise Congestion.
    """

    stored: StoredFactor
    figures: Figures

    def __init__(
        self,
        plan: Plan,
        matrix: Matrix,
        scale: np.ndarray,
        options: Options,
        progress: Progress | None = None,
        retain: bool = False,
        storage: Storage | None = None,
        patience: float = math.inf,
    ) -> None:
        self._plan, self._team, self._options = plan, matrix.team, options
        if current_budget():
            if storage:
                storage.tree, storage = None, None
            entries_bytes = matrix.symmetric.itemsize * (len(plan.forest.entry_slot) + len(matrix.symmetric))
            require(self._team, entries_bytes + _PLANNING_BYTES * len(plan.forest.own), "scaling the matrix")
        entries, largest = scaled_entries(plan, matrix, scale)
        is_needed_now = options.scaling == "none" or options.working_precision == "single"
        self._largest_entry = (float(self._team.max(largest)) or 1.0) if is_needed_now else largest
        # Equilibration leaves every row's largest entry near 1, so tolerances then need no unit.
        self._unit = self._largest_entry if options.scaling == "none" else 1.0
        rule = pivot_rule(options, self._unit, matrix.conjugates)
        tolerance = options.compression and options.compression * self._unit
        if options.working_precision == "single" and self._largest_entry > np.finfo(np.float32).max.item():
            raise Overflow(options)
        held = scale.nbytes + matrix.nbytes + plan.remembered(index_bytes, matrix.pattern)
        dtype = scalar_type(matrix.is_complex, options)
        memory = storage.take((dtype, bool(tolerance))) if storage else None
        self.walk = TreeWalk(self._team, plan, dtype, rule, held, retain, tolerance, memory)
        self.walk.work.subtrees.patience = patience
        self._factor(matrix, scale, entries, progress, None)
        if storage:
            storage.kind, storage.tree = (dtype, bool(tolerance)), self.walk.work.subtrees

    def renew(self, matrix: Matrix, scale: np.ndarray, entries: np.ndarray, only: Selection) -> None:
        """Takes a matrix whose `entries` differ only in the fronts `only`. The old `stored` is then void."""
        self._factor(matrix, scale, entries, None, only)

    def _factor(
        self,
        matrix: Matrix,
        scale: np.ndarray,
        entries: np.ndarray,
        progress: Progress | None,
        only: Selection | None,
    ) -> None:
        if self._options.quasi_definite:
            self._prescribe_signs(matrix)
        began = Usage.now(self._team)
        with np.errstate(all="ignore"):
            run = partial(
                self.walk.run, entries.astype(self.walk.dtype, copy=False), self._reporter(progress), only
            )
            with UnwatchedArrays():
                flushing_subnormals(run, self._unit > _SMALLEST_FLUSHED_UNIT)
            del run
            usage = Usage.now(self._team).since(began)
            self.stored = self._store(matrix.hermitian, scale, only)
            self.figures = self._tally(usage)

    def _prescribe_signs(self, matrix: Matrix) -> None:
        signs = np.where(matrix.diagonal.real > 0, 1, -1).astype(np.int8)
        self.walk.variables.signs[self._plan.home_slots] = self._plan.rows.deliver(signs)

    def _reporter(self, progress: Progress | None) -> Callable[[float], None] | None:
        """Turns the flops done into the fraction that the caller hears, under the caller's own arithmetic."""
        if progress is None:
            return None
        expected = max(float(self._plan.forecast.flops), 1.0)

        def report(flops: float) -> None:
            flushing_subnormals(partial(progress, min(flops / expected, 1.0)), False)

        return report

    def _store(self, hermitian: bool, scale: np.ndarray, only: Selection | None) -> StoredFactor:
        plan, walk = self._plan, self.walk
        with UnwatchedArrays():
            lower = walk.lower()
        require(self._team, judging_bytes(len(walk.variables), walk.dtype.kind == "c"), "testing the pivots")
        pivots, is_pivot = walk.pivots()
        if only is None:
            eigenvalues = pivots.eigenvalues(hermitian)
        else:
            eigenvalues = self._renewed_eigenvalues(pivots, is_pivot, walk.renewed(only))
        return StoredFactor(
            team=self._team,
            hermitian=hermitian,
            scale=scale,
            placement=Placement(walk.variables.labels, plan.row_labels, plan.rows, plan.home_slots),
            lower=lower,
            is_pivot=is_pivot,
            pivots=pivots,
            eigenvalues=eigenvalues,
            changes=walk.variables.change,
            is_static=self._options.perturbs,
        )

    def _renewed_eigenvalues(
        self, pivots: BlockDiagonal, is_pivot: np.ndarray, renewed: np.ndarray
    ) -> np.ndarray:
        eigenvalues = self.stored.eigenvalues
        if self._team.size > 1:  # a delayed pivot may have come from another rank, or gone to one
            eigenvalues = np.pad(eigenvalues, (0, len(is_pivot) - len(eigenvalues))) * is_pivot
        eigenvalues[renewed] = pivots.part(renewed).eigenvalues(self.stored.hermitian)
        return eigenvalues

    def _tally(self, usage: Usage) -> Figures:
        """Sums the ranks' counts in one exchange. Raises on every rank if the factor is void on any."""
        stored, counts, subtrees = self.stored, self.walk.counts(), self.walk.work.subtrees
        stats = counts.flops, counts.entries, self.walk.meter.peak, *usage
        maxima = counts.largest, self._largest_entry
        sums = (
            stored.census.two_by_two,
            counts.delayed,
            np.count_nonzero(stored.changes) if stored.is_static else 0,
            not math.isfinite(stored.census.logarithm),
            subtrees.surplus > subtrees.patience,
            counts.spared_flops,
            counts.spared_entries,
            stored.disk_bytes,
        )
        table = np.zeros((self._team.size, len(stats) + len(maxima) + len(sums)))
        table[self._team.rank] = *stats, *maxima, *sums
        table = self._team.sum(table)
        two_by_two, delayed, perturbed, overflows, congested, *others = map(
            int, table[:, -len(sums) :].sum(axis=0).tolist()
        )
        if congested:
            raise Congestion(self._options)
        if overflows:
            raise Overflow(self._options)
        met, largest = table[:, len(stats) : -len(sums)].max(axis=0).tolist()
        per_rank = table[:, : len(stats)].tolist()
        return Figures(self._unit, met / (largest or 1.0), two_by_two, delayed, perturbed, per_rank, *others)


def effective(options: Options, plan: Plan, team: Team) -> Options:
    """Without compression, if no front is large enough: the factor may as well be exact. Collective."""
    if options.compression is None or (options.compression and team.max(int(has_large_fronts(plan)))):
        return options
    return replace(options, compression=None)


def index_bytes(plan: Plan, pattern: Pattern) -> int:
    return bytes_of(plan, plan.forest, plan.rows, plan.entries, pattern)


def scalar_type(is_complex: bool, options: Options) -> np.dtype:
    """That of the factor's entries."""
    if options.working_precision == "single":
        return np.dtype(np.complex64 if is_complex else np.float32)
    return np.dtype(np.complex128 if is_complex else np.float64)
