"""A second factor, of S A S + 1e-10 I.

Where A⁻¹ is astronomically large, it blows the rounding errors of b up into a useless x. This factor cannot,
so refinement against A finds a modest x if b has one.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from lbl_dist.accuracy.decomposition import Decomposition, factored
from lbl_dist.accuracy.doubled import random_columns
from lbl_dist.accuracy.modes import Mode
from lbl_dist.accuracy.system import System, equations_of
from lbl_dist.matrix.symmetric import Matrix
from lbl_dist.options import Options

_SHIFT = 1e-10  # far above the factor's rounding, and far below most eigenvalues
PERTURBED = f"the matrix is nearly singular: factored S A S + {_SHIFT:g} I as well, to look for a modest x"


def perturbed_factor(factor: Decomposition) -> Decomposition:
    matrix, threshold = factor.matrix, factor.options.pivot_threshold
    if factor.options.is_loosened:  # only zero_tol then keeps a vanishing pivot out
        options = Options(pivot_threshold=threshold, threads=factor.options.threads)
    else:
        threshold = max(threshold, Options.pivot_threshold)
        options = Options(zero_tol=0, pivot_threshold=threshold, threads=factor.options.threads)
    scale, values = matrix.scale(options), matrix.symmetric.copy()
    shifts = _SHIFT / scale / scale
    if not matrix.hermitian:  # a null vector may have vᵀ v = 0, and then an even shift would not move it
        shifts = shifts * np.sign(random_columns(len(scale), 1, matrix.team.rank)[:, 0])
    values[matrix.pattern.diagonal] += shifts
    return factored(matrix.with_values(values), factor.plan, scale, options)


def perturbed_system(matrix: Matrix, perturbed: Decomposition, transposed: bool) -> System:
    """A x = b or Aᵀ x = b, preconditioned by A's `perturbed_factor`."""
    inverse = partial(perturbed.apply, mode=Mode.INVERSE_ITERATION)
    apply = partial(matrix.solve_by, inverse, transposed=transposed)
    return System(equations_of(matrix, perturbed.scale, transposed), apply, apply, is_exact=False)
