"""Refinement with residuals in doubled precision, for an x that is too large to explain b.

Where ‖A‖ ‖x‖ ≫ ‖b‖, the rounding of x alone leaves a large residual. So x is held with 32 digits and
corrected (Demmel et al.), by GMRES where the factor alone is too poor (Carson and Higham). It is confirmed
if the corrections shrink, if the longer x explains b, and if the last bits of A and b do not decide it.
"""

from __future__ import annotations

import numpy as np

from lbl_dist.accuracy.columns import Column, State
from lbl_dist.accuracy.doubled import Doubled, random_columns
from lbl_dist.accuracy.gmres import Cycle, column_dots, column_lengths, largest_entries, ratio
from lbl_dist.accuracy.system import EPSILON, System
from lbl_dist.accuracy.verdict import Fault, Verdict
from lbl_dist.memory.budget import require_for_vectors

_VECTORS = 14  # that it holds at once for each column
_FAST = 0.03  # while each correction is below this share of the last, GMRES would gain nothing
_REDUCTION = 1e-4  # that one GMRES cycle aims at
_RESTART = 20
_PATIENCE = 2  # rounds that may pass without halving the correction
_SAMPLES = 4  # of the rounding errors in A, and as many of those in b
_DECIDED = 0.1  # an x that rounding errors in the data move by this share of itself is their artefact
_UNSEEN = 1e-4  # of a random error's entries, at most, may survive the corrections of a factor in doubt
_EXCUSED = 1e-3  # of b, at most, may be left over and put down to the rounding of a singular matrix


def confirmed(
    system: System, verdict: Verdict, start: np.ndarray, columns: np.ndarray, max_iter: int
) -> tuple[np.ndarray, list[Column], list[float]]:
    """The improved x for b's `columns`, where each then stands, and the backward error after each step."""
    require_for_vectors(system.equations.team, _VECTORS * start.nbytes, "refinement in doubled precision")
    equations, b = system.equations, verdict.b[:, columns]
    x, history, goal = Doubled(start), list[float](), max(verdict.stop_tol, EPSILON)
    size, least = np.full((2, len(columns)), np.inf)
    strikes, needs_gmres = np.zeros(len(columns), int), False
    residual, moving = _exact_residual(system, x.high, b), np.ones(len(columns), bool)
    while True:
        weights = _weights(system, x.high)
        correction, steps = system.precondition(np.where(moving, residual, 0)), 1
        plain = _largest(system, weights * correction)
        # The factor of another matrix may have to go far below the goal before x explains b.
        needs_gmres |= bool((plain > np.maximum(_FAST * size, goal if system.is_exact else EPSILON)).any())
        if needs_gmres and len(history) + 1 < max_iter:
            correction, more = _by_gmres(system, correction, weights, max_iter - len(history) - 1)
            plain, steps = _largest(system, weights * correction), steps + more
        size = np.where(moving, plain, size)
        strikes += np.where(np.isfinite(size), size >= least / 2, _PATIENCE)
        least = np.minimum(least, size)
        x.add(np.where(np.isfinite(size), correction, 0))

        own_residual = _exact_residual(system, x.high, b)
        residual = own_residual - equations.multiply(x.low)
        longer = verdict.measure(x.high, residual, columns, EPSILON**2)
        history += [float(longer["backward"].max())] * steps
        explains, reach = longer["fault"] == Fault.NONE, _reach(system, weights)
        # A bound on the next correction will do for the correction itself.
        size = np.fmin(size, reach * column_lengths(equations.team, equations.scale * residual))
        # A perturbed factor understates corrections where it is stiffer than A, but the residual shows them.
        error = size if system.is_exact else np.maximum(size, longer["unexplained"])
        moving = ~(explains & (error <= goal)) & (strikes < _PATIENCE)
        if not moving.any() or len(history) == max_iter:
            break

    figures = verdict.measure(x.high, own_residual, columns)
    error, settled = np.maximum(error, EPSILON / 2), size <= verdict.explained
    settled &= figures["fault"] != Fault.BACKWARD_ERROR
    if settled.any() and not (system.is_certain or (system.drops_pivots and system.is_exact)):
        settled &= _sees_every_error(system)
    if system.drops_pivots:
        error = np.maximum(error, longer["unexplained"])
        small = (longer["unexplained"] <= _EXCUSED) & (longer["row"] <= verdict.row_limit)
        explains |= small & _is_rounding(system, x.high, residual)

    amplified = verdict.explained / EPSILON  # what may stay unexplained of b, beside its rounding

    most_by_a = (
        EPSILON * reach * equations.norms[1] * column_lengths(equations.team, x.high / equations.scale)
    )
    most_by_b = EPSILON * reach * column_lengths(equations.team, b * equations.scale)

    def decided(k: int, column: Column) -> Column:
        # An x that explains b stands on that ground, and only a factor of A itself adds a claim to it.
        stands = column.state is State.EXPLAINED
        if not settled[k] or (stands and (system.drops_pivots or not system.is_exact)):
            return column
        if not explains[k]:
            return column.now(State.OUTSIDE_RANGE) if system.drops_pivots else column
        by_a, by_b = most_by_a[k], most_by_b[k]
        if not max(by_a, by_b * amplified) < _DECIDED:
            by_a, by_b = _sensitivities(system, x.high[:, [k]], b[:, [k]], needs_gmres).tolist()
        column = column._replace(sensitivity=max(by_a, by_b))
        if column.sensitivity >= _DECIDED:
            return column if stands else column.now(State.SENSITIVE)
        is_fragile = not stands and by_b * amplified >= _DECIDED
        return column.now(State.FRAGILE if is_fragile else State.CONFIRMED)

    found = enumerate(verdict.columns(figures))
    return x.high, [decided(k, column._replace(correction=float(error[k]))) for k, column in found], history


