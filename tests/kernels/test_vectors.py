"""The one-pass loops over right-hand sides, against the numpy expressions that they replace."""

import numpy as np
import pytest

from lbl_dist.kernels.core.verdict import column_norms, row_errors
from lbl_dist.kernels.dense.pivots import weighted_squares
from lbl_dist.parallel.route import Route
from lbl_dist.parallel.team import team_alone

each_shape = pytest.mark.parametrize("shape", [(0, 2), (1, 1), (30, 1), (30, 4), (5, 0)])


@each_shape
@pytest.mark.parametrize("is_scaled", [False, True])
def test_rows_go_to_their_slots_and_back(shape, is_scaled):
    rng, (n, k) = np.random.default_rng(0), shape
    b, order, slots = rng.standard_normal(shape), rng.permutation(n), rng.permutation(n + 3)[:n]
    scale = rng.random(n) if is_scaled else None
    homing, factors = Route(team_alone(), order, {0: n}, {0: n}).homing(slots), scale if is_scaled else 1
    expected = np.zeros((n + 3, k))
    expected[slots] = (factors * b.T).T[order]
    assert np.array_equal(homing.to_slots(b, scale, n + 3), expected)
    assert np.array_equal(homing.to_rows(expected, scale).T, factors * (factors * b.T))


@each_shape
def test_column_norms(shape):
    rng = np.random.default_rng(1)
    x, scale = rng.standard_normal(shape), rng.random(shape[0])
    expected = [abs(y).max(axis=0, initial=0) for y in (x, scale[:, None] * x)]
    assert np.array_equal(column_norms(x, scale).T, expected)


def test_a_nan_in_any_row_makes_a_norm_infinite():
    x = np.where(np.eye(3, 4), np.nan, 2.0)
    assert np.array_equal(column_norms(x, np.ones(3)).T, [[np.inf, np.inf, np.inf, 2]] * 2)


@each_shape
def test_row_errors(shape):
    rng, (n, k) = np.random.default_rng(2), shape
    residual, b = rng.standard_normal((2, n, k))
    sizes, sums, scale, norms = rng.random(shape), rng.random((n, 2)), rng.random(n), rng.random((2, k))
    sums[3:4] = residual[3:4] = sizes[3:4] = b[3:4] = 0  # an empty row
    bound = np.minimum(np.outer(sums[:, 0], norms[0]), np.outer(sums[:, 1], norms[1]))
    miss, weight = np.maximum(abs(residual), 0.7 * sizes), 1 / np.where(sums[:, 0], sums[:, 0], np.inf)
    errors = [abs(residual) / (sizes + abs(b) + floor * bound + 1e-300) for floor in (1e-13, 1e-2)]
    maximal = abs(residual), scale[:, None] * abs(residual), *errors, miss
    expected = [rows.max(axis=0, initial=0) for rows in maximal]
    expected += [scale @ miss, scale @ abs(b), weight @ miss, weight @ abs(b)]
    found = row_errors(residual, sizes, b, sums, scale, norms.T.copy(), 0.7).T
    np.testing.assert_allclose(found, expected, rtol=1e-13)  # no term is negative, so nothing cancels


def test_weighted_squares():
    y = np.random.default_rng(3).standard_normal((8, 3))
    sizes, partner = np.array([2.0, 0, 3, 5, 0, 7, 0, 0]), np.intc([-1, -1, 3, 2, 5, 4, 7, 6])
    divisors = np.array([2, np.inf, 3, 3, 7, 7, np.inf, np.inf])
    assert weighted_squares(y, sizes, partner) == pytest.approx((y**2 / divisors[:, None]).sum(), rel=1e-13)
