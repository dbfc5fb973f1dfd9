"""The assembly tree: which variables each front eliminates, and how large it is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class AssemblyTree:
    """Fronts in postorder. Front f eliminates the variables order[start[f] : start[f + 1]]."""

    order: np.ndarray  # int32, n: the row of A that is eliminated k-th
    start: np.ndarray  # int32, fronts + 1
    boundary: np.ndarray  # int32, fronts: the exact number of rows below the front's pivots
    parent: np.ndarray  # int32, fronts: -1 at a root, and only a root has no boundary
    method: str  # the ordering that was used, for reports
