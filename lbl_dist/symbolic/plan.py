"""The result of the analysis on one rank: its fronts, their rows, and where A's entries go.

A rank numbers the variables that it meets by slots, in the order of their labels.
"""

# mypy takes a cached_property in the place of an attribute for a read-only one.
# mypy: disable-error-code="override"

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from lbl_dist.kernels.frontal.congestion import front_cost, rough_sizes
from lbl_dist.kernels.graph.boundaries import children_of, front_boundaries, places_among, whole_forest
from lbl_dist.kernels.shared.routing import sorted_by_rank, sums_by_rank
from lbl_dist.kernels.sparse.rows import later_entries, scaled_sizes, take_scaled
from lbl_dist.matrix.pattern import Pattern, real_sizes
from lbl_dist.matrix.symmetric import Matrix
from lbl_dist.options import Options
from lbl_dist.parallel.collector import without_collections
from lbl_dist.parallel.route import Route
from lbl_dist.parallel.team import Team
from lbl_dist.ragged import distinct
from lbl_dist.symbolic.distributed.driver import Distributed, cut_top
from lbl_dist.symbolic.expense import is_gathered
from lbl_dist.symbolic.gathered import Gathered, Ordered, ordered
from lbl_dist.symbolic.mapping.assignment import Assignment, Junction, Share
from lbl_dist.symbolic.mapping.forecast import Forecast, forecast, forecast_for
from lbl_dist.symbolic.mapping.outline import Outline, outline
from lbl_dist.symbolic.mapping.proportional import map_fronts
from lbl_dist.symbolic.ordering.interface import NO_INTERFACE
from lbl_dist.symbolic.tree import AssemblyTree

T = TypeVar("T")


@dataclass
class Forest:
    """The fronts that a rank factors alone, as the compiled kernels read them."""

    numbers: np.ndarray  # in the whole tree
    first_slot: np.ndarray  # front f's own variables are own[f] slots from here
    own: np.ndarray
    parent: np.ndarray  # −1 at a root and below a junction
    child_start: np.ndarray
    children: np.ndarray
    entry_start: np.ndarray  # by slot: the variable's column of A, on and below the diagonal
    entry_stop: np.ndarray
    entry_slot: np.ndarray
    boundary_start: np.ndarray
    boundary: np.ndarray

    @property
    def orders(self) -> np.ndarray:
        """Of the boundaries."""
        return self.boundary_start[1:] - self.boundary_start[:-1]


@dataclass(frozen=True)
class Visit:
    """A junction as one of its members sees it."""

    junction: Junction
    slots: np.ndarray  # of its rows
    forest_children: np.ndarray
    stand_in: int  # its number in the forest, if its parent is there; else −1


