"""The measures of one x, the excuse for a b outside the range, and the words of a refusal."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
from ill_conditioned import springs, steps
from made_up import column, dense, equations, made

from lbl_dist.accuracy import verdict as verdict_module
from lbl_dist.accuracy.columns import Column, Errors, State
from lbl_dist.accuracy.excuse import is_outside_by_rounding
from lbl_dist.accuracy.reasons import Trust, reason_for
from lbl_dist.accuracy.system import Equations
from lbl_dist.accuracy.verdict import Fault, Verdict
from lbl_dist.parallel.team import Team

ONLY = np.arange(1)


def fault_of(a, scale, x, residual, stop_tol):
    x = column(*x)
    with np.errstate(all="ignore"):
        verdict = Verdict(equations(a, scale), np.nan_to_num(dense(a) @ x, posinf=1), stop_tol)
        return verdict.measure(x, column(*residual), ONLY)["fault"].item()


@pytest.mark.parametrize(
    ("a", "scale", "x", "residual"),
    [([1, 1e-12], [1, 1e6], [1, 1e6], 5e-15), ([1, 1], [1e3, 1], [0, 1], 2e-16)],
    ids=["scaled", "plain"],
)
def test_one_backward_error_may_be_at_its_rounding_while_the_other_meets_stop_tol(a, scale, x, residual):
    assert fault_of(a, scale, x, [residual, 0], 1e-20) == Fault.NONE
    assert fault_of(a, scale, x, [100 * residual, 0], 1e-20) == Fault.BACKWARD_ERROR


def test_an_overflow_is_no_rounding_error():
    assert fault_of([1, 1], None, [np.inf, 1], [np.inf, 0], 0) == Fault.BACKWARD_ERROR


def test_a_residual_counts_as_at_least_its_rounding():
    assert fault_of([[1, 1], [1, 1 + 2.0**-40]], None, [1, -1], [0, 0], 1e-14) == Fault.UNEXPLAINED


@pytest.mark.parametrize(("residual", "stop_tol"), [(1e-3, 1e-14), (0, 1e-20)], ids=["fails", "passes"])
def test_an_ordinary_measure_copies_nothing_and_sends_nothing(residual, stop_tol, spy):
    b = column(1, 1)
    verdict = Verdict(equations([1, 1]), b, stop_tol)
    roundings, sums, rows = spy(Equations, "rounding"), spy(Team, "sum"), spy(verdict_module, "row_errors")
    verdict.measure(b, residual * b, ONLY)
    assert not roundings and not sums and rows[0][2] is verdict._b_sizes


def test_the_rows_of_another_rank_count():
    verdict = Verdict(equations([1, 1]), b := column(1, 1), 1e-14)
    verdict.team = SimpleNamespace(size=2, max=lambda own: np.maximum(own, 1), sum=lambda own: own)
    assert verdict.measure(b, 0 * b, ONLY)["fault"] == Fault.BACKWARD_ERROR


def test_the_scaled_system_has_the_rows_own_scale_on_the_left():
    plain = equations([1, 2])
    assert Equations(plain.pattern, plain.values, np.ones(2), np.array([8.0, 1])).norms.tolist() == [2, 8]


@pytest.mark.parametrize(("scale", "weight"), [([1, 1e3], 1e10), ([1, 1e-3], 1e13)])
def test_a_row_without_terms_is_weighed_by_the_lesser_bound_on_them(scale, weight):
    x = column(1, 0)
    assert Verdict(equations([1, 1], scale), x, 1e-14).row_weights(x) == pytest.approx(column(0.5, weight))


def test_and_an_empty_or_overflowing_one_by_its_scale():
    verdict = Verdict(equations([0, 1e300], [2, 4]), column(0, 1), 1e-14)
    with np.errstate(all="ignore"):
        assert verdict.row_weights(column(1, 1e300)).tolist() == [[2], [4]]


# Outside the range


def is_excused(a, b, null_part=0):
    factor, b = made(a), column(*b)
    singular = factor.systems()[0]
    x = singular.precondition(b) + null_part
    return is_outside_by_rounding(singular, Verdict(factor.equations, b, 1e-14), x, 0)


def kkt(diagonal, rows):
    rows = np.array(rows)
    return np.block([[np.diag(diagonal), rows.T], [rows, np.zeros((len(rows), len(rows)))]])


@pytest.mark.parametrize("conflict", [1e-10, 4e-9])
def test_the_many_loads_on_a_long_constraint_excuse_no_more_than_1e_9_of_b(conflict):
    a, b = kkt(np.ones(400), np.ones((2, 400))), [*(-1.0) ** np.arange(400), 1, 1 + conflict]
    assert is_excused(a, b) == (conflict < 1e-9)


def test_a_huge_x_is_no_excuse_for_the_residual_that_its_rounding_hides():
    a, b = scipy.linalg.block_diag([[1e12]], dense(springs(steps(3), 1))), [1e12, 1, 0, -1 + 1e-4]
    assert not is_excused(a, b, null_part=1e12 * column(0, 1, 1, 1))


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ([[1, 1, 1], [1, 1, 1], [1, 1, 5]], [1e-6, 1e-6 + 2e-12, 1]),
        (kkt(np.ones(3), [[1, 1, 0], [1, 0, 1], [0, 1, -1]]), [1, 0, 0, 0, 0, 2e-12]),
        (kkt([1e30], [[1], [1]]), [1e30, 1, 2]),
    ],
    ids=["of a row that is no constraint", "of a constraint whose b is 0", "that is a penalty"],
)
def test_nor_is_a_load_on_a_neighbour(a, b):
    assert not is_excused(a, b)


# The words

EXACT = Trust(is_exact=True, is_certain=True, asymmetry="")
ROUGH, SKEW = EXACT._replace(is_exact=False), EXACT._replace(asymmetry="far off")


def reason(state=State.BACKWARD_ERROR, errors=(1, 1), trust=EXACT, steps=2, left=9, correction=None):
    return reason_for(Column(state, Errors(*errors, 0, 0, 0), correction), 1e-14, steps, left, trust)


@pytest.mark.parametrize(
    ("words", "with_them", "without"),
    [
        ("1 GMRES step;", {"steps": 1}, {}),
        ("GMRES steps;", {}, {"steps": 1}),
        ("scaled system", {"errors": (0, 1)}, {}),
        ("scaled system", {"errors": (0, 1)}, {"errors": (0, 0)}),
        ("stricter pivoting", {}, {"trust": ROUGH}),
        ("overflow", {"errors": (np.inf, 1)}, {}),
        ("overflow", {"errors": (np.inf, 1)}, {"errors": (np.inf, 1), "trust": ROUGH}),
        ("not symmetric: far off", {"trust": SKEW}, {}),
        ("raise max_iter", {"left": 0}, {}),
        ("raise max_iter", {"trust": SKEW, "left": 0}, {"trust": SKEW}),
    ],
)
def test_a_refusal_says_only_what_holds(words, with_them, without):
    assert words in reason(**with_them) and words not in reason(**without)


@pytest.mark.parametrize(
    ("state", "words", "with_them", "without"),
    [
        (State.OUTSIDE_RANGE, "too close to call", {"trust": EXACT._replace(is_certain=False)}, {}),
        (State.UNEXPLAINED, "last correction", {"correction": 0.1}, {"correction": np.inf}),
        (State.UNEXPLAINED, "too near to singular", {}, {"trust": ROUGH}),
    ],
)
def test_and_so_for_each_ground(state, words, with_them, without):
    assert words in reason(state, **with_them) and words not in reason(state, **without)
