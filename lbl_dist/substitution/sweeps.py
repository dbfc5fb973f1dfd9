"""Solves with L and with Lᴴ, leaving the factor where it is.

Each rank has a list of steps: panels of L, and transfers of some slots to or from another rank. The
forward sweep runs the list; the backward sweep runs the transpose of each step, in reverse order.
No step is a collective, and a vector has one row for each of the rank's own slots.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lbl_dist.kernels.panels import Panels, sweep
from lbl_dist.numeric.block_diagonal import BlockDiagonal
from lbl_dist.parallel.team import Team
from lbl_dist.symbolic.plan import Plan

_CHANNEL = 30


@dataclass(frozen=True)
class _Transfer:
    peer: int
    slots: np.ndarray
    sending: bool  # in the forward sweep


class Fold(_Transfer):
    """Adds the sender's partial sums to the receiver's. Its transpose is a Copy the other way."""


class Copy(_Transfer):
    """Copies the sender's values to the receiver. Its transpose is a Fold the other way."""


Step = Panels | Fold | Copy


@dataclass(frozen=True)
class Sweeps:
    team: Team
    plan: Plan
    steps: list[Step]
    slots: int
    dtype: np.dtype
    conjugates: bool  # the factor is L D Lᴴ, with a complex L

    def solve(self, middle: BlockDiagonal, b: np.ndarray, scale: np.ndarray | None = None) -> np.ndarray:
        """S P L⁻ᴴ middle L⁻¹ Pᵀ S b, for this rank's rows of a matrix b."""
        if b.dtype.kind == "c" and self.dtype.kind != "c":
            return self.solve(middle, np.ascontiguousarray(b).view(np.float64), scale).view(np.complex128)
        y = self.forward(b, scale)
        middle.apply(y)
        return self.backward(y, scale)

    def forward(self, b: np.ndarray, scale: np.ndarray | None = None) -> np.ndarray:
        """L⁻¹ Pᵀ S b, from rows to slots. Only the slots that this rank eliminates have a meaning."""
        y = self.plan.rows.deliver(b, scale).astype(self.dtype, copy=False)
        if self.team.size > 1:
            y, at_home = np.zeros((self.slots, b.shape[1]), self.dtype), y
            y[self.plan.home_slots] = at_home
        for step in self.steps:
            self._run(step, y, forward=True)
        return y

    def backward(self, y: np.ndarray, scale: np.ndarray | None = None) -> np.ndarray:
        """S P L⁻ᴴ y, from slots to rows. y is overwritten, and must be zero in slots eliminated elsewhere."""
        if self.conjugates:
            np.conjugate(y, out=y)
        for step in reversed(self.steps):
            self._run(step, y, forward=False)
        x = np.empty((len(self.plan.row_labels), y.shape[1]), np.result_type(self.dtype, float))
        self.plan.rows.bring_back(y.take(self.plan.home_slots, 0) if self.team.size > 1 else y, x, scale)
        return np.conjugate(x, out=x) if self.conjugates else x

    def _run(self, step: Step, y: np.ndarray, forward: bool) -> None:
        if isinstance(step, Panels):
            sweep(step, y, forward)
            return
        folds = isinstance(step, Fold) == forward
        if step.sending == forward:
            self.team.send(step.peer, y.take(step.slots, 0), channel=_CHANNEL)
            if folds:
                y[step.slots] = 0
        elif folds:
            y[step.slots] += self.team.receive(step.peer, _CHANNEL)[0]
        else:
            y[step.slots] = self.team.receive(step.peer, _CHANNEL)[0]
