"""Refinement in doubled precision, with factors whose errors are known exactly."""

from dataclasses import replace

import numpy as np
import pytest
from made_up import column, system

from lbl_dist.accuracy import confirmation
from lbl_dist.accuracy.columns import State
from lbl_dist.accuracy.confirmation import confirmed, refined_from_the_left
from lbl_dist.accuracy.system import EPSILON
from lbl_dist.accuracy.verdict import Verdict

HUGE = 2.0**30
STIFF = [[1, 1], [1, 1 + 1 / HUGE]], [[HUGE + 1, -HUGE], [-HUGE, HUGE]]  # and its inverse


def taking(share, **fields):
    """3 x = b, with a factor that takes this share of an error."""
    return system([3], [share / 3], **{"is_certain": True, **fields})


def confirm(given, b, start, stop_tol=1e-14, max_iter=50):
    with np.errstate(all="ignore"):
        x, columns, history = confirmed(
            given, Verdict(given.equations, b, stop_tol), start, np.arange(b.shape[1]), max_iter
        )
    return x, columns, len(history)


def from_an_error(given, error, **limits):
    x, (found,), steps = confirm(given, column(1), column((1 - error) / 3), **limits)
    return x.item(), found, steps


@pytest.mark.parametrize(
    ("share", "fields", "error", "stop_tol", "steps"),
    [
        (0.99, {}, 1e-2, 3e-6, 3),
        (0.99, {}, 1e-2, 0, 8),
        (0.3, {}, 3e-6, 1e-6, 2),
        (1, {"bound": 1}, 1e-6, 1e-12, 1),
    ],
    ids=["down to stop_tol", "but not below a bit", "until x explains b", "a bound will do for a step"],
)
def test_plain_corrections_go_on(share, fields, error, stop_tol, steps, monkeypatch):
    monkeypatch.setattr(confirmation, "_by_gmres", None)
    _, found, taken = from_an_error(taking(share, **fields), error, stop_tol=stop_tol)
    assert (found.state, taken) == (State.CONFIRMED, steps)


def test_gmres_takes_over_from_a_factor_that_is_too_poor_for_them():
    x, found, steps = from_an_error(taking(0.3), 1e-3)
    assert x == pytest.approx(1 / 3, rel=1e-15) and found.state is State.CONFIRMED and steps <= 7


def test_and_from_that_of_another_matrix_even_below_stop_tol():
    x, _, _ = from_an_error(taking(0.3, is_exact=False), 3e-6, stop_tol=1e-6)
    assert x == pytest.approx(1 / 3, rel=1e-9)


def test_a_column_that_is_done_keeps_its_x_and_its_error():
    given = taking(0.99)
    x, (first, _), _ = confirm(given, np.ones((1, 2)), (1 - np.array([[1e-7, 1e-2]])) / 3, stop_tol=3e-6)
    assert 1 - 3 * x[0, 0] == pytest.approx(1e-9, rel=1e-3) and first.correction == pytest.approx(
        1e-7, rel=0.1
    )


def test_a_correction_that_overflows_ends_it_and_is_not_taken():
    x, found, steps = from_an_error(taking(np.inf), 0.25)
    assert (x, found.state, steps) == (0.25, State.BACKWARD_ERROR, 1)


def test_progress_is_measured_from_the_least_correction_so_far(monkeypatch):
    monkeypatch.setattr(confirmation, "_by_gmres", lambda _, plain, *rest: (plain, 0))
    corrections = iter([1e-6, 1e-3, 1e-4, 1e-5])
    assert from_an_error(replace(taking(1), precondition=lambda r: column(next(corrections))), 0.25)[2] == 3


@pytest.mark.parametrize(
    ("share", "is_exact", "error"), [(1e-15, True, EPSILON / 2), (1e-15, False, 1e-3), (1, False, 1e-3)]
)
def test_the_error_is_the_last_correction_or_what_a_perturbed_factor_hides(share, is_exact, error):
    found = from_an_error(taking(share, is_exact=is_exact), 1e-3, max_iter=1)[1]
    assert found.correction / error == pytest.approx(1, rel=0.01) and found.state is not State.CONFIRMED


