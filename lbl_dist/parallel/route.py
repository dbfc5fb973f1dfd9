"""Moves the elements of an array from the ranks that hold a matrix's rows to those that factor them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from lbl_dist.kernels.shared.routing import Homing, cut_by_rank, sorted_by_rank, swapped
from lbl_dist.parallel.channels import Channel
from lbl_dist.parallel.team import Team


def split_by_rank(ranks: np.ndarray) -> dict[int, np.ndarray]:
    """For each rank that occurs in `ranks`, the places where it does, in order."""
    order, counts = sorted_by_rank(ranks)
    return {rank: places for rank, (places,) in cut_by_rank([order], [counts]).items()}


def joined(like: np.ndarray, pieces: Iterable[np.ndarray]) -> np.ndarray:
    """Rows like those of `like`, stacked in C order. From single rows, numpy may choose the other order."""
    return np.ascontiguousarray(np.concatenate([like[:0], *pieces]))


class Route:
    """Sends the rows array[order], of which the next sent[r] go to each rank r in turn. What arrives is
    stacked likewise, by `received`.

    The ranks' arrays must have the same type and the same shape of a row.
    """

    def __init__(self, team: Team, order: np.ndarray, sent: dict[int, int], received: dict[int, int]) -> None:
        self.team, self.order, self.sent, self.received = team, order, sent, received

    @classmethod
    def of(cls, team: Team, places: dict[int, np.ndarray], received: dict[int, int]) -> Route:
        """Sends array[places[r]] to rank r."""
        order = joined(np.empty(0, np.int64), places.values())
        return cls(team, order, {rank: len(some) for rank, some in places.items()}, received)

    def deliver(self, array: np.ndarray) -> np.ndarray:
        return self.send(array.take(self.order, 0))

    def send(self, picked: np.ndarray) -> np.ndarray:
        """`deliver`, for rows that are in `order` already."""
        return self._swapped(picked, self.sent, self.received)

    def bring_back(self, stacked: np.ndarray, out: np.ndarray) -> None:
        """The inverse of `deliver`."""
        out[self.order] = self._swapped(stacked, self.received, self.sent)

    def homing(self, slots: np.ndarray) -> Homing:
        """The same way for real vectors, if what arrives belongs in these rows of an array."""
        return Homing(self.team, self.order, self.sent, self.received, slots, Channel.ROUTE)

    def _swapped(self, rows: np.ndarray, sent: dict[int, int], received: dict[int, int]) -> np.ndarray:
        return rows if self.team.size == 1 else swapped(self.team, rows, sent, received, Channel.ROUTE)
