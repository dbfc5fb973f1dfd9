"""Moves the elements of an array from the ranks that hold a matrix's rows to those that factor them."""

from __future__ import annotations

import numpy as np

from lbl_dist.parallel.team import Team


class Route:
    """Sends array[places[r]] to rank r. What arrives is stacked in the order of `counts`' ranks."""

    def __init__(self, team: Team, places: dict[int, np.ndarray], counts: dict[int, int]) -> None:
        self.team, self.places, self.counts = team, places, counts

    def deliver(self, array: np.ndarray) -> np.ndarray:
        outgoing = {rank: [array.take(places, 0, mode="clip")] for rank, places in self.places.items()}
        pieces = [piece for (piece,) in self.team.exchange_with(outgoing, list(self.counts)).values()]
        return pieces[0] if len(pieces) == 1 else np.concatenate([array[:0], *pieces])

    def bring_back(self, stacked: np.ndarray, out: np.ndarray) -> None:
        """The inverse of `deliver`."""
        outgoing, at = {}, 0
        for rank, count in self.counts.items():
            outgoing[rank] = [stacked[at : at + count]]
            at += count
        for rank, (piece,) in self.team.exchange_with(outgoing, list(self.places)).items():
            out[self.places[rank]] = piece
