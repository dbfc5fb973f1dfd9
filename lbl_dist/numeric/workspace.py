"""What one rank's fronts share during a factorization: variables, pivots, memory and counts."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lbl_dist.kernels.frontal.fronts import Subtrees
from lbl_dist.kernels.shared.contribution import Contribution
from lbl_dist.memory.pager import Pager
from lbl_dist.numeric.meter import Meter
from lbl_dist.numeric.remainder import Remainder
from lbl_dist.parallel.team import Team
from lbl_dist.parallel.threads import granted_threads

if TYPE_CHECKING:
    from lbl_dist.kernels.dense.bunch_kaufman import Rule

UNTAKEN = -2  # the partner of a variable that this rank has not eliminated; that of a 1x1 pivot is −1


class Counts(NamedTuple):
    flops: float = 0
    entries: float = 0
    delayed: float = 0
    largest: float = 0
    spared_flops: float = 0  # by compression
    spared_entries: float = 0

    @classmethod
    def total(cls, parts: list[Counts]) -> Counts:
        flops, entries, delayed, largest, *spared = zip(*parts, strict=True)
        return cls(sum(flops), sum(entries), sum(delayed), max(largest), *map(sum, spared))


class Variables:
    """Arrays by slot. Variables that other ranks delay get new slots behind those of the plan."""

    def __init__(self, labels: np.ndarray, dtype: np.dtype) -> None:
        self.labels, self._planned = labels, labels
        self._guests: dict[int, int] = {}
        self.diagonal, self.coupling = np.zeros(len(labels), dtype), np.zeros(len(labels), dtype)
        self.change, self.signs = np.zeros(len(labels), dtype), np.zeros(len(labels), np.int8)
        self.partner = np.empty(len(labels), np.int32)
        self.partner.fill(UNTAKEN)
        self._room = self.partner[:0]

    def __len__(self) -> int:
        return len(self.labels)

    def forget(self, slots: np.ndarray) -> None:
        """They are to be eliminated again, perhaps on another rank."""
        self.diagonal[slots], self.change[slots], self.partner[slots] = 0, 0, UNTAKEN

    def room(self) -> np.ndarray:
        """For an index by slot. Each call may return the same array."""
        if len(self._room) < len(self):
            self._room = np.empty(len(self), np.int32)
        return self._room

    def slots_of(self, labels: np.ndarray) -> np.ndarray:
        """The slots of variables, which are made if need be."""
        slots = np.searchsorted(self._planned, labels).astype(np.int32)
        strangers = np.flatnonzero(self._planned.take(slots, mode="clip") != labels) if len(labels) else slots
        planned, guests = len(self._planned), self._guests
        slots[strangers] = [
            guests.setdefault(label, planned + len(guests)) for label in labels[strangers].tolist()
        ]
        new = labels[slots >= len(self)]
        if len(new):
            self.labels = np.append(self.labels, new)
            self.partner = np.append(self.partner, np.full(len(new), UNTAKEN, np.int32))
            self.diagonal, self.coupling, self.change, self.signs = (
                np.pad(array, (0, len(new)))
                for array in (self.diagonal, self.coupling, self.change, self.signs)
            )
        return slots


class Workspace:
    """`subtrees` owns the memory of all fronts and of L. With `retain`, it keeps contributions and pages."""

    def __init__(
        self,
        team: Team,
        subtrees: Subtrees,
        labels: np.ndarray,
        dtype: np.dtype,
        rule: Rule,
        retain: bool,
        pager: Pager | None = None,
    ) -> None:
        self.team, self.subtrees, self.dtype, self.hermitian = team, subtrees, dtype, rule["hermitian"]
        self.threads = subtrees.threads = granted_threads()
        self.variables, self._retain = Variables(labels, dtype), retain
        self.pager, self.spilling = pager, pager if pager and pager.spills else None
        self.meter = Meter((lambda: pager.peak) if pager else subtrees.resident_bytes)
        if pager:  # which sees only the pages that are touched
            for array in self.variables.diagonal, self.variables.coupling, self.variables.change:
                array.fill(0)
        self.waiting: dict[int, dict[int, Contribution]] = {}  # of junctions: by parent, then by child
        self.remainder = Remainder()
        self.progress: Callable[[float], None] | None = None
        self.flops_done = 0.0

    def consume(self, junction: int, forest_children: np.ndarray) -> None:
        """The junction has no more use for its children's contributions."""
        if not self._retain:
            self.waiting.pop(junction, None)
            if len(forest_children):
                self.subtrees.consume(forest_children)

    def advance(self, flops: float) -> None:
        self.flops_done += flops
        if self.progress is not None:
            self.progress(self.flops_done)

    def report(self, flops: float) -> None:
        """Called between long computations: notices another rank's failure, and shows progress."""
        self.team.poll()
        self.advance(flops)

    def trim(self, least_bytes: int = 0) -> None:
        """Returns the pool's idle pages to the system, if there are so many."""
        self.meter.add(0)  # reads the pools at their fullest
        if not self._retain and self.subtrees.resident_bytes() - self.subtrees.used_bytes() >= least_bytes:
            self.subtrees.trim()
