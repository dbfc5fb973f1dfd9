"""The one loop that factors a matrix, and factors it again as the policy says."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, NoReturn, Protocol

import numpy as np

from lbl_dist.accuracy.attempts import Attempts
from lbl_dist.accuracy.decomposition import Decomposition
from lbl_dist.accuracy.modes import Request
from lbl_dist.accuracy.perturbed import PERTURBED, perturbed_factor, perturbed_system
from lbl_dist.accuracy.policy import (
    Action,
    Doubts,
    Evidence,
    Finding,
    Solved,
    Traits,
    complaint,
    next_action,
    pace_for,
    remedy_for,
    steps_allowed,
)
from lbl_dist.errors import InputError
from lbl_dist.matrix.scaling import SAME_SCALING, bits_between, rebalance
from lbl_dist.numeric.factorization import Overflow
from lbl_dist.numeric.patience import Congestion
from lbl_dist.options import Options
from lbl_dist.symbolic.plan import Plan

_LASTING = {Action.BALANCE}  # an action that is not worth a second try on the same matrix


class Factorize(Protocol):
    """One factorization of the matrix. Without a scale, it equilibrates the matrix first."""

    def __call__(self, plan: Plan, scale: np.ndarray | None, options: Options, /) -> Decomposition: ...


Task = Callable[[Decomposition], Finding | None]


class _Void(NamedTuple):
    """What is left of a factorization that gave no factor."""

    plan: Plan
    scale: np.ndarray | None
    traits: Traits


class _Unbalanced(NamedTuple):
    """The factor that BALANCE has replaced, and how to make it again."""

    doubts: Doubts
    plan: Plan
    scale: np.ndarray
    options: Options


class Recovery:
    """Owns the present factor of a matrix. Every factorization but the first leaves a note. Collective."""

    def __init__(self, factorize: Factorize, options: Options) -> None:
        self.options = options  # the caller's, or those that have replaced them
        self.notes: list[str] = []
        self.seconds = 0.0  # that this rank has spent on the factorizations of the notes
        self._factorize = factorize
        self._factor: Decomposition | None = None
        self._perturbed: Decomposition | None = None
        self._spent: set[Action] = set()
        self._is_singular = False  # BALANCE has shown that the pattern makes the matrix so
        self._inherited: Doubts | None = None
        self._unbalanced: _Unbalanced | None = None
        self._void: _Void | None = None

    @property
    def factor(self) -> Decomposition:
        """Do not keep it across a call of another method, or two factors would be in memory at once."""
        if self._factor is None:
            _closed()
        return self._factor

    def begin(self, plan: Plan, scale: np.ndarray | None, task: Task | None = None) -> None:
        """Factors the matrix, until its zeros are not the scaling's fault and the factor serves `task`."""
        self._spent, self._is_singular = set(), False
        self._make(plan, scale)
        if task or self._factor is None or (self._factor.nullity.has_tiny_pivots and _is_open(self._factor)):
            self.pursue(task)

    def follow(self, renew: Callable[[Decomposition], Decomposition]) -> None:
        """Takes the factor of a changed matrix, which `renew` makes from the present one and its scaling."""
        old, earlier = self.factor, self._traits().doubts
        self._release()
        self._is_singular = False
        try:
            self._factor, self._inherited, self._spent = renew(old), earlier, set()
        except Overflow as overflow:
            self._void = _Void(old.plan, None, Traits(overflow.options, has_overflowed=True))
        del old
        self.pursue(None)

    def recall(self, factor: Decomposition, notes: list[str]) -> None:
        """Takes a factor that has been through this loop in another job."""
        self._factor, self.notes, self._spent = factor, notes, set(_LASTING)

    def close(self) -> None:
        """Frees the factors, and the matrix behind them."""
        self._release()
        self._factorize = _closed

    def solve(self, attempts: Attempts, request: Request) -> None:
        """Solves with this factor, and then with better ones as long as they promise to help."""

        def go_on(action: Action, factor: Decomposition, traits: Traits) -> Solved:
            steps = steps_allowed(traits, request)
            match action:
                case Action.TRY:
                    pace = pace_for(factor.options, factor.figures.flops_per_entry)
                    systems = [replace(system, pace=pace) for system in factor.systems(request.transposed)]
                    if factor.may_be_ruined:
                        attempts.forget_start()
                    with factor.sweeping(len(attempts.columns)):
                        attempts.solve(systems, steps, self._is_singular)
                case Action.PERTURB:
                    second = self._perturbed or self._perturb()
                    attempts.seek_modest(perturbed_system(factor.matrix, second, request.transposed), steps)
                case Action.MINIMISE:
                    attempts.minimise(factor.regular_system(request.transposed), request)
                case Action.REGULARIZE:
                    attempts.regularize(factor.regular_system(request.transposed))
            return Solved(request, attempts.columns, attempts.steps_left, attempts.gain)

        self._run(go_on)
        if request.tolerated is not None:
            attempts.tolerate(self.factor.equations_of(request.transposed), request.tolerated)

    def pursue(self, task: Task | None) -> None:
        """Improves the present factor until it serves `task`, or nothing is left to try."""
        self._run(lambda action, factor, traits: task(factor) if task else None)

    def _run(self, go_on: Callable[[Action, Decomposition, Traits], Finding | None]) -> None:
        self._spent &= _LASTING
        finding = None
        while True:
            unbalanced = self._unbalanced.doubts if self._unbalanced else None
            evidence = Evidence(self._traits(), self._spent, finding, unbalanced, self._inherited)
            action = next_action(evidence)
            self._spent.add(action)
            match action:
                case Action.STOP if self._void:
                    self.close()
                    raise Overflow(evidence.traits.options)
                case Action.STOP:
                    return
                case Action.TIGHTEN | Action.LOOSEN:
                    self._change_options(action, evidence)
                case Action.BALANCE:
                    self._balance(evidence.traits.doubts)
                case Action.UNBALANCE:
                    assert self._unbalanced is not None
                    _, plan, scale, self.options = self._unbalanced
                    self._remake(plan, scale, "that left more doubt: factored again with the first scaling")
                case Action.EQUILIBRATE:
                    note = f"{complaint(evidence)}: factored again with a new scaling"
                    self._remake(self.factor.plan, None, note)
                case _:
                    finding = go_on(action, self.factor, evidence.traits)

    def _traits(self) -> Traits:
        return self._void.traits if self._void else _traits_of(self.factor)

    def _change_options(self, action: Action, evidence: Evidence) -> None:
        remedy = remedy_for(action, evidence)
        plan, scale = self._void[:2] if self._void else (self.factor.plan, self.factor.scale)
        self.options, unbalanced = remedy.options, self._unbalanced if self._void else None
        self._remake(plan, scale, f"{complaint(evidence)}: factored again {remedy.description}")
        self._unbalanced = unbalanced  # the new scaling has not been judged yet

    def _balance(self, doubts: Doubts) -> None:
        matrix, scale = self.factor.matrix, self.factor.scale
        balanced, self._is_singular = rebalance(matrix.pattern, matrix.symmetric, scale)
        if bits_between(matrix.team, balanced, scale) > SAME_SCALING:
            note = "the matrix looked singular or nearly so: factored again with a better scaling"
            unbalanced = _Unbalanced(doubts, self.factor.plan, scale, self.options)
            self._remake(unbalanced.plan, balanced, note)
            self._unbalanced = unbalanced

    def _perturb(self) -> Decomposition:
        """It is kept even if it does not help, since it may help with the next b."""
        began = time.perf_counter()
        self._perturbed = perturbed_factor(self.factor)
        self._note(PERTURBED, began)
        return self._perturbed

    def _remake(self, plan: Plan, scale: np.ndarray | None, note: str) -> None:
        began = time.perf_counter()
        self._make(plan, scale)
        self._note(note, began)

    def _note(self, note: str, began: float) -> None:
        self.notes.append(note)
        self.seconds += time.perf_counter() - began

    def _make(self, plan: Plan, scale: np.ndarray | None) -> None:
        self._release()  # the old factor goes before the new one comes
        self._spent &= _LASTING
        try:
            self._factor = self._factorize(plan, scale, self.options)
        except Overflow as overflow:
            self._void = _Void(plan, scale, Traits(overflow.options, has_overflowed=True))
        except Congestion as congestion:
            self._void = _Void(plan, scale, Traits(congestion.options, is_congested=True))

    def _release(self) -> None:
        self._factor = self._perturbed = self._inherited = self._unbalanced = self._void = None


def _closed(*_: object) -> NoReturn:
    raise InputError("the factor has been closed")


def _is_open(factor: Decomposition) -> bool:
    """Whether its tiny pivots give the policy anything to decide."""
    return not factor.nullity.certain or factor.is_wild


def _traits_of(factor: Decomposition) -> Traits:
    nullity = factor.nullity
    return Traits(
        factor.options,
        is_unperturbed=factor.is_unperturbed,
        is_approximated=factor.matrix.is_approximated,
        growth=factor.figures.growth,
        doubts=Doubts(nullity.count, not nullity.certain, factor.is_wild),
        has_tiny_pivots=nullity.has_tiny_pivots,
    )
