"""The fronts of each node of the dissection, found by that node's own rank, from the subdomains upwards.

Rows get provisional labels under which each node's come before those of its ancestors. A node holds its
rows' entries, but for those towards its descendants. Once its rows are eliminated, all that the ancestors
need to know is the boundary of each root, and an edge from a boundary's first row to each of its others has
the same effect (Liu).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lbl_dist.kernels.graph.regrouping import with_halo
from lbl_dist.kernels.graph.subtree_sums import inherited
from lbl_dist.kernels.sparse.rows import later_entries
from lbl_dist.matrix.pattern import Pattern
from lbl_dist.options import Options
from lbl_dist.parallel.channels import Channel
from lbl_dist.parallel.lookup import Errand
from lbl_dist.parallel.route import split_by_rank
from lbl_dist.parallel.team import Team
from lbl_dist.parallel.threads import granted_threads
from lbl_dist.ragged import distinct, starts_of
from lbl_dist.symbolic.distributed.pieces import Node
from lbl_dist.symbolic.graph import Graph
from lbl_dist.symbolic.ordering.crew import Crew
from lbl_dist.symbolic.ordering.cutter import Lesson
from lbl_dist.symbolic.ordering.interface import single_front
from lbl_dist.symbolic.ordering.strategy import Above, assembly_tree
from lbl_dist.symbolic.tree import AssemblyTree, build_tree

_NO_EDGES = np.empty((0, 2), np.int32)


class Directory:
    """Where the nodes are. Here they are numbered in postorder, and node k has the labels from offsets[k]."""

    def __init__(self, nodes: list[Node], sizes: np.ndarray, ranks: int, parts: int) -> None:
        children: list[list[int]] = [[] for _ in nodes]
        for number in range(1, len(nodes)):
            children[nodes[number].parent].append(number)
        postorder, pending = [], [0]
        while pending:
            postorder.append(pending.pop())
            pending += children[postorder[-1]]
        postorder.reverse()
        self.number = np.argsort(postorder).astype(np.int32)  # by the dissection's own numbers
        self.offsets, self._postorder = starts_of(sizes[postorder]), postorder
        self._nodes, self._children, self._sizes = nodes, children, sizes
        self.rank = np.array([nodes[number].rank for number in postorder]) * ranks // parts

    def lesson(self, node: int) -> Lesson:
        return self._nodes[self._postorder[node]].lesson

    def is_subdomain(self, node: int) -> bool:
        return not self._children[self._postorder[node]]

    def parent(self, node: int) -> int:
        """The last node is its own."""
        return int(self.number[max(self._nodes[self._postorder[node]].parent, 0)])

    def children(self, node: int) -> list[int]:
        """But for subdomains without rows."""
        below = self._children[self._postorder[node]]
        return [int(self.number[child]) for child in below if self._sizes[child] or self._children[child]]

    def node_of(self, labels: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.offsets, labels, "right") - 1


@dataclass
class Subtree:
    """One node's fronts. Its vertices are its rows by provisional label, and then its halo."""

    node: int
    tree: AssemblyTree
    graph: Graph
    halo: np.ndarray  # provisional labels
    is_subdomain: bool

    @property
    def inner(self) -> int:
        return len(self.tree.order)


