"""Vertex separators of any graph: METIS bisects clusters of vertices, and the cut is refined on the way back.

The clusters are found once, and serve every piece of the graph.
"""

from __future__ import annotations

import numpy as np

from lbl_dist.kernels.graph.contraction import heavy_edges
from lbl_dist.kernels.graph.minimum_cut import cut_in_band
from lbl_dist.kernels.graph.reduction import WORTH_A_COPY
from lbl_dist.kernels.graph.separator import Separator
from lbl_dist.symbolic.graph import Graph
from lbl_dist.symbolic.ordering.metis import bisected

SEPARATOR = 2  # sides 0 and 1 are the two parts

_CLUSTER = 5  # vertices that merge in one step
_HEAVIEST = 4  # times the mean weight; a heavier cluster would hinder the balance
_COARSEST = 300, 2500  # METIS sees a sixth of a piece's vertices at most, within these bounds
_ROWS_PER_TRY, MOST_TRIES = 2000, 8
_TRIED_EDGES = 150_000  # in all further tries; with many more, the clusters are a small world of equal cuts
COARSE_PASSES = 4  # of moves, on a cut that is still rough
_BAND_WIDTH = 4  # separators on either side; a wider band takes longer, and its cut is often lopsided
NO_GAIN = 0.98  # a minimum cut that leaves this share of the cost has found nothing to improve


def coarsened(graph: Graph, strength: np.ndarray | None = None) -> list[np.ndarray]:
    """Ever coarser graphs, each as five arrays: the image of the finer vertices, starts, adjacent, weight and
    strength. Such a flat list can be sent to another rank."""
    edges = np.ones(len(graph.adjacent), np.int32) if strength is None else strength
    arrays, total = list[np.ndarray](), int(graph.weight[: graph.inner].sum())
    while graph.inner > _COARSEST[0]:
        heaviest = _HEAVIEST * _CLUSTER * total // graph.inner
        coarser = graph.contracted(*heavy_edges(*graph, edges, heaviest, _CLUSTER), edges)
        if coarser.graph.inner > WORTH_A_COPY * graph.inner or coarser.strength is None:
            break
        graph, edges = coarser.graph, coarser.strength
        arrays += [coarser.image, *graph[:3], edges]
    return arrays


class ClusterCutter:
    """Cuts pieces of a graph with the `clusters` that `coarsened` has found."""

    def __init__(
        self,
        graph: Graph,
        separator: Separator,
        clusters: list[np.ndarray],
        strength: np.ndarray | None = None,
    ) -> None:
        self._graphs, self._separators = [graph], [separator]
        self._images, self._strengths = clusters[::5], [strength, *clusters[4::5]]
        for starts, adjacent, weight in zip(clusters[1::5], clusters[2::5], clusters[3::5], strict=True):
            self._graphs.append(
                Graph(starts, adjacent, np.empty_like(weight), len(weight))
            )  # weighed by piece
            self._separators.append(Separator(*self._graphs[-1][:3], separator.largest))

    def load(self, vertices: np.ndarray, tries: int = 1) -> None:
        """Gives the separator a cut of this piece, which `polish` can improve."""
        separators, images, pieces = self._separators, self._images, [vertices]
        most = min(max(_COARSEST[0], len(vertices) // 6), _COARSEST[1])
        while (top := len(pieces) - 1) < len(images) and len(pieces[top]) > most:
            pieces.append(separators[top].restrict(pieces[top], images[top], separators[top + 1]))
        part = self._graphs[top].contracted(pieces[top], None, self._strengths[top])
        tries = min(tries, 1 + _TRIED_EDGES // max(len(part.graph.adjacent), 1))
        side = bisected(part.graph, part.strength, tries).astype(np.uint8)
        ends = part.graph.adjacent[np.repeat(side == 1, part.graph.degrees)]
        side[ends[side[ends] == 0]] = SEPARATOR
        separators[top].load(part.leaders, side)
        for level in range(top, 0, -1):
            separators[level].refine(COARSE_PASSES)
            cut_in_band(separators[level], _BAND_WIDTH, NO_GAIN)
            separators[level - 1].project(pieces[level - 1], images[level - 1], separators[level])
            separators[level].unload(pieces[level])
        separators[0].refine()


def tries_for(weight: float) -> int:
    """Of METIS, for a cut of up to this weight. What a better one saves grows as its cube."""
    return min(1 + int((weight / _ROWS_PER_TRY) ** 3), MOST_TRIES)


def polish(separator: Separator) -> bool:
    """Whether a minimum cut near the separator improves it. If so, a second one is sought near the first.

    Moves of single vertices stop at the first hollow of a rough mesh; a maximum flow sees across it.
    """
    first = separator.cost
    for _ in range(2):
        cut_in_band(separator, _BAND_WIDTH, NO_GAIN)
        if separator.cost >= NO_GAIN * first:
            return False
        separator.refine()
    return True
