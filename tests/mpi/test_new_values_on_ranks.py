"""The tests of new values, with the system on rank 0 and spread over all."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from solver.test_new_values import *  # noqa: F403
from solver.test_new_values import kin
from systems import dense_inertia, tuned

import lbl_dist

pytestmark = pytest.mark.mpi


@pytest.fixture(autouse=True, params=[0, 10**5], ids=["spread", "on one"])
def placement(request):
    with tuned(lone_entries=request.param):
        yield


@pytest.mark.parametrize("form", [sp.csr_matrix, sp.coo_matrix])
@pytest.mark.parametrize("layout", ["blocks", "root"])
def test_each_rank_passes_its_own_values(world, form, layout):
    def own(a):
        if layout == "root":
            return form(a) if world.rank == world.size - 1 else None
        return form(a[30 * world.rank // world.size : 30 * (world.rank + 1) // world.size])

    first, second = kin(2)
    analysis = lbl_dist.analyze(own(first))
    factor, rows = analysis.factorize(own(first)), own(second)
    factor.refactorize(None if rows is None else rows.data, shift=0.5)
    assert factor.inertia == dense_inertia(second - 0.5 * np.eye(30))
    assert factor.slogdet()[1] == pytest.approx(np.linalg.slogdet(second - 0.5 * np.eye(30))[1])
    assert all(np.array_equal(order, analysis.order) for order in world.allgather(analysis.order))
    with pytest.raises(lbl_dist.InputError, match="values were given"):
        factor.refactorize(None if rows is None else rows.data[world.rank == world.size - 1 :])
    with pytest.raises(lbl_dist.InputError, match="cannot be pickled"):
        pickle.dumps(analysis)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("nan", "NaN"),
        ("mirror", "not symmetric"),
        ("shift", "same on every rank"),
        ("sense", "same on every rank"),
    ],
)
def test_a_fault_in_the_new_values_of_one_rank_is_refused_on_all(world, fault, message):
    a = sp.csr_matrix(np.ones((30, 30)) + np.diag(np.arange(1.0, 31)))
    rows, is_last = (
        a[30 * world.rank // world.size : 30 * (world.rank + 1) // world.size],
        world.rank == world.size - 1,
    )
    analysis, spoiled = lbl_dist.analyze(rows), rows.copy()
    if is_last:
        spoiled.data[0] = {"nan": np.nan, "mirror": 2}.get(fault, 1)
    given = {"shift": {"shift": 1.0}, "sense": {"hermitian": True}}.get(fault, {}) if is_last else {}
    with pytest.raises(lbl_dist.InputError, match=message):
        analysis.factorize(spoiled, **given)
    assert analysis.factorize(rows, shift=0.5).inertia == (30, 0, 0)


def test_new_values_are_copied_and_scaled_anew_if_one_rank_needs_that(world):
    a = sp.diags([1.0, 4.0, 1.0], [-1, 0, 1], (30, 30), "csr")
    own, size = slice(30 * world.rank // world.size, 30 * (world.rank + 1) // world.size), np.ones(30)
    size[-1] = 2.0**-60
    rows = sp.csr_matrix(a.toarray() * np.outer(size, size))[own]
    factor = lbl_dist.analyze(a[own]).factorize(rows)
    b, rows.data[:] = rows @ (1 / size), np.nan
    assert factor.inertia == (30, 0, 0) and factor.solve(b) * size[own] == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("form", [sp.csr_matrix, sp.csc_matrix])
def test_blocks_that_lack_some_of_the_diagonal_need_no_second_look(world, form, monkeypatch):
    a = np.diag(np.arange(30.0) % 3) + np.eye(30, k=7) + np.eye(30, k=-7)
    rows = form(a[30 * world.rank // world.size : 30 * (world.rank + 1) // world.size])
    analysis = lbl_dist.analyze(rows)
    monkeypatch.delattr("lbl_dist.solver.prepared.Prepared.checked")
    logarithm = np.linalg.slogdet(2 * a - 0.3 * np.eye(30))[1]
    assert analysis.factorize(2 * rows, shift=0.3).slogdet()[1] == pytest.approx(logarithm)
