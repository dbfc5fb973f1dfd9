"""The graph of a symmetric pattern, in the arrays that the ordering kernels take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse

from lbl_dist.kernels.graph.boundaries import unit_weights
from lbl_dist.kernels.graph.contraction import contract
from lbl_dist.ragged import ranges


class Graph(NamedTuple):
    """The neighbours of v are adjacent[starts[v] : starts[v + 1]].

    The first `inner` vertices are to be ordered. The others, their halo, are eliminated later.
    """

    starts: np.ndarray  # int64
    adjacent: np.ndarray  # int32
    weight: np.ndarray  # int32: the rows of A that each vertex stands for
    inner: int

    @classmethod
    def of_rows(cls, starts: np.ndarray, adjacent: np.ndarray, halo: int = 0) -> Graph:
        """With any loops. SciPy chooses the width of its indices by their size."""
        weight = unit_weights(len(starts) - 1)
        return cls(np.asarray(starts, np.int64), np.asarray(adjacent, np.int32), weight, len(weight) - halo)

    @classmethod
    def of(cls, matrix: scipy.sparse.csr_matrix, halo: int = 0) -> Graph:
        return cls.of_rows(matrix.indptr, matrix.indices, halo)

    @property
    def size(self) -> int:
        """The number of vertices."""
        return len(self.weight)

    @property
    def degrees(self) -> np.ndarray:
        return self.starts[1:] - self.starts[:-1]

    def contracted(
        self, leaders: np.ndarray, ring: np.ndarray | None = None, strength: np.ndarray | None = None
    ) -> Contraction:
        """The graph of the groups of `leaders`, without loops. With no `ring`, their subgraph."""
        if ring is None:
            ring = np.full(self.size, -1, np.int32)
        arrays, more = contract(self, leaders, ring, strength)
        return Contraction(Graph(*arrays), ring, *more)

    def rows(self, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The number of each one's neighbours, and all of those in a row."""
        starts = self.starts[vertices]
        lengths = self.starts[vertices + 1] - starts
        places = ranges(starts, lengths)
        return lengths, self.adjacent[places]


class Contraction(NamedTuple):
    """A graph of groups of vertices, numbered breadth first, and how it came from a finer one."""

    graph: Graph
    ring: np.ndarray  # by fine vertex: the next member of its group, or −1
    leaders: np.ndarray  # by group: one of its members
    image: np.ndarray  # by fine vertex: its group, or −1
    strength: np.ndarray | None  # by edge: the sum over the fine edges
    components: np.ndarray  # the first vertex of each
