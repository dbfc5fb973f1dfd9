"""When delays cost more than they save.

Each delayed column adds a row to a dense front. Beside a dense row of A they never find a pivot on the way,
and the cost grows as the cube of their number. So a rank has a limited patience for the surplus that delays
add to its fronts. Once that is spent, it leaves out whatever is delayed, which ends the factorization at
about the planned cost, in step with the other ranks. The result is void, and accuracy/policy.py goes on.
"""

from __future__ import annotations

from lbl_dist.options import Options
from lbl_dist.symbolic.plan import Plan

_PATIENCE = 2  # times the planned cost, since giving up costs that once more
_TRIFLE = 3e5  # about a millisecond, for which no stability is given up


class Congestion(Exception):
    """A factorization with these options was given up. It is raised on every rank."""

    def __init__(self, options: Options) -> None:
        self.options = options


def patience_for(plan: Plan) -> float:
    """That of the busiest rank, on each rank that has fronts. Collective."""
    return _TRIFLE + _PATIENCE * plan.cost
