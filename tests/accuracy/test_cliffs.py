"""The cost of a solve follows from the pattern. Every rank may pass the whole system."""

import numpy as np
import pytest
import scipy.sparse as sp
import structured
from ill_conditioned import grid_edges, line, springs, steps
from structured import cost_of, kkt, twin_of
from systems import tuned

import lbl_dist


def trend_filter(n):
    return kkt(springs(steps(n, 2), 1600) + sp.eye(n), np.ones((1, n)))


def surplus_constraints(count, corner):
    """Each scenario has six equations for its own four unknowns, and so binds the first stage."""
    own, shared = np.eye(6, 4) + 0.7 * np.eye(6, 4, -2), np.eye(6, 12) - 0.6 * np.eye(6, 12, 5)
    g = sp.hstack([sp.kron(np.ones((count, 1)), sp.csr_matrix(shared)), sp.kron(sp.eye(count), own, "csr")])
    return kkt(np.ones(g.shape[1]), g, corner)


def power_flow(small, side=8):
    """Angles without a reference, flows and generators, with both blocks regularized."""
    rng, lines = np.random.default_rng(0), grid_edges(side, side)
    laws = sp.diags(rng.uniform(5, 50, lines.shape[0])) @ lines
    generators = sp.eye(side**2, format="csr")[:, ::3]
    g = sp.bmat([[None, lines.T, generators], [laws, -sp.eye(lines.shape[0]), None]])
    terms = 10 ** rng.uniform(-7, 7, g.shape[1]) * (np.arange(g.shape[1]) >= side**2)
    return kkt(terms + small, g, small)


def curl_curl(side):
    across = sp.eye(side - 1)
    curl = sp.hstack([sp.kron(across, steps(side)), -sp.kron(steps(side), across)], "csr")
    return springs(curl, np.random.default_rng(0).uniform(1, 2, curl.shape[0]))


def wave(a):
    return a @ np.cos(np.arange(a.shape[0]))


# Delays


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize(
    "make",
    [lambda: trend_filter(3000), *(lambda c=c: surplus_constraints(1500, c) for c in (1e-10, 1e-12))],
    ids=["band", "star", "star of tiny pivots"],
)
def test_delays_do_not_fill_the_factor(make, precision):
    a = make()
    with tuned(least_work=1e4):
        cost, factor = cost_of(a, precision=precision)
    assert cost.entries <= 3 * cost_of(twin_of(a))[0].entries
    threshold, notes = factor.stats.pivot_threshold, factor.stats.refactorizations
    assert threshold < 0.01 and any(f"with pivot_threshold {threshold}" in note for note in notes)
    if factor.stats.inertia_certain:
        assert factor.inertia.negative == np.count_nonzero(a.diagonal() <= 0)


@pytest.mark.parametrize("phase", [1, 1j], ids=["real", "complex"])
def test_pivots_that_growth_has_ruined_cost_few_steps(phase):
    """The shared rows get terms that sum to 1e15, beside which their own diagonal of 1e-3 is lost."""
    a = surplus_constraints(1500, 1e-12) - sp.diags(0.999 * (np.arange(15012) < 12))
    with tuned(least_work=1e4):
        cost, factor = cost_of(sp.csr_matrix(phase * a))
        assert factor.solve_with_report(wave(a)).iterations <= 12
    assert factor.stats.pivot_threshold < 0.01 and cost.entries <= 3 * a.nnz


def test_a_threshold_that_the_caller_gives_is_kept():
    a = trend_filter(1500)
    analysis = lbl_dist.analyze(a, pivot_threshold=0.01)
    for factor in analysis.factorize(a), lbl_dist.analyze(a).factorize(a, pivot_threshold=0.01):
        assert factor.stats.pivot_threshold == 0.01 and factor.stats.refactorizations == ()
        assert factor.stats.delayed_pivots > 1000


def test_redundant_rows_do_not_fill_a_factor_in_single_precision():
    a = surplus_constraints(1000, 0)
    single, double = (cost_of(a, precision=each)[0] for each in ("single", "double"))
    assert single.entries <= 2 * double.entries


