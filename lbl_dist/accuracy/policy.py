"""What to do next about a factor that falls short: a pure function of the evidence.

Nothing else decides to factor a matrix again. recovery.py carries the actions out.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

from lbl_dist.accuracy.columns import Column, State
from lbl_dist.accuracy.gmres import Pace
from lbl_dist.accuracy.modes import Mode, Request
from lbl_dist.matrix.scaling import SAME_SCALING
from lbl_dist.options import Chosen, Options

_THRESHOLDS = (0.1, 0.5)  # tried in turn; each delays more pivots, and 0.5 is the most that always works
_LAST_RESORT = Chosen(1e-13)  # a threshold that delays little but pivots that are rounding errors
_MISCOUNTED = 0.5  # of an uncertain number of zeros: a count that is within this of it is as good
_TIGHTER, _LEAST_TOLERANCE = 1e-3, 1e-10  # of compression; below that, few blocks have a low rank
_FAR_TIGHTER, _SOME_GAIN = 1e-6, 1e-3  # for a factor whose steps have not even gained this much
_LOOSEST_RETRY = 1e-8  # so that the steps last until the factor without compression
WILD = 1e10  # under a scaling that spans more, a regular matrix may look singular even in doubled precision
_HARMLESS_GROWTH = 1e3  # it costs three digits, which refinement regains in one step
RUINOUS_GROWTH = 1e8  # it costs half the digits, so a failure says more about the factor than about A
_PLAINLY_OUTSIDE = 1e-8  # a scaled residual above this is not due to the errors of a stable factor ...
_RESIDUAL_PER_GROWTH = 1e-12  # ... and an unstable one leaves at most this much for each unit of growth
_STEPS_FOR_A_FACTOR = 40  # which leaves most of the default 100 to a better one
_LEAST_RATE = 0.7  # of a rough factor's steps, at which those 40 would just gain six digits
_TRIAL_STEPS = 4, 20  # in which it must show that rate: about a fifth of what a new factor costs, ...
_FLOPS_PER_ENTRY = 100  # ... so one for each time that its flops are so many times its entries


class Action(Enum):
    STOP = auto()
    TRY = auto()  # the caller's task, with the present factor
    # Each of these factors the matrix again:
    TIGHTEN = auto()  # with `stricter` options
    LOOSEN = auto()  # with a lower threshold
    BALANCE = auto()  # under the scaling of `rebalance`
    UNBALANCE = auto()  # under the scaling before that
    EQUILIBRATE = auto()  # under a scaling of its own, in the place of an inherited one
    # These go on with the columns of a solve:
    PERTURB = auto()  # with a second factor, of a slightly shifted matrix
    MINIMISE = auto()  # to the least residual, where only the symmetric part was factored
    REGULARIZE = auto()  # with one sweep of an inverse that is not singular


class Doubts(NamedTuple):
    """Of two factors of one matrix, the lesser is right: a singular matrix is so under every scaling."""

    zeros: int
    is_uncertain: bool
    is_wild: bool = False  # there are zeros, under a scaling that spans more than WILD


class Traits(NamedTuple):
    """What is known of a factor. One that has overflowed or is congested has only its options."""

    options: Options
    has_overflowed: bool = False
    is_unperturbed: bool = False
    is_approximated: bool = False
    growth: float = 0.0
    doubts: Doubts = Doubts(0, True)
    has_tiny_pivots: bool = False
    is_congested: bool = False

    @property
    def is_exact(self) -> bool:
        return self.is_unperturbed and not self.is_approximated


class Solved(NamedTuple):
    request: Request
    columns: Sequence[Column]
    steps_left: int
    gain: float = 0.0  # the backward error after this factor's steps, over that before them


class Counted(NamedTuple):
    """The caller wants a certain inertia."""


class Checked(NamedTuple):
    """The caller cannot refine its `result`, so the factor itself must be accurate."""

    result: str
    backward_error: float
    limit: float


class Drifted(NamedTuple):
    """The caller's result carries the errors of the scaling, which is `bits` away from a fresh one."""

    bits: float


Finding = Solved | Counted | Checked | Drifted


