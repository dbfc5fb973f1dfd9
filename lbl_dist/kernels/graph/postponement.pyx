"""Moves each row with a weak diagonal to where it can be a pivot: the delays that structure alone foretells.

A weak row becomes a pivot by using up one strong row that was eliminated before it. So the weak rows of
any leading block must be matched, along large entries, to distinct strong rows of that block.
"""

from lbl_dist.kernels.graph.matching import LEAST_PAIR, weak_rows

from libc.stdint cimport int32_t, int64_t, uint8_t

from lbl_dist.kernels.cache cimport prefetch
from lbl_dist.kernels.core.arrays cimport filled_ints, flags, floats, ints, longs, new_ints
from lbl_dist.kernels.graph.helpers cimport AHEAD

cdef double FLOOR = 0.1  # eliminating a neighbour gives a weak row about the square of their entry

cdef enum:
    SEARCH_EDGES = 600  # one search settles for the best that it has met after so many
    MOST_EDGES = 2 * SEARCH_EDGES  # it does not enter a long row that would take it past these


def postpone(graph, sizes, is_weak, old_order, partners):
    """The new order. Rows that have a partner stay; a row moved to just after a neighbour gains it."""
    cdef const int64_t* starts = longs(graph[0])
    cdef const int32_t* adjacent = ints(graph[1])
    cdef const float* size = floats(sizes)
    cdef const uint8_t* weak = flags(is_weak)
    cdef const int32_t* order = ints(old_order)
    cdef int32_t* partner = ints(partners)
    cdef int32_t k, v, u, row, best, head, tail, count = 0
    cdef int64_t n = len(old_order), at, visited
    result, space, marks = new_ints(n), new_ints(3 * n), filled_ints(3 * n, -1)
    cdef int32_t* new_order = ints(result)
    cdef int32_t* position = ints(space)
    cdef int32_t* came_from = position + n
    cdef int32_t* queue = came_from + n
    cdef int32_t* mate = ints(marks)
    cdef int32_t* seen = mate + n
    cdef int32_t* waiting = seen + n
    for k in range(n):
        position[order[k]] = k
    for k in range(n):
        v, best = order[k], -1
        if k + AHEAD < n and weak[order[k + AHEAD]]:
            prefetch(size + starts[order[k + AHEAD]])
            prefetch(adjacent + starts[order[k + AHEAD]])
        if weak[v] and partner[v] < 0:
            # The earliest unused strong row that an alternating path reaches.
            queue[0], head, tail, visited = v, 0, 1, 0
            while head < tail and visited < SEARCH_EDGES and (best < 0 or position[best] > k):
                row = queue[head]
                head += 1
                visited += starts[row + 1] - starts[row]
                if row != v and visited > MOST_EDGES:
                    break
                for at in range(starts[row], starts[row + 1]):
                    u = adjacent[at]
                    if size[at] < FLOOR or weak[u] or seen[u] == k:
                        continue
                    seen[u], came_from[u] = k, row
                    if mate[u] < 0:
                        if best < 0 or position[u] < position[best]:
                            best = u
                    elif position[u] < k or row == v and best < 0:
                        queue[tail] = mate[u]
                        tail += 1
            u = best
            while u >= 0:
                row = came_from[u]
                mate[u], mate[row], u = row, u, mate[row]
        if best >= 0 and position[best] > k:
            waiting[best] = v
            if came_from[best] == v:
                partner[v], partner[best] = best, v
            continue
        new_order[count] = v
        count += 1
        if waiting[v] >= 0:
            new_order[count] = waiting[v]
            count += 1
    return result


def successive_pairs(graph, sizes, fixed_order):
    """partner[v] or -1, in an order that must stay as it is: a weak row that follows none of its strong
    neighbours needs the next row, if an entry joins the two. Without `sizes`, no row is weak."""
    cdef int32_t n = len(graph[2]), k, v, u
    result = filled_ints(n, -1)
    if sizes is None:
        return result
    is_weak, space = weak_rows(graph[0], graph[1], sizes), filled_ints(n, False)
    cdef const int64_t* starts = longs(graph[0])
    cdef const int32_t* adjacent = ints(graph[1])
    cdef const float* size = floats(sizes)
    cdef const uint8_t* weak = flags(is_weak)
    cdef const int32_t* order = ints(fixed_order)
    cdef int32_t* partner = ints(result)
    cdef int32_t* serves = ints(space)
    cdef double floor = LEAST_PAIR
    cdef int64_t at
    cdef bint is_served, meets_next
    for k in range(len(fixed_order) - 1):
        v = order[k]
        if weak[v] and partner[v] < 0:
            is_served = meets_next = False
            for at in range(starts[v], starts[v + 1]):
                u = adjacent[at]
                if size[at] >= floor:
                    meets_next |= u == order[k + 1]
                    if serves[u] and not is_served:
                        is_served, serves[u] = True, False
            if meets_next and not is_served:
                partner[v], partner[order[k + 1]] = order[k + 1], v
        serves[v] = not weak[v] and partner[v] < 0
    return result
