"""Says once for a plan how a rank factors each front: in its forest, or as a dense or low-rank junction."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from lbl_dist.kernels.shared.roll_call import RollCall
from lbl_dist.kernels.shared.shared_front import wide_tree
from lbl_dist.kernels.shared.tiling import Tiling
from lbl_dist.numeric.large_fronts import compressing_schedule, is_large
from lbl_dist.symbolic.mapping import costs
from lbl_dist.symbolic.mapping.assignment import Junction
from lbl_dist.symbolic.mapping.blocks import piece_entries, tiling
from lbl_dist.symbolic.plan import Plan, Visit
from lbl_dist.tuning import TUNING

_SHARES_AT_ONCE = 2  # of a shared front: a rank holds its own, and about as much in children and parcels
_SPARE_ROOM = 2  # times that, so that the pool seldom needs a second chunk


@dataclass(frozen=True)
class JunctionPlan:
    """A junction's rows are its own variables, then those delayed into it, then its boundary.

    An interface is never eliminated, so in its front it stands where the boundary would.
    """

    visit: Visit
    roll_call: RollCall
    is_low_rank: bool
    is_interface: bool

    @property
    def own(self) -> int:
        return 0 if self.is_interface else self.visit.junction.own

    def with_delays(self, delayed: np.ndarray) -> tuple[Tiling, np.ndarray]:
        """The tiling, and the slots of the rows."""
        if not len(delayed):
            return self._planned, self.visit.slots
        return self._tiling(len(delayed)), np.insert(self.visit.slots, self.own, delayed)

    @cached_property
    def _planned(self) -> Tiling:
        return self._tiling(0)

    def _tiling(self, delayed: int) -> Tiling:
        j = self.visit.junction
        return tiling(j.front, j.ranks, j.widths, self.own + delayed, len(j.rows) + delayed)


def schedule(plan: Plan, rank: int, compresses: bool) -> list[range | JunctionPlan]:
    """A range is a run of the forest's fronts."""

    def planned(visit: Visit) -> JunctionPlan:
        j = visit.junction
        is_interface = j.own > 0 and int(j.rows[0]) in plan.interface
        return JunctionPlan(
            visit, _roll_call(j, rank), compresses and bool(is_large(j.own, len(j.rows))), is_interface
        )

    steps = compressing_schedule(plan, rank) if compresses else plan.schedule
    return [step if isinstance(step, range) else planned(step) for step in steps]


def _roll_call(junction: Junction, rank: int) -> RollCall:
    root = junction.front % len(junction.members)  # the members take turns
    members = junction.members[root:] + junction.members[:root]
    places = {member: place for place, member in enumerate(members)}
    parent, bounds = wide_tree(places[rank], len(members), TUNING.fan_out)
    children = [(members[first], range(first, stop)) for first, stop in pairwise(bounds)]
    return RollCall(places[rank], None if parent < 0 else members[parent], children, places)


def expected_bytes(plan: Plan, rank: int, compresses: bool, item: int, width: int) -> int:
    """Of the pool, where untouched room costs nothing. The sizes depend on the panels' `width`."""
    own, orders = plan.forest.own, plan.forest.orders
    if (slots := len(plan.forest.entry_start)) <= width:
        return 4 * item * slots**2
    working = costs.working_bytes(own, orders, plan.forest.parent, item).max(initial=0)
    kept, in_use, _ = plan.remembered(_growth, rank, compresses, item)
    return int(kept[-1] + max(working, _SPARE_ROOM * in_use.max()))


def reached_bytes(plan: Plan, rank: int, compresses: bool, item: int) -> int:
    """About what the pool will have reached after the shared fronts. 0 if there are none."""
    kept, in_use, fronts = plan.remembered(_growth, rank, compresses, item)
    return int((kept - costs.RARE_PADDING * fronts + in_use)[in_use > 0].max(initial=0))


def _growth(plan: Plan, rank: int, compresses: bool, item: int) -> tuple[np.ndarray, ...]:
    """By step, and at the end: a bound on the bytes of dense L before, those in use by a shared front, and
    the forest's fronts before."""
    steps, own, orders = plan.remembered(schedule, rank, compresses), plan.forest.own, plan.forest.orders
    by_front, (added, in_use, fronts) = costs.factor_bytes(own, orders, item), np.zeros((3, len(steps) + 1))
    for number, step in enumerate(steps):
        if isinstance(step, range):
            added[number + 1] = by_front[step.start : step.stop].sum()
            fronts[number + 1] = len(step)
        elif rank in (j := step.visit.junction).ranks:
            order, ranks = len(j.rows), len(j.ranks)
            if not step.is_low_rank:
                added[number + 1] = item * step.own * (order - step.own / 2) / ranks
            if ranks > 1:
                pieces = piece_entries(order, step.own, ranks, j.widths)
                shares = 1 if step.is_interface else _SHARES_AT_ONCE  # its children may be far smaller
                in_use[number] = item * (shares * order**2 / 2 / ranks + pieces)
    return added.cumsum(), in_use, fronts.cumsum()
