"""The elimination tree and the column counts of L, by symbolic elimination (George and Liu).

The rows of column k are its later neighbours and the rows of its children; its parent is the first of them.
A column that follows its child takes over that list, so a supernode's rows are written once. An order that
interleaves its chains copies them, at worst once for each entry of L.

Vertices with the same number in `twin` are neighbours with the same other neighbours. One that follows its
twin adds nothing new, so its edges are not read. The vertices beyond those of the order are a halo, which is
eliminated later in the order of its numbers.
"""

import numpy as np

from libc.stdint cimport INT32_MAX, int32_t, int64_t

from lbl_dist.kernels.core.arrays cimport ints, longs, new_ints, new_longs, part_of
from lbl_dist.kernels.graph.helpers cimport fetch_ahead

cdef struct Lists:  # of the columns that wait for their parents
    int32_t* pool
    int64_t* first
    int32_t* parent
    int32_t* count


def elimination_tree(row_starts, neighbours, given_order, twins):
    """By place in the order: the parent or -1, and the entries of L below the diagonal."""
    cdef const int64_t* starts = longs(row_starts)
    cdef const int32_t* adjacent = ints(neighbours)
    cdef const int32_t* order = ints(given_order)
    cdef const int32_t* twin = ints(twins)
    cdef int64_t n = len(row_starts) - 1, inner = len(given_order), at, top = 0, used = 0
    # Each row of a waiting list stands for another entry of A below the diagonal.
    cdef int64_t room = (starts[inner] // 2 if inner == n else starts[inner]) + 3 * n
    result, space, firsts = new_ints(2 * inner), new_ints(4 * n + 1 + room + 1), new_longs(inner)
    cdef int32_t* parent = ints(result)
    cdef int32_t* count = parent + inner
    cdef int32_t* position = ints(space)
    cdef int32_t* sibling = position + n
    cdef int32_t* eldest = sibling + n
    cdef int32_t* mark = eldest + n  # the first column of the last list that has the row
    cdef int32_t* pool = mark + n + 1
    cdef int64_t* first = longs(firsts)
    cdef int32_t k, v, row, child, chain = 0, lowest
    with nogil:
        for k in range(n):
            position[order[k] if k < inner else k] = k
            eldest[k] = mark[k] = -1
        mark[n] = -1
        for k in range(inner):
            v = order[k]
            fetch_ahead(starts, adjacent, order + k, inner - k)
            if mark[k] != chain:
                if used + n > room:
                    used = _compact(Lists(pool, first, parent, count), k)
                top, chain = used, k
            if chain == k or twin[v] != twin[order[k - 1]]:
                for at in range(starts[v], starts[v + 1]):
                    row = pool[used] = position[adjacent[at]]
                    used += (row > k) & (mark[row] != chain)
                    mark[row] = chain
            child = eldest[k]
            while child >= 0:
                for at in range(first[child], first[child] + count[child]):
                    row = pool[used] = pool[at]
                    used += (row > k) & (mark[row] != chain)
                    mark[row] = chain
                child = sibling[child]
            count[k] = used - top - (k - chain)
            if mark[k + 1] == chain and k + 1 < inner:
                parent[k] = k + 1
                continue
            lowest, first[k] = INT32_MAX, top
            for at in range(top, used):
                row = pool[top] = pool[at]
                top += row > k
                lowest = min(lowest, row if row > k else INT32_MAX)
            used, parent[k] = top, -1
            if lowest < inner:
                parent[k], sibling[k], eldest[lowest] = lowest, eldest[lowest], k
    return part_of(result, 0, inner), part_of(result, inner, 2 * inner)


cdef int64_t _compact(Lists lists, int32_t next_column) noexcept nogil:
    """Slides the waiting lists over the others, and returns their length."""
    cdef int64_t at, used = 0
    cdef int32_t k
    for k in range(next_column):
        if lists.parent[k] >= next_column:
            for at in range(lists.count[k]):
                lists.pool[used + at] = lists.pool[lists.first[k] + at]
            lists.first[k], used = used, used + lists.count[k]
    return used


def first_in_halo(
    const int64_t[::1] starts, const int32_t[::1] adjacent, const int32_t[::1] order,
    const int32_t[::1] start, const int32_t[::1] parent,
):
    """For each root among the fronts, the first vertex of the halo that its tree reaches; elsewhere -1."""
    cdef int32_t n = starts.shape[0] - 1, inner = order.shape[0], f, k
    cdef int64_t at
    result = np.full(parent.shape[0], n, np.int32)
    cdef int32_t[::1] first = result
    for f in range(parent.shape[0]):
        for k in range(start[f], start[f + 1]):
            for at in range(starts[order[k]], starts[order[k] + 1]):
                first[f] = min(first[f], adjacent[at] if adjacent[at] >= inner else n)
        if parent[f] >= 0:
            first[parent[f]] = min(first[parent[f]], first[f])
        if parent[f] >= 0 or first[f] == n:
            first[f] = -1
    return result
