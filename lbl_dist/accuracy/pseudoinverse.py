"""What turns the factor of a singular A into its pseudo-inverse and its pseudo-determinant.

The zero pivots give null vectors N = S P L⁻ᴴ E, where E holds their unit eigenvectors of D. The sweep with D⁺
is a matrix G with A G A = A. If Π is the orthogonal projection on the span of N, then

    A⁺ = (I − Π) G (I − Π)        pdet A = pdet D · det Nᴴ N / det S²

For a complex symmetric A, the Π on the right is conjugated, and Nᵀ stands for Nᴴ.
"""

from __future__ import annotations

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from lbl_dist.accuracy.decomposition import Decomposition
from lbl_dist.accuracy.digits import HALF_THE_DIGITS
from lbl_dist.accuracy.doubled import random_columns
from lbl_dist.accuracy.gmres import column_dots, column_lengths, largest_entries, ratio
from lbl_dist.accuracy.null_basis import Family, NullBasis
from lbl_dist.accuracy.system import EPSILON, Equations
from lbl_dist.errors import InputError
from lbl_dist.matrix.components import components
from lbl_dist.memory.budget import require

_COPIES_OF_A_BASIS, _COPIES_OF_THE_MATRIX = 3, 3  # the latter while its components are sought
_VECTORS_FOR_A_BASIS = 64  # that refine it, and tell its errors
_WIDEST_BASIS = 64  # packed columns, above which a projection takes fewer sweeps without the basis, ...
_SMALL_BASIS = 1 << 17  # ... unless that has no more entries than this
_LENGTH_PROBES = 32  # so that few estimates of ‖v‖² are off by a factor of 2
_TRACE_PROBES = 8
_STEPS_PER_COLUMN = 2  # of conjugate gradients, by when the basis would have cost no more
_NEAR_THE_FLOOR = 1e-13  # a gradient that is so small beside x ...
_PATIENCE = 5  # ... and has not fallen in so many steps is a rounding error; a larger one takes more steps
_CANCELLED = 4 * EPSILON  # of an entry of b: a remainder below this is a rounding error

_MADE: WeakKeyDictionary[Decomposition, Pseudoinverse] = WeakKeyDictionary()


def pseudoinverse_of(factor: Decomposition) -> Pseudoinverse:
    """For an exact factor with zero pivots. It is made once, and freed with the factor. Collective."""
    if factor not in _MADE:
        _MADE[factor] = Pseudoinverse(factor)
    return _MADE[factor]


