"""Ranks that make different calls, or the same call on different objects."""

from itertools import pairwise

import numpy as np
import pytest
from mpi4py import MPI

import lbl_dist
from lbl_dist import io
from lbl_dist.curvature import negative_curvature
from lbl_dist.low_rank import LowRankChange
from lbl_dist.matrix.layout import Layout
from lbl_dist.modification import ModifiableFactor
from lbl_dist.parallel import team
from lbl_dist.preconditioners import IncompleteFactor, Preconditioner
from lbl_dist.spectrum import EigenvalueCounter

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD
LAST = COMM.rank == COMM.size - 1
A, B = np.array([[2.0, 1], [1, -1]]), np.array([3.0, 0])


def calls_on_new_objects():
    factor, analysis, counter = ModifiableFactor(A), lbl_dist.analyze(A), EigenvalueCounter(A)
    changes, incomplete = [LowRankChange(factor, B) for _ in range(2)], IncompleteFactor(A)
    return [
        lambda: factor.solve(B),
        lambda: factor.solve_with_report(B, refactor=True),
        lambda: factor.apply(B),
        lambda: Preconditioner(factor, definite=True).apply(B),
        lambda: factor.error_bound(B, B),
        factor.null_space,
        factor.condition_number,
        factor.parts,
        lambda: factor.modify(drop=1),
        lambda: factor.update(B),
        lambda: negative_curvature(factor),
        lambda: LowRankChange(factor, B),
        lambda: changes[0].solve(B),
        lambda: changes[1].solve(B),
        lambda: analysis.factorize(A),
        lambda: counter.inertia(0),
        lambda: counter.below(0),
        lambda: counter.between(0, 1),
        lambda: Preconditioner(incomplete).apply(B),
    ]


def assert_refused(call, other):
    with pytest.raises(lbl_dist.InputError, match=f"different calls: .* but rank {COMM.size - 1} in"):
        (other if LAST else call)()


def test_no_call_passes_for_another():
    calls = [
        *calls_on_new_objects(),
        *(lambda make=make: make(A) for make in (lbl_dist.factorize, lbl_dist.analyze, ModifiableFactor)),
        *(lambda make=make: make(A) for make in (EigenvalueCounter, IncompleteFactor)),
        *(lambda read=read: read("A.mtx") for read in (io.read_matrix, io.read_system)),
        lambda: io.read_vectors("b.mtx", 2),
        lambda: io.write_vectors("nowhere/x.mtx", B),
    ]
    for call, other in pairwise(calls):
        assert_refused(call, other)
    assert calls[0]() == pytest.approx([1, 1])


def test_no_object_passes_for_another():
    for call, other in zip(calls_on_new_objects(), calls_on_new_objects(), strict=True):
        assert_refused(call, other)


def test_equal_values_of_different_types_agree(world):
    assert world.agreed("the number", lambda: 1.0 if LAST else 1) == 1


def test_calls_on_different_communicators(monkeypatch):
    monkeypatch.setattr(team, "_HELD_UP_SECONDS", 0)
    comms = COMM.Dup(), COMM.Dup()
    factors = [lbl_dist.factorize(A, comm=comm) for comm in comms]
    with pytest.raises(lbl_dist.RankError, match="in a call on another communicator"):
        factors[LAST].solve(B)
    for comm in comms:
        with pytest.raises(lbl_dist.RankError, match="in a call on another communicator"):
            lbl_dist.solve(A, B, comm=comm)


def spread_system():
    """A factor in blocks of rows, and this rank's rows of b and of x."""
    n = 10 * COMM.size
    a, x = 4 * np.eye(n) + np.eye(n, k=1) + np.eye(n, k=-1), np.arange(1.0, n + 1)
    own = slice(10 * COMM.rank, 10 * COMM.rank + 10)
    return lbl_dist.factorize(a[own]), (a @ x)[own], x[own]


def test_plain_vectors_are_solved_where_they_lie(monkeypatch):
    factor, b, x = spread_system()
    monkeypatch.delattr(Layout, "take")
    assert factor.solve(b) == pytest.approx(x, rel=1e-12)


@pytest.mark.parametrize("odd", [list, np.float32, np.complex128, lambda b: b.repeat(2)[::2]])
def test_one_rank_may_pass_its_rows_in_another_form(odd):
    factor, b, x = spread_system()
    assert factor.solve(odd(b) if LAST else b) == pytest.approx(x, rel=1e-12)


def test_what_is_wrong_on_one_rank_is_refused_on_all():
    factor, b, _ = spread_system()
    for wrong, message in (b[1:], "length 9"), (b * np.nan, "NaN"), (b[:, None], "columns"), (None, "None"):
        with pytest.raises(lbl_dist.InputError, match=message):
            factor.solve(wrong if LAST else b)
    if LAST:
        factor.close()
    with pytest.raises(lbl_dist.InputError, match="closed"):
        factor.solve(b)
