"""The ranks or threads that order one graph together. Each has the whole graph, and only results travel."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from lbl_dist.parallel.channels import Channel
from lbl_dist.parallel.team import Team, team_alone
from lbl_dist.parallel.threads import granted_threads, side_by_side
from lbl_dist.symbolic.limits import LIMITS

_MOST_RANKS = 8  # the steps that all of them repeat leave little to gain from more

Task = Callable[["Crew"], list[np.ndarray]]


class Crew(NamedTuple):
    team: Team
    ranks: int  # a power of 2: this rank, and those whose numbers differ only in the lower bits
    threads: int

    @classmethod
    def of(cls, team: Team, rows: int) -> Crew:
        """The team's first ranks, for a matrix of so many rows. Any other rank is on its own."""
        if rows < LIMITS.shared_rows:
            return cls.alone()
        ranks = min(1 << team.size.bit_length() - 1, _MOST_RANKS)
        return cls(team, ranks, granted_threads()) if team.rank < ranks else cls.alone()

    @staticmethod
    @cache
    def alone(threads: int = 1) -> Crew:
        return Crew(team_alone(), 1, threads)

    @property
    def rank(self) -> int:
        return self.team.rank

    @property
    def width(self) -> int:
        """How many tasks `each` takes. A rank divides its own among its threads."""
        return self.ranks if self.ranks > 1 else self.threads

    def each(self, tasks: Sequence[Task]) -> list[np.ndarray]:
        """Does them side by side. Every rank gets all results, one after another."""
        if not tasks or len(tasks) == self.ranks == 1:
            return [array for task in tasks for array in task(self)]
        half = (self.width + 1) // 2
        first, second = self.both(
            partial(Crew.each, tasks=tasks[:half]), partial(Crew.each, tasks=tasks[half:])
        )
        return first + second

    def both(self, first: Task, second: Task) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Each half of the crew does one task, and every rank gets both results."""
        if self.ranks > 1:
            team, half = self.team, self._replace(ranks=self.ranks // 2)
            partner, is_second = self.rank ^ half.ranks, self.rank & half.ranks
            mine = (second if is_second else first)(half)
            team.send(partner, *mine, channel=Channel.DISSECTION)
            others = team.receive(partner, Channel.DISSECTION)
            team.flush()
            return (others, mine) if is_second else (mine, others)
        if self.threads > 1:  # only the calling thread may use MPI
            halves = Crew.alone((self.threads + 1) // 2), Crew.alone(self.threads // 2)
            left, right = side_by_side([partial(first, halves[0]), partial(second, halves[1])])
            return left, right
        return first(self), second(self)

    def share(self, arrays: list[np.ndarray]) -> list[np.ndarray]:
        """The arrays of rank 0, on the other ranks of its crew."""
        if self.ranks > 1:
            arrays = self.team.spread(arrays, range(self.ranks))
            self.team.flush()
        return arrays
