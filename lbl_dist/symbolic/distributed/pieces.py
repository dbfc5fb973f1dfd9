"""The top of a nested dissection: pieces are cut until each belongs to one rank."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lbl_dist.kernels.graph.level_dissection import is_useful
from lbl_dist.symbolic.distributed.clusters import Regions
from lbl_dist.symbolic.distributed.cuts import Round, by_clusters, by_levels, refined
from lbl_dist.symbolic.distributed.landmarks import levels_in
from lbl_dist.symbolic.limits import LIMITS
from lbl_dist.symbolic.ordering.cutter import NO_LESSON, Engine, Lesson, bound_after
from lbl_dist.symbolic.ordering.dissection import DEEPEST
from lbl_dist.symbolic.ordering.multilevel import NO_GAIN, SEPARATOR

DENSE_ROWS, WHOLE_GRAPH = 0, 1  # the first two nodes
_LOPSIDED = 4  # a part so much lighter than the other is not worth half of the ranks


@dataclass
class Node:
    """A piece of the graph. Once it is cut, it stands for its separator, and its two sides are new nodes."""

    parent: int
    ranks: range  # that would share the work on the piece
    weight: int = 0
    lesson: Lesson = NO_LESSON
    is_rough: bool = True  # whether its level sets gain by refinement
    depth: int = 0

    @property
    def rank(self) -> int:
        """The one that works on it. Separators that follow from each other have different ones."""
        return self.ranks[len(self.ranks) // 2]


def top_cuts(regions: Regions, engine: Engine, parts: int) -> tuple[list[Node], np.ndarray]:
    """The nodes, which every rank gets, and the node of each own vertex. Parents come before their children.

    Collective.
    """
    team, levels = regions.graph.team, None if engine is Engine.CLUSTERS else levels_in(regions)
    nodes = [Node(-1, range(1)), Node(DENSE_ROWS, range(parts), regions.weight, Lesson(engine))]
    node, fresh = np.full(regions.graph.own, WHOLE_GRAPH, np.int32), [WHOLE_GRAPH]
    while numbers := [number for number in fresh if _is_divisible(nodes[number])]:
        piece_of, cutting = np.full(len(nodes), -1, np.int32), [nodes[number] for number in numbers]
        piece_of[numbers] = np.arange(len(numbers))
        ranks = [each.ranks if team.size == parts else range(1) for each in cutting]
        pieces = Round(piece_of[node], ranks, np.array([each.weight for each in cutting]))
        side, weights = _best_cuts(regions, levels, pieces, cutting)

        children, first_fresh = np.repeat(np.array(numbers, np.int32)[:, None], 3, axis=1), len(nodes)
        for piece, (left, right, separator) in enumerate(weights.astype(np.int64).tolist()):
            if is_useful(left, right, separator):
                children[piece, :SEPARATOR] = len(nodes), len(nodes) + 1
                nodes += _sides(numbers[piece], cutting[piece], left, right)
        node = np.where(pieces.piece >= 0, children[pieces.piece, side], node)
        fresh = list(range(first_fresh, len(nodes)))
    return nodes, node


def separator_entries(nodes: list[Node]) -> float:
    """About those of L in the separators' columns, if each meets only the one above it."""
    parent, weight = np.array([(node.parent, node.weight) for node in nodes[WHOLE_GRAPH:]]).T
    below = np.bincount(parent, weight, len(nodes))[WHOLE_GRAPH:]
    cut = np.append(0, (weight - below) * (below > 0))
    return float(cut[WHOLE_GRAPH:] @ (cut[WHOLE_GRAPH:] / 2 + cut[parent]))


def under_interface(
    nodes: list[Node], node: np.ndarray, is_kept: np.ndarray
) -> tuple[list[Node], np.ndarray]:
    """The nodes and the node of each row, with a new first node above all others for the rows `is_kept`."""
    below = [replace(each, parent=each.parent + 1) for each in nodes]
    return [nodes[DENSE_ROWS], *below], np.where(is_kept, np.int32(0), node + 1)


def _is_divisible(node: Node) -> bool:
    return len(node.ranks) > 1 and node.weight > LIMITS.leaf and node.depth < DEEPEST


def _sides(number: int, node: Node, left: int, right: int) -> list[Node]:
    middle = (len(node.ranks) + 1) // 2
    heavy, light = node.ranks[:middle], node.ranks[middle:]
    if _LOPSIDED * min(left, right) < max(left, right):
        place = node.depth % len(node.ranks)  # so that a series of light sides does not pile up on one rank
        heavy, light = node.ranks, node.ranks[place : place + 1]
    shares = zip((light, heavy) if right > left else (heavy, light), (left, right), strict=True)
    return [
        Node(number, ranks, weight, node.lesson, node.is_rough, node.depth + 1) for ranks, weight in shares
    ]


def _best_cuts(
    regions: Regions, levels: np.ndarray | None, pieces: Round, nodes: list[Node]
) -> tuple[np.ndarray, np.ndarray]:
    """The side of each own vertex, and the three weights of each piece. The `nodes` learn what suits them."""
    engines = np.array([node.lesson.engine for node in nodes])
    is_open, wants_clusters = engines == Engine.BOTH, engines == Engine.CLUSTERS
    if levels is None or wants_clusters.all():
        cut = by_clusters(regions, pieces, wants_clusters, True)
        return cut.side, cut.weights
    cut = plain = by_levels(regions, levels, pieces)
    is_cut = ~wants_clusters & (cut.weights[:, SEPARATOR] > 0)  # components tell nothing
    is_trusted = [node.lesson.trusts(cost, node.weight) for node, cost in zip(nodes, cut.cost, strict=True)]
    is_open = is_cut & (is_open | np.logical_not(is_trusted))
    is_rough = is_open | is_cut & [node.is_rough for node in nodes]
    if is_rough.any():
        cut = refined(regions, pieces.only(is_rough), cut, is_open, 0, pieces.leaders(-1))
    # Where nothing improves the first level set, as on a grid, a glance at the clusters may settle it.
    is_minimal = is_open & (cut.cost >= NO_GAIN * plain.cost) & (nodes[0].depth == 0)
    for is_thorough in False, True:
        chosen = is_open | wants_clusters if is_thorough else is_minimal
        if chosen.any():
            rival = by_clusters(regions, pieces, chosen, is_thorough)
            for k in np.flatnonzero(chosen & is_open):
                is_improved = cut.cost[k] < NO_GAIN * cut.unpolished_cost[k]
                bound = bound_after(min(plain.cost[k], rival.cost[k]), nodes[k].weight)
                nodes[k].lesson = Lesson.of(
                    cut.unpolished_cost[k], rival.unpolished_cost[k], is_improved, bound
                )
                is_open[k] = nodes[k].lesson.engine is not Engine.LEVELS
                nodes[k].is_rough = is_open[k] or not is_minimal[k]
            if is_thorough:
                wins = rival.cost < cut.cost
                return np.where(wins[pieces.piece], rival.side, cut.side), np.where(
                    wins[:, None], rival.weights, cut.weights
                )
    return cut.side, cut.weights
