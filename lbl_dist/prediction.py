"""What a factorization would cost on any number of ranks, found by one process without factoring."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lbl_dist.calls import collective_call
from lbl_dist.matrix import Matrix
from lbl_dist.options import Options
from lbl_dist.parallel.layout import distribute
from lbl_dist.parallel.pattern import Pattern
from lbl_dist.parallel.team import Team
from lbl_dist.symbolic.bundles import bundled
from lbl_dist.symbolic.forecast import Machine, critical_path_seconds, forecast
from lbl_dist.symbolic.mapping import map_fronts
from lbl_dist.symbolic.ordering import assembly_tree
from lbl_dist.symbolic.plan import gather_graph


class Prediction(NamedTuple):
    """The arrays are by rank. No pivot is supposed to be delayed."""

    n: int
    nnz: int
    ordering: str
    flops: np.ndarray
    factor_nnz: np.ndarray
    peak_bytes: np.ndarray
    seconds: float


def scalar_bytes(is_complex: bool, options: Options) -> int:
    """The size of one entry of the factor."""
    return (4 if options.precision == "single" else 8) * (2 if is_complex else 1)


def predict(A: Any, ranks: int, machine: Machine, **options: Any) -> Prediction:
    """Orders and maps the whole matrix A as `ranks` ranks would. It needs no MPI."""
    team = Team(None)
    with collective_call(team, Options(), options) as chosen:
        layout, rows = distribute(team, A)
        matrix = Matrix(Pattern(layout, rows), rows, None)
        graph = gather_graph(
            matrix.pattern, abs(matrix.pattern.scaled(matrix.symmetric, matrix.scale(chosen)))
        )
        tree = assembly_tree(team, graph, chosen, parts=ranks)
        assert graph is not None and tree is not None
        mapping, item = map_fronts(bundled(tree), ranks), scalar_bytes(matrix.is_complex, chosen)
        expected = forecast(mapping, ranks, graph.nnz)
        # The machine's rate is for real doubles; a complex flop is four real ones, a single one half.
        slowdown = item / 4 if matrix.is_complex else item / 8
        rated = Machine(machine.flop_rate / slowdown, machine.latency, machine.bandwidth)
        seconds = critical_path_seconds(mapping, ranks, rated, item)
    by_rank = expected.flops, expected.factor_nnz, expected.peak_bytes(item)
    return Prediction(layout.n, int(matrix.nonzeros), tree.method, *by_rank, seconds)
