"""Matrices for the ordering tests, and the truth about a tree by dense boolean elimination."""

import numpy as np
import scipy.sparse


def magnitudes_of(matrix):
    """|A| as the ordering takes it: equilibrated, sorted, with every diagonal entry stored."""
    entries = scipy.sparse.coo_matrix(abs(matrix))
    n = entries.shape[0]
    rows, columns = np.r_[entries.row, np.arange(n)], np.r_[entries.col, np.arange(n)]
    values = np.r_[entries.data, np.zeros(n)]
    for _ in range(8):
        largest = np.zeros(n)
        np.maximum.at(largest, rows, values)
        scale = 1 / np.sqrt(np.where(largest > 0, largest, 1))
        values = values * (scale[rows] * scale[columns])
    return scipy.sparse.csr_matrix((values, (rows, columns)), shape=(n, n))


def random_symmetric(seed, n, degree, zero_share):
    """A random pattern in which about `zero_share` of the diagonal is zero."""
    random = np.random.default_rng(seed)
    upper = np.triu(random.random((n, n)) * (random.random((n, n)) * n < degree), 1)
    return scipy.sparse.csr_matrix(upper + upper.T + np.diag(random.random(n) >= zero_share))


def check_tree(tree, magnitudes):
    """Asserts that the fronts are in postorder, with the boundaries and parents that elimination gives."""
    n, fronts = magnitudes.shape[0], len(tree.parent)
    assert all(a.dtype == np.int32 for a in (tree.order, tree.start, tree.boundary, tree.parent))
    assert np.array_equal(np.sort(tree.order), np.arange(n))
    assert tree.start[0] == 0 and tree.start[-1] == n and np.all(np.diff(tree.start) > 0)
    filled = np.zeros((n, n), bool)
    filled[np.repeat(np.arange(n), np.diff(magnitudes.indptr)), magnitudes.indices] = True
    filled = filled[np.ix_(tree.order, tree.order)]
    front_of = np.repeat(np.arange(fronts), np.diff(tree.start))
    stack = []
    for front in range(fronts):
        first, last = tree.start[front : front + 2]
        below = last + np.flatnonzero(filled[first:last, last:].any(axis=0))
        filled[np.ix_(below, below)] = True
        assert tree.boundary[front] == len(below)
        assert tree.parent[front] == (front_of[below[0]] if len(below) else -1)
        while stack and stack[-1] == front:
            stack.pop()
        if len(below):
            stack.append(tree.parent[front])
    assert not stack
