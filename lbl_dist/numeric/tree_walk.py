"""One rank's walk up the assembly tree, stage by stage."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from lbl_dist.kernels.frontal.fronts import Subtrees
from lbl_dist.kernels.frontal.panels import Panels, pivot_slots
from lbl_dist.kernels.shared.strips import touch_pool
from lbl_dist.memory.budget import current_budget, trim_heap
from lbl_dist.numeric.needs import checked_pager, variable_bytes
from lbl_dist.numeric.remainder import Remainder
from lbl_dist.numeric.schedule import expected_bytes, reached_bytes, schedule
from lbl_dist.numeric.stages import ForestStage, JunctionStage, Selection
from lbl_dist.numeric.workspace import UNTAKEN, Counts, Workspace
from lbl_dist.parallel.team import Team
from lbl_dist.stored.block_diagonal import BlockDiagonal
from lbl_dist.stored.paged import paged_volumes
from lbl_dist.stored.sweeps import Step
from lbl_dist.stored.volumes import Volumes
from lbl_dist.symbolic.plan import Plan
from lbl_dist.tuning import TUNING

if TYPE_CHECKING:
    from lbl_dist.kernels.dense.bunch_kaufman import Rule

_WORTH_A_TRIM = 1 << 25  # bytes of new pages


def _spare_memory(plan: Plan) -> dict[tuple[np.dtype, int, bool], Subtrees]:
    """That of the last walk on several ranks, if it is small. Its pages serve again once that L is given up.

    Where a rank has so little to do, new pages can take as long as all its arithmetic.
    """
    return {}


class TreeWalk:
    """Computes L D Lᴴ of a scaled matrix, as far as this rank holds it.

    The last arguments only choose the stages and their memory. With `retain`, contribution blocks are kept,
    so that `run` can factor some fronts again. With a `tolerance`, the large fronts are compressed. `memory`
    is the `work.subtrees` of an earlier walk with the same plan, type and `retain`, whose pages serve again.
    Under a budget, the memory is new, and a pager has charge of it.
    """

    def __init__(
        self,
        team: Team,
        plan: Plan,
        dtype: np.dtype,
        rule: Rule,
        held_bytes: int,
        retain: bool = False,
        tolerance: float | None = None,
        memory: Subtrees | None = None,
    ) -> None:
        self.team, self.plan, self.dtype = team, plan, dtype
        variant, width = (team.rank, bool(tolerance)), TUNING.panel_width
        room = plan.remembered(expected_bytes, *variant, dtype.itemsize, width)
        self._kind, self._spare = (dtype, width, bool(tolerance)), plan.remembered(_spare_memory)
        budget, pager = current_budget(), None
        self._leaves_memory = team.size > 1 and not retain and not budget
        if self._leaves_memory:
            memory = memory or self._spare.get(self._kind)
        if not retain:
            self._spare.clear()
        if budget:
            pager, coming = checked_pager(team, plan, budget, dtype, tolerance, may_spill=not retain)
            room = min(room, budget.limit)
        subtrees = memory or Subtrees(plan.forest, dtype, rule, width, room, retain)
        if memory:
            memory.restart(rule)
        if pager:
            pager.take_charge(subtrees, coming)
        if team.size > 1:  # all ranks take their new pages at once; later, each would hold the others up
            reached = min(room, plan.remembered(reached_bytes, *variant, dtype.itemsize))
            if not budget or reached < budget.room() / 2:
                if not memory and reached > _WORTH_A_TRIM:
                    trim_heap()  # of the values that were sent
                touch_pool(subtrees, reached)
        self.work = work = Workspace(team, subtrees, plan.labels, dtype, rule, retain, pager)
        self.variables, self.meter = work.variables, work.meter
        self.meter.add(held_bytes + int(variable_bytes(len(plan.labels), dtype.itemsize)))
        self._stages = [
            ForestStage(work, plan, step)
            if isinstance(step, range)
            else JunctionStage(work, step, tolerance if step.is_low_rank else None)
            for step in plan.remembered(schedule, *variant)
        ]

    def run(
        self,
        values: np.ndarray,
        progress: Callable[[float], None] | None = None,
        only: Selection | None = None,
    ) -> None:
        """Factors the forest's entries `values`, in all fronts or `only` in some."""
        work = self.work
        work.progress, work.flops_done = progress, 0.0
        self.meter.add(values.nbytes)
        try:
            if only is None:
                for stage in self._stages:
                    stage.run(values)
            else:
                self.variables.forget(self.renewed(only))
                for stage in self._stages:
                    stage.renew(values, only)
        finally:
            if work.pager:
                work.pager.rest()
        self.team.flush()
        self.meter.add(0)
        if self._leaves_memory and work.subtrees.resident_bytes() <= TUNING.spare_bytes:
            self._spare[self._kind] = work.subtrees
            work.subtrees.large_pool.taper()
        else:
            work.trim()
        work.progress = None
        self.meter.add(-values.nbytes)

    @property
    def remainder(self) -> Remainder:
        """If the plan has an interface, the walk stops before it, and leaves its Schur complement here."""
        return self.work.remainder

    def lower(self) -> list[Step] | Volumes:
        """L, valid until the next `run`."""
        steps, pager = [step for stage in self._stages for step in stage.steps], self.work.spilling
        return paged_volumes(pager, steps) if pager else steps

    def pivots(self) -> tuple[BlockDiagonal, np.ndarray]:
        """D by slot, zero where another rank eliminates the variable; and the mask of where this one does."""
        variables = self.variables
        blocks = BlockDiagonal(variables.diagonal, variables.coupling, np.maximum(variables.partner, -1))
        return blocks, variables.partner != UNTAKEN

    def renewed(self, only: Selection) -> np.ndarray:
        """The sorted slots that this rank eliminates in the fronts `only`."""
        steps = [
            step for stage in self._stages for step in stage.steps_among(only) if isinstance(step, Panels)
        ]
        return np.sort(np.concatenate([np.empty(0, np.int32), *(pivot_slots(step)[0] for step in steps)]))

    def counts(self) -> Counts:
        return Counts.total([Counts(*self.work.subtrees.totals()), *(stage.counts for stage in self._stages)])
