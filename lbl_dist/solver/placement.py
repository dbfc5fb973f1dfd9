"""Analyses a matrix, and places it on as many ranks as pay.

A small matrix goes to rank 0, which orders it. If its factorization is predicted to be quick, it stays there,
and the other ranks keep no rows. Otherwise the mapping of its tree decides how many of them get fronts.
"""

from __future__ import annotations

from functools import cache
from itertools import pairwise

import numpy as np

from lbl_dist.errors import LBLError
from lbl_dist.hints import MatrixLike, RowNumbers
from lbl_dist.kernels.core.survey import Intake
from lbl_dist.matrix.inputs import Rows, as_rows
from lbl_dist.matrix.layout import Layout
from lbl_dist.matrix.open_layout import moved, moved_rows
from lbl_dist.matrix.pattern import Pattern
from lbl_dist.matrix.source import GivenIndices
from lbl_dist.matrix.symmetric import Matrix
from lbl_dist.memory.budget import current_budget, keep_small_heap, trim_heap
from lbl_dist.options import Options
from lbl_dist.parallel.team import Team, team_alone
from lbl_dist.parallel.threads import granted_threads
from lbl_dist.solver.prepared import Gathering, Prepared
from lbl_dist.solver.reading import first_matrix, take_order, take_rows
from lbl_dist.symbolic.gathered import ordered
from lbl_dist.symbolic.limits import LIMITS
from lbl_dist.symbolic.plan import WholePlan, magnitudes, make_plan, plan_for
from lbl_dist.symbolic.tree import AssemblyTree
from lbl_dist.tuning import TUNING

_WORTH_A_TRIM = 1 << 20  # entries of a rank


def is_small(A: MatrixLike) -> bool:
    """Whether one thread will do all of its analysis."""
    shape = getattr(A, "shape", None)
    return type(shape) is tuple and len(shape) == 2 and shape[1] < LIMITS.shared_rows


def prepare(
    team: Team,
    A: MatrixLike,
    hermitian: bool | None,
    shift: complex,
    options: Options,
    given_order: RowNumbers | None = None,
) -> tuple[Prepared, Matrix | None]:
    """Returns the checked matrix too, if all ranks have made it. Collective."""
    layout, rows, hermitian, shift = take_rows(team, A, hermitian, shift)
    if layout.n < LIMITS.shared_rows and not current_budget():
        keep_small_heap()
    entries, orders = team.sum((len(rows.columns), given_order is not None))
    order = take_order(team, given_order, layout.n, options) if orders else None
    if team.size > 1 and layout.n > 0 and entries + layout.n <= TUNING.lone_entries:
        source = GivenIndices(A, None, rows)
        return _prepared_by_one(layout, rows, source, hermitian, shift, options, order), None
    matrix, intake = first_matrix(layout, rows, hermitian, shift, options.symmetrize)
    source = GivenIndices(A, matrix.pattern, rows)
    del rows
    scale = matrix.scale(options)
    prepared = Prepared(layout, matrix.pattern, make_plan(matrix, scale, options, order), source, intake)
    prepared.remember(matrix, scale, options)
    if len(matrix.pattern.columns) > _WORTH_A_TRIM and team.size * granted_threads() > 1:
        trim_heap()  # the pool cannot use the holes that messages, threads and the gathered graph have left
    return prepared, matrix


def _prepared_by_one(
    layout: Layout,
    rows: Rows,
    source: GivenIndices,
    hermitian: bool | None,
    shift: complex,
    options: Options,
    order: np.ndarray | None,
) -> Prepared:
    team, on_first = layout.team, np.array([0] + layout.team.size * [layout.n])
    own_count, rows = len(rows.columns), moved_rows(team, rows, layout.offsets, on_first)
    (matrix, intake, tree), whole = _nothing(), None
    verdict: tuple[bool, str, int] | LBLError | None = None
    scale = np.empty(0)
    if team.rank == 0:
        try:
            alone = Layout(team_alone(), on_first[:2], "blocks")
            matrix, intake = first_matrix(alone, rows, hermitian, shift, options.symmetrize)
            scale = matrix.scale(options)
            whole = ordered(matrix.pattern, magnitudes(matrix, scale), options, order=order)
            assert whole is not None
            tree = whole.tree
            verdict = tree.predicted_seconds() < TUNING.lone_seconds, tree.method, len(rows.columns)
        except LBLError as error:
            verdict = error
    if isinstance(verdict := team.broadcast(verdict), LBLError):
        raise verdict
    assert verdict is not None
    stays, ordering, entries = verdict
    if not stays:
        pattern = Pattern(layout, moved_rows(team, rows, on_first, layout.offsets))
        prepared = Prepared(layout, pattern, plan_for(pattern, whole), source)
        if options.scaling == "auto":
            prepared.scale = moved(team, scale, on_first, layout.offsets)
        return prepared
    plan = WholePlan(matrix.pattern, tree, team)
    plan.ordering = ordering
    if layout.kind != "blocks":
        counts = [entries * (layout.kind == "root" and r == layout.root) for r in range(team.size)]
    else:
        ends = [] if team.rank else rows.starts[layout.offsets].tolist()
        counts = [b - a for a, b in pairwise(ends)] or team.size * [own_count]
    pattern = matrix.pattern.within(Layout(team, on_first, "blocks"))
    prepared = Prepared(layout, pattern, plan, source, intake, Gathering(matrix.pattern, counts))
    prepared.remember(matrix, scale, options)
    prepared.symmetrization = None  # it is rank 0's alone
    return prepared


@cache
def _nothing() -> tuple[Matrix, Intake | None, AssemblyTree]:
    """What a rank without rows holds."""
    rows, none = as_rows(np.empty((0, 0))), np.empty(0, np.int32)
    matrix, intake = first_matrix(Layout(team_alone(), np.zeros(2, int), "blocks"), rows, None, 0.0, False)
    return matrix, intake, AssemblyTree(none, np.zeros(1, np.int32), none, none, "")