class Evidence(NamedTuple):
    traits: Traits
    spent: Collection[Action]  # tried on this matrix, or in this task with this factor
    finding: Finding | None = None  # of the latest try of the task
    unbalanced: Doubts | None = None  # of the factor that BALANCE has just replaced
    inherited: Doubts | None = None  # of the factor of another matrix, whose scaling this one has kept


class Remedy(NamedTuple):
    options: Options
    description: str


def next_action(evidence: Evidence) -> Action:
    traits, spent = evidence.traits, evidence.spent
    if evidence.unbalanced and _is_worse(traits, evidence.unbalanced):
        return Action.UNBALANCE
    if traits.has_overflowed:
        return Action.TIGHTEN if _is_a_gamble(traits.options) else Action.STOP
    if traits.is_congested:  # single precision cannot tell a redundant row, nor bear a low threshold
        return Action.TIGHTEN if traits.options.working_precision == "single" else Action.LOOSEN
    if evidence.inherited and _has_new_doubts(traits, evidence.inherited):
        return Action.EQUILIBRATE
    if Action.BALANCE not in spent and not evidence.inherited and _may_blame_the_scaling(traits):
        return Action.BALANCE
    if Action.TRY not in spent:
        return Action.TRY
    match evidence.finding:
        case Solved() as solved:
            return _after_a_solve(traits, solved, spent)
        case Counted() if traits.doubts.is_uncertain and _is_unsound(traits) and stricter(traits.options):
            return Action.TIGHTEN
        case Checked(_, error, limit) if not error <= limit and stricter(traits.options):
            return Action.TIGHTEN
        case Drifted(bits) if bits > SAME_SCALING:
            return Action.EQUILIBRATE
    return Action.STOP


def steps_allowed(traits: Traits, request: Request) -> int | None:
    """For one factor; None is all that are left."""
    return _STEPS_FOR_A_FACTOR if _may_tighten(traits, request) else None


def pace_for(options: Options, flops_per_entry: float) -> Pace | None:
    """That which the steps with a factor must keep, if it is a rough one."""
    if not options.is_rough:
        return None
    steps = min(max(round(flops_per_entry / _FLOPS_PER_ENTRY), _TRIAL_STEPS[0]), _TRIAL_STEPS[1])
    return Pace(steps, _LEAST_RATE**steps)


def has_cure_for_delays(options: Options) -> bool:
    """Whether a factorization with these options may be given up as congested."""
    return options.working_precision == "single" or (options.threshold_is_chosen and not options.is_loosened)


def remedy_for(action: Action, evidence: Evidence) -> Remedy:
    """For TIGHTEN or LOOSEN."""
    options = evidence.traits.options
    if action is Action.LOOSEN:
        return _with_threshold(options, _LAST_RESORT)
    is_far_off = isinstance(evidence.finding, Solved) and evidence.finding.gain > _SOME_GAIN
    remedy = stricter(options, _FAR_TIGHTER if is_far_off else _TIGHTER)
    assert remedy is not None
    return remedy


def complaint(evidence: Evidence) -> str:
    """Why the policy has chosen TIGHTEN, LOOSEN or EQUILIBRATE."""
    match evidence.finding:
        case _ if evidence.traits.has_overflowed:
            return "the factorization overflowed"
        case _ if evidence.traits.is_congested:
            return "delayed pivots were filling the factor"
        case Drifted():
            return "the scaling had drifted with the changes"
        case None:
            return "the changed matrix looked singular or nearly so"
        case Solved(_, columns):
            worst = max(column.errors.backward for column in columns if column.state.has_failed)
            return f"GMRES stalled at a backward error of {worst:.1e}"
        case Checked(result, error):
            return f"{result} had a backward error of {error:.1e}"
    return "the inertia was not certain"


def stricter(options: Options, share: float = _TIGHTER) -> Remedy | None:
    """The next safer options, where a compression keeps this `share` of its tolerance; None at the safest."""
    if options.compression:
        tighter = min(float(f"{options.compression * share:.6g}"), _LOOSEST_RETRY)
        if tighter < _LEAST_TOLERANCE:
            return Remedy(replace(options, compression=None, precision="double"), "without compression")
        return Remedy(
            replace(options, compression=tighter, precision="double"), f"with compression {tighter:g}"
        )
    if options.precision == "single":
        return Remedy(replace(options, precision="double"), "in double precision")
    if options.perturbs:
        safer = replace(options, pivoting="threshold", diag_perturb=None, quasi_definite=False)
        return Remedy(safer, "with threshold pivoting")
    if options.is_loosened:
        return _with_threshold(options, float(Options.pivot_threshold))  # which then stays
    for threshold in _THRESHOLDS:
        if options.pivot_threshold < threshold:
            return _with_threshold(options, threshold)
    return None


