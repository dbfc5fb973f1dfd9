"""Which way of solving comes next, and whose x stands, where each way has an outcome that is given."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from made_up import column, system

from lbl_dist.accuracy import attempts as attempts_module
from lbl_dist.accuracy.attempts import Attempts
from lbl_dist.accuracy.columns import Column, Errors, State
from lbl_dist.accuracy.gmres import Pace
from lbl_dist.accuracy.modes import Mode, Request
from lbl_dist.accuracy.verdict import Verdict

EXPLAINED, CONFIRMED, FRAGILE, EXCUSED, TOLERATED, UNJUDGED, *FAILED = State
BACKWARD_ERROR, ROW_ERROR, UNEXPLAINED, SENSITIVE, OUTSIDE_RANGE = FAILED
MAX_ITER, CERTAIN = 10, {"is_certain": True}


def stands(state, error=1e-15, correction=None):
    return Column(state, Errors(*5 * [error]), correction)


class Outcome(NamedTuple):
    by: str
    state: State
    steps: int = 1
    error: float = 1e-15
    correction: float | None = None


def refines(*given, **named):
    return Outcome("refined", *given, **named)


def confirms(*given, **named):
    return Outcome("confirmed", *given, **named)


def excuses(is_excused):
    return Outcome("is_outside_by_rounding", is_excused)


@pytest.fixture
def played(monkeypatch):
    """Solves x = 1, and requires just these calls. The x of each is its number, from 1."""

    def play(outcomes, ways=1, is_singular=False, **fields):
        left = list(enumerate(outcomes, 1))

        def answer(name):
            def given(*_):
                number, outcome = left.pop(0)
                assert outcome.by == name
                if name == "is_outside_by_rounding":
                    return outcome.state
                found = [stands(outcome.state, outcome.error, outcome.correction)]
                return column(number), found, [1.0] * (outcome.steps + (name == "refined"))

            monkeypatch.setattr(attempts_module, name, given)

        for name in "refined", "confirmed", "is_outside_by_rounding":
            answer(name)
        monkeypatch.setattr(Verdict, "columns", lambda self, found: found)
        dividing = system([1])
        dropping = replace(dividing, **{"null_parts": abs, "for_load": abs, **fields})
        attempts = Attempts(column(1), MAX_ITER, 1e-14)
        attempts.solve([dropping, dividing][:ways], is_singular=is_singular)
        assert not left
        return attempts

    return play


STALLS, LEFT_OVER = [refines(BACKWARD_ERROR), excuses(False)], [refines(UNEXPLAINED), excuses(False)]
IN_DOUBT = [*LEFT_OVER, confirms(CONFIRMED, correction=0.1)]
ROW_IS_OFF = [refines(ROW_ERROR), excuses(False)]
PACED = {"is_exact": False, "pace": Pace(1, 1)}


@pytest.mark.parametrize(
    ("outcomes", "keywords", "state", "x"),
    [
        ([refines(EXPLAINED)], {}, EXPLAINED, 1),
        ([refines(BACKWARD_ERROR), confirms(BACKWARD_ERROR)], {"is_exact": False}, BACKWARD_ERROR, 1),
        ([refines(BACKWARD_ERROR)], {**PACED, "null_parts": None}, BACKWARD_ERROR, 1),
        ([refines(UNEXPLAINED)], PACED, UNEXPLAINED, 1),
        ([refines(UNEXPLAINED), confirms(CONFIRMED)], {**PACED, "null_parts": None}, CONFIRMED, 2),
        ([refines(BACKWARD_ERROR, error=np.inf)], {"null_parts": None}, BACKWARD_ERROR, 1),
        ([*ROW_IS_OFF, confirms(ROW_ERROR), confirms(ROW_ERROR)], CERTAIN, OUTSIDE_RANGE, 1),
        ([*ROW_IS_OFF, confirms(CONFIRMED)], CERTAIN, CONFIRMED, 3),
        ([*ROW_IS_OFF, confirms(ROW_ERROR), confirms(CONFIRMED)], CERTAIN, CONFIRMED, 4),
        ([*ROW_IS_OFF, confirms(ROW_ERROR, MAX_ITER - 1)], CERTAIN, ROW_ERROR, 1),
        (STALLS, CERTAIN, OUTSIDE_RANGE, 1),
    ],
    ids=[
        "explained",
        "a rough factor knows no range",
        "nor does one that is too slow get exact residuals",
        "nor one that drops pivots too",
        "but a regular one that has kept the pace does",
        "not an overflow",
        "a row that stays off",
        "one that is mended",
        "or at last by sparing the light rows",
        "one that lacks steps",
        "a stall",
    ],
)
def test_one_way(played, outcomes, keywords, state, x):
    attempts = played(outcomes, **keywords)
    assert (attempts.columns[0].state, attempts.x.item()) == (state, x)


@pytest.mark.parametrize(
    ("outcomes", "state", "x", "correction"),
    [
        ([refines(BACKWARD_ERROR, MAX_ITER)], BACKWARD_ERROR, 1, None),
        ([*STALLS, refines(EXPLAINED)], EXPLAINED, 3, None),
        ([*ROW_IS_OFF, refines(EXPLAINED)], EXPLAINED, 3, None),
        ([*IN_DOUBT, refines(EXPLAINED), confirms(CONFIRMED)], CONFIRMED, 5, None),
        ([*IN_DOUBT, refines(EXPLAINED), confirms(EXPLAINED)], CONFIRMED, 3, 0.1),
        ([*IN_DOUBT, refines(UNEXPLAINED), confirms(SENSITIVE)], CONFIRMED, 3, 2 / 3),
        (
            [*LEFT_OVER, confirms(CONFIRMED, correction=9), refines(ROW_ERROR), confirms(ROW_ERROR)],
            FRAGILE,
            3,
            9,
        ),
    ],
    ids=[
        "no steps are left",
        "it beats a failure by explaining b",
        "it gets the steps when a row is off",
        "it beats a confirmed x by being confirmed",
        "but not by explaining b",
        "if it is an artefact, it widens the error",
        "and if it fails, it never narrows it",
    ],
)
def test_dividing_by_doubtful_pivots(played, outcomes, state, x, correction):
    attempts = played(outcomes, ways=2)
    assert (attempts.columns[0].state, attempts.x.item(), attempts.columns[0].correction) == (
        state,
        x,
        correction,
    )


def test_doubtful_zeros_alone_confirm_no_x_that_leaves_more_than_b(played):
    outcomes = [*LEFT_OVER, confirms(CONFIRMED, error=2), refines(ROW_ERROR), confirms(ROW_ERROR)]
    assert played(outcomes, ways=2).columns[0].state is UNEXPLAINED


def test_it_cannot_improve_an_accepted_x_of_a_matrix_that_is_surely_singular(played):
    assert played(IN_DOUBT, ways=2, is_singular=True).x == 3


def test_an_ordinary_solve_copies_neither_b_nor_x(spy):
    b, refinements = np.outer([1.0, 1], [1, 0]), spy(attempts_module, "refined")
    attempts = Attempts(b, MAX_ITER, 1e-14)
    attempts.solve([system([1, 2])])
    assert refinements[0][1].b is b and attempts.x is attempts.x


def test_a_tiny_column_is_lifted_and_no_other_is_lowered():
    attempts = Attempts(np.diag([1e-200, 1e300]), MAX_ITER, 1e-14)
    attempts.solve([system([1, 1e250], [1, 1e-250], [1, 1e-125])])
    assert attempts.x.diagonal() / [1e-200, 1e50] == pytest.approx(1) and not attempts.has_failed


def test_the_gain_is_that_of_the_backward_error():
    attempts = Attempts(column(1), 0, 1e-14)
    attempts.solve([system([1], [0.5])])
    assert attempts.gain == 1


# For a caller who asks for less


def standing(columns, x, max_iter=MAX_ITER, **fields):
    """For x = 1 in each column."""
    attempts, identity = Attempts(np.ones((1, len(columns))), max_iter, 1e-14), system([1], **fields)
    attempts.solve([identity])
    attempts.columns, attempts.x[:] = list(columns), x
    identity.precondition.sweeps.clear()
    return attempts, identity


def states(attempts):
    return [each.state for each in attempts.columns]


def test_an_outer_method_gets_a_stable_x_as_it_is_and_otherwise_one_sweep():
    columns = stands(EXCUSED, 1e-9), stands(ROW_ERROR), stands(OUTSIDE_RANGE), stands(BACKWARD_ERROR, 1e-3)
    attempts, identity = standing(columns, 7)
    attempts.regularize(identity)
    assert attempts.x.tolist() == [[7, 7, 1, 1]] and states(attempts) == [EXCUSED, *3 * [UNJUDGED]]
    assert not attempts.solution(None).converged
    attempts.regularize(identity)
    assert len(identity.precondition.sweeps) == 1


@pytest.mark.parametrize(
    ("state", "x", "modest", "tolerated", "mode", "result"),
    [
        (EXPLAINED, 2, None, 1, Mode.INNER, (EXPLAINED, 2)),
        (EXPLAINED, 9, 0.5, 1, Mode.INNER, (EXPLAINED, 0.5)),
        (EXPLAINED, 9, 0.5, 0.1, Mode.INNER, (EXPLAINED, 9)),
        (EXPLAINED, 9, 0.5, None, Mode.INNER, (EXPLAINED, 9)),
        (EXPLAINED, 9, 3, 9, Mode.INNER, (EXPLAINED, 9)),
        (ROW_ERROR, 2, 3, None, Mode.INNER, (UNJUDGED, 3)),
        (ROW_ERROR, 2, 3, 1, Mode.FINAL, (ROW_ERROR, 3)),
    ],
    ids=[
        "no drift",
        "drift",
        "too much left",
        "none tolerated",
        "little smaller",
        "failed",
        "and still to be judged",
    ],
)
def test_when_the_least_residual_takes_the_place_of_x(state, x, modest, tolerated, mode, result, monkeypatch):
    monkeypatch.setattr(attempts_module, "least_residual", lambda *_: column(modest))
    attempts, identity = standing([stands(state)], x)
    attempts.minimise(identity, Request(mode, tolerated=tolerated and np.array([tolerated])))
    assert (*states(attempts), attempts.x.item()) == result


@pytest.mark.parametrize(("asymmetry", "max_iter"), [("", 9), ("far", 9), ("far", 0)])
def test_only_what_may_lie_outside_the_range_is_tolerated(asymmetry, max_iter):
    columns = map(stands, (EXPLAINED, OUTSIDE_RANGE, OUTSIDE_RANGE, ROW_ERROR))
    attempts, identity = standing(list(columns), 0.5, max_iter, asymmetry=asymmetry)
    attempts.tolerate(identity.equations, np.array([1, 1, 0.1, 1]))
    assert states(attempts) == [
        EXPLAINED,
        TOLERATED,
        OUTSIDE_RANGE,
        TOLERATED if asymmetry and max_iter else ROW_ERROR,
    ]


def test_an_accepted_x_takes_no_product_for_that():
    attempts, _ = standing([stands(EXPLAINED)], 1)
    attempts.tolerate(None, np.ones(1))
    assert states(attempts) == [EXPLAINED]


def test_a_failure_is_blamed_on_a_singular_matrix_first():
    assert standing([stands(EXPLAINED)], 1)[0].solution(None, singular=True).consistent
    assert not standing([stands(ROW_ERROR)], 1)[0].solution(None, singular=True).consistent
    both = standing([stands(BACKWARD_ERROR, 1), stands(OUTSIDE_RANGE)], 1)[0]
    assert "outside its range" in both.solution(None).reason
