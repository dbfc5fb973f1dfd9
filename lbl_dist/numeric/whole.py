"""The ordinary factorization: a real matrix in double precision, whose tree one thread takes whole.

It is one compiled call, and the objects that the uses of a factor read are made only if one asks for them.
"""

from __future__ import annotations

import math
import time
from functools import partial
from typing import NamedTuple

import numpy as np

from lbl_dist.hints import Progress
from lbl_dist.kernels.core.survey import survey
from lbl_dist.kernels.core.whole import Findings, Recipe, WholeFactor, factor_whole
from lbl_dist.matrix.pattern import Pattern
from lbl_dist.matrix.symmetric import Matrix
from lbl_dist.memory.budget import current_budget
from lbl_dist.numeric.factorization import Figures, Overflow, Storage, index_bytes
from lbl_dist.numeric.patience import Congestion
from lbl_dist.numeric.pivot_rule import pivot_rule
from lbl_dist.numeric.schedule import expected_bytes
from lbl_dist.numeric.threaded import divide_run
from lbl_dist.options import Options
from lbl_dist.parallel.threads import flushing_subnormals, granted_threads
from lbl_dist.stored.block_diagonal import BlockDiagonal
from lbl_dist.stored.factor import Placement, StoredFactor
from lbl_dist.symbolic.plan import Plan, WholePlan
from lbl_dist.tuning import TUNING

_LIGHT_SHARE = 0.2  # of the least work for a thread; no front of such a tree is large enough for the BLAS's
_IDLE = (0.0, 0, 0, 0, 0, 0.0, 0.0)
_KIND = np.dtype(float), False


class Totals(NamedTuple):
    """Over all ranks."""

    half_turns: float  # of det D; for a Hermitian matrix, its negative eigenvalues that are not zeros
    logarithm: float  # of |det D| / det S²
    nonzeros: int  # of A


class _Setup:
    """What the factorizations with one plan and one choice of options share."""

    def __init__(self, plan: WholePlan, pattern: Pattern, options: Options, width: int) -> None:
        self.options, self.width, self.is_light = options, width, is_light(plan)
        forest, n, entries = plan.forest, pattern.height, len(plan.places)
        self.held_bytes = 8 * entries + 72 * n  # for the values of the fronts, the pivots and the probes
        if self.is_light:  # rough bounds, since exact ones would cost as much as the factor
            expected = int(12.0 * plan.rough_entries + 32.0 * plan.most_rows * plan.most_rows) + 64 * len(
                forest.own
            )
            self.held_bytes += 20 * entries + 4 * len(forest.boundary) + 76 * n
        else:
            expected = plan.remembered(expected_bytes, pattern.team.rank, False, 8, width)
            self.held_bytes += plan.remembered(index_bytes, pattern)
        rule, has_unit = pivot_rule(options, 1.0, False), options.scaling == "none"
        self.recipe = Recipe(forest, plan.order, plan.places, rule, has_unit, width, expected)


def is_light(plan: Plan) -> bool:
    """Whether the factorization is over before a thread, or a setting of the BLAS, could matter."""
    return isinstance(plan, WholePlan) and plan.rough_flops < _LIGHT_SHARE * TUNING.least_work


def setup_for(plan: WholePlan, pattern: Pattern, options: Options) -> _Setup:
    setup: _Setup | None = plan.setup
    if setup is None or (setup.options, setup.width) != (options, TUNING.panel_width):
        setup = plan.setup = _Setup(plan, pattern, options, TUNING.panel_width)
    return setup


