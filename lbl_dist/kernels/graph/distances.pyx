"""Breadth-first distances from a few landmarks on the rim of a graph.

Neighbours differ in distance by at most 1, so every level separates the graph and each of its subgraphs.
"""

import numpy as np

from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint32_t

from lbl_dist.kernels.graph.helpers cimport fetch_ahead
from lbl_dist.kernels.views cimport start_of

cdef enum:
    OPPOSITE = 2  # the corner opposite a landmark lies within so many of its last levels
    DIAGONALS = 4  # of a cube; among clusters, the last level counts as opposite only after so many landmarks
    RIM = 16  # the first landmark is among the last vertices, one in so many
    SPACINGS = 4  # landmarks lie more than diameter / SPACINGS apart, or their levels would be alike


cdef int32_t _search(
    const int64_t* starts, const int32_t* adjacent, int32_t source, int32_t base,
    int32_t* level, int32_t* queue,
) noexcept nogil:
    """Sets level = base + distance where it was -1, and returns the greatest distance."""
    cdef int32_t v = source, u, head = 0, tail = 1
    cdef uint32_t further
    cdef int64_t at
    queue[0], level[source] = source, base
    while head < tail:
        fetch_ahead(starts, adjacent, queue + head, tail - head)
        v = queue[head]
        head += 1
        further = level[v] + 1
        for at in range(starts[v], starts[v + 1]):  # with no branch, which would be mispredicted
            u = queue[tail] = adjacent[at]
            tail += level[u] < 0
            level[u] = min(<uint32_t>level[u], further)
    return level[v] - base


def landmark_distances(
    const int64_t[::1] starts,
    const int32_t[::1] adjacent,
    const int64_t[::1] degree,
    const int32_t[::1] components,
    int most,
    bint is_exact=True,
):
    """levels[k, v] from the k-th landmark of v's component, in a graph that `contract` has numbered. The
    inner vertices have a `degree`. An empty level lies between two components.

    A landmark is a corner: a vertex of low degree, near no earlier one. On a grid, opposite corners have the
    same level sets, so one serves for both. That is sure only if the graph `is_exact`, and not of clusters.
    The search ends when no corner is left, but a part of a graph may have some of any degree.
    """
    cdef int32_t n = starts.shape[0] - 1, inner = degree.shape[0], count = components.shape[0]
    cdef int32_t c, v, first, stop, distance, depth, k = 0, least = OPPOSITE if is_exact else -1
    cdef int64_t lowest, wanting = inner
    cdef int32_t[:, ::1] space = np.empty((5, n + 1), np.int32)
    cdef int32_t[::1] queue = space[0], apart = space[1], source = space[2]
    cdef int32_t[::1] base = space[3], corner = space[4]
    result = np.empty((most, n), np.int32)
    cdef int32_t[:, ::1] levels = result
    with nogil:
        base[0], apart[:] = 0, n
        while k < most and 2 * wanting >= inner:
            levels[k, :inner] = -1
            levels[k, inner:] = 0
            wanting = 0
            for c in range(count):
                first, stop = components[c], components[c + 1] if c + 1 < count else inner
                if k == 0:  # the last vertices are far from the first, so they lie on the rim
                    source[c] = stop - 1
                    for v in range(stop - 1, stop - 1 - (stop - first) // RIM, -1):
                        source[c] = v if degree[v] < degree[source[c]] else source[c]
                    corner[c] = degree[source[c]]
                depth = _search(&starts[0], start_of(adjacent), source[c], base[c], &levels[k, 0], &queue[0])
                if k == 0:
                    base[c + 1] = min(base[c] + 2 * <int64_t>depth + 2, INT32_MAX - n)
                lowest, least = INT32_MAX, max(least, 0) if k + 1 >= DIAGONALS else least
                for v in range(first, stop):
                    distance = levels[k, v] - base[c]
                    distance = min(distance, depth - distance) if distance > depth // SPACINGS else -1
                    apart[v] = min(apart[v], distance)
                    if degree[v] > lowest:
                        continue
                    if apart[v] > (apart[source[c]] if degree[v] == lowest else least):
                        source[c], lowest = v, degree[v]
                wanting += (stop - first) * (lowest <= corner[c] or k == 0 or inner < n)
            k += 1
    return result[:k]


def shorten_paths(
    const int64_t[::1] starts,
    const int32_t[::1] adjacent,
    int32_t[:, ::1] levels,
    const int64_t[::1] entrances,
    const int64_t[::1] offers,
):
    """Breadth-first searches among one rank's vertices, which lower levels[v, k] wherever they find a shorter
    path. entrances[j] is k << 32 | v, sorted by k and then by the level offers[j] that it may have."""
    cdef Py_ssize_t own = levels.shape[0], j = 0, head = 0, tail = 0
    cdef int32_t[::1] queue = np.empty(own + 1, np.int32)
    cdef int32_t v, u, k = 0
    cdef bint may_enter
    cdef int64_t at
    while j < entrances.shape[0] or head < tail:
        if head == tail:
            k, head, tail = entrances[j] >> 32, 0, 0
        may_enter = j < entrances.shape[0] and entrances[j] >> 32 == k
        if may_enter and (head == tail or offers[j] <= levels[queue[head], k]):
            v, j = <int32_t>entrances[j], j + 1
            if offers[j - 1] >= levels[v, k]:
                continue
            levels[v, k] = offers[j - 1]
        else:
            v, head = queue[head], head + 1
        for at in range(starts[v], starts[v + 1]):
            u = adjacent[at]
            if u < own and levels[u, k] > levels[v, k] + 1:
                levels[u, k], queue[tail] = levels[v, k] + 1, u
                tail += 1
