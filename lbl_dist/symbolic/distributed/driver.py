"""The analysis of a graph that is cut into a subdomain for each rank.

    reduction.py   sets dense rows aside, and merges pairs of rows and twins
    clusters.py    finds nested clusters, and moves each region of the graph to one rank
    pieces.py      cuts the top, with the separators of cuts.py and the level sets of landmarks.py
    subtrees.py    orders each subdomain on its own rank, and finds the fronts from there upwards
    units.py       maps the fronts

The result depends on the number of ranks, but not on which of them held which rows.
"""

from __future__ import annotations

import pickle
from typing import NamedTuple

import numpy as np

from lbl_dist.matrix.pattern import Pattern
from lbl_dist.memory.budget import current_budget, keep_small_heap
from lbl_dist.options import Options
from lbl_dist.parallel.lookup import Errand
from lbl_dist.parallel.team import Team
from lbl_dist.ragged import starts_of
from lbl_dist.symbolic.distributed.clusters import in_regions
from lbl_dist.symbolic.distributed.pieces import (
    DENSE_ROWS,
    Node,
    separator_entries,
    top_cuts,
    under_interface,
)
from lbl_dist.symbolic.distributed.reduction import reduced
from lbl_dist.symbolic.distributed.spread import LEFT_OUT
from lbl_dist.symbolic.distributed.subtrees import Directory, NodeRows
from lbl_dist.symbolic.distributed.units import mapped_stretches
from lbl_dist.symbolic.expense import require_room
from lbl_dist.symbolic.limits import FEW_RANKS, LIMITS
from lbl_dist.symbolic.mapping.assignment import Assignment, Junction, Share, labels_of
from lbl_dist.symbolic.mapping.proportional import Mapping
from lbl_dist.symbolic.ordering.cutter import Engine
from lbl_dist.symbolic.ordering.interface import own_rows_among
from lbl_dist.symbolic.ordering.strategy import Above
from lbl_dist.symbolic.tree import AssemblyTree

_FAN_OUT = 8  # ranks to which one passes a junction on, so that none sends to all of its members
_FLOPS_PER_CUBE = 50  # at stake, over the cubes of the separators above the subdomains


class Top(NamedTuple):
    """The cuts that leave the subdomains. Arrays are by this rank's rows of A."""

    nodes: list[Node]
    node: np.ndarray
    vertex: np.ndarray  # equal for rows that were merged; −1 for a dense row
    has_weak_rows: bool
    ties_all_pairs: bool
    parts: int
    kept: int  # the rows of an interface, which make up the last front


def cut_top(
    pattern: Pattern, sizes: np.ndarray, options: Options, parts: int, interface: np.ndarray
) -> Top | None:
    """None if the graph does not shrink into clusters, so that one rank would see most of it anyway, or is a
    small world whose factor needs more memory than gathering it. Minimum degree often does far better on the
    whole of such a graph. Collective."""
    require_room(pattern, options, is_whole=False)
    if not current_budget():
        keep_small_heap()  # on many ranks, each has a small graph
    is_kept = own_rows_among(interface, pattern.first, pattern.height)
    graph, steps, has_weak_rows, ties_all_pairs = reduced(pattern, sizes, options, is_kept)
    for step in steps:
        del step.groups
    nnz = pattern.nnz
    regions = in_regions(graph, parts, LIMITS.coarse_edges * nnz)
    if regions is None:
        return None
    names = graph.names[: graph.own]
    del graph
    nodes, node = top_cuts(regions, Engine.CLUSTERS if options.ordering == "metis" else Engine.BOTH, parts)
    if regions.is_small_world and separator_entries(nodes) > (parts - FEW_RANKS) * nnz:
        return None
    table = np.column_stack([regions.move.back(node, len(nodes) + regions.small_part), names])
    nodes += [Node(DENSE_ROWS, range(part, part + 1)) for part in range(parts)]  # of the small components
    for step in reversed(steps):
        table = step.back(table, np.array([DENSE_ROWS, LEFT_OUT]))
    node, vertex = table.T.copy()
    if len(interface):
        nodes, node = under_interface(nodes, node, is_kept)
    return Top(nodes, node, vertex, has_weak_rows, ties_all_pairs, parts, len(interface))


