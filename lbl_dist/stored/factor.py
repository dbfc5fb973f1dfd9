"""The finished factor, S A S = P (L D Lᴴ + E) Pᵀ, as far as one rank holds it."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lbl_dist.kernels.dense.pivots import census
from lbl_dist.kernels.frontal.panels import Panels
from lbl_dist.kernels.frontal.records import without_values
from lbl_dist.kernels.shared.routing import Homing
from lbl_dist.memory.budget import current_budget, require, require_for_vectors, require_here
from lbl_dist.parallel.route import Route
from lbl_dist.parallel.team import Team
from lbl_dist.stored.block_diagonal import BlockDiagonal
from lbl_dist.stored.low_rank import LowRankRows
from lbl_dist.stored.sweeps import Step, sweep_backward, sweep_forward
from lbl_dist.stored.volumes import Volumes

_COPIES_IN_A_SWEEP = 4  # of the vectors, with what the caller makes of the result


@dataclass(frozen=True)
class Placement:
    """P, and where the variables lie. A label names a variable on all ranks, and a slot on this one."""

    labels: np.ndarray  # by slot
    row_labels: np.ndarray  # of this rank's rows of A
    rows: Route  # takes a vector's rows to the ranks that assemble them ...
    home_slots: np.ndarray  # ... where they go to these slots

    @cached_property
    def homing(self) -> Homing:
        return self.rows.homing(self.home_slots)


class Census(NamedTuple):
    """Of this rank's eigenvalues of D, and its rows of S."""

    nonzero: int
    negative: int
    two_by_two: int
    logarithm: float  # of |det D| / det S², without the zeros; not finite after an overflow


@dataclass(frozen=True)
class StoredFactor:
    """The factorization makes it, and everything else only reads it. It needs neither A nor the analysis.

    Each `Panels` among the steps lists blocks of L, and each block names its front, its pivots and its rows.
    So does each `LowRankRows`. The transfers between them name the ranks that hold the other blocks of the
    same fronts.
    """

    team: Team
    hermitian: bool  # false for a complex symmetric matrix, where Lᵀ stands for Lᴴ
    scale: np.ndarray  # S, for this rank's rows of A
    placement: Placement
    lower: list[Step] | Volumes  # L
    # By slot, and zero where another rank eliminates the variable:
    is_pivot: np.ndarray
    pivots: BlockDiagonal  # D
    eigenvalues: np.ndarray  # of D, as BlockDiagonal.eigenvalues gives them
    # What was added to a perturbed pivot, or the size of one that was taken as zero and has no column in L:
    changes: np.ndarray
    is_static: bool  # the changes are perturbations, and E = −diag(changes); otherwise E = 0
    pin: object = None  # keeps the steps of `in_memory` there

    @property
    def dtype(self) -> np.dtype:
        return self.pivots.diagonal.dtype

    @property
    def slots(self) -> int:
        return len(self.is_pivot)

    @cached_property
    def census(self) -> Census:
        values = self.eigenvalues if self.hermitian else abs(self.eigenvalues)
        return Census(*census(values, self.pivots.partner, self.scale))

    @property
    def steps(self) -> list[Step]:
        """Of a factor that is `in_memory`, or an `outline`."""
        assert isinstance(self.lower, list)
        return self.lower

    @property
    def panels(self) -> list[Panels]:
        return [step for step in self.steps if isinstance(step, Panels)]

    @property
    def disk_bytes(self) -> int:
        return 0 if isinstance(self.lower, list) else self.lower.absent_bytes

    def runs(self, forward: bool = True) -> Generator[list[Step], None, None]:
        """The steps, some at a time. Each run is valid until the next is asked for."""
        if isinstance(self.lower, list):
            yield self.lower
        else:
            yield from self.lower.in_turn(forward)

    def in_memory(self, purpose: str) -> StoredFactor:
        """For a use that does not take L in order. It refuses if that does not fit. Collective."""
        pin = None if isinstance(self.lower, list) else self.lower.pin()
        require(self.team, self.disk_bytes, f"{purpose}, for which all of L must be in memory,")
        return self if isinstance(self.lower, list) else replace(self, lower=self.lower.whole(), pin=pin)

    def outline(self) -> StoredFactor:
        """With at least the indices of L in memory."""
        if isinstance(self.lower, list):
            return self
        steps: list[Step] = []
        with closing(self.runs()) as runs:
            for run in runs:
                steps += [without_values(step) for step in run if isinstance(step, Panels)]
                steps += [step.without_values() for step in run if isinstance(step, LowRankRows)]
                require_here(self.team, 0, "the list of the rows of L")
        return replace(self, lower=steps)

    def solve(self, middle: BlockDiagonal, b: np.ndarray, scaled: bool = False) -> np.ndarray:
        """P L⁻ᴴ middle L⁻¹ Pᵀ b for this rank's rows of a matrix b, with S on both sides if `scaled`."""
        if b.dtype.kind == "c" and self.dtype.kind != "c":
            return self.solve(middle, np.ascontiguousarray(b).view(np.float64), scaled).view(np.complex128)
        y = self.forward(b, scaled)
        middle.apply(y)
        return self.backward(y, scaled)

    def forward(self, b: np.ndarray, scaled: bool = False) -> np.ndarray:
        """L⁻¹ Pᵀ b or L⁻¹ Pᵀ S b, from rows to slots. Only this rank's pivots' slots have a meaning."""
        b, scale = _in_double(b), self.scale if scaled else None
        y = self.placement.homing.to_slots(b.view(float), scale, self.slots).view(b.dtype)
        y = y.astype(self.dtype, copy=False)
        return self.forward_from_home(y)

    def forward_from_home(self, y: np.ndarray) -> np.ndarray:
        """`forward`, for rows that are in their homes' slots, among zeros. They may be overwritten."""
        y = y.astype(self.dtype, copy=False)
        self.sweep(y, forward=True)
        return y

    def backward(self, y: np.ndarray, scaled: bool = False) -> np.ndarray:
        """P L⁻ᴴ y or S P L⁻ᴴ y, from slots to rows. y is overwritten, and is zero off this rank's pivots."""
        conjugates = self.hermitian and self.dtype.kind == "c"
        if conjugates:
            np.conjugate(y, out=y)
        self.sweep(y, forward=False)
        y = _in_double(y)
        x = self.placement.homing.to_rows(y.view(float), self.scale if scaled else None).view(y.dtype)
        return np.conjugate(x, out=x) if conjugates else x

    def sweep(self, y: np.ndarray, forward: bool) -> None:
        """y = L⁻¹ y or L⁻ᵀ y, by slot."""
        self._require_room(y)
        sweep = sweep_forward if forward else sweep_backward
        if isinstance(self.lower, list):
            sweep(self.team, self.lower, y)
            return
        with closing(self.lower.in_turn(forward)) as runs:
            for run in runs:
                sweep(self.team, run, y)

    def _require_room(self, y: np.ndarray) -> None:
        """Every use of a factor sweeps, so this holds for those too that have not asked for their memory."""
        if current_budget():
            wanted = _COPIES_IN_A_SWEEP * self.slots * y.shape[1] * (16 if self.dtype.kind == "c" else 8)
            require_for_vectors(self.team, wanted, "a sweep through the factor")


def _in_double(vectors: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(vectors, complex if vectors.dtype.kind == "c" else float)
