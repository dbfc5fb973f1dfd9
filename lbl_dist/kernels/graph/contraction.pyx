"""Graphs made from graphs: groups of vertices contracted, and other vertices left out.

A group is a ring: ring[v] is its next member, or -1 for a vertex on its own. A matching is such an array.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint32_t

from lbl_dist.kernels.core.arrays cimport filled_ints, ints, longs, new_ints, new_longs, part_of
from lbl_dist.kernels.graph.helpers cimport fetch_ahead

cdef enum:
    LEFT_OUT = -1
    UNSEEN = -2

cdef uint32_t MULTIPLIER = 1664525u, INCREMENT = 1013904223u  # a congruential generator of full period
cdef uint32_t MERIT_UNIT = 4096  # a random byte is added to this, so only merits within 1/16 can swap


cdef inline void _label(const int32_t* ring, int32_t first, int32_t* image, int32_t label) noexcept nogil:
    cdef int32_t v = ring[first]
    image[first] = label
    while v >= 0 and v != first:
        image[v] = label
        v = ring[v]


def contract(graph, group_leaders, rings, edge_strength=None, bint are_twins=False):
    """The graph, without loops, of the groups of some leaders. The groups of its `inner` vertices are
    numbered breadth first, so that later passes stay in the cache. The others follow, and get no rows.

    Returns (starts, adjacent, weight, inner), (members, image, strength, components). The new vertex c is the
    group of members[c], image[v] is the new vertex of v or -1, and `components` has the first vertex of each.
    Of twins, one row stands for all. Merged edges add their strength, if there is one. The groups then keep
    the order of their leaders, which takes half the time, and no components are found.
    """
    cdef const int64_t* starts = longs(graph[0])
    cdef const int32_t* adjacent = ints(graph[1])
    cdef const int32_t* weight = ints(graph[2])
    cdef const int32_t* leaders = ints(group_leaders)
    cdef const int32_t* ring = ints(rings)
    cdef bint weighted = edge_strength is not None, grouped = weighted, is_new
    cdef const int32_t* strength = ints(edge_strength) if weighted else NULL
    cdef int32_t inner = graph[3], new_inner = 0, c, v, u, k, tail = 0, seed = 0, found = 0
    cdef int64_t count = len(group_leaders), at, first, place, room = len(graph[1]), used = 0
    by_group, images = new_ints(3 * count), filled_ints(len(graph[2]), LEFT_OUT)
    offsets, by_edge = new_longs(count + 1), new_ints((1 + weighted) * (room + 1))
    places = new_longs(count + 1)
    cdef int32_t* image = ints(images)
    cdef int64_t* new_starts = longs(offsets)
    cdef int64_t* place_of = longs(places) + 1  # of the last edge to each group; `room` takes the unwanted
    cdef int32_t* queue = ints(by_group)
    cdef int32_t* new_weight = queue + count
    cdef int32_t* components = new_weight + count
    cdef int32_t* new_adjacent = ints(by_edge)
    cdef int32_t* new_strength = new_adjacent + weighted * (room + 1)
    with nogil:
        for k in range(count):
            new_inner += leaders[k] < inner
            grouped |= ring[leaders[k]] >= 0
        c = new_inner
        for k in range(count):
            if leaders[k] >= inner:
                _label(ring, leaders[k], image, c)
                queue[c], c = leaders[k], c + 1
            else:
                _label(ring, leaders[k], image, tail if weighted else UNSEEN)
                queue[tail], tail = leaders[k], tail + weighted
        for k in range(count if grouped else 0):
            place_of[k] = -1
        place_of[LEFT_OUT], new_starts[0] = room, 0
        for c in range(count):
            if c == tail and c < new_inner:
                while image[leaders[seed]] != UNSEEN:
                    seed += 1
                queue[tail], components[found] = leaders[seed], c
                _label(ring, leaders[seed], image, tail)
                tail, found = tail + 1, found + 1
            fetch_ahead(starts, adjacent, queue + c, tail - c)
            first, v, new_weight[c] = used, queue[c], 0
            if grouped:
                place_of[c] = room
            while v >= 0:
                new_weight[c] += weight[v]
                for at in range(starts[v], starts[v + (c < new_inner and (v == queue[c] or not are_twins))]):
                    u = image[adjacent[at]]
                    if u == UNSEEN:
                        u, queue[tail] = tail, adjacent[at]
                        _label(ring, adjacent[at], image, u)
                        tail += 1
                    if not grouped:
                        new_adjacent[used] = u
                        used += (u >= 0) & (u != c)
                        continue
                    is_new = place_of[u] < first  # as good as random, so there is no branch on it
                    place = place_of[u] = place_of[u] + (used - place_of[u]) * is_new
                    if weighted:
                        new_strength[used] = new_strength[room] = 0
                        new_strength[place] += strength[at]
                    new_adjacent[used] = u
                    used += is_new
                v = ring[v] if ring[v] != queue[c] else -1
            if grouped:
                place_of[c] = -1
            new_starts[c + 1] = used
    strengths = part_of(by_edge, room + 1, room + 1 + used) if weighted else None
    return (
        (offsets, part_of(by_edge, 0, used), part_of(by_group, count, 2 * count), new_inner),
        (part_of(by_group, 0, count), images, strengths, part_of(by_group, 2 * count, 2 * count + found)),
    )


def touched_domains(
    const int64_t[::1] starts, const int32_t[::1] adjacent, const int32_t[::1] piece, int32_t first
):
    """For each vertex whose `piece` is below `first`, bit k tells whether it meets the piece first + k.
    Two such vertices that are neighbours also get a bit in common, from the one of the higher piece."""
    result = np.zeros(piece.shape[0], np.int64)
    cdef int64_t[::1] touched = result
    cdef int64_t v, u, at, domain
    for v in range(piece.shape[0]):
        for at in range(starts[v], starts[v + (piece[v] >= first)]):
            if piece[adjacent[at]] < first:
                touched[adjacent[at]] |= <int64_t>1 << piece[v] - first
    for v in range(piece.shape[0]):
        if not 0 < piece[v] < first:
            continue
        if touched[v] == 0:
            domain = piece[v]
            while domain < first:
                domain *= 2
            touched[v] = <int64_t>1 << domain - first
        for at in range(starts[v], starts[v + 1]):
            u = adjacent[at]
            if piece[u] <= piece[v] and not touched[u] & touched[v]:
                touched[u] |= touched[v] & -touched[v]
    return result


def heavy_edges(
    const int64_t[::1] starts,
    const int32_t[::1] adjacent,
    const int32_t[::1] weight,
    int32_t inner,
    const int32_t[::1] strength,
    int64_t heaviest,
    int most,
):
    """(leaders, ring) of greedy groups among the first `inner` vertices: a leader and its most strongly
    joined neighbours, up to `most` vertices and the weight `heaviest`."""
    cdef int32_t v, u, k, best, last, found, count = 0
    cdef int64_t at, total
    cdef uint32_t seed = 0
    cdef float merit, best_merit
    firsts, rings = np.empty(inner, np.int32), np.full(weight.shape[0], -1, np.int32)
    cdef int32_t[::1] leaders = firsts, ring = rings, free = np.empty(inner + 1, np.int32)
    cdef float[::1] merits = np.empty(inner + 1, np.float32)
    with nogil:
        for v in range(inner):
            if ring[v] >= 0:
                continue
            last, total, found = v, weight[v], 0
            for at in range(starts[v], starts[v + 1]):
                u = free[found] = adjacent[at]
                seed = seed * MULTIPLIER + INCREMENT  # breaks ties, which would line the groups up
                merits[found] = <float>strength[at] * strength[at] * (MERIT_UNIT + (seed >> 24)) / weight[u]
                found += (v < u) & (u < inner) & (ring[u] < 0) & (found < inner)
            for _ in range(min(most - 1, found)):
                best, best_merit = -1, 0
                for k in range(found):
                    merit = merits[k] * ((ring[free[k]] < 0) & (weight[free[k]] + total <= heaviest))
                    best, best_merit = k if merit > best_merit else best, max(merit, best_merit)
                if best < 0:
                    break
                u = free[best]
                ring[last], ring[u], last, total = u, v, u, total + weight[u]
            leaders[count] = v
            count += 1
    return firsts[:count], rings
