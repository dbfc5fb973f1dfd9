"""Measures one added or dropped row against a whole refactorization, on a 2-D KKT system.

    mpirun -n 2 python benchmarks/row_modification.py [--unknowns 200000] [--changes 100] [--json FILE]

The Hessian is a shifted 5-point Laplacian, and every other cell of the grid has a constraint on its four
corners. The refactorization is `analysis.factorize`, which keeps no contribution blocks.
"""

from __future__ import annotations

import argparse
import json
import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import lbl_dist
from lbl_dist import gallery
from lbl_dist.modification import ModifiableFactor
from lbl_dist.parallel.team import Team, team_of

TARGET = 0.2
ROUNDS = 5  # refactorizations and changes take turns, so that both meet the same load


def kkt_matrix(unknowns: int, rng: np.random.Generator) -> tuple[sp.csr_matrix, int]:
    """The matrix, of at least that order, and the number of rows before its constraints."""
    side = math.ceil(math.sqrt(unknowns / 1.5)) + 1
    hessian = gallery.matrix(f"helmholtz2d:{side}") + 0.1 * sp.identity(side**2)
    i, j = np.indices((side - 1, side - 1))
    corners = (i * side + j)[(i + j) % 2 == 0, None] + [0, 1, side, side + 1]
    weights = rng.uniform(0.5, 1.5, corners.shape) * [2, -1, -1, 1]
    starts = np.arange(0, corners.size + 1, 4)
    jacobian = sp.csr_matrix((weights.ravel(), corners.ravel(), starts), (len(corners), side**2))
    return sp.bmat([[hessian, jacobian.T], [jacobian, None]], "csr"), side**2


def seconds(team: Team, call: Callable[[], object]) -> float:
    team.max(0)
    began = time.perf_counter()
    call()
    return float(team.max(time.perf_counter() - began))


def measure(team: Team, unknowns: int, changes: int) -> dict[str, float]:
    rng = np.random.default_rng(0)
    matrix, primal = kkt_matrix(unknowns, rng)
    n = matrix.shape[0]
    mine = slice(team.rank * n // team.size, (team.rank + 1) * n // team.size)
    rows, analysis = matrix[mine], lbl_dist.analyze(matrix[mine])
    plain = analysis.factorize(rows).stats
    candidates = rng.choice(np.arange(primal, n), changes, replace=False)
    factor = ModifiableFactor(rows, dropped=candidates[::2])

    whole, single, flops = [], [], []
    for batch in np.array_split(candidates, ROUNDS):
        whole.append(seconds(team, partial(analysis.factorize, rows)))
        for row in batch:
            change = {"drop" if factor.active[row] else "add": row}
            single.append(seconds(team, partial(factor.modify, **change)))
            flops.append(factor.change_flops)

    active = factor.active
    truth = rng.standard_normal(n) * active
    error = team.max(abs(factor.solve(rows @ truth) - truth[mine]).max(initial=0))
    if error > 1e-8 or factor.inertia != (primal, active[primal:].sum(), 0):
        raise SystemExit(f"wrong after the changes: error {error:.1e}, inertia {factor.inertia}")
    peaks = [sum(rank.peak_bytes for rank in stats.per_rank) for stats in (factor.stats, plain)]
    return {
        "unknowns": n,
        "ranks": team.size,
        "refactorization_seconds": float(np.median(whole)),
        "mean_change_seconds": float(np.mean(single)),
        "longest_change_seconds": max(single),
        "ratio": float(np.mean(single) / np.median(whole)),
        "flop_ratio": float(np.mean(flops) / plain.flops),
        "memory_ratio": peaks[0] / peaks[1],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--unknowns", type=int, default=200_000)
    parser.add_argument("--changes", type=int, default=100)
    parser.add_argument("--json", type=Path, help="write the figures to this file too")
    arguments, team = parser.parse_args(), team_of()
    figures = measure(team, arguments.unknowns, arguments.changes)
    if team.rank == 0:
        for name, value in figures.items():
            print(f"{name.replace('_', ' '):25} {value:.{6 if isinstance(value, int) else 3}g}")
        print(f"the target of {TARGET} is {'met' if figures['ratio'] <= TARGET else 'missed'}")
        if arguments.json:
            arguments.json.write_text(json.dumps(figures, indent=2) + "\n")


if __name__ == "__main__":
    main()
