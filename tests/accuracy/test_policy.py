"""The remedies and their limits, and what the loop that carries them out remembers."""

from types import SimpleNamespace

import numpy as np
import pytest
from accuracy.test_recovery import CONGESTED, DOUBTED, ROUGH, SOUND, TRIED, solved
from made_up import column, made

from lbl_dist.accuracy import recovery
from lbl_dist.accuracy.attempts import Attempts
from lbl_dist.accuracy.columns import State
from lbl_dist.accuracy.modes import Request
from lbl_dist.accuracy.nullity import Nullity
from lbl_dist.accuracy.perturbed import perturbed_factor
from lbl_dist.accuracy.policy import (
    Action,
    Checked,
    Counted,
    Evidence,
    Traits,
    complaint,
    has_cure_for_delays,
    next_action,
    pace_for,
    remedy_for,
    steps_allowed,
    stricter,
)
from lbl_dist.accuracy.recovery import Recovery
from lbl_dist.numeric.patience import Congestion
from lbl_dist.options import Chosen, Options

LOOSENED, SINGLE = Options(pivot_threshold=Chosen(1e-8)), Options(precision="single")


@pytest.mark.parametrize(
    "evidence",
    [
        Evidence(CONGESTED._replace(options=SINGLE), set()),
        Evidence(Traits(LOOSENED, has_overflowed=True), set()),
        Evidence(DOUBTED._replace(options=LOOSENED), {*TRIED, Action.BALANCE}, Counted()),
    ],
    ids=["delays in single precision", "a low threshold overflows", "or leaves the inertia in doubt"],
)
def test_the_usual_options_come_back(evidence):
    assert next_action(evidence) is Action.TIGHTEN
    assert remedy_for(Action.TIGHTEN, evidence).options == Options()


def test_a_new_scaling_is_not_judged_by_its_delays():
    assert next_action(Evidence(CONGESTED, set(), unbalanced=SOUND.doubts)) is Action.LOOSEN


def test_one_congestion_lowers_the_threshold_all_the_way():
    assert remedy_for(Action.LOOSEN, Evidence(CONGESTED, set())).options.pivot_threshold == 1e-13


def test_the_threshold_then_stays():
    assert not has_cure_for_delays(stricter(LOOSENED).options)


@pytest.mark.parametrize(
    ("options", "has_cure"),
    [
        (Options(), True),
        (Options(pivot_threshold=0.01, precision="single"), True),
        (Options(pivot_threshold=Chosen(1e-13)), False),
    ],
)
def test_a_factorization_is_given_up_only_for_a_better_one(options, has_cure):
    assert has_cure_for_delays(options) == has_cure


def test_steps_are_spared_only_for_a_better_factor():
    assert steps_allowed(ROUGH, Request()) == 40 and steps_allowed(SOUND, Request()) is None


def test_a_dear_factor_gets_more_steps_to_show_its_pace():
    assert [pace_for(SINGLE, flops).steps for flops in (1, 1e3, 1e6)] == [4, 10, 20]


@pytest.mark.parametrize(("gain", "tolerance"), [(1e-6, 1e-9), (0.1, None)])
def test_a_compression_that_has_gained_little_is_tightened_far(gain, tolerance):
    finding = solved(State.BACKWARD_ERROR)._replace(gain=gain)
    evidence = Evidence(Traits(Options(compression=1e-6)), TRIED, finding)
    assert remedy_for(Action.TIGHTEN, evidence).options.compression == tolerance


def test_a_note_gives_its_own_cause():
    assert "delayed pivots" in complaint(Evidence(CONGESTED, set()))
    columns = [*solved(State.ROW_ERROR, 1e-15).columns, *solved(State.EXCUSED, 1e-10).columns]
    finding = solved(State.ROW_ERROR)._replace(columns=columns)
    assert complaint(Evidence(SOUND, TRIED, finding)) == "GMRES stalled at a backward error of 1.0e-15"


@pytest.mark.parametrize(("threshold", "used"), [(0.5, 0.5), (1e-4, 0.01), (Chosen(1e-8), 1e-8)])
def test_the_second_factor_is_stable_unless_delays_forbid_it(threshold, used):
    factor = made(np.ones(30))
    factor.options = Options(pivot_threshold=threshold)
    second = perturbed_factor(factor)
    assert second.options.pivot_threshold == used and (second.matrix.diagonal > 1).all()


# The loop


def factor_with(zeros, certain, is_wild=False):
    factor = made([1, 1])
    nullity = Nullity(np.zeros(2, bool), zeros, certain, has_tiny_pivots=zeros > 0)
    names = "options", "is_unperturbed", "matrix", "figures", "plan", "scale"
    return SimpleNamespace(
        nullity=nullity, is_wild=is_wild, **{name: getattr(factor, name) for name in names}
    )


@pytest.mark.parametrize(
    ("zeros", "certain", "is_wild", "is_asked"),
    [(0, False, False, False), (1, True, False, False), (1, False, False, True), (1, True, True, True)],
)
def test_the_policy_is_asked_of_a_new_factor_only_if_its_zeros_are_open(
    zeros, certain, is_wild, is_asked, spy
):
    questions = spy(recovery, "next_action")
    Recovery(lambda *_: factor_with(zeros, certain, is_wild), Options()).begin(None, None)
    assert bool(questions) == is_asked


def notes_with(outcomes, monkeypatch, findings=()):
    """Each factorization has the next outcome, and each try of the task the next finding."""
    monkeypatch.setattr(recovery, "rebalance", lambda *_: (np.array([1, 1e9]), False))
    outcomes, findings = list(outcomes), iter(findings)

    def factorize(plan, scale, options):
        if outcome := outcomes.pop(0):
            return outcome
        raise Congestion(options)

    loop = Recovery(factorize, Options())
    loop.begin(None, None, lambda factor: next(findings, None))
    assert not outcomes
    return loop.notes


def test_a_new_scaling_is_judged_by_the_first_factor_that_it_leads_to(monkeypatch):
    first, worse = factor_with(1, False), factor_with(2, False)
    assert "first scaling" in notes_with([first, None, worse, first], monkeypatch)[-1]


@pytest.mark.parametrize(("certain", "notes"), [(False, 1), (True, 2)])
def test_a_few_more_zeros_count_against_it_only_if_the_first_were_certain(certain, notes, monkeypatch):
    first = factor_with(10, certain, is_wild=True)
    assert len(notes_with([first, factor_with(12, True), first][: notes + 1], monkeypatch)) == notes


def test_and_not_by_a_later_one(monkeypatch):
    outcomes = [factor_with(1, False), factor_with(0, True), factor_with(2, False)]
    assert "pivot_threshold" in notes_with(outcomes, monkeypatch, [Checked("", 1, 0)])[-1]


def test_nothing_is_tolerated_unless_the_caller_asks(monkeypatch):
    monkeypatch.delattr(Attempts, "tolerate")
    loop, attempts = Recovery(lambda *_: made([1, 0]), Options()), Attempts(column(1, 1), 9, 1e-14)
    loop.begin(None, None)
    loop.solve(attempts, Request())
    assert attempts.has_failed