class Distributed:
    """Orders the subdomains of the matrix with these `sizes`, and maps the tree. All is collective."""

    def __init__(self, pattern: Pattern, sizes: np.ndarray, options: Options, top: Top) -> None:
        self._team, self._method = pattern.team, "metis" if options.ordering == "metis" else "dissection"
        counts = self._team.sum(
            np.append(np.bincount(top.node, minlength=len(top.nodes)), len(pattern.columns))
        )
        directory = Directory(top.nodes, counts[:-1], self._team.size, top.parts)
        cuts = counts[list({node.parent for node in top.nodes if node.depth})]
        flops_per_edge = _FLOPS_PER_CUBE * float(np.sum(cuts**3.0)) / max(counts[-1], 1)
        above = Above(top.ties_all_pairs, flops_per_edge=flops_per_edge)
        self._rows = NodeRows(pattern, directory, directory.number[top.node], top.vertex)
        subtrees = self._rows.subtrees(sizes if top.has_weak_rows else None, options, above, top.kept > 0)
        self._stretches, self._outline = mapped_stretches(
            self._team, directory, subtrees, top.parts, top.kept
        )

    def whole_mapping(self) -> Mapping:
        """Where one process has done the work of all ranks."""
        trees, mappings = [s.mapping.tree for s in self._stretches], [s.mapping for s in self._stretches]
        order = np.empty(len(self._rows.labels), np.int32)
        order[self._rows.errand.reply(self._final_labels())[0]] = np.arange(len(order))
        tree = AssemblyTree(
            order,
            starts_of(np.concatenate([np.diff(tree.start) for tree in trees])).astype(np.int32),
            np.concatenate([tree.boundary for tree in trees]),
            np.concatenate([stretch.parent for stretch in self._stretches]),
            self._method,
        )
        columns = ("first_rank", "share", "is_junction")
        return Mapping(
            tree, *(np.concatenate([getattr(each, name) for each in mappings]) for name in columns)
        )

    def dealt(self) -> Share:
        """This rank's share, where the parts are the team's ranks."""
        none = np.empty(0, np.int32)
        junctions, homes, ranks, fronts = [], [none], [none], [np.empty((0, 6), np.int32)]
        for stretch in self._stretches:
            own, forest = stretch.junctions(), stretch.forest_fronts()
            junctions += own
            homes.append(stretch.homes(own)[labels_of(stretch.mapping.tree.order)])
            ranks.append(forest[0])
            fronts.append(forest[1])
        (arrived,) = Errand(self._team, np.concatenate(ranks)).send(np.concatenate(fronts))
        assignment = Assignment(arrived, _to_members(self._team, junctions))
        labels, home = self._rows.errand.reply(self._final_labels(), self._rows.as_they_arrived(homes))
        return Share(assignment, labels, home, self._method, self._outline)

    def _final_labels(self) -> np.ndarray:
        labels = [s.first_label + labels_of(s.mapping.tree.order) for s in self._stretches]
        return self._rows.as_they_arrived(labels)


def _to_members(team: Team, junctions: list[Junction]) -> list[Junction]:
    """Those junctions of all ranks of which this one is a member."""
    pending, mine = [(junction, range(len(junction.members))) for junction in junctions], []
    most = team.size  # members that a junction may have still to reach from one rank
    while most:
        most = -(-most // _FAN_OUT) - 1
        outgoing: dict[int, list[tuple[Junction, range]]] = {}
        for junction, places in pending:
            step = -(-len(places) // _FAN_OUT)
            for at in range(0, len(places), step):
                outgoing.setdefault(junction.members[places[at]], []).append(
                    (junction, places[at + 1 : at + step])
                )
        packed = {rank: [np.frombuffer(pickle.dumps(items), np.uint8)] for rank, items in outgoing.items()}
        arrived = [item for (data,) in team.exchange(packed).values() for item in pickle.loads(data.data)]
        mine += [junction for junction, _ in arrived]
        pending = [(junction, places) for junction, places in arrived if places]
    return mine
