"""The vectors that pivots stand for. A pivot d whose column of L⁻ᴴ is v has vᴴ A v = d, so the vectors of
the zero pivots span the null space. All are in the scaled matrix's units."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from lbl_dist.accuracy.doubled import random_columns
from lbl_dist.accuracy.gmres import column_dots, largest_entries, ratio
from lbl_dist.memory.budget import require
from lbl_dist.stored.block_diagonal import BlockDiagonal
from lbl_dist.stored.factor import StoredFactor

_PROJECTION_STEPS = 50  # at most, so that the cost does not grow with the null space
_PROJECTED = 1e-5  # of r, or of its part in the null space, may remain there until refinement's next step
_PROBES = 16  # which put nearly every vector's squared length within a factor of 3

_COPIES = 6  # of a matrix of vectors, while it is swept and made orthonormal


class PivotVectors:
    """The columns V = P L⁻ᴴ Q, where Q holds the unit eigenvectors (or right singular vectors) of D for
    this rank's `slots`. Slots are in the order of BlockDiagonal.eigenvalues."""

    def __init__(self, stored: StoredFactor, slots: np.ndarray) -> None:
        self.stored, self.hermitian, self.slots = stored, stored.hermitian, slots
        self._has_pairs = bool(len(slots)) and stored.pivots.partner[slots].max() >= 0

    @cached_property
    def _directions(self) -> tuple[np.ndarray, np.ndarray]:
        return _directions(self.stored.pivots, self.hermitian, self.slots)

    def combined(self, amounts: np.ndarray) -> np.ndarray:
        """V amounts, where `amounts` has a row for each of this rank's slots. Collective."""
        y = np.zeros((self.stored.slots, amounts.shape[1]), self.stored.dtype)
        if self._has_pairs:  # both of a block's vectors may be among them
            rows, weights = self._directions
            np.add.at(y, rows, weights[:, :, None] * amounts[:, None])
        else:
            y[self.slots] = amounts
        return self.stored.backward(y)

    def columns(self, places: np.ndarray, count: int) -> np.ndarray:
        """A matrix of `count` columns, with this rank's vectors at `places`. Collective."""
        wanted = _COPIES * self.stored.slots * count * self.stored.dtype.itemsize
        require(self.stored.team, wanted, f"a matrix of {count} null vectors or directions")
        y = np.zeros((self.stored.slots, count), self.stored.dtype)
        rows, weights = self._directions
        np.add.at(y, (rows, places[:, None]), weights)
        return self.stored.backward(y)

    def every_column(self, count: int) -> np.ndarray:
        """The `count` vectors of all ranks, in rank order. Collective."""
        team, own = self.stored.team, len(self.slots)
        return self.columns(sum(team.allgather(own)[: team.rank]) + np.arange(own), count)

    def overlaps(self, swept: np.ndarray) -> np.ndarray:
        """This rank's rows of Vᴴ r (Vᵀ r if A is complex symmetric), from the forward sweep of r."""
        if not self._has_pairs:
            return swept.take(self.slots, 0)
        rows, weights = self._directions
        weights = weights.conj() if self.hermitian else weights
        return weights[:, :1] * swept[rows[:, 0]] + weights[:, 1:] * swept[rows[:, 1]]

    def projected_out(self, r: np.ndarray, count: int, sizes: np.ndarray | None) -> np.ndarray:
        """The vector in the range that is nearest to r, by conjugate gradients on VᴴT²V. Each row's change
        counts beside its entry of T, which is the identity unless it is given as `sizes`.

        L D⁺ Lᴴ alone would push all that is inconsistent in r, rounding too, into a few rows. What the
        steps leave of Vᴴ r goes the same way, and jumps from step to step, so the result is the mean of the
        iterates that has the least of it (minimal residual smoothing).
        """
        stored, team = self.stored, self.stored.team
        if r.dtype.kind == "c" and stored.dtype.kind != "c":
            return self.projected_out(np.ascontiguousarray(r).view(float), count, sizes).view(complex)
        if sizes is None:
            sizes = diagonal = np.ones(1)
        else:  # the null vectors may meet very different sizes, so an estimate of the diagonal preconditions
            sizes = ratio(sizes, largest_entries(team, sizes))
            probed = self.overlaps(stored.forward(sizes * random_columns(len(r), _PROBES, team.rank)))
            diagonal = np.mean(abs(probed) ** 2, axis=1, keepdims=True)
        gradient = self.overlaps(stored.forward(r))
        direction = ratio(gradient, diagonal)
        squares, whole = team.sum(np.array([column_dots(gradient, direction).real, column_dots(r, r).real]))
        first = np.maximum(squares, whole)  # an r that is nearly all in the range needs no step
        mean, mean_squares = r, squares
        for _ in range(min(count + 2, _PROJECTION_STEPS)):
            if (squares <= _PROJECTED**2 * first).all():
                break
            step = self.combined(direction) if self.hermitian else self.combined(direction.conj()).conj()
            step *= sizes
            r = r - sizes * step * ratio(squares, team.sum(column_dots(step, step).real))
            gradient, previous = self.overlaps(stored.forward(r)), squares
            descent = ratio(gradient, diagonal)
            squares = team.sum(column_dots(gradient, descent).real)
            direction = descent + direction * ratio(squares, previous)
            share = ratio(mean_squares, mean_squares + squares)  # since the gradients are orthogonal
            mean, mean_squares = r + (1 - share) * (mean - r), share * squares
        return mean


def _directions(blocks: BlockDiagonal, hermitian: bool, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unit eigenvectors (or right singular vectors) of D for `slots`: two rows and two weights each."""
    rows = np.stack([slots, slots], axis=1)
    weights = np.zeros((len(slots), 2), blocks.diagonal.dtype)
    weights[:, 0] = 1
    paired = np.flatnonzero(blocks.partner[slots] >= 0)
    if len(paired):
        rows[paired, 1] = blocks.partner[slots[paired]]
        rows.sort(axis=1)
        stacked, is_smaller = blocks.blocks(rows[paired, 0]), slots[paired] == rows[paired, 1]
        if hermitian:
            values, vectors = np.linalg.eigh(stacked)
            which = (values.sum(axis=1) >= 0) != is_smaller
        else:
            vectors, which = np.linalg.svd(stacked)[2].conj().swapaxes(1, 2), is_smaller
        weights[paired] = vectors[np.arange(len(paired)), :, which.astype(int)]
    return rows, weights
