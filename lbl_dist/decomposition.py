"""S A S = P (L D Lᴴ + E) Pᵀ across the ranks, and what D tells of A. Vectors are this rank's rows."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg

from lbl_dist.errors import LBLError
from lbl_dist.kernels.underflow import flush_to_zero
from lbl_dist.kernels.vectors import column_norms
from lbl_dist.matrix import Matrix
from lbl_dist.numeric.block_diagonal import BlockDiagonal
from lbl_dist.numeric.factorization import Factorization
from lbl_dist.options import Options
from lbl_dist.parallel.pattern import real_sizes
from lbl_dist.records import Inertia, RankStats
from lbl_dist.substitution.accuracy import System
from lbl_dist.substitution.zero_pivots import ZeroPivots, find_zero_pivots
from lbl_dist.symbolic.plan import Plan

if TYPE_CHECKING:
    from lbl_dist.kernels.bunch_kaufman import Rule

Progress = Callable[[float], None]

_PERTURBATION = {"double": 1e-8, "single": 1e-4}  # about √ε, where diag_perturb is not given
_TRUSTED_GROWTH = 1e8


class Decomposition:
    """With `retain`, `refactor` can later factor just the fronts that a change of values reaches."""

    def __init__(
        self,
        plan: Plan,
        matrix: Matrix,
        scale: np.ndarray,
        options: Options,
        progress: Progress | None = None,
        retain: bool = False,
    ) -> None:
        self.plan, self.team, self.options = plan, matrix.team, options
        self.matrix, self.scale = matrix, scale
        single = options.precision == "single"
        dtype = np.dtype(("DF" if matrix.is_complex else "df")[single])
        values = self.entries()
        sizes = real_sizes(values)
        self.largest_entry = float(self.team.max(max(sizes.max(initial=0), -sizes.min(initial=0)))) or 1.0
        # Equilibration leaves every row's largest entry near 1, so tolerances then need no unit.
        self.unit = self.largest_entry if options.scaling == "none" else 1.0
        self.perturbs = options.static or options.quasi_definite
        held = _bytes_of(plan, plan.forest, plan.rows, plan.entries, matrix, matrix.pattern, self)
        self.numeric = Factorization(self.team, plan, dtype, self._rule(), held, retain)
        self.numeric.meter.add(_bytes_of(self.numeric.variables))
        self._factor(values, progress, None)

    def refactor(
        self, matrix: Matrix, scale: np.ndarray, entries: np.ndarray, only: tuple[np.ndarray, set[int]]
    ) -> None:
        """Takes a matrix whose `entries` differ only in the fronts `only` (see Factorization.run)."""
        self.matrix, self.scale = matrix, scale
        for name in ("_scaled_norm", "inverse_pivots", "_definite_inverse"):
            self.__dict__.pop(name, None)
        self._factor(entries[:], None, only)  # the meter counts a view only while it lives

    def apply(self, b: np.ndarray, definite: bool = False) -> np.ndarray:
        """S P L⁻ᴴ D⁺ L⁻¹ Pᵀ S b, or with |D|⁻¹ for D⁺."""
        middle = self._definite_inverse if definite else self.inverse_pivots
        if self.options.precision == "double":
            return self.sweeps.solve(middle, b, self.scale)
        largest = self.team.max(column_norms(np.ascontiguousarray(real_sizes(b)), self.scale)[1])
        size = np.ldexp(1.0, np.frexp(largest)[1] - 1)  # a power of two brings b into float32's range
        return self.sweeps.solve(middle, b / size, self.scale) * size

    def system(self, stop_tol: float) -> System:
        """A x = b with this factor as its preconditioner."""
        matrix, scale = self.matrix, self.scale[:, None]

        def projected(r: np.ndarray) -> np.ndarray:
            return self.apply(self.zeros.without_null_part(scale * r) / scale)

        # Only an exact factor with a clear rank can vouch that a large x is not a null vector.
        limit = 1e3 * max(stop_tol, 1e-14) if not self.is_exact else 1e-2 if self.zeros.certain else 1e-6
        # With an exact singular factor, one step reaches the least residual; more would build on noise.
        restart = 1 if self.is_exact and self.zeros.count else 30
        return System(
            self.team, matrix.multiply, matrix.multiply_sizes, matrix.pattern.row_lengths, matrix.norm,
            scale, self._scaled_norm, self.apply, projected if self.zeros.count else self.apply,
            max(min(limit, 0.5), stop_tol), restart,
        )  # fmt: skip

    @cached_property
    def _scaled_norm(self) -> float:
        sums = self.matrix.multiply_sizes(self.scale[:, None])[:, 0] * self.scale
        return float(self.team.max(sums.max(initial=0)))

    @cached_property
    def inverse_pivots(self) -> BlockDiagonal:
        return self.pivots.pseudoinverse(self.zeros.is_zero if self.zeros.count else None)

    @cached_property
    def _definite_inverse(self) -> BlockDiagonal:
        inverse = self.pivots.absolute_inverse(self.zeros.is_zero, self.unit)
        inverse.diagonal[~self.is_pivot] = 0  # the backward sweep needs zeros where other ranks eliminate
        return inverse

    def entries(self) -> np.ndarray:
        """The lower triangle of S A S, by columns, at the ranks that assemble it."""
        matrix = self.matrix
        values = self.plan.lower_triangle(matrix.pattern, matrix.symmetric, self.scale)
        return np.conjugate(values, out=values) if matrix.is_complex and matrix.hermitian else values

    def _rule(self) -> Rule:
        options = self.options
        size = self.unit * (options.diag_perturb or _PERTURBATION[options.precision])
        # A quasi-definite matrix's tiny pivots are sound, so only static pivoting perturbs them.
        floor = size if options.static else 1e-30 * self.unit
        return {
            "threshold": 0.0 if self.perturbs else options.pivot_threshold,
            "negligible": 0.0 if self.perturbs else options.zero_tol * self.unit,
            "floor": floor if self.perturbs else 0.0,
            "perturbation": size if self.perturbs else 0.0,
            "in_order": options.quasi_definite,
            "hermitian": self.matrix.is_complex and self.matrix.hermitian,
        }

    def _factor(self, values: np.ndarray, progress: Progress | None, only: Any) -> None:
        team, numeric, hermitian = self.team, self.numeric, self.matrix.hermitian
        if self.options.quasi_definite:
            signs = np.where(self.matrix.symmetric[self.matrix.pattern.diagonal].real > 0, 1, -1)
            numeric.variables.signs[self.plan.home_slots] = self.plan.rows.deliver(signs.astype(np.int8))
        before = (team.bytes_sent, team.messages, time.perf_counter(), team.waiting_seconds)
        expected = max(self.plan.forecast.flops[team.rank], 1.0)

        def report(flops: float) -> None:
            with _flushing(False):
                progress(min(flops / expected, 1.0))  # type: ignore[misc]

        with np.errstate(all="ignore"):
            with _flushing(self.unit > 1e-200):
                numeric.run(values.astype(numeric.dtype, copy=False), report if progress else None, only)
            after = (team.bytes_sent, team.messages, time.perf_counter(), team.waiting_seconds)
            self.sweeps = numeric.sweeps()
            self.pivots, self.is_pivot = numeric.pivots()
            renewed = None if only is None else numeric.renewed(only)
            if renewed is None:
                self.eigenvalues = self.pivots.eigenvalues(hermitian)
            else:
                if team.size > 1:  # a delayed pivot may have come from another rank, or gone to one
                    guests = len(self.is_pivot) - len(self.eigenvalues)
                    self.eigenvalues = np.pad(self.eigenvalues, (0, guests)) * self.is_pivot
                self.eigenvalues[renewed] = self.pivots.part(renewed).eigenvalues(hermitian)
            counts, change = numeric.counts(), numeric.variables.change
            traffic: Any = [stop - start for start, stop in zip(before, after, strict=True)]
            mine = RankStats(float(counts.flops), round(counts.entries), numeric.meter.peak, *traffic)
            perturbed = np.count_nonzero(change) if self.perturbs else 0
            overflowed = int(not np.isfinite(self.eigenvalues).all())
            sums = [np.count_nonzero(self.pivots.partner >= 0) // 2, counts.delayed, perturbed, overflowed]
            ranks, sums_by_rank, largest = zip(*team.allgather((mine, sums, counts.largest)), strict=True)
            self.per_rank, self.growth = ranks, float(max(largest) / self.largest_entry)
            self.two_by_two, self.delayed, self.perturbed, overflowed = map(int, np.sum(sums_by_rank, axis=0))
            if overflowed:
                raise LBLError("the factorization overflowed; the default scaling and pivoting prevent that")
            self.is_exact = self.options.precision == "double" and not self.perturbed
            self.zeros = self._zero_pivots(change, renewed)

    def _zero_pivots(self, change: np.ndarray, renewed: np.ndarray | None) -> ZeroPivots:
        matrix, scale = self.matrix, self.scale[:, None]
        if not self.is_exact:
            is_zero = self.is_pivot & (self.eigenvalues == 0)
            count = int(self.team.sum(is_zero.sum()))
            return ZeroPivots(self.sweeps, self.pivots, matrix.hermitian, is_zero, count, certain=False)
        values = self.eigenvalues
        if renewed is not None and self.zeros.certain and not self.zeros.count:
            # A pivot's column of L⁻ᴴ lies in its subtree, so the pivots that stayed are still sound.
            values = np.full(len(values), np.inf, values.dtype)
            values[renewed] = self.eigenvalues[renewed]
        return find_zero_pivots(
            self.sweeps, self.pivots, matrix.hermitian, values, self.is_pivot, change,
            lambda v: scale * matrix.multiply(scale * v), self.options.zero_tol, self.unit,
        )  # fmt: skip

    def inertia(self) -> Inertia | None:
        """By Sylvester's law, that of D. Collective."""
        if not self.matrix.hermitian:
            return None
        negative = int(self.team.sum(np.count_nonzero((self.eigenvalues < 0) & ~self.zeros.is_zero)))
        return Inertia(self.matrix.pattern.n - negative - self.zeros.count, negative, self.zeros.count)

    def inertia_is_certain(self, inertia: Inertia | None) -> bool:
        """Without the threshold test, growth can turn a pivot's sign. Collective."""
        if self.options.quasi_definite and inertia is not None:
            expected = self.team.sum(np.count_nonzero(self.numeric.variables.signs < 0))
            return self.is_exact and inertia.negative == int(expected)
        return self.zeros.certain and self.growth < _TRUSTED_GROWTH

    def null_space(self) -> np.ndarray:
        """An orthonormal basis, by a QR factorization of each rank's rows and one of their triangles."""
        basis = self.scale[:, None] * self.zeros.null_vectors()
        if self.zeros.count == 0:
            return basis
        basis /= self.team.max(abs(basis).max(axis=0, initial=0))
        own, triangle = _graded_qr(basis)
        triangles, pieces = self.team.gather(triangle), []
        if triangles:
            ends = np.cumsum([len(piece) for piece in triangles])
            pieces = np.split(_graded_qr(np.concatenate(triangles))[0], ends[:-1])
        return own @ self.team.scatter(pieces)

    def slogdet(self) -> tuple[float | complex, float]:
        """det A = det D / det S². Collective."""
        kind = complex if self.matrix.is_complex else float
        if self.zeros.count:
            return kind(0), -np.inf
        values = self.eigenvalues if self.team.size == 1 else self.eigenvalues[self.is_pivot]
        turns = np.count_nonzero(values < 0) if self.matrix.hermitian else np.angle(values).sum()
        exponents = int(np.frexp(self.scale)[1].sum(dtype=np.int64)) - len(self.scale)
        logarithm, turns = self.team.sum(np.array([np.log(abs(values)).sum() - np.log(4) * exponents, turns]))
        sign = (-1.0) ** int(turns) if self.matrix.hermitian else np.exp(1j * turns)
        return kind(sign), float(logarithm)


@contextmanager
def _flushing(flush: bool) -> Iterator[None]:
    before = flush_to_zero(flush)
    try:
        yield
    finally:
        flush_to_zero(before)


def _graded_qr(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q R = matrix. Sorted rows and pivoted columns keep small rows as accurate as large ones."""
    if len(matrix) == 0:
        return matrix[:, :0], matrix
    rows = np.argsort(-abs(matrix).max(axis=1), kind="stable")
    q, r, columns = scipy.linalg.qr(matrix[rows], mode="economic", pivoting=True)
    return q[np.argsort(rows)], r[:, np.argsort(columns)]


def _bytes_of(*holders: Any) -> int:
    """The bytes of the arrays that are attributes of `holders`, or values of attributes."""
    arrays = {}
    for holder in holders:
        for value in vars(holder).values():
            for array in value.values() if isinstance(value, dict) else [value]:
                if isinstance(array, np.ndarray):
                    arrays[id(array)] = array.nbytes
    return sum(arrays.values())
