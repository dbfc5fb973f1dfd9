"""Cuts the mapped tree into what each rank needs to know of it.

A variable's label is its place in the elimination order. Fronts are numbered so that children come first.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lbl_dist.kernels.graph.boundaries import rows_reaching
from lbl_dist.kernels.graph.subtree_sums import inherited
from lbl_dist.ragged import distinct
from lbl_dist.symbolic.graph import Graph
from lbl_dist.symbolic.mapping.blocks import Widths, dense_widths, tiling
from lbl_dist.symbolic.mapping.outline import Outline
from lbl_dist.symbolic.mapping.proportional import Mapping

# A rank's fronts are in the order of their stages, and then of their numbers.
_STAND_IN, _FREE = 0, 1  # the stage of any other is _FREE plus its span


@dataclass(frozen=True)
class Junction:
    """A front where ranks meet: it is spread over several, or a child of it lives elsewhere."""

    front: int
    parent: int
    ranks: range  # that hold it
    widths: Widths
    own: int  # variables that it eliminates unless they are delayed
    rows: np.ndarray  # labels: its own variables, then its boundary
    members: tuple[int, ...]  # its ranks, and those that hold part of a child
    span: int = 1  # see proportional.spans


class Assignment:
    """One rank's share of the tree. The arrays have an element for each front that it factors alone,
    in order, after one for each junction whose contribution goes to such a front."""

    def __init__(self, fronts: np.ndarray, junctions: list[Junction]) -> None:
        """`fronts` has rows of `Stretch.forest_fronts`. Both may come in any order."""
        self.junctions = sorted(junctions, key=lambda junction: (junction.span, junction.front))
        keys = fronts[:, 0].astype(np.int64) << 32 | fronts[:, 1]
        order = np.argsort(keys, kind="stable")
        stage, self.front, self.parent, self.first_label, self.own, self.boundary = fronts.T.take(order, 1)
        # `leading` counts the stand-ins, and the fronts that need no other rank.
        self.stand_ins, self.leading = np.searchsorted(stage, [_FREE, _FREE + 1]).tolist()
        turns = np.array([(_FREE + j.span) << 32 | j.front for j in self.junctions], np.int64)
        self.stops: list[int] = keys[order].searchsorted(turns).tolist()  # the fronts before each junction


class Share(NamedTuple):
    """What the analysis leaves with one rank."""

    assignment: Assignment
    row_labels: np.ndarray  # of this rank's rows of A
    homes: np.ndarray  # of the same: the rank that is home to a variable's column and its b
    ordering: str
    outline: Outline | None  # on rank 0


def labels_of(order: np.ndarray) -> np.ndarray:
    labels = np.empty(len(order), np.int32)
    labels[order] = np.arange(len(order), dtype=np.int32)
    return labels


@dataclass
class Stretch:
    """Consecutive fronts of the mapped tree, or all of them. Its graph has their variables, then a halo."""

    mapping: Mapping
    graph: Graph
    parent: np.ndarray  # by front, as a number in the whole tree
    span: np.ndarray  # 0 unless the front's subtree has a junction
    parent_is_junction: np.ndarray
    first_front: int = 0
    first_label: int = 0
    halo_labels: np.ndarray = field(default_factory=lambda: np.empty(0, np.int32))
    guests: dict[int, set[int]] = field(
        default_factory=dict
    )  # by front: ranks of children in other stretches

    @classmethod
    def whole(cls, mapping: Mapping, graph: Graph) -> Stretch:
        parent, is_junction = mapping.tree.parent, mapping.is_junction
        return cls(mapping, graph, parent, mapping.spans(), (parent >= 0) & is_junction[parent])

    def forest_fronts(self) -> tuple[np.ndarray, np.ndarray]:
        """The fronts that one rank factors or takes in: (that rank, a row for its Assignment)."""
        tree, is_junction = self.mapping.tree, self.mapping.is_junction
        fronts = np.flatnonzero(~is_junction | ((self.parent >= 0) & ~self.parent_is_junction))
        stands_in = is_junction[fronts]
        columns = (
            np.where(stands_in, _STAND_IN, _FREE + self.span[fronts]),
            self.first_front + fronts,
            self.parent[fronts],
            self.first_label + tree.start[fronts],
            np.diff(tree.start)[fronts] * ~stands_in,
            tree.boundary[fronts],
        )
        return self.mapping.first_rank[fronts], np.array(columns, np.int32).T

    def homes(self, junctions: list[Junction]) -> np.ndarray:
        """In the order of elimination."""
        home = np.repeat(self.mapping.first_rank, np.diff(self.mapping.tree.start))
        for j in junctions:
            first = j.rows[0] - self.first_label if j.own else 0
            home[first : first + j.own] = tiling(j.front, j.ranks, j.widths, j.own, len(j.rows)).homes()
        return home

    def junctions(self) -> list[Junction]:
        mapping, tree = self.mapping, self.mapping.tree
        fronts = np.flatnonzero(mapping.is_junction).tolist()
        if not fronts:
            return []
        nearest = inherited(tree.parent, np.where(mapping.is_junction, np.arange(len(tree.parent)), -1))
        first, reaching = rows_reaching(self.graph, tree, nearest, self.span > 0)
        boundaries = {front: [reaching[first[front] : first[front + 1]]] for front in fronts}
        members = {front: {*mapping.ranks(front), *self.guests.get(front, ())} for front in fronts}
        children = np.flatnonzero(
            (tree.parent >= 0) & mapping.is_junction[tree.parent] & ~mapping.is_junction
        )
        for key in distinct(
            tree.parent[children].astype(np.int64) << 32 | mapping.first_rank[children]
        ).tolist():
            members[key >> 32].add(key & 0xFFFFFFFF)

        labels = np.append(self.first_label + np.arange(len(tree.order), dtype=np.int32), self.halo_labels)
        junctions = []
        for front, parts in boundaries.items():
            start, stop, parent = tree.start[front], tree.start[front + 1], int(tree.parent[front])
            boundary, ranks = distinct(np.concatenate(parts)), mapping.ranks(front)
            boundary = boundary[boundary >= stop]
            if parent >= 0 and nearest[parent] >= 0:
                boundaries[nearest[parent]].append(boundary)
                members.get(parent, set()).update(ranks)
            rows = np.append(labels[start:stop], np.sort(labels[boundary])).astype(np.int32)
            place = (
                self.first_front + front,
                int(self.parent[front]),
                ranks,
                dense_widths(len(rows), len(ranks)),
            )
            everyone, span = tuple(sorted(members[front])), int(self.span[front])
            junctions.append(Junction(*place, int(stop - start), rows, everyone, span))
        return junctions
