"""Which pivots stand for zero eigenvalues, and whether the inertia of D is surely that of A.

A pivot d with v as its column of L⁻ᴴ makes A as near to singular as d / ‖v‖² is small. The size of d alone
does not tell, since rounding leaves it at ε ‖v‖². Nor need a null vector show as a small pivot. So the
evidence comes from the random vectors of measures.py, which see the whole factor.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from lbl_dist.accuracy.measures import Measures
from lbl_dist.accuracy.system import EPSILON
from lbl_dist.kernels.core.inspection import Inspection
from lbl_dist.kernels.core.whole import WholeFactor, sizes_of_forms
from lbl_dist.options import DEFAULT_ZERO_TOL
from lbl_dist.parallel.team import Team
from lbl_dist.stored.factor import StoredFactor

_UNLUCKY = 100  # four probes fall this far short of a sum of squares once in 5,000 times
_DROPPABLE = 1e-4  # dropping a larger pivot would change the matrix too much, unless zero_tol is near it
_SUSPECT = 1e3  # a quotient whose first estimate is within this factor of zero_tol gets a closer look
_CLOSE = 20  # an eigenvalue within this factor of zero_tol is too close to call
_ROUNDED = 10  # a quotient within this many times the effect of rounded entries may be a true zero's
_RESOLVED = 1e4  # one that is so many times their effect is the regularization's, and no rounding error
_LEAST_RESTORED = 1e-22  # a smaller eigenvalue would turn the rounding of b into an x that cannot explain b
_CONTRACTIONS = 4  # steps in which refinement must shrink a random error ...
_CONTRACTED = 0.01  # ... to this share of one of its entries
_HOPELESS = 10  # an error that has grown so much will not shrink in the steps that are left


@dataclass(slots=True)
class Nullity:
    is_zero: np.ndarray  # by slot, in the order of BlockDiagonal.eigenvalues
    count: int
    certain: bool
    has_tiny_pivots: bool = False  # zeros, or pivots that come near
    is_structural: bool = False  # the zeros follow from where A has entries, so every scaling has them
    bound: float = np.inf  # the `inverse_bound`, if it has settled that there are no zeros
    restored: StoredFactor | None = None  # the factor that this describes, if some pivots had to be restored


class Tolerance(NamedTuple):
    """What counts as a zero eigenvalue of the scaled matrix, whose largest entry is about `unit`."""

    zero_tol: float
    unit: float
    # An eigenvalue far below zero_tol is a certain zero even if the rounding of A's entries is too small
    # to account for it: the caller has raised zero_tol, or the matrix holds a rounded shift.
    is_lenient: bool
    # The entries look exact and zero_tol is the default, so an eigenvalue that is provably not 0 is not zero.
    is_strict: bool
    # The diagonal has both signs and no zero, and the units of S A S are our own.
    # An eigenvalue that the entries settle then keeps its sign, since only the scaling has made it tiny.
    is_regularized: bool = False
    # L has huge entries, so a tiny pivot's vector may be far from the null space. Only certainty drops one.
    has_grown: bool = False


class Quotients(NamedTuple):
    """Of the vectors V of some pivots, each at unit length, and beside the matrix's `unit`."""

    slots: np.ndarray
    sizes: np.ndarray  # of this rank's rows of Vᴴ A V
    noise: np.ndarray  # how much of each may be due to the rounding of A's entries, or to the errors in V
    pivots: np.ndarray  # vᴴ A v itself, for v as it is, ...
    misfits: np.ndarray  # ... and how far the other vectors may have put that off
    lengths: np.ndarray  # ‖v‖
    largest: float  # in the span of V, which is far above `sizes` where the vectors are nearly parallel


