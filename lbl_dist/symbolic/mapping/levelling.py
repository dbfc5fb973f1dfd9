"""Evens out what proportional mapping leaves: it balances work, but not the flops, the entries of L, or the
time of the shared fronts' messages.

A load is measured by that of the mean rank. Each move lowers Σ load⁸ over the ranks and the three kinds
of load, which is nearly the maximum but also tells the other ranks apart.
"""

from __future__ import annotations

import numpy as np

from lbl_dist.kernels.graph.subtree_sums import inherited, subtree_sums

_STEEPNESS = 8
_NOTICEABLE = 0.02  # anything lighter stays near its children or its parent, which saves messages
_HEAVIEST_SUBTREE = 0.2  # a heavier one would only make another rank the busiest
_EVEN = 1.1  # with no load above this, nothing is moved
# A rank up to these flops and entries keeps its subtrees, since each that leaves costs a junction.
# The tilings of its shared fronts add a few hundredths to both.
_TOLERATED = np.array([[1.14], [1.12], [np.inf]])


class Levelling:
    """Changes `first_rank` in place. `loads` has rows of flops, entries and time, by front."""

    def __init__(self, loads: np.ndarray, first_rank: np.ndarray, share: np.ndarray, ranks: int) -> None:
        self._first_rank, self._share = first_rank, share
        self._loads = loads * (ranks / np.maximum(loads.sum(axis=1, keepdims=True), 1))
        shared = np.flatnonzero(share > 1)
        self._loads[:, shared] /= share[shared]
        # A subtree's fronts come in a run on the same ranks.
        runs = np.flatnonzero(
            np.append(True, (first_rank[1:] != first_rank[:-1]) | (share[1:] != share[:-1]))
        )
        ends, sums = (first_rank[runs], first_rank[runs] + share[runs]), np.add.reduceat(self._loads, runs, 1)
        steps = [np.subtract(*(np.bincount(end, load, ranks + 1) for end in ends)) for load in sums]
        self._by_rank = np.cumsum(steps, axis=1)[:, :ranks]

    def move_fronts(self, movable: list[tuple[int, range]]) -> None:
        """Each of these fronts takes only a part of its group of ranks, and may lie anywhere in it."""
        first_rank, heaviest = self._first_rank, self._loads.max(axis=0)
        for front, group in sorted(movable, key=lambda item: -heaviest[item[0]]):
            if heaviest[front] < _NOTICEABLE or self._by_rank.max() <= _EVEN:
                break
            load, count, places = (
                self._loads[:, [front]],
                self._share[front],
                len(group) - self._share[front] + 1,
            )
            self._by_rank[:, first_rank[front] : first_rank[front] + count] -= load
            rise = np.append(0, np.cumsum(_rise(self._by_rank[:, group.start : group.stop], load)))
            first_rank[front] = group.start + np.argmin(rise[count : count + places] - rise[:places])
            self._by_rank[:, first_rank[front] : first_rank[front] + count] += load

    def move_subtrees(self, parent: np.ndarray, is_top: np.ndarray) -> None:
        """Takes small subtrees off the busiest ranks. Fronts that are not `is_top` form whole subtrees."""
        if (self._by_rank <= _TOLERATED).all():
            return
        below = np.array([subtree_sums(parent, load) for load in self._loads])
        size = below.max(axis=0)
        is_small = (size <= _HEAVIEST_SUBTREE) & (subtree_sums(parent, is_top) == 0)
        roots = np.flatnonzero(is_small & ((parent < 0) | ~is_small[parent]) & (size >= _NOTICEABLE))
        moved = np.full(len(parent), -1)
        for root in roots[np.argsort(-size[roots], kind="stable")].tolist():
            rank, load = self._first_rank[root], below[:, [root]]
            if (self._by_rank[:, [rank]] > _TOLERATED).any():
                self._by_rank[:, [rank]] -= load
                moved[root] = rank = np.argmin(_rise(self._by_rank, load))
                self._by_rank[:, [rank]] += load
        moved = inherited(parent, moved)
        self._first_rank[moved >= 0] = moved[moved >= 0]


def _rise(by_rank: np.ndarray, load: np.ndarray) -> np.ndarray:
    return ((by_rank + load) ** _STEEPNESS - by_rank**_STEEPNESS).sum(axis=0)
