"""The assembly tree: which variables each front eliminates, and how large it is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lbl_dist.kernels.graph.elimination_tree import elimination_tree, first_in_halo
from lbl_dist.kernels.graph.supernodes import front_totals, fronts_of
from lbl_dist.symbolic.graph import Graph
from lbl_dist.symbolic.mapping.costs import COSTS, seconds_of


@dataclass
class AssemblyTree:
    """Fronts in postorder. Front f eliminates the variables order[start[f] : start[f + 1]].

    The tree of a subdomain leaves out the halo, so its roots may have a boundary.
    """

    order: np.ndarray  # int32, n: the row of A that is eliminated k-th
    start: np.ndarray  # int32, fronts + 1
    boundary: np.ndarray  # int32, fronts: the exact number of rows below the front's pivots
    parent: np.ndarray  # int32, fronts: -1 at a root
    method: str  # the ordering that was used, for reports
    exits: np.ndarray | None = None  # with a halo, by front: a root's parent there, or else -1

    def flops(self) -> float:
        return front_totals(self.start, self.boundary)[0]

    def predicted_seconds(self) -> float:
        """The time to factor on one core, if no pivot is delayed."""
        return seconds_of(*front_totals(self.start, self.boundary), len(self.parent))


def build_tree(
    pattern: Graph, order: np.ndarray, partner: np.ndarray, method: str, twin: np.ndarray | None = None
) -> AssemblyTree:
    """The fronts of an elimination order. Partners that are neighbours in `order` stay so, in one front.

    `twin` is equal for vertices with the same neighbours. With it, a front's variables are also put in the
    order that suits its descendants.
    """
    starts, adjacent, weight, inner = pattern
    names = np.arange(len(weight), dtype=np.int32) if twin is None else twin
    parent, count = elimination_tree(starts, adjacent, order, names)
    order, start, boundary, parent = fronts_of(starts, adjacent, order, parent, count, partner, twin, COSTS)
    exits = first_in_halo(starts, adjacent, order, start, parent) if inner < len(weight) else None
    return AssemblyTree(order, start, boundary, parent, method, exits)
