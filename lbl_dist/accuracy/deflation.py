"""Takes the pivots that growth has ruined out of a factor, and solves for their directions apart.

Under a lowered threshold, thousands of tiny pivots each add a huge term to the few rows that they all reach.
The rounding of that sum swamps all else in those rows, so some of the last pivots have no correct digit.
Without them the factor F₀ is sound, and with Z for their vectors, A⁻¹ = F₀⁺ + Z (Zᴴ A Z)⁻¹ Zᴴ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lbl_dist.accuracy.doubled import random_columns
from lbl_dist.accuracy.gmres import largest_entries
from lbl_dist.accuracy.null_space import orthonormal
from lbl_dist.accuracy.pivot_vectors import PivotVectors
from lbl_dist.accuracy.system import Equations
from lbl_dist.kernels.core.whole import PROBES
from lbl_dist.numeric.factorization import Figures
from lbl_dist.options import DEFAULT_ZERO_TOL
from lbl_dist.stored.block_diagonal import BlockDiagonal
from lbl_dist.stored.factor import StoredFactor

_RUINED = 1e-3  # an error of this size in a pivot's row, where D is scaled to ±I
_LEAST_WEIGHED = 1e-8  # a pivot counts as at least this large, or ordinary rounding would ruin the tiny ones
_SAFE = 1e-10  # of the largest entry met: a pivot above this has five digits, whatever its row shows
_NULL = 1e-22  # a redundant constraint's eigenvalue is near ε², where no stiffness puts one
_MOST = 64  # vectors in Z, which is dense


class Deflated(NamedTuple):
    """An inverse of A, for this rank's rows of a matrix. Collective."""

    stored: StoredFactor
    sound: BlockDiagonal  # D⁺ without the ruined pivots
    vectors: np.ndarray  # Z
    middle: np.ndarray  # (Zᴴ A Z)⁺
    null: np.ndarray  # null vectors of A in the span of Z; S⁻¹ makes them orthonormal

    def __call__(self, b: np.ndarray) -> np.ndarray:
        amounts = self.middle @ _products(self.stored, self.vectors, b)
        return self.stored.solve(self.sound, b, scaled=True) + self.vectors @ amounts

    def null_parts(self, b: np.ndarray) -> np.ndarray:
        return abs(_products(self.stored, self.null, b))

    def projected(self, b: np.ndarray) -> np.ndarray:
        """The same inverse, on the part of b that lies in the range."""
        left, scale = self.null if self.stored.hermitian else self.null.conj(), self.stored.scale[:, None]
        return self(b - (left / scale) @ _products(self.stored, self.null, b) / scale)


def deflated(
    equations: Equations, stored: StoredFactor, is_zero: np.ndarray, figures: Figures
) -> Deflated | None:
    """None if no pivot is ruined, or if the factor is beyond such help. Collective."""
    team, scale = stored.team, equations.scale
    is_ruined = _ruined(equations, stored, figures)
    count = int(team.sum(np.count_nonzero(is_ruined)))
    if not 0 < count <= _MOST:
        return None
    sound = stored.pivots.pseudoinverse(is_zero | is_ruined)
    vectors = scale * PivotVectors(stored, np.flatnonzero(is_ruined)).every_column(count)
    for _ in range(2):  # a step takes out the errors that the huge multipliers have left in Z
        vectors -= stored.solve(sound, equations.multiply_exactly(vectors), scaled=True)
        if largest_entries(team, vectors).max() == np.inf:
            return None
        vectors = scale * orthonormal(team, vectors / scale)
    left, values, right = np.linalg.svd(_products(stored, vectors, equations.multiply_exactly(vectors)))
    kept = values > DEFAULT_ZERO_TOL * figures.unit
    middle = (right[kept].conj().T / values[kept]) @ left[:, kept].conj().T
    return Deflated(stored, sound, vectors, middle, vectors @ right[values < _NULL * figures.unit].conj().T)


def _ruined(equations: Equations, stored: StoredFactor, figures: Figures) -> np.ndarray:
    """By slot: whether L⁻¹ A L⁻ᴴ is far from D in its row or its partner's, as random vectors show."""
    sizes = np.maximum(abs(stored.eigenvalues), _LEAST_WEIGHED * figures.unit)
    first, second = stored.pivots.pairs
    sizes[second] = sizes[first]  # the larger
    weights = (stored.is_pivot / np.sqrt(sizes))[:, None]
    probes = (weights * random_columns(stored.slots, PROBES, stored.team.rank)).astype(stored.dtype)
    image = stored.forward(
        equations.multiply_exactly(stored.backward(probes.copy(), scaled=True)), scaled=True
    )
    stored.pivots.apply(probes)
    is_ruined = np.mean(abs(weights * (image - probes)) ** 2, axis=1) > _RUINED**2
    is_ruined &= sizes < _SAFE * figures.growth * figures.unit
    is_ruined[first] = is_ruined[second] = is_ruined[first] | is_ruined[second]
    return is_ruined


def _products(stored: StoredFactor, vectors: np.ndarray, others: np.ndarray) -> np.ndarray:
    return stored.team.sum((vectors.conj() if stored.hermitian else vectors).T @ others)