class NullityJudge(NamedTuple):
    """Judges a factor F = L D Lᴴ of S A S, of order n. Every method is collective."""

    measures: Measures | Inspection
    stored: StoredFactor
    n: int
    tolerance: Tolerance
    factor_error: float  # about ‖S A S − F‖ / unit, or infinite where the pivoting gives no bound

    def plainly(self) -> Nullity | None:
        """Most matrices take one forward sweep, and most singular ones three. None for the others."""
        assert isinstance(self.measures, Measures)  # a whole factor takes this step as it is made
        exact_zeros, count, squares = self.measures.first_look()
        bound = inverse_bound(squares, self.tolerance.unit)
        if not is_clear(bound, self.tolerance.zero_tol, self.factor_error):
            return None
        forms = self.measures.null_forms(exact_zeros) if count else None
        return plain_rank(exact_zeros, count, forms, bound, self.tolerance.unit)

    def judge(self) -> Nullity:
        """It takes about ten sweeps."""
        team, unit, near_zero = self.stored.team, self.tolerance.unit, _SUSPECT * self.tolerance.zero_tol
        exact_zeros, count = self._exact_zeros()
        suspects = self.measures.suspects(unit * max(_DROPPABLE, near_zero), unit * near_zero)
        any_suspects = bool(team.max(len(suspects)))
        if not (count or any_suspects):
            return Nullity(exact_zeros, 0, self._others_are_sure(exact_zeros))

        is_zero = exact_zeros.copy()
        is_zero[suspects] = True
        found = self._quotients(is_zero, any_suspects)
        if self.tolerance.is_regularized and (mended := self._restored(found)):
            return Nullity(np.zeros(len(is_zero), bool), 0, certain=True, restored=mended)
        certain = self._settle_zeros(is_zero, found) and self._others_are_sure(is_zero)
        if any_suspects and not certain and (self.tolerance.has_grown or self._suspects_cancel()):
            is_zero, certain = exact_zeros, not count and self._others_are_sure(exact_zeros)
        return Nullity(is_zero, int(team.sum(np.count_nonzero(is_zero))), certain, has_tiny_pivots=True)

    def is_regular_and_near(self) -> bool:
        """For a factor with errors far above rounding: whether it surely has the inertia of A."""
        return self._others_are_sure(np.zeros(self.stored.slots, bool))

    def _exact_zeros(self) -> tuple[np.ndarray, int]:
        mask = self.stored.is_pivot & (self.stored.eigenvalues == 0)
        return mask, int(self.stored.team.sum(np.count_nonzero(mask)))

    def _quotients(self, is_zero: np.ndarray, is_thorough: bool) -> Quotients:
        slots, rows, largest = self.measures.quotients(is_zero, is_thorough)
        return Quotients(slots, rows[0], rows[1], rows[2], rows[3], rows[4], largest)

    def _restored(self, found: Quotients) -> StoredFactor | None:
        """The factor with vᴴ A v for those of these pivots that are off, if that surely has the inertia of A.

        Cancellation takes the digits of a pivot that only a regularization keeps from zero, but not those of
        its quotient.
        """
        stored, slots = self.stored, found.slots
        is_resolved = found.sizes > np.minimum(_RESOLVED * found.noise, _CLOSE * self.tolerance.zero_tol)
        computed = stored.eigenvalues[slots]
        is_off = (stored.pivots.partner[slots] < 0) & (
            abs(found.pivots - computed) > _ROUNDED * found.misfits
        )
        is_sound = (
            is_resolved & (found.sizes > _LEAST_RESTORED) & (np.where(is_off, found.pivots, computed) != 0)
        )
        if stored.team.max(len(slots) - np.count_nonzero(is_sound)):
            return None
        slots, values, computed = slots[is_off], found.pivots[is_off], computed[is_off]
        diagonal, eigenvalues, changes = (
            each.copy() for each in (stored.pivots.diagonal, stored.eigenvalues, stored.changes)
        )
        diagonal[slots], eigenvalues[slots], changes[slots] = values, values, np.where(computed, 0, values)
        if not _contract(self.measures.errors(None, diagonal), self.n):
            return None
        pivots = replace(stored.pivots, diagonal=diagonal)
        return replace(stored, pivots=pivots, eigenvalues=eigenvalues, changes=changes)

    def _suspects_cancel(self) -> bool:
        """In an indefinite matrix, the huge terms v vᴴ / d of several pivots may cancel in the inverse."""
        return self.measures.inverse_size(None) * self.tolerance.zero_tol <= 1

    def _others_are_sure(self, is_zero: np.ndarray) -> bool:
        """Whether the eigenvalues that are not taken as zero are clear of it, with the signs that D gives."""
        bound = inverse_bound(self.measures.squares(is_zero), self.tolerance.unit)
        return _are_sure(self.measures, is_zero, self.n, bound, self.tolerance.zero_tol, self.factor_error)

    def _settle_zeros(self, is_zero: np.ndarray, found: Quotients) -> bool:
        """Unmarks the suspects that are no zeros, and returns whether the others surely are."""
        team, tolerance = self.stored.team, self.tolerance
        sizes = abs(self.stored.eigenvalues[found.slots]) / tolerance.unit  # an exact zero stays one
        regular = np.minimum(found.sizes, sizes / found.lengths**2) > tolerance.zero_tol
        if tolerance.is_strict:
            regular |= (found.sizes > _CLOSE * found.noise) & (sizes > 0)
        is_zero[found.slots[regular]] = False
        changed, before = team.sum((np.count_nonzero(regular), len(regular)))
        if changed == before:
            return True
        if changed:
            found = self._quotients(is_zero, is_thorough=True)
        squares, noise_squares = team.sum((found.sizes.dot(found.sizes), found.noise.dot(found.noise)))
        is_rounding = squares**0.5 <= _ROUNDED * noise_squares**0.5
        if is_rounding and found.largest <= max(tolerance.zero_tol, DEFAULT_ZERO_TOL):
            return True
        largest = max(found.largest, team.max(found.sizes.max(initial=0)))
        return bool(tolerance.is_lenient and largest <= tolerance.zero_tol / _CLOSE)