class Plan:
    """A `WholePlan` or a `SpreadPlan`."""

    labels: np.ndarray  # by slot
    forest: Forest
    schedule: list[range | Visit]  # a range is a run of the forest's fronts
    row_labels: np.ndarray  # of this rank's rows of A
    rows: Route  # takes a vector's rows home ...
    home_slots: np.ndarray  # ... to these slots
    entries: Route  # takes A's values to the forest's entries
    entry_counts: np.ndarray  # how many of them each row of `rows` sends
    ordering: str
    forecast: Forecast  # for this rank
    outline: Outline | None  # on rank 0
    cost: float  # of the busiest rank's fronts, as numeric/patience.py counts it; the first use is collective
    interface = range(0)  # the labels that are never eliminated, which fill the last junction
    _known: dict[tuple[object, ...], Any]

    def remembered(self, make: Callable[..., T], *arguments: object) -> T:
        """make(self, *arguments), which every factorization with this plan would find alike."""
        key = (make, *arguments)
        if (found := self._known.get(key, key)) is key:
            found = self._known[key] = make(self, *arguments)
        return found  # type: ignore[return-value]

    def lower_triangle(
        self, pattern: Pattern, values: np.ndarray, scale: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The values of S A S for the forest's entries, each taken from the row of its pivot; and the
        largest magnitude that this rank has sent."""
        picked = np.empty(len(self.entries.order), values.dtype)
        places = self.rows.order, self.entry_counts, self.entries.order
        largest = take_scaled(pattern.local_columns, values, pattern.extend(scale), *places, picked)
        return self.entries.send(picked), largest


class WholePlan(Plan):
    """For one process, whose slots are the labels and whose forest is the tree. An ordinary factorization
    needs little of it, and the rest is made on first use.

    In a `team` of several, rank 0 is that process. The others have an empty pattern and tree, and no `cost`.
    """

    def __init__(self, pattern: Pattern, tree: AssemblyTree, team: Team | None = None) -> None:
        self._team, self._tree, self._size = team or pattern.team, tree, len(pattern.columns)
        fields, self.row_labels, self.order, self.places = whole_forest(pattern.starts, pattern.columns, tree)
        self.forest, self.ordering, self._known = Forest(*fields), tree.method, {}
        # Bounds on the flops, up to three times too many, and on the entries of L; the largest front's rows.
        self.rough_flops, self.rough_entries, self.most_rows, self.cost = rough_sizes(self.forest)
        self.setup: Any = None  # numeric/whole.py keeps that of its latest options here

    @cached_property
    def labels(self) -> np.ndarray:
        return np.arange(len(self.order), dtype=np.int32)

    @cached_property
    def home_slots(self) -> np.ndarray:
        return self.labels

    @cached_property
    def schedule(self) -> list[range | Visit]:
        return [range(len(self.forest.own))] if len(self.order) else []

    @cached_property
    def rows(self) -> Route:
        return self._route_to_itself(self.order)

    @cached_property
    def entries(self) -> Route:
        return self._route_to_itself(self.places)

    @cached_property
    def entry_counts(self) -> np.ndarray:
        return (self.forest.entry_stop - self.forest.entry_start).astype(np.int32)

    @cached_property
    def forecast(self) -> Forecast:
        return forecast(map_fronts(self._tree, 1), 1, len(self.order), self._size).of_rank(0)

    @cached_property
    def outline(self) -> Outline | None:
        if self._team.rank:
            return None
        own = self.forest.own
        return outline(self._tree.parent, own, self._tree.start[1:], np.zeros_like(own), np.ones_like(own))

    def _route_to_itself(self, order: np.ndarray) -> Route:
        return Route(self._team, order, {self._team.rank: len(order)}, {self._team.rank: len(order)})


class SpreadPlan(Plan):
    """For a rank's `share` of a mapped tree. Making it is collective."""

    def __init__(self, pattern: Pattern, share: Share, interface: range = range(0)) -> None:
        team, assignment, self.row_labels = pattern.team, share.assignment, share.row_labels
        self.ordering, self.outline, self.interface = share.ordering, share.outline, interface
        self._known = {}
        self._predict = partial(forecast_for, assignment, team.rank, team.size, pattern.n, pattern.nnz)
        self.rows, self.entries, self.entry_counts, arrived = _send_home(
            pattern, self.row_labels, share.homes
        )
        home_labels, counts, entry_labels = arrived
        self.labels = labels = distinct(
            np.concatenate([home_labels, *(j.rows for j in assignment.junctions)])
        )
        self.home_slots, entry_slots = places_among(labels, home_labels), places_among(labels, entry_labels)
        entry_start, entry_stop = np.zeros((2, len(labels)), np.int64)
        entry_stop[self.home_slots] = ends = np.cumsum(counts, dtype=np.int64)
        entry_start[self.home_slots] = ends - counts

        by_front = _rising_order(assignment.front).astype(np.int32)
        parent = by_front.take(places_among(assignment.front[by_front], assignment.parent), mode="clip")
        parent[(assignment.front[parent] != assignment.parent) | (parent < assignment.stand_ins)] = -1
        child_start, children = family = children_of(parent)
        first_slot, own = places_among(labels, assignment.first_label), assignment.own

        self.schedule = _schedule(assignment, children[: child_start[0]], labels)
        visits = {
            step.stand_in: step for step in self.schedule if isinstance(step, Visit)
        }  # in another order
        given = [visits[k].slots[visits[k].junction.own :] for k in range(assignment.stand_ins)]
        columns = entry_start, entry_stop, entry_slots
        boundaries = front_boundaries(first_slot, own, family, *columns, assignment.boundary, given)
        self.forest = Forest(assignment.front, first_slot, own, parent, *family, *columns, *boundaries)

    @cached_property
    def forecast(self) -> Forecast:
        return self._predict()

    @cached_property
    def cost(self) -> float:
        junctions = (step.junction for step in self.schedule if isinstance(step, Visit))
        shares = (front_cost(j.own, len(j.rows)) / len(j.ranks) for j in junctions)
        return float(self.rows.team.max(sum(shares, rough_sizes(self.forest)[3])))


def make_plan(matrix: Matrix, scale: np.ndarray, options: Options, order: np.ndarray | None = None) -> Plan:
    """Orders and maps S A S. Only a postorder changes a given `order`. Collective."""
    team, pattern = matrix.team, matrix.pattern
    if team.size == 1 or order is not None:
        return plan_for(pattern, ordered(pattern, magnitudes(matrix, scale), options, NO_INTERFACE, order))
    with without_collections():
        share = analysed(pattern, partial(magnitudes, matrix, scale), options, team.size).dealt()
        return SpreadPlan(pattern, share)


def make_partial_plan(matrix: Matrix, scale: np.ndarray, options: Options, interface: np.ndarray) -> Plan:
    """`make_plan` for a factorization that stops before the sorted rows `interface`. Collective."""
    if not len(interface):
        return make_plan(matrix, scale, options)
    pattern = matrix.pattern
    found = analysed(pattern, partial(magnitudes, matrix, scale), options, matrix.team.size, interface)
    share = found.dealt()
    del found
    return SpreadPlan(pattern, share, range(pattern.n - len(interface), pattern.n))


def plan_for(pattern: Pattern, whole: Ordered | None) -> Plan:
    """Maps the tree that rank 0 has. Collective."""
    if pattern.team.size == 1 and whole is not None:
        return WholePlan(pattern, whole.tree)
    return SpreadPlan(pattern, Gathered(pattern, whole, pattern.team.size).dealt())


def magnitudes(matrix: Matrix, scale: np.ndarray) -> np.ndarray:
    """|S A S|, in single precision. Collective."""
    pattern = matrix.pattern
    return scaled_sizes(
        pattern.starts, pattern.local_columns, real_sizes(matrix.symmetric), pattern.extend(scale)
    )


def analysed(
    pattern: Pattern,
    sizes: Callable[[], np.ndarray],
    options: Options,
    parts: int,
    interface: np.ndarray = NO_INTERFACE,
) -> Gathered | Distributed:
    """The mapped tree for `parts` ranks, whichever ranks find it. sizes() gives |S A S|. Collective."""
    magnitudes = sizes()
    if not is_gathered(pattern.nnz, parts, options) and (
        top := cut_top(pattern, magnitudes, options, parts, interface)
    ):
        return Distributed(pattern, magnitudes, options, top)
    return Gathered(pattern, ordered(pattern, magnitudes, options, interface), parts, len(interface))


def _rising_order(numbers: np.ndarray) -> np.ndarray:
    """np.argsort of distinct 32-bit numbers, in a third of its time."""
    return np.sort(numbers.astype(np.int64) << 32 | np.arange(len(numbers))) & 0xFFFFFFFF


def _send_home(
    pattern: Pattern, labels: np.ndarray, homes: np.ndarray
) -> tuple[Route, Route, np.ndarray, list[np.ndarray]]:
    """Sends each row's part behind the diagonal (in elimination order) to its variable's home.

    Returns the routes of rows and of entries, the entry counts sent, and what arrived: labels, entry
    counts, entries' labels.
    """
    team, column_labels = pattern.team, pattern.extend(labels)
    by_label = _rising_order(labels)
    by_home, rows_sent = sorted_by_rank(homes[by_label])
    rows = by_label[by_home]
    del by_label, by_home
    counts, places, entry_labels = later_entries(
        pattern.starts, pattern.local_columns, column_labels, labels, rows
    )
    entries_sent = sums_by_rank(counts, rows_sent)
    arrived, received = team.deal([labels[rows], counts, entry_labels], [rows_sent, rows_sent, entries_sent])
    return (
        Route(team, rows, rows_sent, received[0]),
        Route(team, places, entries_sent, received[2]),
        counts,
        arrived,
    )


def _schedule(assignment: Assignment, tops: np.ndarray, labels: np.ndarray) -> list[range | Visit]:
    """`tops` are the forest's fronts whose parent is not in the forest."""
    tops = tops[np.argsort(assignment.parent[tops], kind="stable")]
    above = assignment.parent[tops]
    stand_in = {int(front): k for k, front in enumerate(assignment.front[: assignment.stand_ins])}
    done = assignment.stand_ins
    schedule: list[range | Visit] = []
    for junction, stop in zip(assignment.junctions, assignment.stops, strict=True):
        children = tops[slice(*np.searchsorted(above, [junction.front, junction.front + 1]))]
        visit = Visit(
            junction,
            np.searchsorted(labels, junction.rows).astype(np.int32),
            children,
            stand_in.get(junction.front, -1),
        )
        schedule += [range(done, stop), visit]
        done = stop
    return [step for step in [*schedule, range(done, len(assignment.front))] if step]