def whole_factorization(
    plan: Plan,
    matrix: Matrix,
    scale: np.ndarray,
    options: Options,
    progress: Progress | None,
    storage: Storage | None,
    patience: float,
) -> WholeFactorization | None:
    """None if this is not an ordinary one. Collective."""
    if matrix.is_complex or options.is_rough or not isinstance(plan, WholePlan):
        return None
    if current_budget():  # only a walk has a pager
        return None
    setup = setup_for(plan, matrix.pattern, options)
    threads = 1 if setup.is_light else granted_threads()
    if matrix.team.size == 1 and not setup.is_light:
        shares = threads > 1 and plan.remembered(divide_run, range(len(plan.forest.own)), threads)
        if progress or shares:
            return None
    made = WholeFactorization(plan, matrix, scale, options, setup, threads, storage, patience)
    if progress:
        progress(1.0)
    return made


class WholeFactorization:
    """On a team of several, rank 0 factors, and tells the others what it has found."""

    core: WholeFactor
    found: Findings

    def __init__(
        self,
        plan: Plan,
        matrix: Matrix,
        scale: np.ndarray,
        options: Options,
        setup: _Setup,
        threads: int,
        storage: Storage | None,
        patience: float,
    ) -> None:
        self._plan, self._team, self._is_static, self.scale = plan, matrix.team, options.perturbs, scale
        self._symmetric, self._order, self.is_light = matrix.symmetric, matrix.pattern.n, setup.is_light
        began, surveyed = time.perf_counter(), matrix.surveyed
        if surveyed is None or surveyed.scale is not scale:
            surveyed = survey(matrix.pattern.compressed, matrix.values, scale)
        memory = storage.take(_KIND) if storage and storage.tree else None
        given = setup.recipe, surveyed, matrix.symmetric, threads, patience, memory
        if setup.is_light or options.scaling == "none":  # an unscaled matrix may itself be subnormal
            self.core, found = factor_whole(*given)
        else:
            self.core, found = flushing_subnormals(partial(factor_whole, *given))
        if not self.core.is_small:
            self.core.tree.trim()
            if storage:
                storage.kind, storage.tree = _KIND, self.core.tree
        peak, nonzeros = self.core.peak_bytes + matrix.nbytes + setup.held_bytes, matrix.nonzeros
        self.seconds, idle = time.perf_counter() - began, []
        if self._team.size > 1:
            own = *found, nonzeros, peak, patience, self.seconds  # the other ranks' plans cost nothing
            *numbers, patience, self.seconds = self._team.share(own)
            found = Findings._make(type(mine)(told) for mine, told in zip(found, numbers, strict=False))
            nonzeros, peak, idle = int(numbers[-2]), int(numbers[-1]), (self._team.size - 1) * [_IDLE]
        if found.surplus > patience:
            raise Congestion(options)
        if not math.isfinite(found.logarithm):
            raise Overflow(options)
        per_rank = [(found.flops, found.entries, peak, 0, 0, self.seconds, 0.0), *idle]
        self.found, self.totals = found, Totals(found.negative, found.logarithm, nonzeros)
        growth = found.largest_met / found.largest
        self.figures = Figures(found.unit, growth, found.two_by_two, found.delayed, found.perturbed, per_rank)

    @property
    def zeros(self) -> int:
        """The pivots that are exactly zero."""
        return self._order - self.found.nonzero

    def null_forms(self) -> tuple[np.ndarray, np.ndarray]:
        """This rank's mask of the zero pivots, and their forms. Collective."""
        is_zero, forms = self.core.null_forms(self._symmetric)
        return is_zero, self._team.broadcast(forms)

    def stored(self) -> StoredFactor:
        """Not collective."""
        plan, (diagonal, coupling, partner, changes) = self._plan, self.core.pivots()
        pivots = BlockDiagonal(diagonal, coupling, partner)
        return StoredFactor(
            team=self._team,
            hermitian=True,
            scale=self.scale,
            placement=Placement(plan.labels, plan.row_labels, plan.rows, plan.home_slots),
            lower=[self.core.panels] if len(partner) else [],
            is_pivot=np.ones(len(partner), bool),
            pivots=pivots,
            eigenvalues=pivots.eigenvalues(hermitian=True),
            changes=changes,
            is_static=self._is_static,
        )
