"""The graph of a symmetric pattern, in the arrays that the ordering kernels take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Graph(NamedTuple):
    """The neighbours of v are adjacent[starts[v] : starts[v + 1]]."""

    starts: np.ndarray  # int64
    adjacent: np.ndarray  # int32
    weight: np.ndarray  # int32: the rows of A that each vertex stands for

    @property
    def size(self) -> int:
        """The number of vertices."""
        return len(self.weight)
