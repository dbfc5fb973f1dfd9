"""The guards of the null space's basis, the pseudo-inverse and the determinant."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
from ill_conditioned import springs, steps
from made_up import column, dense, equations, made, nearly_singular, with_pivots

import lbl_dist
from lbl_dist.accuracy import determinant, null_basis, pseudoinverse
from lbl_dist.accuracy.attempts import Attempts
from lbl_dist.accuracy.columns import State
from lbl_dist.accuracy.determinant import correction_of
from lbl_dist.accuracy.doubled import random_columns
from lbl_dist.accuracy.least_squares import LeastSquares
from lbl_dist.accuracy.modes import Mode, Request
from lbl_dist.accuracy.null_basis import Family, NullBasis
from lbl_dist.accuracy.null_space import orthonormal
from lbl_dist.accuracy.pseudoinverse import Pseudoinverse, pseudoinverse_of
from lbl_dist.accuracy.system import EPSILON
from lbl_dist.options import Options

CHAIN = dense(springs(steps(4), 1))


def basis_from(diagonal, vectors, share=1.0):
    """Its sweep takes this share of an error."""
    inverse, rows = share * np.linalg.pinv(dense(diagonal)), np.arange(len(diagonal))
    family = Family(rows, 0 * rows, 1, vectors)
    return NullBasis(
        equations(diagonal), lambda b: inverse @ b, lambda batch: vectors[:, batch], [family], True
    )


def test_a_poor_null_vector_is_corrected_until_it_is_exact():
    (family,) = basis_from([0, 1], column(1, 1e-4), share=1 - 1e-4).families
    assert abs(family.values[1]) < 1e-15


def test_an_exact_one_takes_one_look(spy):
    whitenings = spy(null_basis, "_inverse_roots")
    (family,) = basis_from([0, 1], column(1, 0)).families
    assert len(whitenings) == 3 and family.unpacked is family.values


@pytest.mark.parametrize("hermitian", [True, False])
def test_the_small_eigenvalue_of_a_complex_one_is_no_error_of_it(hermitian):
    a, rows = nearly_singular(1e-3, hermitian), np.arange(4)
    v = np.linalg.svd(a)[2][-1:].conj().T
    families, sweep = [Family(rows, 0 * rows, 1, v)], lambda b: column(1, 2, 3, 4) * b / 20
    (family,) = NullBasis(equations(a), sweep, lambda batch: v, families, hermitian).families
    assert family.values == pytest.approx(v, abs=1e-12)


def test_vectors_that_are_parallel_but_for_a_tiny_row_are_told_apart():
    (family,) = basis_from([0, 0, 1], np.array([[1, 1], [0, 1e-36], [0, 0]])).families
    assert family.values.T @ family.values == pytest.approx(np.eye(2), abs=1e-12)


def test_a_rank_without_rows_takes_part_in_a_qr_factorization(monkeypatch):
    monkeypatch.delattr(scipy.linalg, "qr")  # that of older versions refuses an empty matrix
    team = SimpleNamespace(max=np.ones_like, gather=lambda _: [], scatter=lambda _: np.zeros((0, 2)))
    assert orthonormal(team, np.zeros((0, 2))).shape == (0, 2)


@pytest.mark.parametrize(("a", "largest"), [(3 * CHAIN, 12), (0 * CHAIN, 1)], ids=["chain", "zero"])
def test_an_outer_method_gets_the_largest_eigenvalue_for_the_zeros(a, largest):
    null = scipy.linalg.null_space(a, 1e-12)
    inverse = made(a, scaling="none").apply(np.eye(4), mode=Mode.INNER)
    assert inverse == pytest.approx(np.linalg.inv(a + largest * null @ null.T), abs=1e-12)


def test_and_may_give_a_complex_b_to_many_real_zeros():
    factor, b = made(np.kron(np.eye(40), CHAIN)), random_columns(160, 1, 0)
    assert factor.apply(1j * b, mode=Mode.INNER) == pytest.approx(1j * factor.apply(b, mode=Mode.INNER))


# The pseudo-inverse


def test_it_is_made_once_and_has_no_rows_for_a_regular_component():
    factor = made(scipy.linalg.block_diag(CHAIN, [[1]]))
    assert pseudoinverse_of(factor) is pseudoinverse_of(factor)
    assert [family.rows.tolist() for family in pseudoinverse_of(factor).basis.families] == [[0, 1, 2, 3]]


@pytest.mark.parametrize(("widest", "entries"), [(0, 0), (1, 0), (0, 4)])
def test_it_iterates_only_in_the_place_of_a_wide_and_large_basis(widest, entries, monkeypatch, spy):
    monkeypatch.setattr(pseudoinverse, "_WIDEST_BASIS", widest)
    monkeypatch.setattr(pseudoinverse, "_SMALL_BASIS", entries)
    iterations = spy(Pseudoinverse, "_by_conjugate_gradients")
    assert Pseudoinverse(made(CHAIN)).shortest(column(4, 0, 0, 0)) == pytest.approx(column(3, -1, -1, -1))
    assert len(iterations) == (widest == entries)


def test_what_rounding_leaves_of_a_null_vector_is_not_in_the_range(spy):
    pseudo = Pseudoinverse(made([[1, -1, 0], [-1, 1, 0], [0, 0, 1]]))
    assert not pseudo.in_range(column(1, 1 + 2 * EPSILON, 0)).any()
    projections = spy(Pseudoinverse, "shortest")
    assert pseudo.in_range(column(2, 0, 0)) == pytest.approx(column(1, -1, 0)) and len(projections) == 1


def iterated(gradients, monkeypatch, lengths=1.0, beside=0.0):
    """Conjugate gradients for diag(1, 0) on x = e₁, which find these gradients. Also gives those left."""
    monkeypatch.setattr(pseudoinverse, "_STEPS_PER_COLUMN", 50)
    pseudo, left = Pseudoinverse(with_pivots([1, 0])), [np.array(each, ndmin=2) for each in gradients]
    pseudo._lengths, pseudo._gradient = column(lengths), lambda x: left.pop(0)
    return pseudo._by_conjugate_gradients(np.outer([1.0, 0], np.ones(left[0].size)), beside), left


@pytest.mark.parametrize(
    ("gradients", "beside"),
    [
        ([1e-17], 0),
        ([*np.geomspace(9e-14, 1e-14, 9), 1e-17], 0),
        (6 * [1e-14], 0),
        ([1e-14, *np.linspace(6e-14, 2e-14, 5)], 0),
        ([*9 * [1e-11], 1e-17], 0),
        (16 * [2.9e-13], 0),
        ([1e-11], 1e6),
    ],
    ids=[
        "exact",
        "still falling",
        "stuck at the floor",
        "above an earlier one",
        "stuck above it",
        "stuck for long, a little above it",
        "a small correction",
    ],
)
def test_when_the_iteration_ends(gradients, beside, monkeypatch):
    x, left = iterated(gradients, monkeypatch, beside=beside)
    assert x == pytest.approx(column(1, 0), abs=1e-8) and not left


def test_the_length_of_a_null_vector_is_estimated():
    assert 3 < Pseudoinverse(made(springs(steps(100), 1), scaling="none"))._lengths.item() < 30


def test_a_long_vector_may_hide_what_is_left_of_it(monkeypatch):
    assert iterated([1e-5], monkeypatch, lengths=1e12)[0] is None


def test_a_column_that_is_done_stays_as_it_is(monkeypatch):
    x, _ = iterated([(1e-17, 1e-11), (1e-17, 1e-17)], monkeypatch)
    assert x[1, 0] == 0 != x[1, 1]


def test_an_x_in_the_null_space_vanishes(monkeypatch):
    monkeypatch.setattr(pseudoinverse, "_STEPS_PER_COLUMN", 500)
    pseudo = Pseudoinverse(with_pivots(np.zeros(20)))
    assert pseudo._lengths.min() >= 1
    assert not pseudo._by_conjugate_gradients(random_columns(20, 1, 0), 0).any()


def test_an_iteration_on_a_complex_x_may_fail_too(monkeypatch):
    monkeypatch.setattr(pseudoinverse, "_STEPS_PER_COLUMN", 0)
    assert Pseudoinverse(made(CHAIN))._by_conjugate_gradients(column(1j, 0, 0, 0), 0) is None


@pytest.mark.parametrize("hermitian", [True, False])
def test_the_effect_of_rounding_is_at_most_that_of_the_last_bit(hermitian):
    a = nearly_singular(1e-12, hermitian)
    factor, probes = made(a, scaling="none", zero_tol=1e-9), random_columns(4, 8, 0)
    trace = abs((probes * (np.linalg.pinv(a, 1e-9) @ probes)).sum(axis=0)).mean()
    assert Pseudoinverse(factor).effect_of_rounding / EPSILON == pytest.approx(factor.figures.unit * trace)


@pytest.mark.parametrize(
    ("pair", "kind"),
    [
        ([[1, 2], [2, 4]], float),
        ([[1, 2j], [-2j, 4]], complex),
        ([[1, 2j], [2j, -4]], complex),
        ([[0, 1e-20j], [1e-20j, 1e-20]], complex),
    ],
    ids=["real", "Hermitian", "complex symmetric", "two zeros"],
)
def test_the_pseudo_determinant_where_a_pair_of_pivots_holds_a_zero(pair, kind):
    d = scipy.linalg.block_diag(pair, [[-2]])
    sign, logarithm = Pseudoinverse(with_pivots(d)).slogdet()
    assert type(sign) is kind
    assert sign * np.exp(logarithm) == pytest.approx(
        np.prod([v for v in np.linalg.eigvals(d) if abs(v) > 1e-9])
    )


def test_and_where_a_complex_symmetric_zero_stands_alone():
    assert Pseudoinverse(with_pivots([0, 1j, 2])).slogdet() == pytest.approx((1j, np.log(2)))


def test_a_slot_that_another_rank_eliminates_is_no_factor_of_it():
    pseudo = Pseudoinverse(with_pivots([2, 3, 0]))
    pseudo.stored = replace(pseudo.stored, is_pivot=np.arange(3) > 0, eigenvalues=np.array([0.0, 3, 0]))
    assert pseudo.slogdet() == pytest.approx((1, np.log(3)))


# The determinant


@pytest.mark.parametrize(("n", "width"), [(3, 3), (100, 16)])
def test_pivots_that_are_off_are_corrected_in_a_few_directions(n, width, spy):
    bases, d = spy(determinant, "orthonormal"), np.linspace(1, 2, n)
    logarithm, error = correction_of(with_pivots(d, d * np.r_[1.1, 1.2, np.ones(n - 2)]))
    assert logarithm == pytest.approx(np.log(1.32)) and error < 1e-12
    assert [vectors.shape[1] for _, vectors in bases] == [width]


def test_the_null_space_is_taken_out_on_both_sides(monkeypatch):
    """So an error in it counts to second order only."""
    q = column(1e-2, 1) / np.hypot(1e-2, 1)
    monkeypatch.setattr(NullBasis, "scaled_without", lambda self: lambda x: x - q @ (q.T @ x))
    assert correction_of(with_pivots([1, 0])).logarithm == pytest.approx(4 * np.log(q[1, 0]))


# Least squares


def test_scaled_rows_are_in_the_way_only_if_the_matrix_is_singular():
    rows, b = np.diag([1.0, 2, 3, 4]), np.ones(4)
    a = rows @ (CHAIN + np.eye(4))
    assert a @ lbl_dist.factorize(a, symmetrize=True).solve(b, least_squares=True) == pytest.approx(b)
    with pytest.raises(lbl_dist.InputError, match="not symmetric"):
        lbl_dist.factorize(rows @ CHAIN, symmetrize=True).solve(b, least_squares=True)


@pytest.mark.filterwarnings("ignore:the rank")
def test_an_eigenvalue_that_is_cut_off_under_a_scaling_leaves_the_equations_too(spy):
    units, b = np.array([1, 3, 10, 30]), np.array([1.0, 0, 0, 0])
    a = units[:, None] * (CHAIN + 1e-5 * np.eye(4)) * units
    factor, attempts = lbl_dist.factorize(a, zero_tol=1e-2), spy(Attempts, "solve")
    found = factor.solve_with_report(b, least_squares=True)
    truth = np.linalg.pinv(a, 1e-5) @ b
    assert found.converged and not found.reason and abs(found.x - truth).max() <= 1e-2 * abs(truth).max()
    assert len(attempts) == 2
    assert factor.solve_with_report(b, least_squares=True, max_iter=0).reason.endswith("raise max_iter")
    assert len(attempts) == 3


def test_no_b_is_outside_the_range_of_a_least_squares_problem(spy):
    attempts, task = spy(Attempts, "solve"), LeastSquares(column(1, 0, 0, 0), Options(), Request())
    task(made(CHAIN))
    assert len(attempts) == 1
    task.attempts.columns = [task.attempts.columns[0].now(State.OUTSIDE_RANGE)]
    found = task.solution(None)
    assert found.consistent and not found.converged and "beside its null space" in found.reason