def refined_from_the_left(
    system: System, verdict: Verdict, x: np.ndarray, max_iter: int
) -> tuple[np.ndarray, list[float]]:
    """An x that explains b, or else the one that comes nearest, and the backward error after each step.

    It works on F⁺ (b − A x). GMRES on b − A x would spend itself on the part of b outside the range.
    """
    b, every, history = verdict.b, np.arange(x.shape[1]), list[float]()
    size, size_at_cycle, least, row_error = np.full((4, len(every)), np.inf)
    best, strikes, steps = x, np.zeros(len(every), int), 0
    while True:
        residual, weights = _exact_residual(system, x, b), _weights(system, x)
        figures = verdict.measure(x, residual, every)
        history += [float(figures["backward"].max())] * steps
        left = np.where(figures["fault"] == Fault.NONE, 0, figures["unexplained"])
        best, least = np.where(left < least, x, best), np.fmin(left, least)
        moving = (least > 0) & (size > EPSILON) & (strikes < _PATIENCE)
        if not moving.any() or len(history) == max_iter:
            return best, history
        correction, steps = system.first_guess(np.where(moving, residual, 0)), 1
        size, before = _largest(system, weights * correction), size
        # A cycle takes out the few slow errors, and the plain step after it takes out the cycle's rounding.
        # The corrections need not shrink along a null vector, so steps that mend the rows are not slow.
        is_slow = (size > np.maximum(_FAST * before, EPSILON)) & (figures["row"] > _FAST * row_error)
        row_error = figures["row"]
        if is_slow.any() and len(history) + 1 < max_iter:
            correction, more = _by_gmres(system, correction, weights, max_iter - len(history) - 1)
            strikes += size > size_at_cycle / 2
            strikes += _PATIENCE * (more == _RESTART)  # the slow errors are too many
            size_at_cycle, steps = np.where(is_slow, size, size_at_cycle), steps + more
        x = x + correction


