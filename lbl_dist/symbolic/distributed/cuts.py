"""Vertex separators of many pieces of a spread graph at once.

A piece's leader sees only a small graph: first that of its clusters, and then narrow bands around the
separator, in which two anchors stand for the rest of the two sides. Level sets need no leader.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lbl_dist.kernels.graph.level_dissection import best_levels, level_sides, level_spans, level_widths
from lbl_dist.kernels.graph.separator import Separator
from lbl_dist.symbolic.distributed.clusters import Regions, is_worth_cutting
from lbl_dist.symbolic.distributed.spread import LEFT_OUT, Regrouping
from lbl_dist.symbolic.graph import Graph
from lbl_dist.symbolic.ordering.multilevel import (
    COARSE_PASSES,
    MOST_TRIES,
    SEPARATOR,
    ClusterCutter,
    coarsened,
    polish,
)

# The share of a piece from which a part is too large, since half of the ranks take each. The level sets of a
# grid shrink steadily towards that limit; other cuts need some room to find a neck.
_LARGEST_BY_LEVELS, _LARGEST = 0.55, 0.58
_LEVELS = 32, 4096  # that are weighed for each landmark: in a piece at least, and otherwise in all together
_LEVEL_BAND = 1  # levels on either side of the best; refinement only shaves a level set


class Round(NamedTuple):
    """The pieces that are cut together, numbered from 0."""

    piece: np.ndarray  # by own vertex; −1 for one in no such piece
    ranks: list[range]  # by piece: those that may work on it
    weight: np.ndarray

    def leaders(self, step: int) -> np.ndarray:
        """Each step on a piece falls to another of its ranks, starting from the middle one."""
        return np.array([ranks[(len(ranks) // 2 + step) % len(ranks)] for ranks in self.ranks])

    def only(self, chosen: np.ndarray) -> Round:
        return self._replace(piece=np.where(np.append(chosen, False)[self.piece], self.piece, np.int32(-1)))


class Cut(NamedTuple):
    side: np.ndarray  # by own vertex
    in_band: np.ndarray  # by own vertex: whether the next refinement sees it
    cost: np.ndarray  # by piece
    unpolished_cost: np.ndarray
    weights: np.ndarray  # by piece: of side 0, of side 1 and of the separator


def by_levels(regions: Regions, levels: np.ndarray, pieces: Round) -> Cut:
    """The best level set of each piece. Collective."""
    team, piece, count = regions.graph.team, pieces.piece, len(pieces.weight)
    spans = team.reduce_integers(level_spans(levels, piece, count), is_sum=False)
    most = max(_LEVELS[0], _LEVELS[1] // count)
    widths, steps = level_widths(levels, piece, regions.graph.weight, spans, most)
    # No weight reaches 2³¹, so two of them add up as one number.
    widths = team.reduce_integers(widths.view(np.int64), is_sum=True).view(np.int32)
    best = best_levels(widths, steps, _LARGEST_BY_LEVELS)
    side, in_band = level_sides(levels, piece, best, _LEVEL_BAND)
    return Cut(side, in_band, best[:, 2], best[:, 2], best[:, 3:])


def by_clusters(regions: Regions, pieces: Round, chosen: np.ndarray, polishes: bool) -> Cut:
    """Cuts the `chosen` pieces' clusters, and refines the cut at each finer level. Collective."""
    counts = np.array(regions.counts)[:, None] * (pieces.weight / regions.weight)
    first_level = np.where(chosen, np.count_nonzero(is_worth_cutting(counts[1:]), axis=0), -1)
    own, never = regions.graph.own, np.full(len(chosen), np.inf)
    cut = Cut(np.zeros(own, np.uint8), np.ones(own, bool), never, never, np.zeros((len(chosen), 3)))
    for level in range(first_level.max(), -1, -1):
        cut = refined(
            regions,
            pieces.only(first_level >= level),
            cut,
            chosen & polishes,
            level,
            pieces.leaders(1 + level),
            has_new=level in first_level,
        )
    return cut