class NodeRows:
    """Brings the rows of A to their nodes. `labels` are the provisional ones of the rows that arrived."""

    def __init__(self, pattern: Pattern, directory: Directory, node: np.ndarray, vertex: np.ndarray) -> None:
        """Rows of the same `vertex` get consecutive labels, which keeps a pair together in a separator."""
        self._pattern, self._directory, self._node = pattern, directory, node
        self.errand = Errand(pattern.team, directory.rank[node])
        node, vertex = self.errand.send(node, vertex)
        self._order = np.lexsort((vertex, node))
        node, self._vertex = node[self._order], vertex[self._order]
        self._runs = {k: slice(run[0], run[-1] + 1) for k, run in split_by_rank(node).items()}
        self.labels = np.empty(len(node), np.int32)
        self.labels[self._order] = (
            directory.offsets[node] + np.arange(len(node)) - np.searchsorted(node, node)
        )

    def subtrees(
        self, sizes: np.ndarray | None, options: Options, above: Above, ends_in_interface: bool
    ) -> list[Subtree]:
        """Those of this rank's nodes that have rows. `sizes` is None if no row is weak. Collective."""
        directory, found = self._directory, []
        entries, relay = self._entries(sizes), _Relay(self._pattern.team, directory)
        # Subdomains come first, since they wait for nobody. The rest are in postorder on every rank.
        mine = np.flatnonzero(directory.rank == self._pattern.team.rank).tolist()
        for node in sorted(mine, key=lambda node: not directory.is_subdomain(node)):
            run, is_subdomain = self._runs.get(node), directory.is_subdomain(node)
            if is_subdomain and run is None:
                continue
            handed, passing = relay.take(node)
            if run is not None:
                *arrays, halo, own_sizes = with_halo(
                    *entries, self._order[run], directory.offsets[node], handed
                )
                graph = Graph.of_rows(arrays[0], arrays[1], len(halo))
                if is_subdomain:
                    crew, known = Crew.alone(granted_threads()), above._replace(lesson=directory.lesson(node))
                    tree = assembly_tree(crew, graph, own_sizes, options, known)
                elif ends_in_interface and node == len(directory.rank) - 1:
                    tree = single_front(graph.size)
                else:
                    tree = _separator_tree(graph, self._vertex[run])
                found.append(Subtree(node, tree, graph, halo, is_subdomain))
                passing = np.concatenate([passing, _edges_to_hand_up(found[-1])])
            relay.hand_up(node, passing)
        self._pattern.team.flush()
        return sorted(found, key=lambda subtree: subtree.node)

    def as_they_arrived(self, by_subtree: list[np.ndarray]) -> np.ndarray:
        """Values by the inner vertices of the `subtrees`, in the order in which `errand` replies."""
        values = np.empty(len(self._order), np.int32)
        values[self._order] = np.concatenate([values[:0], *by_subtree])
        return values

    def _entries(self, sizes: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Of the rows that arrived, within their own node and later ones: starts, labels and sizes."""
        pattern, errand = self._pattern, self.errand
        (labels,), firsts = errand.reply(self.labels), self._directory.offsets.astype(np.int32)[self._node]
        counts, places, columns = later_entries(
            pattern.starts, pattern.local_columns, pattern.extend(labels), firsts, errand.order
        )
        values = [] if sizes is None else [sizes[places]]
        del places
        counts, columns, *values = errand.send_lists(counts, columns, *values)
        return starts_of(counts), columns, values[0] if values else None


class _Relay:
    """Takes edges from each node to its parent, until they reach the node of their first label."""

    def __init__(self, team: Team, directory: Directory) -> None:
        self._team, self._directory = team, directory
        self._arrived: dict[int, np.ndarray] = {}  # by the node that has sent them

    def take(self, node: int) -> tuple[np.ndarray, np.ndarray]:
        """The edges for this node, and those for its ancestors."""
        directory, parts = self._directory, [_NO_EDGES]
        for child in directory.children(node):
            while child not in self._arrived:
                sender, edges = self._team.receive(directory.rank[child], Channel.DISSECTION)
                self._arrived[sender.item()] = edges
            parts.append(self._arrived.pop(child))
        edges = np.concatenate(parts)
        is_own = edges[:, 0] < directory.offsets[node + 1]
        return edges[is_own], edges[~is_own]

    def hand_up(self, node: int, edges: np.ndarray) -> None:
        parent = self._directory.parent(node)
        if self._directory.rank[parent] == self._team.rank:
            self._arrived[node] = edges
        else:
            self._team.send(self._directory.rank[parent], np.array([node]), edges, channel=Channel.DISSECTION)


def _separator_tree(graph: Graph, vertex: np.ndarray) -> AssemblyTree:
    """In the order of the provisional labels, on which the nodes below have relied."""
    partner = np.full(graph.size, -1, np.int32)
    together = np.flatnonzero((vertex[1:] == vertex[:-1]) & (vertex[1:] >= 0))
    partner[together] = together + 1
    return build_tree(graph, np.arange(len(vertex), dtype=np.int32), partner, "")


def _edges_to_hand_up(subtree: Subtree) -> np.ndarray:
    """As pairs of provisional labels: from the first row of each root's boundary to its other rows."""
    tree, graph, inner = subtree.tree, subtree.graph, subtree.inner
    if tree.exits is None:
        return _NO_EDGES
    exit_of = np.empty(inner, np.int64)
    exit_of[tree.order] = np.repeat(inherited(tree.parent, tree.exits), np.diff(tree.start))
    later = np.repeat(np.arange(inner, graph.size), np.diff(graph.starts[inner:]))
    first, later = np.divmod(
        distinct(exit_of[graph.adjacent[graph.starts[inner] :]] * graph.size + later), graph.size
    )
    return subtree.halo[np.stack([first, later], axis=1)[first != later] - inner].astype(np.int32)
