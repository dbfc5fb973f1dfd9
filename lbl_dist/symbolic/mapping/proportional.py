"""Which ranks factor which fronts.

A group of ranks holds a pool of subtrees, and halves both if the work can be divided in proportion.
Until it can, the group takes the root of the heaviest subtree for itself, and that root's children
join the pool. So lopsided trees, chains and forests all end in balance.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lbl_dist.kernels.graph.halving import halved
from lbl_dist.kernels.graph.subtree_sums import inherited, pass_largest_up
from lbl_dist.symbolic.mapping import costs
from lbl_dist.symbolic.mapping.levelling import Levelling
from lbl_dist.symbolic.tree import AssemblyTree
from lbl_dist.tuning import TUNING

_MEMBER_WORK = 2e7  # flops that a shared front costs each of its ranks in messages and copies
# A front takes a further rank for each so many times rows_per_rank³ of work. More ranks would hardly finish
# it sooner, and would be kept from other fronts.
_CUBES_PER_RANK = 5
_PARTS_PER_RANK = 6  # but a larger part of a rank's whole work than one in so many would upset the balance


@dataclass(frozen=True)
class Mapping:
    """Front f lives on the ranks first_rank[f] to first_rank[f] + share[f]."""

    tree: AssemblyTree
    first_rank: np.ndarray
    share: np.ndarray
    is_junction: np.ndarray  # whether a front is spread over ranks, or has a child not wholly on its own rank

    def spans(self) -> np.ndarray:
        return spans(self.tree.parent, self.first_rank, self.share, self.is_junction)

    def ranks(self, front: int) -> range:
        return range(self.first_rank[front], self.first_rank[front] + self.share[front])


class Loads(NamedTuple):
    """A tree of fronts, or of groups of fronts that stay together. Children come before their parents."""

    parent: np.ndarray
    order: np.ndarray  # the rows of a front that may be shared, or else 0
    work: np.ndarray
    flops: np.ndarray
    entries: np.ndarray

    @classmethod
    def of(cls, tree: AssemblyTree) -> Loads:
        sizes = np.diff(tree.start), tree.boundary
        return cls(
            tree.parent,
            sizes[0] + sizes[1],
            costs.work(*sizes),
            costs.flops(*sizes),
            costs.factor_entries(*sizes),
        )


def most_ranks(order: np.ndarray) -> np.ndarray:
    """That may share fronts with so many rows."""
    return np.maximum(1, (order / TUNING.rows_per_rank) ** 2).astype(np.int64)


def junctions_among(parent: np.ndarray, first_rank: np.ndarray, share: np.ndarray) -> np.ndarray:
    """`Mapping.is_junction`."""
    spread = share > 1
    spread[parent[(parent >= 0) & (spread | (first_rank != first_rank[parent]))]] = True
    return spread


def spans(
    parent: np.ndarray, first_rank: np.ndarray, share: np.ndarray, is_junction: np.ndarray
) -> np.ndarray:
    """Over how many ranks the junctions in each front's subtree stretch; 0 if it has none.

    All ranks take the fronts in this order, so a small group never waits for a larger one that it is part of.
    """
    above, offset = parent.astype(np.int64), int(first_rank.max(initial=0)) + 1
    ends = np.array([first_rank + share, offset - first_rank], np.int64) * is_junction
    for end in ends:
        pass_largest_up(above, end)
    return np.maximum(ends.sum(axis=0) - offset, 0)


def map_fronts(tree: AssemblyTree, ranks: int) -> Mapping:
    fronts = len(tree.parent)
    if ranks == 1 or fronts == 0:
        return Mapping(tree, np.zeros(fronts, np.int32), np.ones(fronts, np.int32), np.zeros(fronts, bool))
    first_rank, share = map_loads(Loads.of(tree), ranks)
    return Mapping(tree, first_rank, share, junctions_among(tree.parent, first_rank, share))


def share_last_front(mapping: tuple[np.ndarray, np.ndarray, np.ndarray], order: int, ranks: int) -> None:
    """Changes (first_rank, share, is_junction) for a last front of `order` rows that holds an interface.

    It outlives the factorization, so it takes as many ranks as its size allows, whatever its work. It is a
    junction even on one rank, because the compiled kernel cannot stop within a front.
    """
    first_rank, share, is_junction = mapping
    share[-1] = min(ranks, int(most_ranks(np.array(order))))
    first_rank[-1], is_junction[-1] = min(first_rank[-1], ranks - share[-1]), True


def map_loads(loads: Loads, ranks: int) -> tuple[np.ndarray, np.ndarray]:
    """(first_rank, share), as in a Mapping."""
    part = min(_CUBES_PER_RANK * TUNING.rows_per_rank**3, loads.work.sum() / ranks / _PARTS_PER_RANK)
    worthwhile = 1 + np.rint(loads.work / max(part, 1))
    most = np.minimum(most_ranks(loads.order), worthwhile).astype(np.int64)
    first_rank, share, is_top, movable = halved(loads, most, ranks, TUNING.least_work)
    first_rank = inherited(loads.parent, first_rank)
    if loads.work.sum() >= ranks * TUNING.least_work:
        work = loads.work + _MEMBER_WORK * share * (share > 1)
        levelling = Levelling(np.array([loads.flops, loads.entries, work]), first_rank, share, ranks)
        levelling.move_fronts(movable)
        levelling.move_subtrees(loads.parent, is_top)
    return first_rank, share
