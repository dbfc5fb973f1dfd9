"""For each safeguard of a solve and of the inertia, an input that goes wrong without it."""

import extended
import numpy as np
import pytest
import scipy.sparse as sp
from ill_conditioned import line, springs, steps

import lbl_dist


def solved(a, b, refactor=False, **options):
    return lbl_dist.factorize(a, **options).solve_with_report(b, refactor=refactor)


def notes_after(a, b, **options):
    factor = lbl_dist.factorize(a, **options)
    factor.solve_with_report(b, refactor=True)
    return factor.stats.refactorizations


def distance(x, truth):
    return abs(x - truth).max() / abs(truth).max()


def error_of(solution, a, b):
    return distance(solution.x, extended.solution(sp.csr_matrix(a), b[:, None])[:, 0])


def wave(n):
    return np.cos(np.arange(n))


def last(n):
    return np.eye(n)[-1]


def benign(n):
    return line(n) + sp.diags(2 + wave(n))


def clamped(n, order, stiffness=1):
    return springs(steps(n + order, order)[:, order:], stiffness)


def bar(n, contrast):
    return springs(steps(n + 1)[:, 1:], np.where(np.arange(n) * 3 // n == 1, contrast, 1))


def penalised(n, weight):
    return line(n) + sp.diags(weight * np.eye(n)[0])


def beside_a_penalty(load):
    """Single precision solves the first row exactly, and only the others have an error."""
    return sp.block_diag([[[2.0**40]], benign(20)], "csr"), np.r_[2.0**20, load * wave(20)]


# The measures


@pytest.mark.parametrize("max_iter", [0, 100])
@pytest.mark.parametrize("units", [np.ones(20), 2.0 ** np.arange(20)], ids=["even", "graded"])
def test_an_accepted_x_is_within_stop_tol(units, max_iter):
    a, b = sp.diags(units) @ benign(20) @ sp.diags(units), wave(20) * units**2
    for stop_tol in np.geomspace(1e-9, 3e-7, 14):
        found = solved(a, b, precision="single", stop_tol=stop_tol, max_iter=max_iter)
        size = abs(a).sum(axis=1).max() * abs(found.x).max() + abs(b).max()
        assert abs(b - a @ found.x).max() <= 1.01 * stop_tol * size if found.converged else not max_iter


def test_a_lightly_loaded_row_is_judged_by_its_own_terms():
    a, b = beside_a_penalty(1e-2)
    found = solved(a, b, precision="single", stop_tol=2e-11, max_iter=0)
    assert not found.converged and "each row" in found.reason


def test_and_it_is_refined_by_them():
    a, b = beside_a_penalty(1e-6)
    found = solved(a, b, precision="single", stop_tol=1e-11)
    assert distance(a[1:] @ found.x, b[1:]) <= 1e-9


def test_a_penalty_does_not_hide_the_backward_error_of_the_scaled_system():
    found = solved(*beside_a_penalty(1), precision="single", stop_tol=1e-12, max_iter=0)
    assert found.backward_error <= 1e-12 and "scaled system" in found.reason


@pytest.mark.parametrize(
    ("diagonal", "loads"),
    [([1e-30], [1]), ([1e30], [1e30]), ([1e30, 1e-30], [1e15, 1e-15])],
    ids=["in the caller's units", "with unit rows", "in the scaled system"],
)
def test_a_large_residual_that_shows_in_one_measure_only_does_not_explain_b(diagonal, loads):
    found = solved(sp.block_diag([clamped(400, 2), sp.diags(diagonal)]), np.r_[np.ones(400) / 3, loads])
    assert found.converged and found.forward_error is not None


def test_nor_does_a_residual_that_vanishes_by_luck():
    found = solved(np.array([[1, 1], [1, 1 + 2.0**-30]]), np.array([0.0, 1]))
    assert found.converged and found.forward_error is not None


@pytest.mark.parametrize("a", [sp.diags([1e-300, 1]), sp.csr_matrix([[2e-300, 1e-300], [1e-300, 2e-300]])])
def test_an_x_that_overflows_is_refused(a):
    found = solved(a, np.array([1e300, 1]))
    assert not found.converged and found.backward_error > 1e-14


@pytest.mark.parametrize("size", [1e306, 1e308])
def test_the_refusal_of_a_huge_b_names_the_overflow(size):
    found = solved(sp.diags([-1.0, 2, -1], [-1, 0, 1], (20, 20)), np.full(20, size))
    assert not found.converged and "overflow" in found.reason and "scale b down" in found.reason


def test_a_norm_that_overflows_does_not_make_the_backward_error_vanish():
    a = sp.block_diag([benign(20), [[2.0**-20]]])
    found = solved(a * 2.0**40, np.r_[1e306 * wave(20), 2.0**1010], precision="single", max_iter=0)
    assert not found.converged and found.backward_error > 1e-14


def test_rows_whose_terms_all_vanish_are_no_reason_to_refuse_or_to_refine():
    """The constraints hold half of the unknowns at 0, where they are left with the others' rounding."""
    g = sp.hstack([benign(10), sp.csr_matrix((10, 10))])
    a = sp.bmat([[benign(20), g.T], [g, None]])
    found = solved(a, np.r_[wave(20), np.zeros(10)], precision="single")
    assert found.converged and found.iterations < 10


@pytest.mark.parametrize(
    "system", [(benign(50), wave(50)), (bar(30, 1e8), wave(30))], ids=["benign", "stiff"]
)
def test_a_stop_tol_below_rounding_counts_as_met_there(system):
    found = solved(*system, stop_tol=1e-20)
    assert found.converged and error_of(found, *system) <= 1e-13


# Pivots that may be zeros


@pytest.mark.parametrize("load", [1, 1e-12])
def test_an_eigenvalue_below_zero_tol_is_divided_by_if_b_needs_it(load):
    found = solved(sp.diags([1, np.pi * 1e-15]), np.array([1, load]), scaling="none")
    assert found.converged and found.x == pytest.approx([1, load / (np.pi * 1e-15)])


def test_but_not_if_b_is_explained_without_it():
    a = line(10) - (2 - 2 * np.cos(3 * np.pi / 11) + 1e-14) * sp.eye(10)
    assert abs(lbl_dist.solve(a, a @ wave(10))).max() < 10


@pytest.mark.parametrize("n", [150, 160, 170])
def test_an_x_that_explains_b_only_by_dividing_need_not_be_confirmed(n):
    a = clamped(n, 4, 0.7)
    b = a @ wave(n) + 1e-9 * last(n)
    found = solved(a, b)
    assert found.converged and distance(a @ found.x, b) <= 1e-9


def test_a_failed_attempt_to_divide_leaves_the_least_residual():
    found = solved(bar(9, 1e14), last(9))
    assert not found.converged and not found.consistent


def test_a_load_that_is_balanced_to_twelve_digits_is_excused():
    a = springs(steps(6), 0.7)
    b = a @ wave(6) + 1e-12 * last(6)
    assert distance(a @ lbl_dist.solve(a, b), b) <= 1e-11


@pytest.mark.parametrize("n", [400, 500, 600])
def test_so_is_what_the_rounding_of_a_accounts_for_and_the_error_shows_it(n):
    a = springs(steps(n, 2), 0.7)
    found = solved(a, a @ np.linspace(1, 2, n) ** 2)
    assert found.converged
    assert found.forward_error is None or found.forward_error >= found.relative_residual / 10


@pytest.mark.parametrize("a", [springs(steps(6), 0.7), clamped(80, 5, 0.7)], ids=["singular", "regular"])
def test_a_lack_of_steps_is_not_blamed_on_b(a):
    found = solved(a, np.ones(a.shape[0]), max_iter=0)
    assert found.consistent and found.reason.endswith("raise max_iter")


# Confirmation


@pytest.mark.parametrize(
    ("a", "options"),
    [
        (penalised(60, 1e30), {"scaling": "none"}),
        (clamped(150, 5, 0.7), {}),
        (clamped(80, 5), {"zero_tol": 0}),
        (springs(steps(30), 0.7), {"pivoting": "static"}),
    ],
)
def test_no_solve_takes_more_than_max_iter_steps(a, options):
    factor = lbl_dist.factorize(a, **options)
    for max_iter in 1, 2, 3, 4, 6, 9, 14:
        assert factor.solve_with_report(last(a.shape[0]), max_iter=max_iter).iterations <= max_iter


def test_a_good_factor_confirms_x_in_a_few_steps():
    a, b = clamped(100, 2, 0.7), np.ones(100)
    found = solved(a, b)
    assert solved(a, b, max_iter=3).converged
    assert found.iterations <= 4 and 1e-17 < found.forward_error <= 1e-14
    assert error_of(found, a, b) <= 10 * found.forward_error


def test_a_hopeless_solve_is_given_up_and_not_called_singular():
    found = solved(clamped(150, 6, 0.7), np.ones(150), zero_tol=0, max_iter=1000)
    assert not found.converged and found.iterations < 500 and found.consistent


@pytest.mark.parametrize(("weight", "load"), [(1e20, 1e-3), (1e30, 1e-12)])
def test_pivots_that_an_unscaled_penalty_dwarfs_still_lead_to_x(weight, load):
    a = penalised(10, weight)
    b = a @ wave(10) + load * last(10)
    found = solved(a, b, scaling="none")
    assert found.converged and error_of(found, a, b) <= 1e-9


def test_the_error_of_an_x_that_leaves_out_an_edge_state_is_not_understated():
    hops = sp.kron(sp.eye(63, k=1), [[-1, 0.5], [-0.5, 1]])
    a = sp.csr_matrix(hops + hops.T + sp.kron(sp.eye(63), 0.258 * np.diag([-1, 1])))
    factor, loads = lbl_dist.factorize(a), np.eye(126)[:, ::3]
    for b, truth in zip(loads.T, extended.solution(a, loads).T, strict=True):
        found = factor.solve_with_report(b)
        assert found.forward_error is None or distance(found.x, truth) <= 10 * found.forward_error


def test_an_x_that_the_last_bits_decide_is_called_an_artefact():
    """Free chains that only their rounding holds. In some, that leaves an exact zero."""
    found = [solved(springs(steps(n + 1), 2 + wave(n)), last(n + 1), zero_tol=0) for n in range(20, 30)]
    assert not any(each.converged for each in found) and any("artefact" in each.reason for each in found)


def test_each_column_goes_its_own_way():
    b = np.array([[1.0, 1, 0], [0, 1, 0]])
    found = solved(sp.diags([1, np.pi * 1e-15]), b, scaling="none")
    assert found.converged and found.x == pytest.approx(b / [[1], [np.pi * 1e-15]])


# Factoring again


def test_a_confirmed_x_needs_no_second_factor():
    assert not notes_after(clamped(100, 2), np.ones(100))
    assert not notes_after(bar(9, 3.3e12), last(9))


def test_nor_does_a_plainly_unbalanced_load():
    assert not notes_after(springs(steps(30), 0.7), np.ones(30))


def test_nor_a_zero_that_the_caller_has_asked_for():
    assert not notes_after(sp.diags([1, 9e-7]), np.ones(2), scaling="none", zero_tol=1e-6)


def test_zeros_in_doubt_get_a_second_factor():
    a = penalised(60, 1e20)
    b = a @ wave(60)
    assert distance(a[1:] @ lbl_dist.solve(a, b, scaling="none"), b[1:]) <= 1e-9


# The inertia


def test_exact_entries_tell_a_tiny_eigenvalue_from_a_zero():
    assert lbl_dist.factorize(bar(9, 1e13)).inertia == (9, 0, 0)
    assert lbl_dist.factorize(springs(steps(100, 2), 1)).inertia == (98, 0, 2)


@pytest.mark.parametrize(("share", "zeros", "certain"), [(1e-3, 1, True), (0.5, 1, False), (5, 0, False)])
@pytest.mark.parametrize("zero_tol", [1e-8, 1e-3])
def test_an_eigenvalue_near_a_raised_zero_tol_is_too_close_to_call(zero_tol, share, zeros, certain):
    factor = lbl_dist.factorize(sp.diags([1, share * zero_tol]), scaling="none", zero_tol=zero_tol)
    assert (factor.inertia.zero, factor.stats.inertia_certain) == (zeros, certain)


@pytest.mark.parametrize("a", [clamped(150, 3), springs(steps(400, 2), 0.7)], ids=["regular", "singular"])
def test_a_raised_zero_tol_finds_some_zeros_and_not_too_many(a):
    zeros = lbl_dist.factorize(a, scaling="none", zero_tol=1e-8).inertia.zero
    assert 0 < zeros <= (np.linalg.eigvalsh(a.toarray()) < 1e-4).sum()


def test_a_sign_that_the_rounding_of_the_factor_decides_is_not_called_certain():
    for n in range(20, 40):
        a = springs(steps(n + 1), 2 + wave(n))
        factor = lbl_dist.factorize(a, zero_tol=0)
        assert (
            not factor.stats.inertia_certain or factor.inertia.zero or factor.inertia == extended.inertia(a)
        )


def test_but_one_that_refinement_can_check_is():
    a = line(10) - (2 - 2 * np.cos(3 * np.pi / 11) + 3e-14) * sp.eye(10)
    factor = lbl_dist.factorize(a, zero_tol=0)
    assert factor.inertia == (7, 3, 0) and factor.stats.inertia_certain
