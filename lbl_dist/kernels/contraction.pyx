"""Graphs made from graphs: pairs of vertices contracted, and other vertices left out."""

import numpy as np

from libc.stdint cimport int32_t, int64_t


def contract(
    const int64_t[::1] starts,
    const int32_t[::1] adjacent,
    const int32_t[::1] weight,
    const int32_t[::1] leaders,
    const int32_t[::1] partner,
    const int32_t[::1] strength=None,
):
    """The graph whose vertex c is leaders[c] with its partner (-1 for none), without loops.

    Returns (starts, adjacent, weight, strength, image), where image[v] is the new vertex of v or -1.
    Merged edges add their `strength`; without one, the strength returned is empty.
    """
    cdef int32_t count = leaders.shape[0], c, v, u, member
    cdef int64_t at, room = 0, used = 0
    cdef bint weighted = strength is not None
    images = np.full(weight.shape[0], -1, np.int32)
    cdef int32_t[::1] image = images
    for c in range(count):
        v = leaders[c]
        image[v] = c
        room += starts[v + 1] - starts[v]
        v = partner[v]
        if v >= 0:
            image[v] = c
            room += starts[v + 1] - starts[v]
    offsets, neighbours = np.zeros(count + 1, np.int64), np.empty(room, np.int32)
    weights, strengths = np.zeros(count, np.int32), np.empty(room if weighted else 0, np.int32)
    cdef int64_t[::1] new_starts = offsets, place = np.full(count, -1, np.int64)
    cdef int32_t[::1] new_adjacent = neighbours, new_weight = weights, new_strength = strengths
    cdef int64_t first
    for c in range(count):
        first = used
        for member in range(1 + (partner[leaders[c]] >= 0)):
            v = partner[leaders[c]] if member else leaders[c]
            new_weight[c] += weight[v]
            for at in range(starts[v], starts[v + 1]):
                u = image[adjacent[at]]
                if u < 0 or u == c:
                    continue
                if place[u] < first:
                    place[u] = used
                    new_adjacent[used] = u
                    if weighted:
                        new_strength[used] = strength[at]
                    used += 1
                elif weighted:
                    new_strength[place[u]] += strength[at]
        new_starts[c + 1] = used
    return offsets, neighbours[:used], weights, strengths[:used], images
