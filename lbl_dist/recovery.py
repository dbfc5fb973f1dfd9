"""When a factorization is not good enough, how to make the next one better."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lbl_dist.decomposition import Decomposition, Progress
from lbl_dist.matrix import Matrix
from lbl_dist.options import Options
from lbl_dist.symbolic.plan import Plan
from lbl_dist.symbolic.scaling import rebalance

_THRESHOLDS = (0.1, 0.5)


def stricter(options: Options) -> tuple[Options, str] | None:
    """The next safer options after GMRES has stalled, with their description; None at the safest."""
    if options.precision == "single":
        return replace(options, precision="double"), "factored again in double precision"
    if options.static or options.quasi_definite:
        safer = replace(options, pivoting="threshold", diag_perturb=None, quasi_definite=False)
        return safer, "factored again with threshold pivoting"
    for threshold in _THRESHOLDS:
        if options.pivot_threshold < threshold:
            return replace(
                options, pivot_threshold=threshold
            ), f"factored again with pivot_threshold {threshold}"
    return None


def decompose(
    plan: Plan,
    matrix: Matrix,
    scale: np.ndarray,
    options: Options,
    progress: Progress | None,
    notes: list[str],
    retain: bool = False,
) -> Decomposition:
    """Factors the matrix. If it looks singular, makes sure that the scaling is not to blame.

    A singular matrix is singular under every scaling, so the one that shows fewer zeros is right.
    """
    factor = Decomposition(plan, matrix, scale, options, progress, retain)
    if options.scaling == "none" or not factor.is_exact or (factor.zeros.certain and not factor.zeros.count):
        return factor
    balanced = rebalance(matrix.pattern, matrix.symmetric, scale)
    if factor.team.max(abs(np.log2(balanced / scale)).max(initial=0)) <= 4:
        return factor
    doubts = (factor.zeros.count, not factor.zeros.certain)
    del factor  # two factors may not fit in memory
    factor = Decomposition(plan, matrix, balanced, options, progress, retain)
    if (factor.zeros.count, not factor.zeros.certain) < doubts:
        notes.append("the matrix looked singular or nearly so: factored again with a better scaling")
        return factor
    del factor
    return Decomposition(plan, matrix, scale, options, progress, retain)
