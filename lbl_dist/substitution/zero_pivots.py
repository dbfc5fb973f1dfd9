"""Which pivots stand for zero eigenvalues, and the null space that they span.

A pivot d with v as its column of L⁻ᴴ has vᴴ A v = d, so the Rayleigh quotient d / ‖v‖² tells how near
to singular it makes A. The size of d alone does not: rounding leaves it at ε ‖v‖².
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lbl_dist.numeric.block_diagonal import BlockDiagonal
from lbl_dist.substitution.gmres import Operator, column_dots, ratio
from lbl_dist.substitution.sweeps import Sweeps

_DOUBTFUL = 1e-4  # larger pivots are trusted, unless zero_tol is set near them
_PROBES = 4  # random vectors that estimate every ‖v‖² in one forward sweep
_SUSPECT = 1e3  # an estimated quotient within this factor of zero_tol is computed exactly
_CLOSE = 20  # an exact quotient within this factor of zero_tol is too close to call
_BATCH = 32


@dataclass(frozen=True)
class ZeroPivots:
    """Marks by slot, in the order of BlockDiagonal.eigenvalues."""

    sweeps: Sweeps
    blocks: BlockDiagonal
    hermitian: bool
    is_zero: np.ndarray
    count: int
    certain: bool

    def null_vectors(self) -> np.ndarray:
        """This rank's rows of a basis of the scaled matrix's null space."""
        slots = np.flatnonzero(self.is_zero)
        before = sum(self.sweeps.team.allgather(len(slots))[: self.sweeps.team.rank])
        return pivot_vectors(
            self.sweeps, self.blocks, self.hermitian, slots, before + np.arange(len(slots)), self.count
        )

    def without_null_part(self, r: np.ndarray) -> np.ndarray:
        """r less its orthogonal projection on the left null space N, by conjugate gradients on NᴴN.

        L D⁺ Lᴴ alone would push all that is inconsistent in r, rounding too, into a few rows.
        """
        sweeps, team = self.sweeps, self.sweeps.team
        if r.dtype.kind == "c" and sweeps.dtype.kind != "c":
            return self.without_null_part(np.ascontiguousarray(r).view(np.float64)).view(np.complex128)
        slots = np.flatnonzero(self.is_zero)
        rows, weights = _directions(self.blocks, self.hermitian, slots)
        adjoint = weights.conj() if self.hermitian else weights

        def overlaps(vectors: np.ndarray) -> np.ndarray:
            return (adjoint[:, :, None] * sweeps.forward(vectors)[rows]).sum(axis=1)

        def combination(amounts: np.ndarray) -> np.ndarray:
            y = np.zeros((sweeps.slots, r.shape[1]), sweeps.dtype)
            np.add.at(y, rows, weights[:, :, None] * (amounts if self.hermitian else amounts.conj())[:, None])
            return sweeps.backward(y) if self.hermitian else sweeps.backward(y).conj()

        direction = gradient = overlaps(r)
        first = squares = team.sum(column_dots(gradient, gradient).real)
        for _ in range(min(self.count + 2, 50)):
            if (squares <= 1e-10 * first).all():
                break
            step = combination(direction)
            r = r - step * ratio(squares, team.sum(column_dots(step, step).real))
            gradient, previous = overlaps(r), squares
            squares = team.sum(column_dots(gradient, gradient).real)
            direction = gradient + direction * ratio(squares, previous)
        return r


def find_zero_pivots(
    sweeps: Sweeps,
    blocks: BlockDiagonal,
    hermitian: bool,
    eigenvalues: np.ndarray,
    is_pivot: np.ndarray,
    dropped: np.ndarray,
    multiply: Operator,
    tolerance: float,
    unit: float,
) -> ZeroPivots:
    """`dropped` is the size of each column that the kernel took as zero. `multiply` applies the scaled
    matrix, whose largest entry is about `unit`."""
    team, sizes = sweeps.team, abs(eigenvalues)
    is_zero = is_pivot & (sizes == 0)
    doubtful = np.flatnonzero((sizes > 0) & (sizes < unit * max(_DOUBTFUL, _SUSPECT * tolerance)))
    tolerance *= unit
    # Of the columns that were dropped, the largest show whether the call was close.
    nearly = np.flatnonzero(is_zero)
    nearly = nearly[abs(dropped[nearly]) > tolerance / _CLOSE]
    nearly = nearly[np.argsort(-abs(dropped[nearly]), kind="stable")[: -(-_BATCH // team.size)]]
    certain = True
    if team.max(len(doubtful) + len(nearly)):
        probes = np.random.default_rng(team.rank).standard_normal((len(sweeps.plan.row_labels), _PROBES))
        rows, weights = _directions(blocks, hermitian, doubtful)
        images = (weights.conj() if hermitian else weights)[:, :, None] * sweeps.forward(probes)[rows]
        estimates = sizes[doubtful] / np.maximum(1, (abs(images.sum(axis=1)) ** 2).mean(axis=1))
        is_zero[doubtful[estimates < tolerance / _SUSPECT]] = True
        suspects = np.append(doubtful[~is_zero[doubtful] & (estimates <= tolerance * _SUSPECT)], nearly)
        quotients = _quotients(sweeps, blocks, hermitian, suspects, sizes, multiply)
        is_zero[suspects[abs(quotients) <= tolerance]] = True
        close = (abs(quotients) > tolerance / _CLOSE) & (abs(quotients) < tolerance * _CLOSE)
        if hermitian:
            close |= ~is_zero[suspects] & (quotients.real * eigenvalues[suspects] < 0)
        certain = not close.any()
    count, uncertain = team.sum(np.array([is_zero.sum(), not certain]))
    return ZeroPivots(sweeps, blocks, hermitian, is_zero, int(count), not uncertain)


def _quotients(
    sweeps: Sweeps,
    blocks: BlockDiagonal,
    hermitian: bool,
    slots: np.ndarray,
    sizes: np.ndarray,
    multiply: Operator,
) -> np.ndarray:
    """vᴴ A v / ‖v‖² with A itself, whose error is of second order in that of v."""
    team = sweeps.team
    counts = team.allgather(len(slots))
    numbers = sum(counts[: team.rank]) + np.arange(len(slots))
    quotients = np.zeros(len(slots), complex)
    for start in range(0, sum(counts), _BATCH):
        mine = (start <= numbers) & (numbers < start + _BATCH)
        columns = numbers[mine] - start
        v = pivot_vectors(sweeps, blocks, hermitian, slots[mine], columns, min(_BATCH, sum(counts) - start))
        form, square = team.sum(
            np.array([column_dots(v if hermitian else v.conj(), multiply(v)), column_dots(v, v)])
        )
        # A singular vector of a complex symmetric block can have vᵀ A v = 0 though the block is regular.
        by_size = (blocks.partner[slots[mine]] >= 0) & (not hermitian)
        quotients[mine] = np.where(by_size, sizes[slots[mine]] / _CLOSE, form[columns]) / square[columns].real
    return quotients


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


def pivot_vectors(
    sweeps: Sweeps, blocks: BlockDiagonal, hermitian: bool, slots: np.ndarray, columns: np.ndarray, count: int
) -> np.ndarray:
    """P L⁻ᴴ q for the eigenvectors q of D at this rank's `slots`, placed in `columns` of `count`."""
    rows, weights = _directions(blocks, hermitian, slots)
    y = np.zeros((sweeps.slots, count), sweeps.dtype)
    np.add.at(y, (rows, columns[:, None]), weights)
    return sweeps.backward(y)