@pytest.mark.parametrize("fields", [{"is_exact": False}, {"null_parts": abs}], ids=["inexact", "dropping"])
def test_only_a_factor_of_a_itself_adds_a_claim_to_an_x_that_explains_b(fields):
    assert from_an_error(taking(1, **fields), 0)[1].state is State.EXPLAINED
    stiff = system(*STIFF, is_certain=True, **fields)
    assert confirm(stiff, column(0, 1), column(-HUGE, HUGE))[1][0].state is State.CONFIRMED


@pytest.mark.parametrize(("null_parts", "state"), [(abs, State.OUTSIDE_RANGE), (None, State.UNEXPLAINED)])
def test_corrections_that_vanish_confirm_nothing_while_b_is_left_over(null_parts, state):
    ones = system(np.ones((2, 2)), np.ones((2, 2)) / 4, is_certain=True, null_parts=null_parts)
    assert confirm(ones, column(1, 3), column(2.0**50, 2 - 2.0**50))[1][0].state is state


@pytest.mark.parametrize(
    ("explains", "moves", "state"),
    [
        (False, (0, 1), State.SENSITIVE),
        (False, (0, 1e-6), State.FRAGILE),
        (True, (1, 0), State.EXPLAINED),
        (True, (0, 1e-6), State.CONFIRMED),
    ],
)
def test_what_follows_if_the_last_bits_of_a_and_b_move_x(explains, moves, state, monkeypatch):
    monkeypatch.setattr(confirmation, "_sensitivities", lambda *_: np.array(moves))
    given = (taking(1, bound=1e10), column(3), column(1))
    if not explains:
        given = system(*STIFF, is_certain=True), column(0, 1), column(-HUGE, HUGE)
    (found,) = confirm(*given)[1]
    assert (found.state, found.sensitivity) == (state, max(moves))


@pytest.mark.parametrize("fields", [{}, {"null_parts": abs}], ids=["regular", "dropping"])
def test_a_large_correction_confirms_nothing_even_if_it_was_right(fields):
    found = from_an_error(taking(1, **fields), 1e-3, max_iter=1)[1]
    assert found.state is State.EXPLAINED and found.correction == pytest.approx(1e-3, rel=0.01)


def test_nor_does_a_factor_that_stalls_show_that_b_is_outside_the_range():
    assert from_an_error(taking(1e-15, null_parts=abs), 1e-3, max_iter=1)[1].state is State.BACKWARD_ERROR


@pytest.mark.parametrize(
    ("a", "b", "x", "state"),
    [
        (np.ones((2, 2)), (1 - 2.0**-12, 1 + 2.0**-12), (2.0**50, 1 - 2.0**50), State.CONFIRMED),
        (np.ones((2, 2)), (0.5, 1.5), (2.0**50, 1 - 2.0**50), State.OUTSIDE_RANGE),
        (np.diag([1, 0]), (1, 1e-14), (1, 0), State.OUTSIDE_RANGE),
    ],
    ids=["a little", "much of b", "much of one row"],
)
def test_what_the_rounding_of_a_may_leave_over(a, b, x, state, monkeypatch):
    monkeypatch.setattr(confirmation, "_is_rounding", lambda *_: np.array([True]))
    monkeypatch.setattr(confirmation, "_sensitivities", lambda *_: np.zeros(2))
    assert confirm(system(a, a / a.sum(), null_parts=abs), column(*b), column(*x))[1][0].state is state


def test_a_poor_factor_would_understate_that():
    exact, poor = (
        confirmation._sensitivities(taking(1e-3), column(1), column(3), each)[1] for each in (True, False)
    )
    assert poor / exact == pytest.approx(1e-3)


@pytest.mark.parametrize("second", [1, 0])
def test_a_factor_in_doubt_must_see_an_error_in_every_direction(second):
    (found,) = confirm(system([1, 1], [1, second]), column(1, 1), column(1, 1))[1]
    assert (found.state is State.CONFIRMED) == bool(second)


