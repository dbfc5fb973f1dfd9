"""What METIS does for the ordering, on graphs without loops.

A host program may have loaded another METIS, as PETSc often does. The dynamic linker would prefer that
one's functions, and their integers are of another width. So pymetis is imported to call its own.
"""

from __future__ import annotations

import ctypes
import os
import sys

import numpy as np  # pymetis imports it too, and it must be loaded in the ordinary way

from lbl_dist.symbolic.graph import Graph

_flags = sys.getdlopenflags()
if hasattr(ctypes.CDLL(None), "METIS_NodeND"):
    sys.setdlopenflags(_flags | getattr(os, "RTLD_DEEPBIND", 0))
try:
    import pymetis
finally:
    sys.setdlopenflags(_flags)

_IMBALANCE = 20  # thousandths; the refinement of a separator makes better use of more
_PASSES = 2  # of its own refinement


def bisected(graph: Graph, strength: np.ndarray | None, tries: int) -> np.ndarray:
    """Each vertex's half, with few edges between the two. The graph has no halo."""
    weight = graph.weight.astype(np.int64)
    if len(graph.adjacent) == 0 or graph.size <= 2:
        return (weight.cumsum() - weight) * 2 // max(weight.sum(), 1)
    found = pymetis.part_graph(
        2,
        pymetis.CSRAdjacency(graph.starts, graph.adjacent.astype(np.int64)),
        vweights=weight,
        eweights=None if strength is None else strength.astype(np.int64),
        recursive=True,
        options=pymetis.Options(ufactor=_IMBALANCE, seed=0, niter=_PASSES, ncuts=tries),
    )
    return np.asarray(found.vertex_part, np.int64)


def metis_order(graph: Graph) -> np.ndarray:
    """Its own nested dissection of the inner vertices, which ignores the halo."""
    inner = graph.contracted(np.arange(graph.inner, dtype=np.int32))
    if len(inner.graph.adjacent) == 0:
        return inner.leaders
    adjacency = pymetis.CSRAdjacency(inner.graph.starts, inner.graph.adjacent.astype(np.int64))
    order = pymetis.nested_dissection(adjacency, vweights=inner.graph.weight.astype(np.int64))[0]
    return inner.leaders[np.asarray(order)]
