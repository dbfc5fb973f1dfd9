"""Orders the top separators of a dissection by minimum degree, where that is cheaper (Ashcraft and Liu).

On a long body, dissection leaves each inner part with a boundary at both ends, and minimum degree sweeps
along it with one. The top of the dissection is numbered as a heap: the parts of piece k are 2 k and 2 k + 1.
"""

from __future__ import annotations

import numpy as np

from lbl_dist.kernels.graph.contraction import touched_domains
from lbl_dist.symbolic.graph import Graph
from lbl_dist.symbolic.limits import LIMITS
from lbl_dist.symbolic.mapping import costs
from lbl_dist.symbolic.ordering.minimum_degree import minimum_degree

DEPTH = 5
DOMAINS = 1 << DEPTH  # the pieces at that depth, which have the numbers from here on
_TRUST = 0.95  # in the flops of the dissection, for which each separator counts as one front


def with_best_top(graph: Graph, order: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """pieces[k] is the number of the domain that holds order[k], or of the piece that it separates."""
    if graph.inner < (4 if graph.inner == graph.size else 16) * LIMITS.sample:  # a halo's fronts weigh more
        return order
    piece = np.zeros(graph.size, np.int32)  # 0 for the halo
    piece[order] = pieces
    top = np.flatnonzero(piece < DOMAINS)
    touched = touched_domains(graph.starts, graph.adjacent, piece, DOMAINS)[top]
    best, most_saved = order, 0.0
    for depth in range(DEPTH, 1, -1):
        # A segment has the vertices of one separator that touch the same pieces of this depth.
        keys, segment = np.unique(
            (DOMAINS - 1 - piece[top]).astype(np.int64) << DOMAINS | touched, return_inverse=True
        )
        owner, masks = DOMAINS - 1 - (keys >> DOMAINS), keys & (1 << DOMAINS) - 1
        weight = np.bincount(segment, graph.weight[top]).astype(np.int32)
        place, flops = _by_minimum_degree(masks, weight, int(np.count_nonzero(owner)))
        saved = _TRUST * _dissection_flops(masks, weight, owner, depth) - flops
        if saved > most_saved:
            moved = top[np.argsort(place[segment], kind="stable")[: np.count_nonzero(piece[top])]]
            best, most_saved = np.append(order[pieces >= 1 << depth], moved.astype(np.int32)), saved
        stays = piece[top] < 1 << depth - 1
        top, touched = top[stays], _of_parents(touched[stays], depth)
    return best


def _of_parents(masks: np.ndarray, depth: int) -> np.ndarray:
    """A piece has the bit of its first domain."""
    step = DOMAINS >> depth
    return (masks | masks >> step) & sum(1 << first for first in range(0, DOMAINS, 2 * step))


def _by_minimum_degree(masks: np.ndarray, weight: np.ndarray, inner: int) -> tuple[np.ndarray, float]:
    """Each segment's place in that order, and its flops. Those that touch the same piece are neighbours."""
    meets = (masks[:, None] & masks) != 0
    np.fill_diagonal(meets, False)
    starts = np.append(0, meets.sum(axis=1).cumsum())
    order, flops = minimum_degree(Graph(starts, meets.nonzero()[1].astype(np.int32), weight, inner))
    return np.append(order.argsort(), np.arange(inner, len(masks))), flops


def _dissection_flops(masks: np.ndarray, weight: np.ndarray, owner: np.ndarray, depth: int) -> float:
    pieces = np.arange(1, 1 << depth)
    widths = DOMAINS >> np.log2(pieces).astype(int)
    domains = ((1 << widths) - 1) << pieces * widths - DOMAINS
    is_boundary = ((masks & domains[:, None]) != 0) & (owner < pieces[:, None])
    return float(costs.flops(np.bincount(owner, weight, 1 << depth)[1:], is_boundary @ weight).sum())
