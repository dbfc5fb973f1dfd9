"""Refinement around pivots that have no correct digit."""

import numpy as np
import pytest
import scipy.sparse as sp
from made_up import column, equations, with_pivots

import lbl_dist
from lbl_dist.accuracy.attempts import Attempts
from lbl_dist.accuracy.deflation import deflated
from lbl_dist.accuracy.modes import Request
from lbl_dist.accuracy.perturbed import perturbed_factor
from lbl_dist.accuracy.recovery import Recovery
from lbl_dist.numeric.pivot_rule import pivot_rule
from lbl_dist.options import Chosen

LOWERED = {"pivot_threshold": Chosen(1e-13)}


def grown(d, a, growth=1e15, **options):
    """A factor that has L = I and this D in the place of `a`."""
    factor = with_pivots(d, a, **options)
    factor.figures = factor.figures._replace(growth=growth)
    return factor


def inverse_of(d, a, growth=1e15):
    factor = grown(d, a, growth)
    return deflated(equations(a), factor.stored, factor.stored.eigenvalues == 0, factor.figures)


def test_ruined_pivots_are_replaced_and_sound_ones_stay():
    a = np.array([[5, 1e-5, 0], [1e-5, 2, 1], [0, 1, 3]])
    inverse = inverse_of([5, -7, 0], a)
    assert inverse.vectors.shape[1] == 2
    np.testing.assert_allclose(inverse(np.eye(3)), np.linalg.inv(a), atol=1e-13)


@pytest.mark.parametrize("hermitian", [True, False])
def test_complex_ones_too(hermitian):
    a = np.array([[5, 1e-5j], [-1e-5j if hermitian else 1e-5j, 2]])
    inverse = inverse_of(np.diag([5, -7 + 0j]), a)
    np.testing.assert_allclose(inverse(np.eye(2, dtype=complex)), np.linalg.inv(a), atol=1e-13)


def test_a_pivot_that_counts_as_zero_stays_out():
    factor = grown([1e-16, 3], [0, 2])
    inverse = deflated(equations([0, 2]), factor.stored, np.array([True, False]), factor.figures)
    np.testing.assert_allclose(inverse(np.eye(2)), np.diag([0, 0.5]), atol=1e-13)


@pytest.mark.parametrize("wrong", [0, 1])
def test_both_rows_of_a_pair_go_together(wrong):
    d = np.array([[0.0, 1], [1, 0]])
    a = d + np.diag(np.eye(2)[wrong])
    np.testing.assert_allclose(inverse_of(d, a)(np.eye(2)), np.linalg.inv(a), atol=1e-13)


def test_a_null_vector_among_them_is_left_out():
    np.testing.assert_allclose(inverse_of([3, 3], [1e-16, 2])(np.eye(2)), np.diag([0, 0.5]), atol=1e-13)


@pytest.mark.parametrize(
    ("d", "a", "growth"),
    [
        ([1, 2], [1, 2 + 1e-6], 1e15),
        ([1, 1e-14], [1, 2e-14], 1e15),
        ([1, 1e-14], [1, 0], 1e15),
        ([[1, 1e-6], [1e-6, 1e-12]], [[1, 1e-6], [1e-6, 1e-7]], 1e15),
        ([1, 2], [1, 3], 1e3),
        (np.ones(65), np.full(65, 2), 1e15),
        ([1e-320, 1], [[0, 1e-9], [1e-9, 2]], 1e15),
    ],
    ids=["close", "tiny", "or zero", "the lesser of a pair", "far above the growth", "too many", "overflow"],
)
def test_otherwise_the_factor_stays_as_it_is(d, a, growth):
    with np.errstate(all="ignore"):
        assert inverse_of(d, a, growth) is None


@pytest.mark.parametrize(
    ("d", "options", "may_be"),
    [
        ([1, -2], LOWERED, True),
        ([1, 2], LOWERED, False),
        ([1, -2], {}, False),
        ([1, -2], {**LOWERED, "precision": "single"}, False),
    ],
    ids=["lowered", "but certain", "the usual threshold", "rough"],
)
def test_only_a_lowered_threshold_is_suspected(d, options, may_be):
    factor = grown(d, [1, 2], **options)
    x = factor.systems()[0].first_guess(column(1, 2))
    assert x[1, 0] == pytest.approx(1 if may_be else 2 / d[1]) and factor.may_be_ruined == may_be


