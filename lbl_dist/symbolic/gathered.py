"""A graph that is one subdomain: rank 0 gets all of it, and a few other ranks help to order it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lbl_dist.kernels.graph.boundaries import unit_weights
from lbl_dist.kernels.graph.matching import weak_rows
from lbl_dist.matrix.layout import gather_rows
from lbl_dist.matrix.pattern import Pattern
from lbl_dist.options import Options
from lbl_dist.parallel.route import split_by_rank
from lbl_dist.ragged import starts_of
from lbl_dist.symbolic.expense import require_room
from lbl_dist.symbolic.graph import Graph
from lbl_dist.symbolic.mapping.assignment import Assignment, Junction, Share, Stretch, labels_of
from lbl_dist.symbolic.mapping.bundles import bundled
from lbl_dist.symbolic.mapping.outline import outline
from lbl_dist.symbolic.mapping.proportional import Mapping, map_fronts, share_last_front
from lbl_dist.symbolic.ordering.crew import Crew
from lbl_dist.symbolic.ordering.interface import NO_INTERFACE, tree_with_interface
from lbl_dist.symbolic.ordering.strategy import assembly_tree, assist, given_tree
from lbl_dist.symbolic.tree import AssemblyTree


def gather_graph(pattern: Pattern, sizes: np.ndarray) -> tuple[Graph, np.ndarray | None] | None:
    """The whole pattern on rank 0, with its `sizes` if they matter. Only the analysis may call this."""
    team = pattern.team
    if team.size == 1:
        return Graph(pattern.starts, pattern.columns, unit_weights(pattern.n), pattern.n), sizes
    has_weak_rows = team.max(int(weak_rows(pattern.starts, pattern.local_columns, sizes).any()))
    counts, columns = gather_rows(team, pattern.row_lengths), gather_rows(team, pattern.columns)
    values = gather_rows(team, sizes) if has_weak_rows else None
    if counts is None or columns is None:
        return None
    return Graph.of_rows(starts_of(counts), columns), values


class Ordered(NamedTuple):
    """A whole graph with its tree."""

    graph: Graph
    tree: AssemblyTree


def ordered(
    pattern: Pattern,
    sizes: np.ndarray,
    options: Options,
    interface: np.ndarray = NO_INTERFACE,
    order: np.ndarray | None = None,
) -> Ordered | None:
    """The tree of the matrix with these `sizes` as one subdomain. Collective, and None but on rank 0."""
    require_room(pattern, options, is_whole=True)
    whole, crew = gather_graph(pattern, sizes), Crew.of(pattern.team, pattern.n)
    if whole is None:
        assist(crew)
        return None
    graph, all_sizes = whole
    if order is not None:
        tree = given_tree(crew, graph, all_sizes, np.ascontiguousarray(order, np.int32))
    elif len(interface):
        tree = tree_with_interface(crew, graph, all_sizes, options, interface)
    else:
        tree = assembly_tree(crew, graph, all_sizes, options)
    return Ordered(graph, bundled(tree))


class Gathered:
    """Maps the tree that rank 0 has onto `parts` ranks. Its last front may be an interface of `kept` rows."""

    def __init__(self, pattern: Pattern, whole: Ordered | None, parts: int, kept: int = 0) -> None:
        self._pattern, self._stretch = pattern, None
        if whole:
            mapping = map_fronts(whole.tree, parts)
            if kept:
                share_last_front((mapping.first_rank, mapping.share, mapping.is_junction), kept, parts)
            self._stretch = Stretch.whole(mapping, whole.graph)

    def whole_mapping(self) -> Mapping:
        """On rank 0."""
        assert self._stretch is not None
        return self._stretch.mapping

    def dealt(self) -> Share:
        """This rank's share, where the parts are the team's ranks. Collective."""
        team, stretch = self._pattern.team, self._stretch
        if stretch is None:
            return team.scatter([])
        mapping, tree, junctions = stretch.mapping, stretch.mapping.tree, stretch.junctions()
        visits: list[list[Junction]] = [[] for _ in range(team.size)]
        for junction in junctions:
            for rank in junction.members:
                visits[rank].append(junction)
        ranks, fronts = stretch.forest_fronts()
        places, homes, shares = split_by_rank(ranks), stretch.homes(junctions), []
        top = outline(tree.parent, np.diff(tree.start), tree.start[1:], mapping.first_rank, mapping.share)
        for rank, labels in enumerate(np.split(labels_of(tree.order), self._pattern.offsets[1:-1])):
            own = fronts.T.take(places.get(rank, np.empty(0, int)), 1).T  # whose columns are contiguous
            assignment = Assignment(own, visits[rank])
            shares.append(Share(assignment, labels, homes[labels], tree.method, None if rank else top))
        return team.scatter(shares)
