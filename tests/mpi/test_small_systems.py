"""Systems that rank 0 factors alone."""

import numpy as np
import pytest
import scipy.sparse as sp
from systems import dense_inertia, rank_deficient, saddle_point, tuned

import lbl_dist
from lbl_dist.curvature import negative_curvature
from lbl_dist.inverse import inverse_diagonal, selected_inverse
from lbl_dist.low_rank import LowRankChange
from lbl_dist.preconditioners import Preconditioner
from lbl_dist.tuning import Tuning

pytestmark = pytest.mark.mpi
LAYOUTS = ["blocks", "root", "copy"]


@pytest.fixture(autouse=True)
def usual_limit():
    with tuned(lone_entries=Tuning.lone_entries):
        yield


def passed(world, layout, array):
    n, rank, size = array.shape[0], world.rank, world.size
    if layout == "blocks":
        return array[n * rank // size : n * (rank + 1) // size]
    return array if layout == "copy" or rank == size - 1 else None


def assert_solves(world, layout, factor, a, truth):
    x, expected = factor.solve(passed(world, layout, a @ truth)), passed(world, layout, truth)
    assert x is None if expected is None else np.allclose(x, expected, rtol=0, atol=1e-13 * np.linalg.cond(a))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_rank_0_factors_alone_for_a_few_messages(world, layout):
    rng = np.random.default_rng(0)
    a, truth = saddle_point(rng, 30), rng.standard_normal((30, 2))
    analysis = lbl_dist.analyze(passed(world, layout, sp.csr_matrix(a)))
    before = world.messages
    factor = analysis.factorize(passed(world, layout, sp.csr_matrix(a)), shift=0.25)
    assert world.sum(world.messages - before) <= 3 * (world.size - 1)  # the values, and two answers
    assert_solves(world, layout, factor, a - 0.25 * np.eye(30), truth)
    assert_solves(world, layout, factor, a - 0.25 * np.eye(30), truth[:, 0])
    assert factor.inertia == dense_inertia(a - 0.25 * np.eye(30))
    assert [rank.flops > 0 for rank in factor.stats.per_rank] == [True] + [False] * (world.size - 1)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_doubtful_case_goes_on_from_the_same_factor(world, layout):
    rng = np.random.default_rng(1)
    a = rank_deficient(rng, 24)
    factor = lbl_dist.factorize(passed(world, layout, a))
    with pytest.raises(lbl_dist.SingularMatrixError):
        factor.solve(passed(world, layout, rng.standard_normal(24)))
    s, p, lower, d, _ = factor.parts()
    assert abs(p @ lower @ d @ lower.T @ p.T - s @ a @ s).max() < 1e-9
    assert factor.inertia == dense_inertia(a) and factor.stats.refactorizations == ()
    assert [rank.flops > 0 for rank in factor.stats.per_rank] == [True] + [False] * (world.size - 1)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("unit", [1, 1 + 0j], ids=["real", "complex"])
def test_every_use_works_on_the_factor_of_rank_0(world, layout, unit, tmp_path):
    rng = np.random.default_rng(3)
    a, b = unit * saddle_point(rng, 30), rng.standard_normal(30)
    inverse, within = np.linalg.inv(a), 1e-13 * np.linalg.cond(a) ** 2
    factor = lbl_dist.factorize(passed(world, layout, sp.csr_matrix(a)))
    path = world.broadcast(tmp_path / "a.lbl")
    factor.save(path)
    mine, entries = passed(world, layout, b), selected_inverse(factor)
    for found, truth in (
        (inverse_diagonal(factor), inverse.diagonal()),
        (entries if entries is None else entries.toarray(), inverse * ((a != 0) | np.eye(30, dtype=bool))),
        (Preconditioner(factor).apply(mine), inverse @ b),
        (LowRankChange(factor, mine).solve(mine), np.linalg.solve(a + np.outer(b, b), b)),
        (lbl_dist.load(path).solve(mine), inverse @ b),
    ):
        expected = passed(world, layout, truth)
        assert found is None if expected is None else np.allclose(found, expected, rtol=0, atol=within)
    assert negative_curvature(factor).curvature < 0
    assert np.linalg.cond(a, 1) / 3 <= factor.condition_number() <= 1.01 * np.linalg.cond(a, 1)
    assert factor.stats.refactorizations == () and factor.stats.per_rank[-1].flops == 0


def test_the_layout_and_the_scalar_type_may_change_after_the_analysis(world):
    rng = np.random.default_rng(2)
    a = saddle_point(rng, 30)
    analysis = lbl_dist.analyze(passed(world, "copy", a))
    for layout in LAYOUTS:
        assert_solves(
            world, layout, analysis.factorize(passed(world, layout, 1j * a)), 1j * a, rng.random(30)
        )


def test_a_fault_on_the_last_rank_is_named_on_all(world):
    a, is_last = np.diag(np.arange(1.0, 15)), world.rank == world.size - 1
    analysis, b = lbl_dist.analyze(a), np.ones(14)
    factor = analysis.factorize(a)
    for match, call in {
        "differ": lambda: analysis.factorize(a * (1 + is_last)),
        "shift must be the same": lambda: analysis.factorize(a, shift=int(is_last)),
        "outside the pattern": lambda: analysis.factorize(a + 1),
        "order 13": lambda: analysis.factorize(a[1:, 1:]),
        "differs": lambda: factor.solve(b + is_last),
        "NaN": lambda: factor.solve(b * (np.nan if is_last else 1)),
        "length 13": lambda: factor.apply(b[is_last:]),
        "closed": lambda: (is_last and factor.close(), factor.solve(b)),
    }.items():
        with pytest.raises(lbl_dist.InputError, match=match):
            call()


def test_a_slow_factorization_is_shared_in_the_order_that_rank_0_found(world):
    problem = lbl_dist.gallery.problem("stokes3d:6")
    with tuned(lone_seconds=0, least_work=1):
        factor = lbl_dist.factorize(problem.rows())
    assert factor.inertia == problem.inertia and sum(rank.flops > 0 for rank in factor.stats.per_rank) > 1


@pytest.mark.parametrize("times", [0, 1e9])
def test_the_patience_of_rank_0_holds_for_all(world, times, monkeypatch):
    monkeypatch.setattr("lbl_dist.numeric.patience._TRIFLE", 0)
    monkeypatch.setattr("lbl_dist.numeric.patience._PATIENCE", times)
    a = np.diag(np.full(100, 2.0**-12))
    a[-1], a[:, -1] = 1, 1  # which delays every other pivot
    factor = lbl_dist.factorize(passed(world, "blocks", a), ordering="natural", scaling="none")
    assert factor.inertia == (99, 1, 0)
    assert (factor.stats.delayed_pivots > 0) == (not factor.stats.refactorizations) == (times > 0)
