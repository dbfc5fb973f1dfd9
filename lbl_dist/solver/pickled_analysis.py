"""The pickled form of an analysis on one process: plain arrays and numbers. docs/saving.md lists them."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np
import scipy.sparse as sp

from lbl_dist.errors import InputError
from lbl_dist.matrix.inputs import Rows
from lbl_dist.matrix.layout import Layout
from lbl_dist.matrix.pattern import Pattern
from lbl_dist.matrix.source import GivenIndices, stored_matrix
from lbl_dist.options import Options
from lbl_dist.parallel.team import team_alone
from lbl_dist.solver.prepared import FITTING, Prepared
from lbl_dist.symbolic.plan import WholePlan
from lbl_dist.symbolic.tree import AssemblyTree

VERSION = 1


def state_of(prepared: Prepared, options: Options) -> dict[str, Any]:
    plan, pattern = prepared.plan, prepared.pattern
    return {
        "version": VERSION,
        "options": asdict(options),
        "pattern": (pattern.starts, pattern.columns),
        "storage": prepared.source.storage,
        "scale": prepared.scale,
        "fitting": FITTING,  # which only older releases read
        "ordering": plan.ordering,
        "order": plan.rows.order.astype(np.int32),
        "pivots": plan.forest.own,
        "boundary": plan.forest.orders.astype(np.int32),
        "parent": plan.forest.parent,
    }


def from_state(state: dict[str, Any]) -> tuple[Prepared, Options]:
    if state["version"] > VERSION:
        raise InputError("this analysis was pickled by a newer release of lbl_dist")
    # Copies, since a pickle's arrays may be read-only, and a copied analysis shares none.
    (starts, columns), order = map(np.array, state["pattern"]), np.array(state["order"])
    layout = Layout(team_alone(), np.array([0, len(order)]), "blocks")
    pattern = Pattern(layout, Rows(starts, columns, np.empty(0), layout.n, 0))
    first = np.append(0, np.cumsum(state["pivots"])).astype(np.int32)
    tree = AssemblyTree(
        order, first, np.array(state["boundary"]), np.array(state["parent"]), state["ordering"]
    )
    given = stored_matrix(*state["storage"]) if state["storage"] else sp.lil_matrix((0, 0))
    prepared = Prepared(layout, pattern, WholePlan(pattern, tree), GivenIndices(given, pattern))
    prepared.scale = None if state["scale"] is None else np.array(state["scale"])
    return prepared, Options(**state["options"])
