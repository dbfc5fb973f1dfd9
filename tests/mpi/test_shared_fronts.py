"""Tiny blocks, so that small matrices reach every path of the shared fronts."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp
import systems
from systems import REGULAR, SINGULAR, TINY, assert_rebuilds, check_against_dense, tuned

import lbl_dist
from lbl_dist import gallery
from lbl_dist.numeric import stages
from lbl_dist.numeric.workspace import Variables
from lbl_dist.symbolic import gathered
from lbl_dist.symbolic.tree import AssemblyTree

pytestmark = pytest.mark.mpi


@pytest.fixture(autouse=True)
def tiny_blocks():
    with tuned(**TINY | {"parcel_bytes": 400}):
        yield


@pytest.fixture
def chain_of(monkeypatch):
    """Makes the analysis cut a dense matrix into a chain of fronts with these numbers of pivots."""

    def use(*pivots):
        start = np.cumsum([0, *pivots], dtype=np.int32)
        parent = np.array([*range(1, len(pivots)), -1], np.int32)
        tree = AssemblyTree(
            np.arange(start[-1], dtype=np.int32), start, start[-1] - start[1:], parent, "test"
        )
        monkeypatch.setattr(gathered, "assembly_tree", lambda team, *_, **__: None if team.rank else tree)

    return use


def fully_stored(a):
    matrix = sp.csr_matrix(np.ones_like(a))
    matrix.data = a.ravel()
    return matrix


@pytest.mark.parametrize("kind", REGULAR + SINGULAR)
def test_random_matrices_against_dense(kind, world):
    rng = np.random.default_rng(world.size)
    a = kind(rng, 36)
    check_against_dense(a, rng, 10 ** rng.uniform(-8, 8, len(a)) if world.size % 2 else None)


@pytest.mark.parametrize("kind", [REGULAR[0], REGULAR[-1], SINGULAR[0]])
def test_random_matrices_with_messages_that_are_passed_on(kind):
    rng = np.random.default_rng(0)
    with tuned(fan_out=1):
        check_against_dense(kind(rng, 36), rng)


@pytest.mark.parametrize("pivots", [(3, 38), (17, 24)])
def test_sums_pass_from_owner_to_owner_in_a_single_lane(chain_of, pivots, world):
    """Some ranks have several panels, and some none. The zero diagonal makes columns fail."""
    a = systems.indefinite(rng := np.random.default_rng(0), 41) + 0.1
    np.fill_diagonal(a, 0)
    chain_of(*pivots)
    with tuned(ranks_in_one_lane=world.size):
        factor = lbl_dist.factorize(fully_stored(a))
    b = rng.standard_normal((41, 2))
    x = factor.apply(b)
    assert abs(b - a @ x).max() <= 1e-10 * abs(a).max() * abs(x).max()


@pytest.mark.parametrize("fan_out", [1, 2, 12])
def test_both_pieces_of_a_reader_may_come_from_one_rank(chain_of, fan_out, world):
    """A rank beyond the pairs of lanes shares both with another, which may make a piece or pass it on."""
    a = systems.indefinite(np.random.default_rng(0), 41) + 0.1
    chain_of(17, 24)
    for ranks in range(4, world.size + 1):
        comm = world.comm.Split(world.rank < ranks)
        if world.rank < ranks:
            with tuned(fan_out=fan_out):
                assert_rebuilds(lbl_dist.factorize(fully_stored(a), comm=comm), a)
        comm.Free()


def test_a_two_by_two_pivot_across_the_edge_of_a_block(chain_of):
    chain_of(24)
    noise = 1e-4 * np.random.default_rng(0).standard_normal((24, 24))
    a = (
        np.kron(np.eye(12), [[0, 1], [1, 0]]) + noise + noise.T
    )  # blocks of 3 part the pairs (2, 3), (8, 9), ...
    factor = lbl_dist.factorize(a, scaling="none")
    parts = factor.parts()
    assert factor.stats.two_by_two_pivots == 12
    assert (parts.P @ parts.D @ parts.P.T)[2, 3] == pytest.approx(1, abs=1e-2)
    assert sum(rank.flops > 0 for rank in factor.stats.per_rank) > 1
    assert_rebuilds(factor, a)


@pytest.mark.parametrize("dtype", [float, complex])
def test_every_pivot_fails_and_is_delayed_through_two_shared_fronts(chain_of, dtype, monkeypatch):
    monkeypatch.setattr(Variables, "room", lambda self: np.full(len(self), 1 << 30, np.int32))  # any garbage
    chain_of(7, 8, 15)
    coupling = systems.sparse_block(np.random.default_rng(0), 15, 15, 15, dtype)
    a = np.block([[np.zeros((15, 15)), coupling.conj().T], [coupling, np.eye(15)]])
    factor = lbl_dist.factorize(fully_stored(a))
    assert factor.stats.delayed_pivots == 7 + 15
    assert factor.inertia == (15, 15, 0)
    assert_rebuilds(factor, a)
    assert factor.apply(a @ np.ones(30)) == pytest.approx(1)


@pytest.mark.parametrize("row", [4, 7, 29])
def test_the_threshold_test_sees_the_rows_of_other_ranks(chain_of, row):
    chain_of(30)
    a = np.eye(30)
    a[0, 0], a[0, row], a[row, 0] = 1e-6, 1, 1
    a[1, 1], a[1, row + 1 - 2 * (row == 29)], a[row + 1 - 2 * (row == 29), 1] = (
        0,
        1,
        1,
    )  # zero as far as one rank sees
    factor = lbl_dist.factorize(fully_stored(a), scaling="none")
    assert factor.inertia == (28, 2, 0)
    assert_rebuilds(factor, a)


def test_static_perturbation_inside_shared_fronts(chain_of):
    chain_of(4, 20)
    a = systems.indefinite(np.random.default_rng(0), 24) + 0.1
    a[:4, :4] = 0
    factor = lbl_dist.factorize(fully_stored(a), diag_perturb=1e-5)
    assert (factor.stats.perturbed_pivots, factor.stats.delayed_pivots) == (4, 0)
    assert_rebuilds(factor, a, 1e-14)
    assert factor.solve(a @ np.ones(24)) == pytest.approx(1)


def test_quasi_definite_and_single_precision():
    rng = np.random.default_rng(0)
    a = systems.quasi_definite(rng, 36)
    stats = check_against_dense(a, rng, quasi_definite=True).stats
    assert stats.two_by_two_pivots == stats.delayed_pivots == 0 and stats.inertia_certain
    factor = lbl_dist.factorize(a, precision="single")
    assert factor.solve(a @ np.ones(36)) == pytest.approx(1, abs=1e-10)
    assert factor.stats.precision == "single"


def test_messages_in_pieces_give_the_same_bits_as_whole_ones():
    a, runs = gallery.matrix("control3d:3"), []
    for size in (16, 1 << 20):
        with tuned(message_bytes=size):
            factor = lbl_dist.factorize(a)
            runs.append((factor.apply(np.arange(81.0)), sum(rank.messages for rank in factor.stats.per_rank)))
    assert np.array_equal(runs[0][0], runs[1][0])
    assert runs[0][1] > 1.5 * runs[1][1]


@pytest.mark.parametrize("options", [{}, {"compression": 1e-8}], ids=["dense", "low-rank"])
def test_threads_share_large_strips_and_leave_the_same_bits_each_time(chain_of, options):
    chain_of(500, 500)
    rng = np.random.default_rng(0)
    u = np.linalg.qr(rng.standard_normal((1000, 30)))[0]
    a = np.diag(np.repeat([3.0, -3.0], 500)) + u @ u.T
    x = rng.standard_normal(1000)
    with tuned(
        widest_block=256, narrowest_block=256, rows_per_rank=100, message_bytes=1 << 22, panel_width=256
    ):
        factors = [lbl_dist.factorize(a, threads=threads, **options) for threads in (3, 3, 1)]
    found = [factor.apply(a @ x) for factor in factors]
    assert np.array_equal(found[0], found[1])
    assert all(factor.inertia == (500, 500, 0) for factor in factors)
    assert all(each == pytest.approx(x, abs=1e-5 if options else 1e-11) for each in found)


def test_the_pages_that_an_analysis_keeps_never_serve_two_open_factors():
    a = gallery.matrix("stokes3d:4")
    analysis, x = lbl_dist.analyze(a), np.arange(a.shape[0], dtype=float)
    first, second = analysis.factorize(a), analysis.factorize(2 * a)
    expected = first.apply(a @ x)
    second.close()
    third = analysis.factorize(4 * a)
    assert np.array_equal(first.apply(a @ x), expected) and expected == pytest.approx(x, abs=1e-8)
    first.refactorize(8 * a)
    assert 4 * third.apply(a @ x) == pytest.approx(x, abs=1e-8)
    assert 8 * first.apply(a @ x) == pytest.approx(x, abs=1e-8)


@pytest.mark.parametrize("n", [0, 1, 2, 3])
def test_more_ranks_than_rows(n):
    a = (np.ones((n, n)) - 1.5 * np.eye(n)).reshape(n, n)
    factor = lbl_dist.factorize(a)
    assert factor.inertia == systems.dense_inertia(a)
    assert factor.solve(a @ np.ones(n)) == pytest.approx(np.ones(n))


@pytest.mark.parametrize("shape", ["chain", "forest", "arrow"])
def test_trees_of_awkward_shapes(shape, world):
    rng, n = np.random.default_rng(0), 600
    a = sp.diags(rng.standard_normal(n)).tolil()
    if shape == "arrow":
        a[-24:, :-24] = rng.standard_normal((24, n - 24))
    else:
        a.setdiag(np.arange(1, n) % 5 if shape == "forest" else 1, -1)
    a = (a + a.T).toarray()
    with tuned(least_work=1e4, rows_per_rank=32, panel_width=64, message_bytes=1 << 20):
        factor = lbl_dist.factorize(a, ordering="natural")
    assert factor.inertia == systems.dense_inertia(a)
    assert factor.apply(a @ np.ones(n)) == pytest.approx(1, abs=1e-6)
    assert max(rank.factor_nnz for rank in factor.stats.per_rank) < 0.8 * factor.stats.factor_nnz


@pytest.mark.parametrize("chains", [3, 7, 11])
def test_chains_that_cross_ranks_in_another_order_than_that_of_their_fronts(chains):
    a = sp.block_diag(chains * [sp.diags([-1.0, 3, -1], [-1, 0, 1], (200, 200))], "csr")
    with tuned(least_work=1e3, rows_per_rank=320):
        factor = lbl_dist.factorize(a, ordering="natural")
    assert factor.apply(a @ np.ones(a.shape[0])) == pytest.approx(1, abs=1e-13)


def test_no_send_is_left_pending_while_a_rank_factors_its_own_fronts(monkeypatch, world):
    events = []

    def note(holder, name):
        function = getattr(holder, name)
        monkeypatch.setattr(holder, name, lambda *args, **kw: events.append(name) or function(*args, **kw))

    for holder, name in (stages, "assembled"), (type(world), "flush"), (stages, "factor_fronts"):
        note(holder, name)
    with tuned(rows_per_rank=32):  # a chain of small fronts, which passes from rank to rank
        lbl_dist.factorize(sp.diags([1.0, 3.0, 1.0], [-1, 0, 1], (600, 600)), ordering="natural")
    assert world.max(int("factor_fronts" in events and world.rank > 0))
    assert ("assembled", "factor_fronts") not in set(pairwise(events))
