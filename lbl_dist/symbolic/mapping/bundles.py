"""Bounds the memory of a front with very many children, such as that of a few dense rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lbl_dist.kernels.graph.supernodes import has_crowded_front
from lbl_dist.symbolic.tree import AssemblyTree

_FRONTS_PER_BUNDLE = 8  # the contributions in a bundle are this many times as large as their sum
_LEAST_ORDER = 64.0  # a smaller parent counts as this large: its bundles would save too little memory
_CROWD = 2.0 * _FRONTS_PER_BUNDLE  # children that fill no more than two bundles are left as they are


def bundled(tree: AssemblyTree) -> AssemblyTree:
    """Puts runs of siblings under new fronts without pivots, which only add up their contributions.

    Such a front's `boundary` is a bound: the order of its parent.
    """
    while has_crowded_front(tree.start, tree.boundary, tree.parent, _CROWD, _LEAST_ORDER):
        size = np.square(tree.boundary, dtype=float)
        order = np.diff(tree.start) + tree.boundary
        square = np.maximum(order, _LEAST_ORDER) ** 2
        crowded = np.bincount(tree.parent + 1, size, len(order) + 1)[1:] > _CROWD * square
        children = np.flatnonzero((tree.parent >= 0) & crowded[tree.parent])
        children = children[np.argsort(tree.parent[children], kind="stable")]
        parents = tree.parent[children]
        before = np.cumsum(size[children]) - size[children]
        run = (before - before[np.searchsorted(parents, parents)]) // (_FRONTS_PER_BUNDLE * square[parents])
        is_last = np.append((run[1:] != run[:-1]) | (parents[1:] != parents[:-1]), True)

        # Each new front stands right behind its last child, which keeps the postorder.
        lasts = np.sort(children[is_last])
        number = np.arange(len(order)) + np.searchsorted(lasts, np.arange(len(order)))
        parent = np.where(tree.parent < 0, -1, number[tree.parent])
        above = parent[lasts]
        parent[children] = number[children[is_last]][np.cumsum(is_last) - is_last] + 1
        tree = replace(
            tree,
            start=np.insert(tree.start, lasts + 1, tree.start[lasts + 1]),
            boundary=np.insert(tree.boundary, lasts + 1, order[tree.parent[lasts]]),
            parent=np.insert(parent, lasts + 1, above).astype(np.int32),
        )
    return tree