def refined(
    regions: Regions,
    pieces: Round,
    cut: Cut,
    polishes: np.ndarray,
    level: int,
    leaders: np.ndarray,
    has_new: bool = False,
) -> Cut:
    """Improves the cuts within their bands, seen as clusters of `level`. A piece of infinite cost is new:
    it has no cut yet, and is all band. Collective."""
    graph, cluster, piece, side = regions.graph, regions.cluster[level], pieces.piece, cut.side
    rows = np.flatnonzero((piece >= 0) & cut.in_band)
    names = np.where(
        piece >= 0, np.where(cut.in_band, cluster, -2 - side.astype(np.int32)), np.int32(LEFT_OUT)
    )
    keys = piece[rows].astype(np.int64) << 34 | side[rows].astype(np.int64) << 32 | cluster[rows]
    transfer = Regrouping(
        graph, rows, keys, leaders[piece[rows]], graph.extend(names), counts_edges=has_new, for_graphs=True
    )

    groups = transfer.groups
    found = np.zeros((len(groups.key), 2), np.uint8)  # each group's side, and whether it stays in the band
    # By piece: whether it was seen, its anchors' sides, its costs and its weights.
    figures = np.zeros((len(leaders), 8))
    for number, (first, stop) in _runs(groups.key, np.flatnonzero(leaders == graph.team.rank)).items():
        sides, is_new = (groups.key[first:stop] >> 32 & 3).astype(np.uint8), np.isinf(cut.cost[number])
        anchors = np.maximum(cut.weights[number] - np.bincount(sides, groups.weight[first:stop], 3), 0)[:2]
        band, strength = transfer.graph(first, stop, anchors)
        sides, costs = _improved(band, strength, None if is_new else sides, polishes[number])
        near = sides == SEPARATOR
        if level and polishes[number]:  # a glance looks only within the separator of the coarser clusters
            near[band.rows(np.flatnonzero(near))[1]] = True
        found[first:stop] = np.column_stack([sides, near])[:-2]
        figures[number] = 1, *sides[-2:], *costs, *np.bincount(sides, band.weight, 3)
    figures, found = graph.team.sum(figures), transfer.back(found, 0)

    seen, side, in_band = figures[:, 0] > 0, side.copy(), cut.in_band.copy()
    rest = np.flatnonzero((piece >= 0) & ~in_band & seen[piece])
    side[rest] = figures[piece[rest], 1 + side[rest]]
    in_band[rest] = side[rest] == SEPARATOR
    side[rows], in_band[rows] = found[rows].T
    figures = np.where(seen[:, None], figures[:, 3:], np.column_stack(cut[2:]))
    return Cut(side, in_band, figures[:, 0], figures[:, 1], figures[:, 2:])


def _runs(keys: np.ndarray, numbers: np.ndarray) -> dict[int, list[int]]:
    """The bounds of the sorted keys of each of these pieces that has any."""
    if not len(keys):
        return {}
    bounds = keys.searchsorted(numbers[:, None] + np.arange(2) << 34).tolist()
    return {number: run for number, run in zip(numbers.tolist(), bounds, strict=True) if run[0] < run[1]}


def _improved(
    band: Graph, strength: np.ndarray | None, sides: np.ndarray | None, polishes: bool
) -> tuple[np.ndarray, tuple[float, float]]:
    """The sides with the anchors' last, and their cost after and before polishing."""
    separator, vertices = Separator(*band[:3], _LARGEST), np.arange(band.size, dtype=np.int32)
    if sides is None:
        ClusterCutter(band, separator, coarsened(band, strength), strength).load(
            vertices, MOST_TRIES if polishes else 1
        )
    else:
        separator.load(vertices, np.append(sides, np.array([0, 1], np.uint8)))
        separator.refine(COARSE_PASSES)
    unpolished = separator.cost
    if polishes:
        polish(separator)
    return separator.unload(vertices), (separator.cost, unpolished)
