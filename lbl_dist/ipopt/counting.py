"""Factors a KKT matrix for the one thing that Ipopt asks: a sure count, or else word that there is none.

That needs less than a `Factor` offers. There is nothing to refine, and no need to tell a zero from a doubt.
So a small matrix gets just the compiled factorization and its evidence, and only an open case goes further.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from lbl_dist.accuracy.first_verdict import first_verdict
from lbl_dist.accuracy.nullity import has_both_signs, plain_rank
from lbl_dist.accuracy.policy import WILD, Counted, has_cure_for_delays
from lbl_dist.kernels.core.survey import Survey
from lbl_dist.kernels.core.whole import WholeFactor, factor_whole
from lbl_dist.kernels.frontal.fronts import Subtrees
from lbl_dist.matrix.scaling import equilibrate, span_of
from lbl_dist.numeric.patience import patience_for
from lbl_dist.numeric.whole import setup_for
from lbl_dist.options import Options
from lbl_dist.parallel.threads import ThreadLimit, flushing_subnormals
from lbl_dist.solver.factor import handle_of
from lbl_dist.solver.series import Series
from lbl_dist.symbolic.plan import WholePlan
from lbl_dist.tuning import TUNING

Counts = tuple[int, int, int, int, int]  # rank, negative eigenvalues, delays, entries of L and flops
Sweep = Callable[[np.ndarray], np.ndarray | None]

_LARGEST_INT = 2**31 - 1
_SMALL = 2  # times the least work for a thread, so that a second one would get none


_checked = lru_cache(Options)


class Counter:
    """For one analysis of a series, and one choice of options."""

    def __init__(self, series: Series, options: dict[str, Any], overrides: dict[str, Any]) -> None:
        series.choose(overrides)
        self._series, self._overrides, self._options = series, overrides, _checked(**options | overrides)
        self._prepared = prepared = series.prepared
        plan, pattern = prepared.plan, prepared.pattern
        assert isinstance(plan, WholePlan)
        is_small = plan.rough_flops < _SMALL * TUNING.least_work
        intake = prepared.intake() if is_small and self._options.scaling == "auto" else None
        self._intake = (
            intake if intake and (intake.is_triangle or len(pattern.columns) == pattern.n) else None
        )
        self._patience = patience_for(plan) if has_cure_for_delays(self._options) else math.inf
        self._recipe = setup_for(plan, pattern, self._options).recipe if self._intake else None
        self._tree: Subtrees | None = None  # the memory of the last factor, unless the recipe keeps that
        self._is_congested = False

    def factor(self, values: np.ndarray) -> tuple[Counts, Sweep]:
        """The last factor must not be used again."""
        return (not self._is_congested and self._plainly(values)) or self._fully(values)

    def _plainly(self, values: np.ndarray) -> tuple[Counts, Sweep] | None:
        prepared = self._prepared
        if self._recipe is None or (matrix := self._scaled(values)) is None:
            return None
        self._series.release()
        given, self._tree = (self._recipe, matrix, matrix.values, 1, self._patience, self._tree), None
        if prepared.is_light:
            core, found = factor_whole(*given)
        else:
            with ThreadLimit(prepared.team, 1):
                core, found = flushing_subnormals(partial(factor_whole, *given))
        if found.surplus > self._patience or not math.isfinite(found.logarithm):
            return None
        n, rank = prepared.pattern.n, found.nonzero
        is_regular, bound = first_verdict(prepared.team, core, found, matrix.values, n, self._options)
        if is_regular:
            prepared.follow(matrix.scale)
        elif self._may_be_regular(core, matrix, n - rank, bound):
            return None
        else:  # the scaling of a singular matrix drifts, so it is not followed
            rank = min(rank, n - 1)
        self._series.note(found.flops, found.entries, found.delayed, len(matrix.values))
        self._tree = None if core.is_small else core.tree
        return (rank, found.negative, found.delayed, found.entries, int(found.flops)), core.apply

    def _scaled(self, values: np.ndarray) -> Survey | None:
        """None if the values need the full checks."""
        prepared, given = self._prepared, self._prepared.source.values_of(values)
        if self._intake is None or given is None:
            return None
        if prepared.scale is None and (first := self._intake.take(given, 0, None, False)):
            prepared.follow(equilibrate(prepared.pattern, first.values))
        return None if prepared.scale is None else self._intake.glance(given, prepared.scale)

    def _may_be_regular(self, core: WholeFactor, matrix: Survey, zeros: int, bound: float | None) -> bool:
        """Whether the solver might clear a factor of doubt, by another scaling or by restoring pivots."""
        pattern, team = self._prepared.pattern, self._prepared.team
        assert matrix.scale is not None
        is_wild = span_of(team, matrix.scale) > WILD
        if not (is_wild or has_both_signs(matrix.values[pattern.diagonal], team, pattern.n)):
            return False
        if bound is None:
            return True
        is_zero, forms = core.null_forms(matrix.values)
        rank = plain_rank(is_zero, zeros, forms, bound, 1)
        return rank is None or (is_wild and not rank.is_structural)

    def _fully(self, values: np.ndarray) -> tuple[Counts, Sweep]:
        self._tree, scale = None, self._prepared.scale
        handle = handle_of(self._series.factor(values, **self._overrides))
        if not handle.decomposition.nullity.certain:
            with handle.call():
                handle.recovery.pursue(lambda _: Counted())
        made = handle.decomposition
        inertia, (flops, entries, *_) = made.inertia(), made.figures.per_rank[0]
        assert inertia is not None
        self._is_congested = made.options.is_loosened
        if inertia.zero:
            self._prepared.follow(scale)
        rank = inertia.positive + inertia.negative - (not inertia.zero and not made.nullity.certain)
        delayed = min(made.figures.delayed, _LARGEST_INT)
        return (rank, inertia.negative, delayed, int(entries), int(flops)), handle.apply