def _exact_residual(system: System, x: np.ndarray, b: np.ndarray) -> np.ndarray:
    total = Doubled(b)
    system.equations.subtract_product(total, x)
    return total.rounded()


def _reach(system: System, weights: np.ndarray) -> np.ndarray:
    """At most how far a load r with ‖S r‖₂ = 1 moves x, under these weights. It takes no solve."""
    return system.bound * _largest(system, weights * system.equations.scale)


def _weights(system: System, x: np.ndarray) -> np.ndarray:
    """Under these, a correction's largest entry is its size beside x, in the worse of the two scalings."""
    scale, one = system.equations.scale, np.ones(x.shape[1])
    weights = np.maximum(ratio(one, _largest(system, x)), ratio(one, _largest(system, x / scale)) / scale)
    return np.where(weights > 0, weights, 1 / scale)


def _largest(system: System, vectors: np.ndarray) -> np.ndarray:
    return largest_entries(system.equations.team, vectors)


def _by_gmres(system: System, plain: np.ndarray, weights: np.ndarray, steps: int) -> tuple[np.ndarray, int]:
    """Solves F⁻¹ A d = `plain`. With the factor F on the left, GMRES minimises about the error itself."""
    equations = system.equations
    cycle = Cycle(equations.team, weights * plain, np.full(plain.shape[1], _REDUCTION), system.pace)
    while True:
        direction = cycle.newest / weights
        cycle.extend(direction, weights * system.first_guess(equations.multiply_exactly(direction)))
        if not cycle.open.any() or len(cycle.directions) == min(steps, _RESTART):
            # A cycle that gains little says nothing of the error, so the plain correction stands.
            return np.where(cycle.reductions[-1] < 0.5, cycle.correction(), plain), len(cycle.directions)


def _sees_every_error(system: System) -> bool:
    """Whether a correction would take out a random error. Where a factor is far stiffer than A in some
    direction, small corrections say nothing of the error in that one."""
    equations = system.equations
    weights = 1 / equations.scale
    error = equations.scale * random_columns(len(weights), _SAMPLES, equations.team.rank)
    error *= equations.row_sums[:, :1] > 0  # an unknown that no equation names has no error
    for _ in range(_PATIENCE):
        plain = system.precondition(equations.multiply_exactly(error))
        error = error - _by_gmres(system, plain, weights, _RESTART)[0]
    return bool(_largest(system, weights * error).max() <= _UNSEEN)


def _sensitivities(system: System, x: np.ndarray, b: np.ndarray, needs_gmres: bool) -> np.ndarray:
    """How far rounding errors in A's entries, and in b's, move one x: A⁻¹ δA x and A⁻¹ δb beside x."""
    equations, weights = system.equations, _weights(system, x)
    in_a = equations.multiply_rounding(np.repeat(x, _SAMPLES, axis=1))
    in_b = EPSILON / 2 * b * random_columns(len(b), _SAMPLES, equations.team.rank)
    moves = system.precondition(np.concatenate([in_a, in_b], axis=1))
    if needs_gmres:
        moves = _by_gmres(system, moves, weights, _RESTART)[0]
    return _largest(system, weights * moves).reshape(2, _SAMPLES).max(axis=1)


def _is_rounding(system: System, x: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Whether rounding errors in A's entries account for a residual that lies outside A's range."""
    equations, found = system.equations, []
    for k in range(x.shape[1]):
        noise = equations.row_scale * equations.multiply_rounding(np.repeat(x[:, [k]], _SAMPLES, axis=1))
        left_over = equations.row_scale * residual[:, [k]]
        vectors = np.concatenate([left_over, noise], axis=1)
        unit = np.repeat(ratio(left_over, _largest(system, left_over)), 1 + _SAMPLES, axis=1)
        overlaps = abs(equations.team.sum(column_dots(unit, vectors)))
        found.append(_DECIDED * overlaps[0] <= overlaps[1:].max())
    return np.array(found, bool)
