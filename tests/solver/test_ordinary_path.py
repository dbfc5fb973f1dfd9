"""The compiled calls of an ordinary factorization and solve, Python threads, and pickled analyses."""

import copy
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import systems
import threadpoolctl

import lbl_dist
from lbl_dist import gallery
from lbl_dist.options import Options
from lbl_dist.solver.analysis import prepared_of
from lbl_dist.solver.prepared import FITTING


def python_calls(work):
    calls = []
    sys.setprofile(lambda frame, event, argument: event == "call" and calls.append(1))
    try:
        work()
    finally:
        sys.setprofile(None)
    return len(calls)


def test_an_ordinary_call_stays_out_of_python(no_collections):
    a = gallery.matrix("stokes3d:3")
    analysis, b = lbl_dist.analyze(a), np.ones(a.shape[0])
    factor, upper = analysis.factorize(a), sp.triu(a, format="csr")
    factor.solve(b)  # a kernel imports NumPy's C interface on its first use
    assert python_calls(lambda: lbl_dist.analyze(a)) <= 85
    assert python_calls(lambda: lbl_dist.analyze(upper, precision="double")) <= 100
    assert python_calls(lambda: analysis.factorize(a)) <= 60
    assert python_calls(lambda: factor.refactorize(a.data)) <= 60
    assert python_calls(lambda: factor.refactorize(a.data.astype(np.float32))) <= 60
    assert python_calls(lambda: factor.solve(b)) <= 6


@pytest.mark.parametrize("make", [systems.saddle_point, systems.rank_deficient])
@pytest.mark.parametrize(
    "options", [{}, {"scaling": "none"}, {"pivoting": "static"}, {"quasi_definite": True}], ids=str
)
def test_the_compiled_call_and_the_tree_walk_make_one_factor(make, options, monkeypatch):
    a = sp.csr_matrix(make(np.random.default_rng(0), 60))
    analysis, b = lbl_dist.analyze(a, **options), a @ np.ones(60)
    compiled = analysis.factorize(a)
    monkeypatch.setattr("lbl_dist.accuracy.decomposition.whole_factorization", lambda *_: None)
    walked = analysis.factorize(a)
    assert all((one != other).nnz == 0 for one, other in zip(compiled.parts(), walked.parts(), strict=True))
    assert (compiled.inertia, compiled.slogdet()) == (walked.inertia, walked.slogdet())
    first, second = (vars(factor.stats) | {"seconds": 0, "per_rank": 0} for factor in (compiled, walked))
    assert first == second
    assert compiled.solve_with_report(b).converged == walked.solve_with_report(b).converged


def test_the_figures_of_a_compiled_solve_are_true():
    a = gallery.matrix("stokes3d:4")
    b = np.random.default_rng(0).standard_normal(a.shape[0])
    found = lbl_dist.factorize(a, pivoting="static", diag_perturb=0.9).solve_with_report(
        b, stop_tol=1, max_iter=0
    )
    residual = abs(b - a @ found.x).max()
    assert found.relative_residual == pytest.approx(residual / abs(b).max(), rel=1e-6)
    assert found.backward_error == pytest.approx(systems.backward_error(a, found.x, b), rel=1e-6)
    assert (
        found.relative_residual > 1e-3
        and not lbl_dist.factorize(a, pivoting="static", diag_perturb=0.9, max_iter=0)
        .solve_with_report(b)
        .converged
    )


@pytest.mark.parametrize("b", [np.ones(8)[::2], np.ones(4, ">f8"), np.ones(4, np.float32), np.ones(4, int)])
def test_a_vector_in_any_storage_is_solved(b):
    factor = lbl_dist.factorize(np.diag([1.0, 2, 4, 8]))
    assert factor.solve(b).tolist() == factor.apply(b).tolist() == [1, 0.5, 0.25, 0.125]


@pytest.mark.parametrize("name", ["stokes3d:3", "helmholtz3d:16"])
def test_python_threads_each_work_on_their_own_factor(name):
    a = gallery.matrix(name)
    analysis, b, before = lbl_dist.analyze(a), np.ones(a.shape[0]), threadpoolctl.threadpool_info()

    def job(number):
        options = [{}, {"threads": 1}, {"threads": 2}, {"precision": "single"}][number % 4]
        factor = analysis.factorize(a, **options) if number % 3 else lbl_dist.factorize(a, **options)
        factor.refactorize(a, shift=number / 100)
        return factor.inertia, factor.slogdet(), factor.solve(np.column_stack([b, b])), factor.solve(b)

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(job, range(24)))
    finally:
        sys.setswitchinterval(interval)
    assert threadpoolctl.threadpool_info() == before
    for number, (inertia, determinant, both, x) in enumerate(together):
        assert inertia == job(number)[0] and determinant == pytest.approx(job(number)[1], rel=1e-4)
        shifted = a - number / 100 * sp.eye(len(b))
        assert max(systems.backward_error(shifted, each, b) for each in (x, *both.T)) <= 1e-13


@pytest.mark.parametrize("form", [sp.csr_matrix, sp.coo_matrix, lambda a: sp.triu(a).tocsc(), sp.lil_matrix])
def test_a_pickled_analysis_gives_the_same_factor(form):
    a = form(gallery.matrix("stokes3d:4"))
    analysis, b = lbl_dist.analyze(a, pivot_threshold=0.1), np.ones(a.shape[0])
    for twin in pickle.loads(pickle.dumps(analysis)), copy.deepcopy(analysis):
        factor = twin.factorize(a)
        assert np.array_equal(twin.order, analysis.order) and factor.stats.pivot_threshold == 0.1
        assert np.array_equal(factor.apply(b), analysis.factorize(a).apply(b))


def test_an_analysis_that_was_pickled_in_format_1_opens():
    """The file holds that of the upper triangle of stokes3d:3, and must never be rewritten."""
    analysis = pickle.loads((Path(__file__).parents[1] / "stored/factors/analysis-1.pickle").read_bytes())
    problem = gallery.problem("stokes3d:3")
    assert analysis.factorize(sp.triu(problem.rows(), format="csc").data).inertia == problem.inertia


@pytest.mark.parametrize("decades", [0, 8, 60])
def test_the_analysed_values_fit_their_own_scaling(decades):
    rng = np.random.default_rng(0)
    units = sp.diags(10.0 ** rng.uniform(-decades, decades, 60))
    a = sp.csr_matrix(units @ sp.csr_matrix(systems.saddle_point(rng, 60)) @ units)
    prepared = prepared_of(lbl_dist.analyze(a))
    largest = abs(a.toarray() * np.outer(prepared.scale, prepared.scale)).max(axis=1)
    assert np.all((largest == 0) | (abs(np.log(largest + 1e-300)) < np.log(FITTING)))
    assert prepared.scaled(a, None, 0, Options())[2] is prepared.scale


def test_keywords_that_change_nothing_keep_the_options():
    usual = Options()
    assert usual.updated({"precision": "double", "compression": None, "max_iter": 100}) is usual
    assert not usual.updated({"pivot_threshold": 0.01}).threshold_is_chosen
    with pytest.raises(lbl_dist.InputError, match="whole number"):
        usual.updated({"factorizations": True})
