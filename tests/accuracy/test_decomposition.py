"""Which inverse a factor offers for each purpose, what it may claim, and the work that it spares."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from ill_conditioned import springs, steps
from made_up import column, dense, made, nearly_singular, with_pivots

from lbl_dist.accuracy import decomposition
from lbl_dist.accuracy.decomposition import Decomposition, Recalled, factored
from lbl_dist.accuracy.doubled import random_columns
from lbl_dist.accuracy.first_verdict import first_verdict
from lbl_dist.accuracy.modes import Mode
from lbl_dist.accuracy.nullity import Nullity, NullityJudge
from lbl_dist.accuracy.pivot_vectors import PivotVectors
from lbl_dist.options import Options
from lbl_dist.parallel.threads import ThreadLimit
from lbl_dist.stored.block_diagonal import BlockDiagonal
from lbl_dist.stored.factor import StoredFactor

CHAIN = dense(springs(steps(4), 1))
SCALED_ROWS = np.diag([1.0, 2, 3, 4]) @ CHAIN
PAIR, TURN = np.ones((2, 2)), 1e-6 * np.array([[1, -1], [-1, 1]])
SKEW = np.block([[PAIR, TURN], [-TURN, PAIR]])  # it is regular, and its symmetric part is not


def told(factor, count=0, **fields):
    factor.nullity = Nullity(
        np.arange(factor.stored.slots)[::-1] < count, count, **{"certain": True, **fields}
    )
    return factor


def on_rank(rank, broadcast=lambda value: value):
    return SimpleNamespace(rank=rank, size=2, broadcast=broadcast, sum=lambda own: own, max=lambda own: own)


@pytest.mark.parametrize(
    ("may_give_up", "threshold"), [(True, {}), (False, {}), (True, {"pivot_threshold": 0.1})]
)
def test_patience_is_limited_only_if_someone_can_cure_the_delays(may_give_up, threshold, spy):
    first = made([1j, 1])
    wholes = spy(decomposition, "whole_factorization")
    factor = factored(first.matrix, first.plan, None, Options(**threshold), may_give_up=may_give_up)
    assert np.isfinite(wholes[0][-1]) == (may_give_up and not threshold) and factor.retained is None


def test_a_plain_real_matrix_takes_the_first_test_alone(monkeypatch):
    monkeypatch.delattr(NullityJudge, "judge")
    assert made([1, 2]).nullity.bound < np.inf and made([1, 0]).nullity.count == 1


def test_a_factor_analyses_and_judges_only_what_it_was_not_told(spy):
    own, analyses = made([1, 2]), spy(decomposition, "make_plan")
    parts, recalled = (own.matrix, own.options, own.stored, own.figures), Recalled("metis", own.nullity)
    loaded, fresh = Decomposition(None, *parts, recalled=recalled), Decomposition(own.plan, *parts)
    assert (loaded.ordering, fresh.ordering) == ("metis", own.ordering) and loaded.nullity is own.nullity
    assert not analyses and "plan" not in vars(fresh)
    assert Decomposition(None, *parts).ordering == own.ordering


@pytest.mark.parametrize(("count", "span"), [(1, 1e20), (0, 1e20), (1, 10.0)])
def test_only_zeros_under_an_extreme_scaling_are_wild(count, span):
    factor = told(with_pivots([1, 1]), count)
    factor.scale = np.array([1, span])
    assert factor.is_wild == (count > 0 and span > 1e10)


def test_threads_are_woken_for_many_vectors_only():
    factor = made(CHAIN)
    assert [isinstance(factor.sweeping(vectors), ThreadLimit) for vectors in (1, 10**6)] == [True, False]


# The nullity


@pytest.mark.parametrize(
    ("d", "perturbed", "options"),
    [([1, 1], 0, {}), ([1, 0], 0, {}), ([1, 1], 1, {}), ([1, 1], 0, {"quasi_definite": True})],
)
def test_a_compressed_factor_is_certain_only_if_nothing_else_is_amiss(d, perturbed, options):
    factor = with_pivots(d, compression=1e-8, **options)
    factor.figures = factor.figures._replace(perturbed=perturbed)
    assert factor.nullity.certain == (all(d) and not perturbed and not options)


def test_a_slot_that_another_rank_eliminates_is_no_zero():
    factor = with_pivots([1, 0], precision="single")
    factor.stored = replace(factor.stored, is_pivot=np.array([True, False]))
    assert factor.apply(column(1, 1), mode=Mode.INVERSE_ITERATION).tolist() == [[1], [0]]
    assert factor.nullity.count == 0


@pytest.mark.parametrize(("shift", "zero_tol"), [(0, 1e-14), (0.1, 1e-14), (0, 1e-10)])
def test_a_rounded_shift_or_a_raised_zero_tol_accounts_for_a_zero_that_the_entries_do_not(shift, zero_tol):
    factor = with_pivots([1, 0], [1, np.pi * 1e-17], zero_tol=zero_tol)
    factor.matrix.shift = shift
    assert factor.nullity.certain == (shift > 0 or zero_tol > 1e-14)


def test_a_tiny_eigenvalue_is_a_zero_unless_the_entries_look_exact():
    assert [with_pivots([1, tiny]).nullity.count for tiny in (np.pi * 1e-15, 2.0**-50)] == [1, 0]
    assert with_pivots([1, 2.0**-50], zero_tol=1e-10).nullity.count == 1


@pytest.mark.parametrize("is_restored", [False, True])
def test_every_sweep_divides_by_restored_pivots(is_restored, monkeypatch, spy):
    factor = made([1, -1], ordering="natural")
    restored = with_pivots([1, -4]).stored if is_restored else None
    monkeypatch.setattr(factor, "_judged", lambda: Nullity(np.zeros(2, bool), 0, True, restored=restored))
    del factor.nullity
    inversions = spy(BlockDiagonal, "pseudoinverse")
    assert factor.nullity.certain and len(inversions) == is_restored
    for width in 1, 2:
        assert (factor.apply(np.ones((2, width)))[1] == (-0.25 if is_restored else -1)).all()


def test_the_signs_of_a_quasi_definite_matrix_settle_no_other_doubt():
    assert not with_pivots([1, np.pi * 1e-14], quasi_definite=True).nullity.certain
    assert with_pivots([1j, 1], quasi_definite=True).nullity.certain  # which has no signs


@pytest.mark.parametrize(
    ("options", "change", "calls"),
    [
        ({}, None, set()),
        ({}, lambda factor: setattr(factor.whole, "is_light", False), {"sweeping"}),
        ({}, lambda factor: setattr(factor, "team", on_rank(0)), {"_measures"}),
        ({"scaling": "none"}, None, {"_measures"}),
        ({"pivoting": "static"}, None, {"sweeping", "_measures", "plainly"}),
    ],
    ids=["small", "large", "on ranks", "unscaled", "static"],
)
def test_the_compiled_measures_judge_where_they_can(options, change, calls, spy):
    factor = made([4, 1], **options)
    if change:
        change(factor)
    seen = {name: spy(Decomposition, name) for name in ("sweeping", "_measures")}
    seen["plainly"] = spy(NullityJudge, "plainly")
    assert factor._judged().certain
    assert {name for name, found in seen.items() if found} == calls


def test_static_pivots_give_no_bound_on_the_factors_error():
    assert with_pivots([1, 1], [1, -1]).nullity.certain  # which threshold pivoting could not have given
    assert not with_pivots([1, 1], [1, -1], pivoting="static").nullity.certain


@pytest.mark.parametrize(
    ("diagonal", "options", "squares", "rank", "is_tried"),
    [
        ([4, 1], {}, 1e12, 0, True),
        ([4, 1], {}, 1e16, 0, False),
        ([4, 0], {}, 1e12, 0, False),
        ([4, 1], {"scaling": "none"}, 1e12, 0, False),
        ([4, -1], {}, 1e12, 0, False),
        ([4, 1], {}, 1e12, 1, False),
    ],
    ids=["ordinary", "hopeless", "singular", "unscaled", "regularized", "on another rank"],
)
def test_when_an_ill_conditioned_matrix_gets_the_short_way(diagonal, options, squares, rank, is_tried):
    factor = made(diagonal, **options)
    given = factor.whole.found._replace(squares=squares), factor.matrix.values, 2, factor.options
    assert first_verdict(on_rank(rank), factor.core, *given, factor._may_measure) == (is_tried, None)


@pytest.mark.parametrize(
    "change",
    [
        lambda factor: setattr(factor.matrix, "hermitian", False),
        lambda factor: setattr(factor.matrix, "shift", 1),
        lambda factor: setattr(factor, "options", Options(scaling="none")),
        lambda factor: setattr(factor, "retained", object()),
        lambda factor: setattr(factor, "plan", SimpleNamespace(interface=1)),
    ],
    ids=["complex symmetric", "shifted", "unscaled", "fronts are kept", "a Schur complement"],
)
def test_when_pivots_must_not_be_restored(change):
    usual, factor = with_pivots([1, -1]), with_pivots([1, -1])
    change(factor)
    assert usual._looks_regularized and not factor._looks_regularized


@pytest.mark.parametrize(("gap", "is_regular"), [(2e-12, True), (3e-14, False)])
def test_and_what_it_finds(gap, is_regular):
    factor = made([[1, 1], [1, 1 + gap]])
    given = factor.whole.found, factor.matrix.values, 2, factor.options
    assert first_verdict(factor.team, factor.core, *given) == (is_regular, None)
    assert factor.nullity.bound == np.inf


def test_the_null_space_of_scaled_rows():
    assert abs(made(SCALED_ROWS, symmetrize=True).null_basis()) == pytest.approx(0.5)


# The compiled solve


@pytest.mark.parametrize(
    ("a", "options"), [(SCALED_ROWS, {"symmetrize": True}), (CHAIN, {"precision": "single"})]
)
def test_it_is_not_for_a_factor_that_needs_more(a, options):
    assert made(a, **options).first_steps(a[:, :1], Options()) is None


@pytest.mark.parametrize("max_iter", [0, 1])
def test_it_steps_if_it_may(max_iter):
    found = with_pivots([1 + 1e-9, 1], [1, 1]).first_steps(column(1, 1), Options(max_iter=max_iter))
    assert found[1] == bool(max_iter) and len(found[3]) == 1 + max_iter


@pytest.mark.parametrize(
    "b",
    [np.ones((2, 1), int), np.ones((2, 2))[:, :1], np.ma.ones((2, 1))],
    ids=["int", "strided", "subclass"],
)
def test_it_takes_a_copy_of_an_odd_b(b):
    assert with_pivots([1, 1]).first_steps(b, Options())[1]


def test_and_none_of_an_ordinary_one(monkeypatch):
    monkeypatch.setattr(decomposition, "Through", lambda *_: SimpleNamespace(solve=lambda load, *_: load))
    assert np.shares_memory(with_pivots([1, 1]).first_steps(b := column(1, 1), Options()), b)


def test_rank_0_takes_it_alone_and_tells_the_others(monkeypatch):
    monkeypatch.delattr(decomposition, "Through")
    factor, sent = made([2, 4]), []
    factor.team = on_rank(0, lambda outcome: sent.append(outcome) or outcome)
    x, *outcome = factor.first_steps(column(2, 2), Options())
    assert (
        x == pytest.approx([1, 0.5])
        and sent == [tuple(outcome)]
        and factor.first_steps(column(0, 0), Options()) is None
    )
    factor.team = on_rank(1, lambda _: sent[0])
    x, *outcome = factor.first_steps(nothing := np.zeros((0, 1)), Options())
    assert tuple(outcome) == sent[0] and x.base is not nothing


@pytest.mark.parametrize(
    ("mode", "zero_tol", "count", "has_tiny_pivots", "serves"),
    [
        (None, 1e-14, 1, True, True),
        (None, 0, 0, True, True),
        (None, 0, 1, True, False),
        (Mode.FINAL, 0, 1, True, True),
        (Mode.LANCZOS, 1e-14, 0, False, True),
        (Mode.LANCZOS, 1e-14, 1, False, False),
        (Mode.LANCZOS, 1e-14, 0, True, False),
    ],
)
def test_its_sweep_serves_the_modes_that_have_its_pivots(mode, zero_tol, count, has_tiny_pivots, serves):
    factor = told(made([1, 1], zero_tol=zero_tol), count, has_tiny_pivots=has_tiny_pivots)
    assert (factor.core_for(mode) is factor.core) == serves


@pytest.mark.parametrize(("ranks", "width"), [(1, 1), (2, 1), (2, 2)])
def test_and_one_vector_on_one_rank(ranks, width, spy):
    factor, sweeps = made([1, 1]), spy(StoredFactor, "solve")
    factor.team = SimpleNamespace(size=ranks)
    assert factor.apply(np.ones((2, width), order="F")).shape == (2, width) and len(sweeps) == ranks - 1


# The inverses


@pytest.mark.parametrize(
    ("options", "mode", "entry"),
    [
        ({}, None, 0),
        ({}, Mode.INNER, 1),
        ({"zero_tol": 0}, None, 2**52),
        ({"zero_tol": 0, "precision": "single"}, None, 0),
    ],
)
def test_what_becomes_of_a_zero_pivot(options, mode, entry):
    assert with_pivots([1, 0], **options).apply(column(1, 1), mode=mode).tolist() == [[1], [entry]]


def test_a_zero_in_a_pair_is_none():
    x = with_pivots([[0, 1], [1, 0]]).apply(column(1, 0), mode=Mode.INVERSE_ITERATION)
    assert x.tolist() == [[0], [1]]


def test_nor_is_a_zero_of_the_symmetric_part():
    factor = made(SKEW, symmetrize=True)
    assert not factor.is_exact and np.linalg.matrix_rank(factor.apply(np.eye(4))) == 4


@pytest.mark.parametrize(("count", "has_tiny_pivots"), [(0, False), (1, False), (0, True)])
def test_other_inverses_are_made_only_for_doubtful_pivots(count, has_tiny_pivots, spy):
    factor = told(with_pivots([1, 1]), count, has_tiny_pivots=has_tiny_pivots)
    spread, regularized = spy(decomposition, "kept_apart"), spy(decomposition, "RegularizedInverse")
    factor.apply(column(1, 1), mode=Mode.LANCZOS), factor.apply(column(1, 1), mode=Mode.INNER)
    assert (len(spread), len(regularized)) == (count or has_tiny_pivots, count)


def test_an_ordinary_sweep_needs_neither_a_mask_nor_a_norm(monkeypatch, spy):
    factor = told(with_pivots([2, 2]))
    inversions = spy(BlockDiagonal, "pseudoinverse")
    monkeypatch.delattr(decomposition, "column_norms")
    assert (factor.apply(column(2, 2)) == 1).all() and inversions[0][1] is None


def test_what_refinement_is_told_of_a_regular_matrix():
    (own,), (scaled,) = (
        made(CHAIN + np.eye(4)).systems(),
        made(SCALED_ROWS + np.eye(4), symmetrize=True).systems(),
    )
    assert not own.drops_pivots and own.bound < np.inf == scaled.bound


def test_and_of_the_distance_from_symmetry():
    told_of = [made(a, symmetrize=True).regular_system(False).asymmetry for a in (CHAIN, SCALED_ROWS, SKEW)]
    assert list(map(bool, told_of)) == [False, False, True]


@pytest.mark.parametrize(("zeros", "options"), [(1, {}), (40, {}), (40, {"precision": "single"})])
def test_many_zeros_are_projected_out_by_an_iteration_and_rough_ones_not_at_all(zeros, options, spy):
    (singular,), iterations = (
        with_pivots(np.r_[1, np.zeros(zeros)], **options).systems(),
        spy(PivotVectors, "projected_out"),
    )
    singular.precondition(np.ones((1 + zeros, 1)))
    assert singular.is_dear == bool(iterations) == (zeros > 1 and not options)


def test_doubtful_zeros_are_divided_by_unless_the_caller_has_asked_for_them():
    factors = (told(with_pivots([1, 0], zero_tol=zero_tol), 1, certain=False) for zero_tol in (1e-14, 1e-6))
    assert [len(factor.systems()) for factor in factors] == [2, 1]


SINGULAR = {
    "real": CHAIN,
    "Hermitian": nearly_singular(0, hermitian=True),
    "complex symmetric": nearly_singular(0, hermitian=False),
}


@pytest.mark.parametrize("copies", [1, 40])
@pytest.mark.parametrize("kind", SINGULAR)
def test_a_step_leaves_the_least_residual(kind, copies):
    a, b = np.kron(np.eye(copies), SINGULAR[kind]), random_columns(4 * copies, 2, 0) @ column(1, 1j)
    singular = made(a, scaling="none", zero_tol=1e-10).systems()[0]
    least = (SINGULAR[kind] @ np.linalg.pinv(SINGULAR[kind], 1e-10) @ b.reshape(copies, 4).T).T.ravel()
    assert abs((a @ singular.precondition(b)).ravel() - least).max() <= 1e-3
    assert singular.null_parts(a @ b).max() <= 1e-12 and singular.null_parts(b).shape == (copies, 1)


def test_or_the_least_beside_a_load():
    b, load = column(1, 0, 0, 0), column(1, 2, 3, 4)
    x = made(CHAIN, scaling="none").systems()[0].for_load(load)(b)
    assert b - CHAIN @ x == pytest.approx(load**2 / 30)


def test_an_r_that_is_nearly_in_the_range_takes_no_step():
    r = column(1, 1e-9)
    assert with_pivots([1, 0]).null_vectors.projected_out(r, 1, None) is r


def test_a_projection_ends_once_it_has_gained_five_digits():
    vectors, lengths, taken = with_pivots([0, 0]).null_vectors, column(1e9, 1), []
    vectors.overlaps, vectors.combined = lambda r: lengths * r, lambda y: taken.append(y) or lengths * y
    assert vectors.projected_out(column(1, 1), 2, None)[0] == pytest.approx(0) and len(taken) == 1


def test_a_projection_that_is_cut_short_leaves_the_least_that_its_steps_allow():
    vectors, lengths = with_pivots(np.zeros(4)).null_vectors, column(1, 2, 4, 8)
    vectors.overlaps = vectors.combined = lambda r: lengths * r
    steps = lengths ** np.array([2, 4])
    best = 1 - steps @ np.linalg.lstsq(lengths * steps, lengths, rcond=None)[0]
    assert vectors.projected_out(np.ones((4, 1)), 0, None) == pytest.approx(best)


def test_the_steps_of_a_projection_are_limited(monkeypatch, spy):
    monkeypatch.setattr("lbl_dist.accuracy.pivot_vectors._PROJECTED", np.nan)  # which is never reached
    vectors, taken = made(CHAIN).null_vectors, spy(PivotVectors, "combined")
    vectors.projected_out(column(1, 2, 3, 4), 1, np.ones((4, 1)))
    assert len(taken) == 3
    vectors.projected_out(column(1, 2, 3, 4), 1000, None)
    assert len(taken) == 3 + 50


@pytest.mark.parametrize(
    "pair", [[[1, 2j], [-2j, 4]], [[1, 2j], [2j, -4]]], ids=["Hermitian", "complex symmetric"]
)
def test_the_vector_of_a_zero_in_a_pair(pair):
    vectors, pair = with_pivots(pair).null_vectors, np.array(pair)
    assert abs(pair @ vectors.every_column(1)).max() < 1e-14 > abs(vectors.overlaps(pair)).max()


def test_lone_zeros_need_no_eigenvectors(monkeypatch):
    vectors = with_pivots([1, 0]).null_vectors
    monkeypatch.delattr(np.linalg, "eigh")
    assert vectors.overlaps(vectors.combined(column(3))) == 3 and "_directions" not in vars(vectors)
    assert vectors.every_column(1).tolist() == [[0], [1]]
