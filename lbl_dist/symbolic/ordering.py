"""From the magnitudes of a scaled matrix to its assembly tree."""

from __future__ import annotations

import numpy as np
import pymetis
import scipy.sparse

from lbl_dist.kernels.contraction import contract
from lbl_dist.kernels.matching import match, weak_rows
from lbl_dist.kernels.minimum_degree import order_ranges
from lbl_dist.options import Options
from lbl_dist.parallel.team import Team
from lbl_dist.symbolic.graph import Graph
from lbl_dist.symbolic.tree import AssemblyTree, build_tree


def assembly_tree(
    team: Team, magnitudes: scipy.sparse.csr_matrix | None, options: Options, *, parts: int | None = None
) -> AssemblyTree | None:
    """The tree of |S A S| on rank 0, and None on the other ranks. Collective."""
    if magnitudes is None:
        return None
    n = magnitudes.shape[0]
    pattern = Graph(magnitudes.indptr.astype(np.int64), magnitudes.indices, np.ones(n, np.int32))
    partner, rows = np.full(n, -1, np.int32), np.arange(n, dtype=np.int32)
    if options.ordering == "natural" or n < 2:
        return build_tree(pattern, rows, partner, "natural")
    dense = np.diff(pattern.starts) > max(40, 10 * n**0.5)
    if not options.quasi_definite:
        entries = pattern.starts, pattern.adjacent, magnitudes.data
        partner = match(*entries, weak_rows(*entries, 0.01), dense, (0.5, 0.1, 0.01))
    leaders = rows[~dense & (partner < rows)]
    graph = Graph(*contract(*pattern, leaders, partner)[:3])
    large = options.ordering == "auto" and n > 20000
    if len(graph.adjacent) and (options.ordering == "metis" or large):
        adjacency = pymetis.CSRAdjacency(graph.starts, graph.adjacent.astype(np.int64))
        found = pymetis.nested_dissection(adjacency, vweights=graph.weight.astype(np.int64))
        order, method = np.asarray(found[0], np.int32), "metis"
    else:
        order, method = np.arange(graph.size, dtype=np.int32), "amd"
        order_ranges(*graph, order, np.array([[0, graph.size]], np.int32))
    both = np.column_stack([leaders[order], partner[leaders[order]]]).ravel()
    return build_tree(pattern, np.concatenate([both[both >= 0], rows[dense]]), partner, method)
