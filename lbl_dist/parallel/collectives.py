"""Operations in which all ranks take part. Only those that return a list by rank cost more than log P."""

from __future__ import annotations

import operator
import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from lbl_dist.errors import LBLError
from lbl_dist.kernels.shared.reduction import reduced, reduced_array
from lbl_dist.kernels.shared.routing import cut_by_rank
from lbl_dist.parallel.channels import Channel
from lbl_dist.parallel.mailbox import Mailbox
from lbl_dist.parallel.trees import binomial_tree

T = TypeVar("T")


class Collectives(Mailbox):
    def __init__(self, comm: Any) -> None:
        super().__init__(comm)
        self._exchanges = 0

    def sum(self, values: Any) -> Any:
        """The elementwise sum over the ranks, of a number or an array. The ranks' types may differ."""
        return values if self.size == 1 else reduced(self, values, True)

    def max(self, values: Any) -> Any:
        """The elementwise maximum over the ranks. A NaN on any rank is one on all."""
        return values if self.size == 1 else reduced(self, values, False)

    def reduce_integers(self, values: np.ndarray, is_sum: bool) -> np.ndarray:
        """`sum` or `max` in one step for two, where the ranks have agreed on the array's shape and type."""
        return values if self.size == 1 else reduced_array(self, values, is_sum)

    def combine(self, value: T, merge: Callable[[T, T], T], channel: Channel = Channel.TREE) -> T:
        """The ranks' small Python objects, merged in rank order, on every rank."""
        if self.size == 1:
            return value
        return self.broadcast(self._reduce(value, merge, channel), channel=channel)

    def allgather(self, value: T) -> list[T]:
        """Every rank's small Python object, in rank order."""
        return self.combine([value], operator.add)

    def gather(self, value: T) -> list[T]:
        """Every rank's small Python object on rank 0; an empty list elsewhere."""
        values = self._reduce([value], operator.add, Channel.TREE)
        return [] if self.rank else values

    def scatter(self, values: Sequence[T]) -> T:
        """values[r] of rank 0, on rank r."""
        if self.rank:
            return pickle.loads(self.receive(0, Channel.TREE)[0].data)
        for rank in range(1, self.size):
            self.send(rank, _pickled(values[rank]), channel=Channel.TREE)
        self.flush()
        return values[0]

    def allgather_checked(self, describe: Callable[[], T]) -> list[T]:
        """`allgather(describe())`, where an LBLError on any rank is raised on all.

        Consecutive ranks that say the same take the room of one in the messages, and share an object.
        """
        if self.size == 1:
            return [describe()]
        try:
            mine: T | LBLError = describe()
        except LBLError as error:
            mine = error
        found = []
        for data, count in self.combine([(pickle.dumps(mine), 1)], _joined_runs):
            if isinstance(value := pickle.loads(data), LBLError):
                raise value
            found += [value] * count
        return found

    def broadcast(self, value: T, root: int = 0, channel: Channel = Channel.TREE) -> T:
        """The small Python object of `root`."""
        if self.size == 1:
            return value
        arrays, place = [_pickled(value)] if self.rank == root else [], (self.rank - root) % self.size
        (data,) = self._spread(arrays, place, self.size, lambda at: (root + at) % self.size, channel)
        self.flush()
        return value if self.rank == root else pickle.loads(data.data)

    def share(self, numbers: Sequence[float]) -> list[float]:
        """Those of rank 0. The others pass as many of any value. It costs a third of a `broadcast`."""
        array, (parent, children) = np.array(numbers, float), binomial_tree(self.rank, self.size)
        if parent is not None:
            self.fetch(parent, array, Channel.ROUTE)
        for child in reversed(children):
            self.post(child, array, Channel.ROUTE)
        return array.tolist()

    def spread(self, arrays: Sequence[np.ndarray], ranks: Sequence[int]) -> list[np.ndarray]:
        """The arrays of ranks[0], on each of `ranks`. Only those call it."""
        return self._spread(arrays, ranks.index(self.rank), len(ranks), ranks.__getitem__, Channel.TREE)

    def exchange(self, outgoing: Mapping[int, Sequence[np.ndarray]]) -> dict[int, list[np.ndarray]]:
        """Sends outgoing[r] to rank r, and returns what was sent here, by source in rank order."""
        return self.exchange_with(outgoing, None)

    def exchange_with(
        self, outgoing: Mapping[int, Sequence[np.ndarray]], sources: Iterable[int] | None
    ) -> dict[int, list[np.ndarray]]:
        """`exchange`, which takes no barrier if each rank knows the `sources` that send to it."""
        if self.size == 1:
            return {rank: list(arrays) for rank, arrays in outgoing.items()}
        incoming = self.receive_each(*self._start_exchange(outgoing, sources))
        self.flush()
        return incoming

    def deal(
        self,
        arrays: Sequence[np.ndarray],
        counts: Sequence[dict[int, int]],
        sources: Iterable[int] | None = None,
    ) -> tuple[list[np.ndarray], list[dict[int, int]]]:
        """`exchange_with` for stacked rows, whose type and shape are the same on every rank. Of array k,
        the next counts[k][r] go to each rank r in turn. Returns what has arrived in the same form."""
        if self.size == 1:
            return list(arrays), list(counts)
        incoming = self.receive_joined(*self._start_exchange(cut_by_rank(arrays, counts), sources), arrays)
        self.flush()
        return incoming

    def _start_exchange(
        self, outgoing: Mapping[int, Sequence[np.ndarray]], sources: Iterable[int] | None
    ) -> tuple[Iterable[int], Channel]:
        """The sources, and their channel. Where they are not given, a rank enters a barrier once its
        receivers know of its messages, so after the barrier all are known."""
        if sources is not None:
            self.send_each(outgoing, Channel.EXCHANGE, False)
            return sources, Channel.EXCHANGE
        # A rank can be one exchange ahead of another, but never two.
        self._exchanges += 1
        channel = Channel.ODD_EXCHANGE if self._exchanges % 2 else Channel.EVEN_EXCHANGE
        self.send_each(outgoing, channel, True)
        self.complete(self.comm.Ibarrier(), None)
        return self.senders(channel), channel

    def _reduce(self, value: T, merge: Callable[[T, T], T], channel: Channel) -> T:
        parent, children = binomial_tree(self.rank, self.size)
        for child in children:
            value = merge(value, pickle.loads(self.receive(child, channel)[0].data))
        if parent is not None:
            self.send(parent, _pickled(value), channel=channel)
            self.flush()
        return value

    def _spread(
        self,
        arrays: Sequence[np.ndarray],
        place: int,
        count: int,
        rank_at: Callable[[int], int],
        channel: Channel,
    ) -> list[np.ndarray]:
        parent, children = binomial_tree(place, count)
        if parent is not None:
            arrays = self.receive(rank_at(parent), channel)
        for child in reversed(children):
            self.send(rank_at(child), *arrays, channel=channel)
        return list(arrays)


def _pickled(value: Any) -> np.ndarray:
    return np.frombuffer(pickle.dumps(value, protocol=5), np.uint8)


def _joined_runs(first: list[tuple[bytes, int]], second: list[tuple[bytes, int]]) -> list[tuple[bytes, int]]:
    if first[-1][0] != second[0][0]:
        return first + second
    return [*first[:-1], (second[0][0], first[-1][1] + second[0][1]), *second[1:]]
