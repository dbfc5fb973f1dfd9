"""Estimates of the condition number and of the forward error, by Hager's and Higham's method."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lbl_dist.decomposition import Decomposition
from lbl_dist.substitution.accuracy import solve_refined
from lbl_dist.substitution.gmres import Operator, ratio

_STEPS = 5


def condition_number(factor: Decomposition) -> float:
    """‖A‖∞ ‖A⁻¹‖∞, which for a symmetric matrix is also the number in the 1-norm."""
    if factor.zeros.count:
        return np.inf
    return factor.matrix.norm * _inverse_norm(factor, np.ones((len(factor.scale), 1)))


def forward_error(factor: Decomposition, b: np.ndarray, x: np.ndarray) -> np.ndarray:
    """For each column, ‖x − A⁻¹b‖∞ / ‖x‖∞ ≤ ‖ |A⁻¹| (|r| + its rounding error) ‖∞ / ‖x‖∞."""
    if factor.zeros.count:
        return np.full(b.shape[1], np.inf)
    slack = abs(b - factor.matrix.multiply(x)) + factor.system(0).rounding(x, b)
    bounds = np.array([_inverse_norm(factor, slack[:, [k]]) for k in range(b.shape[1])])
    sizes = factor.team.max(abs(x).max(axis=0, initial=0))
    return np.where((sizes == 0) & (bounds > 0), np.inf, ratio(bounds, sizes))


def _inverse_norm(factor: Decomposition, weights: np.ndarray) -> float:
    """‖ |A⁻¹| weights ‖∞ = ‖diag(weights) A⁻¹‖₁"""
    system, hermitian = factor.system(1e-10), factor.matrix.hermitian
    # A regular matrix has an empty row only where one was dropped from it.
    present = (factor.matrix.multiply_sizes(np.ones(weights.shape)) > 0).astype(factor.matrix.values.dtype)

    def solve(b: np.ndarray) -> np.ndarray:
        return solve_refined(system, present * b, factor.options.max_iter, 1e-10).x

    def solve_adjoint(b: np.ndarray) -> np.ndarray:
        return solve(b) if hermitian else solve(b.conj()).conj()

    return one_norm(factor, lambda v: weights * solve(v), lambda v: solve_adjoint(weights * v))


def one_norm(factor: Decomposition, apply: Operator, apply_adjoint: Operator) -> float:
    """A lower bound on ‖B‖₁ that is rarely below a third of it."""
    team, pattern = factor.team, factor.matrix.pattern
    n, rows = pattern.n, pattern.first + np.arange(pattern.height)[:, None]
    if n == 0:
        return 0.0
    total: Callable[[np.ndarray], float] = lambda v: float(team.sum(abs(v).sum()))  # noqa: E731
    ramp = np.where(rows % 2, -1, 1) * (1 + rows / max(n - 1, 1))  # catches what the climb misses
    best, climbed, x = total(apply(ramp)) / total(ramp), 0.0, np.full(rows.shape, 1 / n)
    for _ in range(_STEPS):
        image = apply(x)
        if (norm := total(image)) <= climbed:
            break
        climbed = norm
        slopes = abs(apply_adjoint(np.where(image == 0, 1, ratio(image, abs(image)))))
        steepest = team.max(slopes.max(initial=0))
        x = (rows == team.max(rows[slopes == steepest].max(initial=0))).astype(float)
    return max(best, climbed)