class Pseudoinverse:
    """Methods are collective."""

    def __init__(self, factor: Decomposition) -> None:
        matrix, vectors = factor.matrix, factor.null_vectors
        self.stored, self._vectors, self._team = vectors.stored, vectors, matrix.team
        require(self._team, _COPIES_OF_THE_MATRIX * matrix.nbytes, "the pseudo-inverse")
        self._unit = factor.figures.unit
        self._middle = self.stored.pivots.pseudoinverse(factor.nullity.is_zero)
        self.equations = Equations(matrix.pattern, matrix.symmetric, self.stored.scale)
        self.component = components(matrix.pattern, matrix.symmetric)  # by row

        # Every rank learns the component and the scale of each zero pivot.
        team, placement = self._team, self.stored.placement
        by_rank = team.allgather(placement.labels[vectors.slots])
        labels, first = np.concatenate(by_rank), sum(map(len, by_rank[: team.rank]))
        order, rows = np.argsort(labels), np.flatnonzero(np.isin(placement.row_labels, labels))
        about = np.zeros((2, len(labels)))
        places = order[np.searchsorted(labels, placement.row_labels[rows], sorter=order)]
        about[:, places] = self.component[rows], self.stored.scale[rows]
        names, scales = team.sum(about)
        self._names, among, self._nullities = np.unique(names, return_inverse=True, return_counts=True)
        column = np.empty(len(labels), np.int64)
        column[np.argsort(among, kind="stable")] = np.arange(len(labels))
        column -= (np.cumsum(self._nullities) - self._nullities)[among]
        own = slice(first, first + len(vectors.slots))
        self._columns, self._scales = column[own], scales[own, None]  # the packed column of each own pivot

        self._among = np.searchsorted(self._names, self.component).clip(max=len(self._names) - 1)
        is_singular = self._names[self._among] == self.component
        self._nullity = np.where(is_singular, self._nullities[self._among], 0)  # by row
        is_wide = self._nullities.max() > _WIDEST_BASIS
        self._iterates = bool(is_wide and team.sum(int(self._nullity.sum())) > _SMALL_BASIS)

    @cached_property
    def basis(self) -> NullBasis:
        families, size = [], int(self._nullity.sum()) * self.stored.dtype.itemsize
        probing = _VECTORS_FOR_A_BASIS * len(self._nullity) * self.stored.dtype.itemsize
        require(self._team, _COPIES_OF_A_BASIS * size + probing, "a basis of the null space")
        for nullity in np.unique(self._nullities).tolist():
            rows, members = np.flatnonzero(self._nullity == nullity), np.cumsum(self._nullities == nullity)
            blank = np.empty((len(rows), nullity), self.stored.dtype)
            families.append(Family(rows, members[self._among[rows]] - 1, int(members[-1]), blank))

        def vectors(batch: slice) -> np.ndarray:
            is_chosen = self._columns[:, None] == np.arange(batch.start, batch.stop)
            return self.equations.scale * self._vectors.combined(is_chosen)

        basis = NullBasis(self.equations, self.sweep, vectors, families, self.stored.hermitian)
        self._iterates = False
        return basis

    @cached_property
    def effect_of_rounding(self) -> float:
        """If the zero eigenvalues of S A S are μ and not 0, its entries were rounded. That has moved the
        others by about as much, and so pdet A and A⁺ by the share μ trace (S A S)⁺."""
        stored, team, scale = self.stored, self._team, self.equations.scale
        probes = random_columns(len(scale), _TRACE_PROBES, team.rank).astype(stored.dtype)
        rest = self.basis.scaled_without()(probes)
        null = probes - rest
        image = stored.solve(self._middle, rest if stored.hermitian else rest.conj())
        product = scale * self.equations.multiply_exactly(scale * null)
        pairs = (null if stored.hermitian else null.conj(), product), (null, null), (rest, image)
        form, length, trace = abs(team.sum(np.array([column_dots(*pair) for pair in pairs]))).mean(axis=1)
        return float(min(form / length, EPSILON * self._unit) * trace)

    def sweep(self, b: np.ndarray) -> np.ndarray:
        """G b"""
        return self.stored.solve(self._middle, b, scaled=True)

    def apply(self, b: np.ndarray) -> np.ndarray:
        """A⁺ b, without refinement."""
        return self.shortest(self.sweep(self.in_range(b)))

    def shortest(self, x: np.ndarray, beside: float = 0.0) -> np.ndarray:
        """(I − Π) x. What is left of the null space is a rounding error of the result, and not just of x; or
        one of the size `beside`, for a correction."""
        if self._iterates and (found := self._by_conjugate_gradients(x, beside)) is not None:
            return found
        return self.basis.without(self.basis.without(x))

    def in_range(self, b: np.ndarray) -> np.ndarray:
        """The orthogonal projection of b on the range of A."""
        own = b if self.stored.hermitian else b.conj()
        rest = self.shortest(own)
        is_noise = (rest != 0) & (abs(rest) <= _CANCELLED * abs(own))
        if self._team.max(int(is_noise.any())):
            rest = self.shortest(np.where(is_noise, 0, rest))
        return rest if self.stored.hermitian else rest.conj()

    def slogdet(self) -> tuple[float | complex, float]:
        stored, team = self.stored, self._team
        values = self._nonzero_eigenvalues()
        logarithm = np.log(abs(values)).sum() - 2 * np.log(stored.scale).sum()
        half_turns = np.count_nonzero(values < 0) if stored.hermitian else np.angle(values).sum() / np.pi
        half_turns, logarithm = team.sum(np.array([half_turns, logarithm])).tolist()
        logarithm += self.basis.log_gram
        if stored.hermitian:
            return (complex if stored.dtype.kind == "c" else float)((-1.0) ** half_turns), logarithm
        sign = np.exp(1j * np.pi * half_turns)
        for family in self.basis.families:
            squares = family.by_component(family.overlaps(team, family.values.conj())).conj()  # Qᵀ Q
            if team.max(int(np.linalg.svd(squares, compute_uv=False).min() < HALF_THE_DIGITS)):
                raise InputError(
                    "the pseudo-determinant cannot be computed: the matrix is complex symmetric, and its "
                    "eigenvalue 0 has fewer eigenvectors than it has copies"
                )
            signs, logarithms = np.linalg.slogdet(squares)
            sign, logarithm = sign * signs.prod(), logarithm + float(logarithms.sum())
        return complex(sign / abs(sign)), logarithm

    def _nonzero_eigenvalues(self) -> np.ndarray:
        """This rank's factors of pdet D, or if D is complex symmetric, of det(D + Ē Eᴴ)."""
        stored, slots = self.stored, self._vectors.slots
        values, partner = np.where(stored.is_pivot, stored.eigenvalues, 1), stored.pivots.partner
        values[slots] = 1
        if not stored.hermitian:
            is_paired, sides = partner[slots] >= 0, np.zeros((stored.slots, 2), complex)
            sides[stored.pivots.pairs[0], 0] = sides[stored.pivots.pairs[1], 1] = 1
            weights = self._vectors.overlaps(sides)[is_paired].conj()
            first, among = np.unique(np.minimum(slots, partner[slots])[is_paired], return_inverse=True)
            blocks = stored.pivots.blocks(first)
            np.add.at(blocks, among, weights[:, :, None] * weights[:, None, :])
            values[first], values[partner[first]] = np.linalg.det(blocks), 1
        return values

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        """This rank's rows of Nᴴ x."""
        if self.stored.hermitian:
            return self._vectors.overlaps(self.stored.forward(x, scaled=True))
        return self._vectors.overlaps(self.stored.forward(x.conj(), scaled=True)).conj()

    @cached_property
    def _lengths(self) -> np.ndarray:
        """Estimates of those of N's columns."""
        probes = random_columns(len(self.component), _LENGTH_PROBES, self._team.rank)
        mean_squares = np.square(abs(self._gradient(probes) / self._scales)).mean(axis=1, keepdims=True)
        return self._scales * np.sqrt(np.maximum(mean_squares, 1))

    def _by_conjugate_gradients(self, x: np.ndarray, beside: float) -> np.ndarray | None:
        """(I − Π) x as the residual of min ‖x − N c‖, or None if N is too ill-conditioned for that."""
        if x.dtype.kind == "c" and self.stored.dtype.kind != "c":
            found = self._by_conjugate_gradients(np.ascontiguousarray(x).view(float), beside)
            return found if found is None else found.view(complex)
        team, lengths, unit = self._team, self._lengths, largest_entries(self._team, x)
        x, direction = ratio(x, unit), np.zeros((len(lengths), x.shape[1]))
        floor = ratio(np.full(len(unit), beside), unit)
        squares, idle, least = np.zeros(len(unit)), np.zeros(len(unit)), np.full(len(unit), np.inf)
        for _ in range(_STEPS_PER_COLUMN * int(self._nullities.max())):
            gradient = self._gradient(x) / lengths
            steepest, size = largest_entries(team, gradient), np.maximum(largest_entries(team, x), floor)
            idle, least = np.where(steepest < least, 0, idle + 1), np.minimum(least, steepest)
            is_stuck = (idle >= _PATIENCE) & (steepest <= _NEAR_THE_FLOOR * size * idle / _PATIENCE)
            has_vanished = size <= EPSILON**2
            if (is_done := (steepest <= EPSILON * size) | is_stuck | has_vanished).all():
                # N has the pivots' scales for its own rows, so this bounds ‖Π x‖.
                left = column_lengths(team, gradient * lengths / self._scales)
                if ((left <= HALF_THE_DIGITS * (column_lengths(team, x) + floor)) | has_vanished).all():
                    return np.where(has_vanished, 0, x * unit)
                break
            previous, squares = squares, team.sum(column_dots(gradient, gradient).real)
            direction = np.where(is_done, 0, gradient + direction * ratio(squares, previous))
            step = self.equations.scale * self._vectors.combined(direction / lengths)
            slope, curvature = team.sum(
                np.array([column_dots(direction, gradient).real, column_dots(step, step).real])
            )
            x = x - step * ratio(slope, curvature)
        return None
