"""The two kinds of stage in a rank's walk up the tree. Each keeps its part of L, and can be run again."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lbl_dist.kernels.frontal.panels import pivot_slots
from lbl_dist.kernels.frontal.redundant import combine_for_junction
from lbl_dist.kernels.frontal.subtree import factor_fronts
from lbl_dist.kernels.shared.contribution import NO_SLOTS, adopt, of_forest, of_matrix
from lbl_dist.kernels.shared.keeping import Keeper
from lbl_dist.kernels.shared.shared_front import Form, SharedFront
from lbl_dist.kernels.shared.strips import Strips
from lbl_dist.numeric.compressed_front import LowRank
from lbl_dist.numeric.extend_add import assembled
from lbl_dist.numeric.remainder import Remainder
from lbl_dist.numeric.schedule import JunctionPlan
from lbl_dist.numeric.threaded import divide_run, factor_side_by_side
from lbl_dist.numeric.workspace import Counts, Workspace
from lbl_dist.parallel.channels import Channel
from lbl_dist.stored.sweeps import Step
from lbl_dist.symbolic.plan import Plan
from lbl_dist.tuning import TUNING

_CHANNELS = Channel.CARRY, Channel.PIVOTS, Channel.FIRST_LANE, Channel.SECOND_LANE
_NO_COUNTS = Counts()


class Selection(NamedTuple):
    """Fronts to factor again, with the ancestors of each. All ranks must agree on the junctions."""

    forest: np.ndarray  # a mask of this rank's own fronts
    junctions: set[int]


class ForestStage:
    """A run of the fronts that this rank factors alone. The forest counts their cost."""

    counts = _NO_COUNTS

    def __init__(self, work: Workspace, plan: Plan, fronts: range) -> None:
        self._work, self._plan, self._fronts = work, plan, fronts
        self.steps: list[Step] = []

    def run(self, values: np.ndarray) -> None:
        work, fronts = self._work, np.arange(self._fronts.start, self._fronts.stop, dtype=np.int32)
        work.team.flush()  # or others could wait for a message while this rank seldom calls MPI
        if work.threads > 1 and (shares := self._plan.remembered(divide_run, self._fronts, work.threads)):
            factor_side_by_side(work.team, work.subtrees, shares, values, work.variables, work.report)
            fronts = shares.top
        self._factor(fronts, values)

    def renew(self, values: np.ndarray, only: Selection) -> None:
        fronts = self._fronts.start + np.flatnonzero(only.forest[self._fronts.start : self._fronts.stop])
        if len(fronts):
            self._work.team.flush()
            self._factor(fronts.astype(np.int32), values)

    def steps_among(self, only: Selection) -> list[Step]:
        chosen = only.forest[self._fronts.start : self._fronts.stop]
        runs = self._fronts.start + np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(
            -1, 2
        )
        return [self._work.subtrees.panels(first, stop) for first, stop in runs.tolist()]

    def _factor(self, fronts: np.ndarray, values: np.ndarray) -> None:
        work = self._work
        if len(fronts):
            factor_fronts(work.subtrees, fronts, values, work.variables, work.report)
        self.steps = [work.subtrees.panels(self._fronts.start, self._fronts.stop)]


class JunctionStage:
    """A junction, of which this rank is a member. A low-rank one has a `tolerance`."""

    counts = _NO_COUNTS

    def __init__(self, work: Workspace, planned: JunctionPlan, tolerance: float | None) -> None:
        self._work, self._planned, self._tolerance = work, planned, tolerance
        self._visit, self._junction = planned.visit, planned.visit.junction
        self._keeper = Keeper(work.subtrees)
        self.steps: list[Step] = []

    def run(self, values: np.ndarray) -> None:
        work, junction, keeper = self._work, self._junction, self._keeper
        keeper.forget()
        front, is_interface = self._assemble(values), self._planned.is_interface
        if work.team.rank not in junction.ranks:
            return
        form = (
            LowRank(work, front, keeper, self._tolerance)
            if self._tolerance
            else Form(work.team, front, keeper)
        )
        shared = SharedFront(form, work, is_interface, TUNING.fan_out, _CHANNELS)
        contribution, steps, largest = shared.factor()
        self.steps += steps
        self.counts = Counts(
            front.flops + form.flops,
            self.counts.entries + keeper.entries + form.entries,
            len(contribution.delayed),
            largest,
            form.spared_flops,
            form.spared_entries,
        )
        if is_interface:
            work.remainder = Remainder.of(front, work.hermitian)
        elif self._visit.stand_in >= 0:
            boundary = front.slots[front.tiling.summed :]
            adopt(work.subtrees, self._visit.stand_in, contribution, boundary, work.variables.room())
        elif junction.parent >= 0:
            work.waiting.setdefault(junction.parent, {})[junction.front] = contribution
            if work.spilling:
                contribution.park()

    def renew(self, values: np.ndarray, only: Selection) -> None:
        if self._junction.front in only.junctions:
            self.run(values)

    def steps_among(self, only: Selection) -> list[Step]:
        return self.steps if self._junction.front in only.junctions else []

    def _assemble(self, values: np.ndarray) -> Strips:
        work, visit, redundant = self._work, self._visit, NO_SLOTS
        contributions = [of_matrix(work.subtrees, visit.slots[: self._junction.own], values)]
        self.steps, self.counts = [], _NO_COUNTS
        if len(visit.forest_children):
            contributions.append(of_forest(work.subtrees, visit.forest_children))
            if len(contributions[-1].delayed):
                redundant = self._eliminate_redundant()
        contributions += work.waiting.get(self._junction.front, {}).values()
        front, steps = assembled(work, self._planned, contributions, redundant)
        self.steps += steps
        return front

    def _eliminate_redundant(self) -> np.ndarray:
        """Makes zero pivots of the redundant columns that the forest delays. Returns their slots."""
        variables, children = self._work.variables, self._visit.forest_children
        panels, entries = combine_for_junction(
            self._work.subtrees, children, self._junction.front, variables.change
        )
        slots = pivot_slots(panels)[0]
        variables.diagonal[slots], variables.coupling[slots], variables.partner[slots] = 0, 0, -1
        if entries:
            self.steps, self.counts = [panels], Counts(entries=entries)
        return slots