def inverse_bound(squares: float, unit: float) -> float:
    """A likely bound on unit ‖F⁺‖, from an estimate of Σ ‖v‖² / |d| ≥ ‖F⁺‖."""
    return _UNLUCKY * unit * squares


def is_clear(bound: float, zero_tol: float, error: float) -> bool:
    """The first test: whether an `inverse_bound` keeps every eigenvalue far from zero_tol and `error`."""
    return bound * (_CLOSE * zero_tol) < 1 and bound * error < 1


def is_surely_regular(
    core: WholeFactor, values: np.ndarray, n: int, bound: float, zero_tol: float, error: float
) -> bool:
    """For a compiled factor without zero pivots, of a matrix that is scaled to a `unit` of 1."""
    return _are_sure(core.inspection(values), None, n, bound, zero_tol, error)


def _are_sure(
    measures: Measures | Inspection,
    is_zero: np.ndarray | None,
    n: int,
    bound: float,
    zero_tol: float,
    error: float,
) -> bool:
    """Whether F's other eigenvalues are clear of zero, and A's have their signs. Measures cost sweeps."""
    margin = _CLOSE * zero_tol
    are_clear = bound * margin < 1 or measures.inverse_size(is_zero) * margin <= 1
    return bool(are_clear and (bound * error < 1 or _contract(measures.errors(is_zero, None), n)))


def _contract(errors: Iterator[float], n: int) -> bool:
    """Whether they show that every eigenvalue of I − F⁺ A is below 1 in size. Then no matrix between F and A
    is singular, so both have one inertia."""
    for size in islice(errors, _CONTRACTIONS):
        if not _CONTRACTED < size < _HOPELESS * n**0.5:
            return bool(size <= _CONTRACTED)
    return False


def plain_rank(
    is_zero: np.ndarray, count: int, forms: np.ndarray | None, bound: float, unit: float
) -> Nullity | None:
    """For a factor that `is_clear` but for its exact zeros, whose `forms` are those of Measures.null_forms.
    None if these leave a doubt. The vectors have at least unit length in every combination, so what is left
    of the first form bounds the eigenvalues."""
    if forms is None:
        return Nullity(is_zero, 0, certain=True, bound=bound)
    size, corrected, noise = sizes_of_forms(forms)
    noise += EPSILON * bound / _UNLUCKY * corrected  # F⁺ has its own error
    if not (size <= _ROUNDED * noise and size <= DEFAULT_ZERO_TOL * unit):
        return None
    return Nullity(is_zero, count, certain=True, has_tiny_pivots=True, is_structural=size == corrected == 0)


def has_both_signs(diagonal: np.ndarray, team: Team, n: int) -> bool:
    """And no zero, as that of a regularized KKT matrix of order n. Collective."""
    negative, positive = team.sum((np.count_nonzero(diagonal < 0), np.count_nonzero(diagonal > 0)))
    return bool(negative and positive and negative + positive == n)


def factor_error(growth: float, threshold: float) -> float:
    """A generous ‖S A S − L D Lᴴ‖, beside the largest entry, where no entry of L exceeds 1 / threshold."""
    if not threshold:
        return np.inf
    # The builtins max and min would take a twentieth of the time of a tiny factorization.
    return 0.1 * EPSILON * (1 if growth < 1 else growth) / (0.01 if threshold > 0.01 else threshold)