@pytest.mark.parametrize(("options", "null_part"), [(LOWERED, 0), ({}, 7)])
def test_the_x_of_ruined_pivots_is_no_start(options, null_part):
    factor = grown([1, -2, 0], [1, 2, 0], **options)
    loop, attempts = Recovery(lambda *_: factor, factor.options), Attempts(column(1, 2, 0), 9, 1e-14)
    loop.recall(factor, [])
    attempts.go_on_from(column(1, 1, 7), [0.0])
    loop.solve(attempts, Request())
    assert attempts.x[2, 0] == null_part


@pytest.mark.parametrize(
    ("growth", "options", "zeros"), [(1e13, LOWERED, 0), (1, LOWERED, 1), (1e13, {}, 1)], ids=str
)
def test_after_much_growth_a_tiny_pivot_is_no_zero_unless_that_is_certain(growth, options, zeros):
    assert grown([1e-16, -2], [1e-16, 2], growth, **options).nullity.count == zeros


@pytest.mark.parametrize("unit", [1, 1j])
@pytest.mark.parametrize("hermitian", [True, False])
def test_the_null_vectors_among_them_are_projected_out(unit, hermitian):
    w = np.array([2, unit])
    a = np.outer(w, w.conj() if hermitian else w)
    inverse, b = inverse_of(np.diag([5, -7 + 0 * unit]), a), column(1, 2) * unit
    np.testing.assert_allclose(inverse.projected(b), np.linalg.pinv(a) @ b, atol=1e-13)
    np.testing.assert_allclose(inverse.null_parts(b), np.linalg.norm(b - a @ np.linalg.pinv(a) @ b))


@pytest.mark.parametrize(
    ("least", "options", "ways"), [(0, LOWERED, 2), (1e-16, LOWERED, 1), (0, {}, 1)], ids=str
)
def test_a_null_vector_that_growth_has_hidden_gives_a_second_way(least, options, ways):
    systems = grown([3, 3], [least, 2], **options).systems()
    assert [system.drops_pivots for system in systems] == [False, True][:ways]


def test_but_not_if_the_null_vector_is_that_of_a_symmetrized_matrix():
    factor = grown([3, 3], [0, 2], **LOWERED)
    plain = factor.systems()[0]
    factor.matrix.symmetrization = object()
    assert factor._around_hidden_zeros(plain, False) == []


def test_a_rough_load_on_a_spline_with_redundant_moments_keeps_the_factor_sparse(n=2500):
    t, third = np.arange(n), sp.diags([-1.0, 3.0, -3.0, 1.0], range(4), (n - 3, n))
    moments = np.array([np.ones(n), t % 7 - 3, np.round(8 * np.sin(9 * t / n)), t % 7 - 2])
    a = sp.bmat([[third.T @ third + 1e-9 * sp.eye(n), moments.T], [sp.csr_matrix(moments), None]], "csr")
    b = np.append(np.random.default_rng(0).normal(size=n), np.zeros(4))
    factor = lbl_dist.factorize(a)
    assert factor.solve_with_report(b, refactor=True).converged
    assert factor.stats.factor_nnz < 40 * n


@pytest.mark.parametrize(("options", "has_floor"), [(LOWERED, True), ({}, False)])
def test_the_perturbed_factor_keeps_a_floor_under_a_lowered_threshold(options, has_floor):
    """Without one, it took pivots of 1e-13 of their columns one after another, and overflowed."""
    second = perturbed_factor(grown([1, 2], [1, 2], **options))
    assert (pivot_rule(second.options, 1, False)["floor"] > 0) == has_floor
    assert (second.options.zero_tol > 0) == has_floor


def test_a_pivot_above_zero_tol_is_a_zero_if_its_quotient_is():
    assert grown([1e-13, 2], [0, 2], growth=1).nullity.count == 1
