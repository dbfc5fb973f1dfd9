"""Compares the factor that lbl_dist computes in one process with that of METIS's order of the plain graph.

Usage: python benchmarks/fill.py [gallery problems, corpus names or files]
"""

from __future__ import annotations

import sys
import time

import numpy as np
import pymetis
import scipy.sparse as sp
from systems import SETS, file_of, is_gallery, name_of, read_system

import lbl_dist
from lbl_dist.kernels.graph.elimination_tree import elimination_tree


def by_metis(matrix: sp.csr_matrix) -> tuple[float, float, float]:
    """(CPU seconds, flops, entries of L), with no delayed pivots and no stored zeros."""
    edges = (sp.triu(matrix, 1) + sp.tril(matrix, -1)).tocsr()
    starts = edges.indptr.astype(np.int64)
    began = time.process_time()
    order = pymetis.nested_dissection(pymetis.CSRAdjacency(starts, edges.indices.astype(np.int64)))[0]
    seconds = time.process_time() - began
    graph = starts, edges.indices.astype(np.int32)
    no_twins = np.arange(len(order), dtype=np.int32)
    below = elimination_tree(*graph, np.asarray(order, np.int32), no_twins)[1].astype(float)
    return seconds, float(below @ (below + 2)), float(below.sum() + len(below))


def main(sources: list[str]) -> None:
    print("| System | Analysis, s | METIS, s | Flops | / METIS | Entries | / METIS | Delayed |")
    print("|---|" + "---:|" * 7)
    for source in sources or [name for name in SETS["grids"].systems if is_gallery(name) or file_of(name)]:
        matrix = read_system(source)
        began = time.process_time()
        analysis = lbl_dist.analyze(matrix)
        seconds = time.process_time() - began
        stats = analysis.factorize(matrix).stats
        metis_seconds, flops, entries = by_metis(matrix)
        print(
            f"| `{name_of(source)}` | {seconds:.2f} | {metis_seconds:.2f} | {stats.flops:.1e} "
            f"| {stats.flops / flops:.2f} | {stats.factor_nnz / 1e6:.1f} M "
            f"| {stats.factor_nnz / entries:.2f} | {stats.delayed_pivots} |"
        )


if __name__ == "__main__":
    main(sys.argv[1:])
