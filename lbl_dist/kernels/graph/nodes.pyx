"""Finds the unknowns of one mesh node. Groups are rings, as in contraction.pyx, and a `leader` names each
vertex's group. Only the first `inner` vertices form groups."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from lbl_dist.kernels.core.arrays cimport (
    NPY_UINT64, elements_of, filled_ints, flags, ints, longs, new_ints, new_longs, new_vector,
)
from lbl_dist.kernels.graph.helpers cimport scramble

cdef enum:
    LARGEST_NODE = 6  # unknowns, where they are no twins
    SAMPLE = 8  # groups by which a guess is judged
    FREE = -1

cdef double HOPELESS = 0.72  # an agreement of pairs that no larger size will mend
cdef double LENIENCE = 0.07  # for larger groups, which agree far less than pairs where they are no nodes
cdef double SLACK = 0.03  # of agreement, by which chance can favour a smaller size
cdef double UNLIKE = 0.4  # neighbours on a wide stencil meet the same groups, but few of the same vertices
cdef double NEARLY = 0.65  # of the likeness within the sample's nodes: a vertex with less does not join


def checksums(row_starts, columns, vertex_names, is_counted, int32_t inner):
    """For each inner vertex, a checksum of the names of itself and its neighbours, as far as each is counted.
    The graph may have loops."""
    cdef const int64_t* starts = longs(row_starts)
    cdef const int32_t* adjacent = ints(columns)
    cdef const int32_t* names = ints(vertex_names)
    cdef const uint8_t* counts = flags(is_counted)
    cdef Py_ssize_t n = len(is_counted), v
    cdef int64_t at
    cdef uint64_t total, own
    result, space = new_vector(inner, NPY_UINT64), new_longs(n)
    cdef uint64_t* checksum = <uint64_t*>elements_of(result, c"u", 8)
    cdef uint64_t* salt = <uint64_t*>longs(space)
    with nogil:
        for v in range(n):
            salt[v] = scramble(names[v]) * counts[v]
        for v in range(inner):
            total = own = salt[v]
            salt[v] = 0
            for at in range(starts[v], starts[v + 1]):
                total += salt[adjacent[at]]
            checksum[v], salt[v] = total, own
    return result


def first_equals(given_keys):
    """For each key, the place of the first that equals it. A key of 0 equals no other."""
    cdef const uint64_t* keys = <uint64_t*>elements_of(given_keys, c"u", 8)
    cdef uint64_t slot, mask = 1
    cdef Py_ssize_t n = len(given_keys), v
    while mask < 2 * <uint64_t>n:
        mask = 2 * mask + 1
    result, space = new_ints(n), filled_ints(mask + 1, FREE)
    cdef int32_t* first = ints(result)
    cdef int32_t* table = ints(space)
    for v in range(n):
        slot = keys[v] & mask
        while table[slot] != FREE and keys[table[slot]] != keys[v]:
            slot = (slot + 1) & mask
        if table[slot] == FREE or keys[v] == 0:
            table[slot] = v
        first[v] = table[slot]
    return result


def rings_of(leaders, int32_t size):
    """The groups as rings through `size` vertices."""
    result = filled_ints(size, -1)
    cdef const int32_t* leader = ints(leaders)
    cdef int32_t* ring = ints(result)
    cdef int32_t v
    for v in range(len(leaders) - 1, -1, -1):
        if leader[v] != v:
            ring[v] = ring[leader[v]] if ring[leader[v]] >= 0 else leader[v]
            ring[leader[v]] = v
    return result


cdef class _Guess:
    """Groups of vertices with many common neighbours, each formed when it is first asked for."""

    cdef const int64_t[::1] starts
    cdef const int32_t[::1] adjacent
    cdef const uint8_t[::1] ignored
    cdef int32_t[::1] leader, ring, common, touched
    cdef int32_t[LARGEST_NODE] offsets  # from the last group's leader to its members
    cdef int32_t inner, size
    cdef double least, likeness, members

    def __init__(self, starts, adjacent, inner, ignored):
        self.starts, self.adjacent, self.inner, self.ignored = starts, adjacent, inner, ignored
        self.leader, self.ring, self.common, self.touched = np.zeros((4, len(starts)), np.int32)

    cdef void reset(self, int32_t size, double least) noexcept nogil:
        self.leader[:] = FREE
        self.ring[:] = -1
        self.size, self.least, self.likeness, self.members, self.offsets[1] = size, least, 0, 0, 0

    cdef inline double jaccard(self, int32_t v, int32_t u, double common) noexcept nogil:
        return common / (self.starts[v + 1] - self.starts[v] + self.starts[u + 1] - self.starts[u] - common)

    cdef inline bint is_free(self, int64_t v) noexcept nogil:
        return 0 <= v < self.inner and self.leader[v] == FREE and not self.ignored[v]

    cdef void join(self, int32_t v, int32_t u) noexcept nogil:
        self.ring[u] = self.ring[v] if self.ring[v] >= 0 else v
        self.ring[v], self.leader[u] = u, v

    cdef bint repeats(self, int32_t v) noexcept nogil:
        """Whether the last group's offsets fit v too, as in any regular numbering. That spares the search."""
        cdef int32_t k, u, common
        cdef int64_t at
        cdef bint fits = True
        for at in range(self.starts[v], self.starts[v + 1]):
            self.common[self.adjacent[at]] = 1
        for k in range(1, self.size):
            fits = fits and self.is_free(<int64_t>v + self.offsets[k])
            if fits:
                u, common = v + self.offsets[k], 0
                for at in range(self.starts[u], self.starts[u + 1]):
                    common += self.common[self.adjacent[at]]
                fits = self.jaccard(v, u, common) >= self.least
        for at in range(self.starts[v], self.starts[v + 1]):
            self.common[self.adjacent[at]] = 0
        for k in range(1, self.size if fits else 0):
            self.join(v, v + self.offsets[k])
        return fits

    cdef void search(self, int32_t v) noexcept nogil:
        """Joins v with those of the vertices most like it that are free."""
        cdef int32_t[LARGEST_NODE] best
        cdef double[LARGEST_NODE] likeness
        cdef int32_t* common = &self.common[0]
        cdef int32_t* touched = &self.touched[0]
        cdef int32_t k, j, u, count = 0
        cdef int64_t at, edge
        cdef double like
        for at in range(self.starts[v], self.starts[v + 1]):
            u = self.adjacent[at]
            for edge in range(self.starts[u], self.starts[u + (not self.ignored[u])]):
                j = touched[count] = self.adjacent[edge]
                count += common[j] == 0
                common[j] += 1
        for k in range(self.size):
            best[k], likeness[k] = v, self.least
        for k in range(count):
            u, j = touched[k], self.size - 1
            if common[u] > likeness[j] * (self.starts[v + 1] - self.starts[v]) and u != v:
                like = self.jaccard(v, u, common[u])
                while j > 0 and like > likeness[j]:
                    if j + 1 < self.size:
                        best[j + 1], likeness[j + 1] = best[j], likeness[j]
                    best[j], likeness[j], j = u, like, j - 1
            common[u] = 0
        for k in range(1, self.size):
            self.offsets[k] = best[k] - v
            if self.is_free(best[k]):
                self.join(v, best[k])
                self.likeness += likeness[k]
                self.members += 1

    cdef void form(self, int32_t v) noexcept nogil:
        cdef bint is_free = self.is_free(v)
        if self.leader[v] == FREE:
            self.leader[v] = v
        if is_free and not (self.least > 0 and self.repeats(v)):
            self.search(v)

    cdef double agreement(self):
        """The share of its group's neighbouring groups that a member reaches, on a sample."""
        cdef int32_t k, v, first
        cdef int64_t at
        cdef double own = 0, joint = 0
        for k in range(SAMPLE):
            v = first = scramble(k) % self.inner
            self.form(v)
            reached = []
            while v >= 0 and self.ring[first] >= 0:
                reached.append(set())
                for at in range(self.starts[v], self.starts[v + 1]):
                    self.form(self.adjacent[at])
                    reached[len(reached) - 1].add(self.leader[self.adjacent[at]])
                v = self.ring[v] if self.ring[v] != first else -1
            own += sum(map(len, reached))
            joint += len(reached) * len(set().union(*reached))
        return own / max(joint, 1)