# Doubt


def test_zeros_that_the_pattern_forces_cost_one_factorization_under_any_scaling():
    n, rng = 2000, np.random.default_rng(0)
    later = np.arange(1, n)
    tree = sp.csr_matrix((np.ones(n - 1), (later, (later * rng.random(n - 1) ** 3).astype(int))), (n, n))
    units = sp.diags(2.0 ** rng.integers(-30, 30, n))
    _, factor = cost_of(sp.csr_matrix(units @ (tree + tree.T) @ units))
    assert factor.inertia.zero == n - sp.csgraph.structural_rank(sp.csr_matrix(tree + tree.T))
    assert factor.stats.inertia_certain and factor.stats.refactorizations == ()


@pytest.mark.parametrize("corner", [0, 1e-10])
def test_costs_over_20_decades_leave_a_network_its_inertia(corner):
    """Two cheap arcs tie a node to its neighbour, and two dear ones tie that to the next."""
    nodes = 40
    costs = np.tile(np.where(np.arange(nodes - 1) % 2, 1e10, 1e-10), 2) * np.linspace(1, 2, 2 * nodes - 2)
    factor = lbl_dist.factorize(kkt(costs, sp.vstack(2 * [steps(nodes)]).T, corner))
    zeros = int(not corner)
    assert factor.inertia == (len(costs), nodes - zeros, zeros) and factor.stats.inertia_certain


@pytest.mark.parametrize("small", [1e-10, 1e-12])
def test_a_regularization_is_not_taken_for_a_zero(small):
    a = power_flow(small)
    cost, factor = cost_of(a)
    negative = np.count_nonzero(a.diagonal() < 0)
    assert factor.inertia == (a.shape[0] - negative, negative, 0) and factor.stats.inertia_certain
    assert factor.stats.refactorizations == () and cost.sweeps <= 40


def test_a_regularization_below_the_rounding_of_b_is_a_zero():
    g = np.random.default_rng(0).normal(size=(4, 9))
    a = kkt(np.ones(9), np.vstack([g, g[0] / 3 + g[1] / 7]), 1e-27)
    assert abs(lbl_dist.factorize(a).solve(wave(a))).max() < 10


def test_a_smooth_load_takes_few_sweeps():
    plate = sp.kronsum(line(120), line(120)) @ sp.kronsum(line(120), line(120))
    factor = lbl_dist.factorize(plate)
    with structured.counted_sweeps() as sweeps:
        solution = factor.solve_with_report(np.ones(120**2))
    assert solution.forward_error < 1e-13 and solution.iterations <= 2
    assert sweeps.call_count <= 1 + solution.iterations
    assert all(call.args[2].shape[1] == 1 for call in sweeps.call_args_list)


# Rough factors


def test_single_precision_is_given_up_after_a_few_steps():
    """The load meets thousands of eigenvalues that single precision cannot see, however it rounds."""
    a = curl_curl(60)
    factor = lbl_dist.factorize(a + 1e-10 * sp.eye(a.shape[0]), precision="single")
    with structured.counted_sweeps() as sweeps:
        solution = factor.solve_with_report(np.cos(np.arange(a.shape[0])))
    assert solution.converged and solution.iterations <= 25 and sweeps.call_count <= 50


def test_a_compression_that_is_far_off_gives_way_to_full_rank_at_once():
    gradient = sp.vstack(
        [
            sp.kron(sp.kron(x, y), z)
            for x, y, z in ([steps(9) if axis == i else sp.eye(9) for i in range(3)] for axis in range(3))
        ]
    )
    a = sp.csr_matrix(gradient @ gradient.T + 1e-9 * sp.eye(gradient.shape[0]))
    with tuned(compressed_rows=100, compressed_blocks=(16, 32)):
        factor = lbl_dist.factorize(a, compression=1e-5)
        solution = factor.solve_with_report(np.cos(np.arange(a.shape[0])))
    (note,) = factor.stats.refactorizations
    assert solution.converged and solution.iterations <= 20 and "without compression" in note
