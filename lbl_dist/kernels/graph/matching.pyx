"""Partners for rows whose diagonal is too weak for a 1x1 pivot: a greedy matching on large entries, with
bounded augmentation. The `sizes` of a graph's entries are those of the scaled matrix, in single precision."""

from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint8_t
from libc.string cimport memset

from lbl_dist.kernels.core.arrays cimport filled_ints, flags, floats, ints, longs, new_flags, new_longs
from lbl_dist.kernels.graph.helpers cimport scramble

LEAST_PAIR = 0.01  # a smaller entry makes no pair

cdef tuple FLOORS = (0.4, 0.1, LEAST_PAIR)  # the least entry of a pair, in successive rounds
cdef double WEAK = 0.01  # a diagonal below this share of its row's largest fails the default threshold test
cdef double SHARED_EDGES = 0.65  # pairs leave half of the edges if they share all neighbours, and else more

cdef enum:
    SAMPLE = 400  # rows
    SEARCH_EDGES = 2000  # one search for an augmenting path gives up after so many
    # All searches of a round share a budget, which keeps the time linear:
    PASSES = 4  # so many times the matrix's entries ...
    FREE_SEARCHES = 16  # ... and so many whole searches, for a small matrix


cdef union Size:  # sizes rise as their bits do, and a loop takes the maximum of integers in vectors
    float value
    int32_t bits


def weak_rows(row_starts, columns, sizes, int32_t inner=INT32_MAX):
    """Whether each row's diagonal entry is weak. None is beyond the `inner` rows."""
    cdef const int64_t* starts = longs(row_starts)
    cdef const int32_t* adjacent = ints(columns)
    cdef const float* size = floats(sizes)
    cdef int32_t n = len(row_starts) - 1, v
    cdef int64_t at
    cdef Size entry, diagonal, largest
    result = new_flags(n)
    cdef uint8_t* weak = <uint8_t*>memset(flags(result), False, n)
    for v in range(min(n, inner)):
        diagonal.bits = largest.bits = 0
        for at in range(starts[v], starts[v + 1]):
            entry.value = size[at]
            largest.bits = max(largest.bits, entry.bits)
            diagonal.bits |= entry.bits & -<int32_t>(adjacent[at] == v)
        weak[v] = diagonal.value < WEAK * largest.value
    return result


def match(graph, sizes, is_weak, is_excluded):
    """partner[v], or -1. Every pair holds a weak row, and no excluded one.

    Each round uses the entries above one of the falling floors, so small entries are a last resort.
    """
    cdef const int64_t* starts = longs(graph[0])
    cdef const int32_t* adjacent = ints(graph[1])
    cdef const float* size = floats(sizes)
    cdef const uint8_t* weak = flags(is_weak)
    cdef const uint8_t* excluded = flags(is_excluded)
    cdef int32_t v, u, best, k, head, tail, row, waiting, left
    cdef int64_t n = len(is_weak), at, search = 0, visited, budget
    cdef double floor, merit, best_merit
    result, space = filled_ints(n, -1), new_longs(3 * n + 3)
    cdef int32_t* partner = ints(result)
    cdef int64_t* seen = <int64_t*>memset(longs(space), 0, 8 * n)
    cdef int32_t* came_from = <int32_t*>(seen + n)
    cdef int32_t* queue = came_from + n + 1
    cdef int32_t* single = queue + n + 1
    waiting = 0
    for v in range(n):
        single[waiting] = v
        waiting += weak[v] > excluded[v]
    for floor in FLOORS:
        for k in range(waiting):
            v, best, best_merit = single[k], -1, 0
            if partner[v] >= 0:
                continue
            for at in range(starts[v], starts[v + 1]):
                u = adjacent[at]
                if size[at] >= floor and partner[u] < 0 and u != v and not excluded[u]:
                    # Of nearly equal entries, the shortest row brings the least fill.
                    merit = size[at] * (1 + 1.0 / (starts[u + 1] - starts[u]))
                    if merit > best_merit:
                        best, best_merit = u, merit
            if best >= 0:
                partner[v], partner[best] = best, v

        # A breadth-first search along alternating paths, for a row that is free or that no weak row needs.
        left, budget = 0, PASSES * starts[n] + FREE_SEARCHES * SEARCH_EDGES
        for k in range(waiting):
            v = single[k]
            if partner[v] >= 0:
                continue
            search += 1
            seen[v], queue[0], head, tail, best, visited = search, v, 0, 1, -1, 0
            while head < tail and best < 0 and visited < min(budget, SEARCH_EDGES):
                row = queue[head]
                head += 1
                visited += starts[row + 1] - starts[row]
                for at in range(starts[row], starts[row + 1]):
                    u = adjacent[at]
                    if size[at] < floor or seen[u] == search or excluded[u]:
                        continue
                    came_from[u] = row
                    if partner[u] < 0 or not weak[partner[u]]:
                        best = u
                        break
                    seen[u] = seen[partner[u]] = search
                    queue[tail] = partner[u]
                    tail += 1
            budget -= visited
            if best < 0:
                single[left] = v
                left += 1
            elif partner[best] >= 0:
                partner[partner[best]] = -1
            while best >= 0:
                row = came_from[best]
                u = partner[row]
                partner[row], partner[best] = best, row
                best = u
        waiting = left
    return result


cpdef bint pairs_share_neighbours(double edges_left, double edges) noexcept:
    """Whether pairing merges so many edges that it costs no fill, as for a state and its adjoint."""
    return edges_left <= SHARED_EDGES * edges


def costs_no_fill(graph, partners, is_dense):
    """`pairs_share_neighbours`, for a sample of the inner rows."""
    cdef const int64_t* starts = longs(graph[0])
    cdef const int32_t* adjacent = ints(graph[1])
    cdef const int32_t* partner = ints(partners)
    cdef const uint8_t* dense = flags(is_dense)
    cdef int32_t inner = graph[3], k, v, u, row, leader
    cdef int64_t at, left = 0, edges = 0
    space = filled_ints(len(partners), -1)
    cdef int32_t* seen = ints(space)
    for k in range(min(inner, SAMPLE)):
        v = row = k if inner <= SAMPLE else scramble(k) % inner
        while row >= 0 and partner[v] < v and not dense[v]:
            for at in range(starts[row], starts[row + 1]):
                u = adjacent[at]
                leader = max(u, partner[u])
                if leader != v and not dense[u]:
                    edges, left, seen[leader] = edges + 1, left + (seen[leader] != k), k
            row = partner[v] if row == v else -1
    return pairs_share_neighbours(left, edges)