def agreement(starts, adjacent, leader):
    """The share of its group's neighbouring groups that a member reaches. It is near 1 for true nodes."""
    cdef _Guess guess = _Guess(starts, adjacent, len(leader), np.ones(len(starts), np.uint8))
    guess.reset(1, 0)
    np.asarray(guess.leader)[: len(leader)] = leader
    guess.ring = rings_of(leader, len(starts))
    return guess.agreement()


def similar_vertices(starts, adjacent, int32_t inner, ignored, double least_agreement):
    """The leaders of groups of the size that gives the best `agreement`, or None if that is too low."""
    cdef _Guess guess = _Guess(starts, adjacent, inner, ignored)
    cdef int32_t v, size, best_size = 0
    cdef double found, likeness = 0, best = 0
    for size in range(2, LARGEST_NODE + 1):
        guess.reset(size, 0)
        found = guess.agreement()
        if found < HOPELESS and size == 2:
            break
        if found >= max(best - SLACK, least_agreement - LENIENCE * (size > 2)):
            best, best_size, likeness = found, size, guess.likeness / guess.members
    if best_size == 0 or likeness < UNLIKE:
        return None
    with nogil:
        guess.reset(best_size, NEARLY * likeness)
        for v in range(inner):
            guess.form(v)
    return np.asarray(guess.leader)[:inner]
