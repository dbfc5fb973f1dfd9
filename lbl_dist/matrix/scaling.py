"""A diagonal S such that every row of S A S has its largest entry near one.

Many S do that, and some leave a regular matrix looking singular. The best maximise Σ log sᵢ (the dual
of a maximum-product matching), so that is how two candidates are compared.
"""

from __future__ import annotations

import numpy as np

from lbl_dist.kernels.core.survey import extremes
from lbl_dist.kernels.sparse.balance import Balance, powers_of_two
from lbl_dist.kernels.sparse.rows import row_maxima
from lbl_dist.matrix.pattern import Pattern, real_sizes
from lbl_dist.parallel.team import Team

SAME_SCALING = 4  # bits by which two scalings may differ, and yet lead to the same results
_SWEEPS = 300  # at most, for `rebalance`
_EVEN = 1e6  # the span of the rows' largest entries off the diagonal, in units that someone has chosen well


def equilibrate(pattern: Pattern, values: np.ndarray) -> np.ndarray:
    """This rank's rows of S. They are powers of two, so scaling rounds nothing."""
    return Balance(pattern, real_sizes(values)).equilibrated()


def misfit_of(pattern: Pattern, values: np.ndarray, scale: np.ndarray) -> float:
    """The factor by which the largest entry of a row of S A S is furthest from 1."""
    return Balance(pattern, real_sizes(values)).misfit(scale)


def span_of(team: Team, scale: np.ndarray) -> float:
    """The largest factor of S over the smallest."""
    largest, inverse = team.max(extremes(scale))
    return float(largest) * float(inverse)


def bits_between(team: Team, one: np.ndarray, other: np.ndarray) -> float:
    """By how many powers of two the factors of two scalings differ at most."""
    return float(team.max(abs(np.log2(one / other)).max(initial=0)))


def rebalance(pattern: Pattern, values: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, bool]:
    """Another S, for a matrix that looks singular under `scale`, and whether its pattern has proved it so.

    If the caller's units are even but for the diagonal, as with barrier terms, Ruiz's iteration from those
    units is best. Raising a tiny diagonal to one makes a small eigenvalue as small as its square.

    Otherwise the rows of |S A S| come to sum to one, which singles out one S. Where the pattern allows no
    such S, the search drifts without end and wipes out entries on its way, so Ruiz's is all that is left.
    """
    sizes = real_sizes(values)
    balanced, plain = (
        Balance(pattern, sizes).rebalanced(scale, _SWEEPS, True),
        Balance(pattern, sizes).afresh(),
    )
    if balanced is None:
        return plain, True
    is_new = bits_between(pattern.team, plain, scale) > SAME_SCALING
    return plain if is_new and _has_even_couplings(pattern, sizes) else balanced, False


def _has_even_couplings(pattern: Pattern, sizes: np.ndarray) -> bool:
    couplings = sizes.copy()
    couplings[pattern.diagonal] = 0
    largest = _maxima(pattern, couplings, np.ones(pattern.height))
    return span_of(pattern.team, largest[largest > 0]) <= _EVEN


def rows_then_columns(pattern: Pattern, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Powers of two that equilibrate a nonsymmetric A, and that undo any scaling of its rows."""

    def inverse(largest: np.ndarray) -> np.ndarray:
        return powers_of_two(1 / np.where(largest >= np.finfo(float).tiny, largest, 1))

    rows = inverse(_maxima(pattern, real_sizes(values), np.ones(pattern.height)))
    return rows, inverse(_maxima(pattern, real_sizes(pattern.transposed(values)), rows))


def _maxima(pattern: Pattern, sizes: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return row_maxima(pattern.starts, pattern.local_columns, sizes, pattern.extend(scale))