@pytest.mark.parametrize(("error", "looks"), [(0, 1), (1e-3, 0)])
def test_so_must_a_rough_one_that_drops_pivots_once_x_has_settled(error, looks, spy):
    seen = spy(confirmation, "_sees_every_error")
    from_an_error(taking(1, is_certain=False, is_exact=False, null_parts=abs), error, max_iter=1)
    assert len(seen) == looks


def test_a_correction_counts_in_the_worse_of_both_scalings():
    given = system([1, 1], scale=[1, 1e3])
    assert confirmation._weights(given, np.array([[1.0, 0], [0, 0]])).tolist() == [[1, 1], [1, 1e-3]]


@pytest.mark.parametrize(
    ("inverse", "steps"), [(np.eye(200), 1), (np.geomspace(1, 1e3, 200), 20)], ids=["its goal", "its length"]
)
def test_a_cycle_ends_at(inverse, steps):
    ones = np.ones((200, 1))
    assert confirmation._by_gmres(system(np.ones(200), inverse), ones, ones, 99)[1] == steps


def test_and_one_that_gains_little_leaves_the_plain_correction():
    plain, turning = np.eye(9, 1), system(np.ones(9), np.roll(np.eye(9), 1, 0))
    assert (confirmation._by_gmres(turning, plain, np.ones((9, 1)), 3)[0] == plain).all()


# Without a projection


def in_range(corrections, monkeypatch, start=(0.5,), max_iter=50, cycle=1):
    """For x = 1, by a factor that gives these corrections, to which a cycle adds only its steps."""
    monkeypatch.setattr(confirmation, "_by_gmres", lambda _, plain, *rest: (plain, cycle))
    left, x = [np.array(each, ndmin=2) for each in corrections], np.array([start])
    given = replace(system([1]), first_guess=lambda residual: left.pop(0) * (residual != 0))
    x, history = refined_from_the_left(given, Verdict(given.equations, np.ones(x.shape), 1e-8), x, max_iter)
    assert not left
    return x.ravel().tolist(), len(history)


@pytest.mark.parametrize(
    ("corrections", "max_iter", "x", "steps"),
    [
        ([0.5], 50, 1, 1),
        ([1e-15, 1e-16], 50, 0.5, 2),
        (4 * [1e-3], 50, 0.504, 7),
        ([1e-2, 3e-3, 1e-3, 3e-4, 1e-4], 8, 0.5144, 8),
        ([-0.1, 2e-3, 1e-17], 50, 0.5, 3),
    ],
    ids=["x is accepted", "x stands still", "cycles gain nothing", "the steps run out", "the best x counts"],
)
def test_the_steps_end_when(corrections, max_iter, x, steps, monkeypatch):
    assert in_range(corrections, monkeypatch, max_iter=max_iter) == ([pytest.approx(x)], steps)


def test_no_cycle_follows_a_step_that_has_mended_the_rows(monkeypatch):
    assert in_range([0.499, 0.1, -0.099], monkeypatch, cycle=5) == ([pytest.approx(1)], 8)


def test_or_when_a_cycle_runs_to_its_end(monkeypatch):
    assert in_range([1e-2, 3e-3], monkeypatch, cycle=20) == ([pytest.approx(0.513)], 22)


def test_each_column_has_its_own_patience(monkeypatch):
    corrections = [(1e-2, 1e-2), (3e-3, 1e-4), *3 * [(0, 1e-4)]]
    assert in_range(corrections, monkeypatch, start=(0.5, 0.5))[0] == pytest.approx([0.513, 0.5104])


def test_and_one_that_is_accepted_calls_for_no_cycle(monkeypatch):
    corrections = [(1e-10, 0.499), (1e-10, 1e-3)]
    assert in_range(corrections, monkeypatch, start=(1 - 1e-9, 0.5)) == ([1 - 1e-9, pytest.approx(1)], 2)