def _with_threshold(options: Options, threshold: float) -> Remedy:
    return Remedy(replace(options, pivot_threshold=threshold), f"with pivot_threshold {threshold}")


def _is_a_gamble(options: Options) -> bool:
    """Whether they save on the promise that a better factor follows if need be."""
    return options.is_rough or options.is_loosened


def _is_unsound(traits: Traits) -> bool:
    return _is_inexact(traits) or traits.options.is_loosened


def _is_inexact(traits: Traits) -> bool:
    return not traits.is_exact or traits.options.perturbs


def _is_worse(traits: Traits, before: Doubts) -> bool:
    """Than the factor under the first scaling. A congested one is yet to be judged."""
    if before.is_uncertain:
        before = before._replace(zeros=int((1 + _MISCOUNTED) * before.zeros))
    return traits.has_overflowed or (not traits.is_congested and traits.doubts > before)


def _has_new_doubts(traits: Traits, before: Doubts) -> bool:
    """An inherited scaling can make a regular matrix look singular."""
    zeros, is_uncertain, _ = traits.doubts
    return zeros > before.zeros or (traits.is_exact and is_uncertain and not before.is_uncertain)


def _may_blame_the_scaling(traits: Traits) -> bool:
    """Zeros that are certain come from cancellation, which no scaling changes."""
    if not traits.has_tiny_pivots or traits.options.scaling == "none":
        return False
    return traits.doubts.is_uncertain or traits.doubts.is_wild


def _after_a_solve(traits: Traits, solved: Solved, spent: Collection[Action]) -> Action:
    request, columns, steps_left, _ = solved
    failures = [column for column in columns if column.state.has_failed]
    if steps_left:
        improvable = failures + [column for column in columns if column.state is State.FRAGILE]
        if request.refactor and Action.PERTURB not in spent and _may_hide_a_modest_x(traits, improvable):
            return Action.PERTURB
        if failures and _may_tighten(traits, request) and _may_blame_the_factor(traits, failures):
            return Action.TIGHTEN
    if traits.is_approximated:
        is_lenient = request.mode is Mode.INNER or (request.tolerated is not None and steps_left > 0)
        return Action.MINIMISE if is_lenient and Action.MINIMISE not in spent else Action.STOP
    return Action.REGULARIZE if failures and request.mode is Mode.INNER else Action.STOP


def _may_tighten(traits: Traits, request: Request) -> bool:
    if not (request.refactor or _is_a_gamble(traits.options)) or not stricter(traits.options):
        return False
    # The errors of a sound factor are nothing beside a skew part that it lacks.
    return not (traits.is_approximated and traits.is_unperturbed and traits.growth <= RUINOUS_GROWTH)


def _may_blame_the_factor(traits: Traits, failures: Sequence[Column]) -> bool:
    """Whether stricter options might solve these columns."""
    if _is_inexact(traits):
        return True
    stalls = State.BACKWARD_ERROR, State.OUTSIDE_RANGE
    return any(
        (column.state in stalls or traits.growth > _HARMLESS_GROWTH)
        and not _is_plainly_outside(traits, column)
        for column in failures
    )


def _may_hide_a_modest_x(traits: Traits, columns: Sequence[Column]) -> bool:
    """Whether a perturbed factor might explain these columns of b."""
    if not columns or not traits.is_exact or traits.options.zeros_are_binding:
        return False
    if traits.growth > RUINOUS_GROWTH and stricter(traits.options):
        return False
    return traits.doubts.is_uncertain or not all(_is_plainly_outside(traits, column) for column in columns)


def _is_plainly_outside(traits: Traits, column: Column) -> bool:
    """Whether b lies further from the range than the factor's errors could make it seem."""
    limit = max(_PLAINLY_OUTSIDE, _RESIDUAL_PER_GROWTH * traits.growth)
    return column.state is State.OUTSIDE_RANGE and max(column.errors.scaled, column.errors.row) > limit
