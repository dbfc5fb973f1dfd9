"""Proportional mapping, by halving groups of ranks. symbolic/mapping/proportional.py describes it."""

from heapq import heappop, heappush

import numpy as np

cimport cython
from libc.math cimport INFINITY, rint
from libc.stdint cimport int32_t, int64_t, uint8_t

from lbl_dist.kernels.graph.boundaries import children_of
from lbl_dist.kernels.graph.subtree_sums import subtree_sums

cdef double TOLERANCE = 0.02  # of a rank's whole work, at each halving ...
cdef double POOL_TOLERANCE = 0.1  # ... but no more than this of its share of the pool
cdef double MEMORY_TOLERANCE = 0.15  # of a rank's share of L; small subtrees have more of it for their work
# The flops that one more shared front costs in messages and waiting. Between these bounds, it is taken as a
# part of a rank's work, since an imbalance weighs more where that is little.
cdef double LEAST_SHARING = 4e7, MOST_SHARING = 6e7, SHARINGS_PER_RANK = 12
cdef double SHARING_TOLERANCE = 0.2  # of a rank's share: the most imbalance that saves shared fronts
cdef double IDLE_TOLERANCE = 0.25  # of its share, a rank may lack: that delays nobody, unlike an excess
cdef double LIGHT_PER_SHARE = 200  # a subtree so much smaller than a rank's share cannot upset the balance
cdef double PIECES_OF_LEAST_WORK = 4  # a subtree so much smaller than the least work is not opened
cdef int FORKS_PER_RANK = 4  # after so many, the balance of memory is not worth more shared fronts
cdef int TAKEN_PER_SKIPPED = 16  # tries to halve thin out, or a long chain would take quadratic time
# Twigs may stay with their chain if they are small both beside the least work and beside a rank's share:
cdef double TWIG_LEAST_WORKS = 20, TWIGS_PER_SHARE = 20

cdef object empty = np.empty, LONG = np.dtype(np.int64)


def halved(loads, most_ranks, int ranks, double least_work):
    """By front: its first rank, or −1 if it goes with its parent; its share; and whether a group has taken it
    for itself. Then the fronts that take only a part of their group, each with that group."""
    cdef Mapper mapper = Mapper(loads, most_ranks, ranks, least_work)
    groups = [(np.flatnonzero(loads.parent < 0), 0, ranks)]
    while groups:
        roots, first, count = groups.pop()
        groups += mapper.divide(roots, first, count)
    return np.asarray(mapper.first_rank), np.asarray(mapper.share), np.asarray(mapper.is_top), mapper.movable


@cython.final
cdef class Mapper:
    cdef const double[::1] front_work, work, entries  # the last two are of subtrees
    cdef const int64_t[::1] by_parent, child_start, most_ranks
    cdef double mean_work, mean_entries, least_work, sharing_cost
    cdef int32_t[::1] first_rank, share
    cdef uint8_t[::1] is_top
    cdef list movable
    # The pool of subtrees: a heap of the heavy ones, and the light ones, which can fill any gap.
    cdef list heavy
    cdef object light_array
    cdef int64_t[::1] light
    cdef Py_ssize_t lights
    cdef double total, light_work

    def __init__(self, loads, most_ranks, int ranks, double least_work):
        parent, count = loads.parent, len(loads.parent)
        self.front_work, self.work = np.ascontiguousarray(loads.work), subtree_sums(parent, loads.work)
        self.entries, self.least_work = subtree_sums(parent, loads.entries), least_work
        self.mean_work, self.mean_entries = loads.work.sum() / ranks, loads.entries.sum() / ranks
        self.sharing_cost = min(max(self.mean_work / SHARINGS_PER_RANK, LEAST_SHARING), MOST_SHARING)
        self.child_start, children = children_of(parent)
        self.by_parent = children.astype(LONG)
        self.first_rank, self.share = np.full(count, -1, np.int32), np.ones(count, np.int32)
        self.most_ranks, self.is_top, self.movable = most_ranks, np.zeros(count, np.uint8), []
        self.light = self.light_array = empty(count, LONG)

    cdef list divide(self, const int64_t[::1] roots, int first, int count):
        """Maps the top of a pool onto a group, and returns the two halves that remain."""
        cdef double work = sum_of(self.work, roots), share, slack, twigs, load
        cdef Py_ssize_t k, start, stop, heaviest, forks = 0, next_try = 0
        cdef int64_t front
        cdef bint is_finished
        if count == 1 or work < self.least_work:
            for k in range(roots.shape[0]):
                self.first_rank[roots[k]] = first
            return []
        self.heavy, self.lights, self.total, self.light_work = [], 0, 0, work / count / LIGHT_PER_SHARE
        self.add(roots, 0, roots.shape[0])
        cdef list taken = []
        while True:
            is_finished = not self.heavy or -self.heavy[0][0] < self.least_work / PIECES_OF_LEAST_WORK
            if is_finished or len(taken) >= next_try:
                share = self.total / count
                slack = max(
                    min(POOL_TOLERANCE * share, TOLERANCE * self.mean_work),
                    min(SHARING_TOLERANCE * share, self.sharing_cost * forks),
                )
                halves = self.halves(count, INFINITY if is_finished else slack)
                if halves is not None:
                    left, right, ranks = halves
                    if is_finished or forks > FORKS_PER_RANK * count or self.fits(count, left, right, ranks):
                        break
                next_try = len(taken) + 1 + len(taken) // TAKEN_PER_SKIPPED
            front = heappop(self.heavy)[1]
            self.total -= self.work[front]
            start, stop, load = self.child_start[front], self.child_start[front + 1], self.front_work[front]
            if stop - start > 1 and self.most_ranks[front] == 1:
                # The twigs along a chain stay with it; elsewhere each would cost a message.
                heaviest = start
                for k in range(start, stop):
                    if self.work[self.by_parent[k]] > self.work[self.by_parent[heaviest]]:
                        heaviest = k
                twigs = self.work[front] - load - self.work[self.by_parent[heaviest]]
                share = self.work[front] / count
                if twigs < min(TWIG_LEAST_WORKS * self.least_work, share / TWIGS_PER_SHARE):
                    start, stop, load = heaviest, heaviest + 1, load + twigs
            taken.append((front, load))
            forks += stop - start > 1
            self.add(self.by_parent, start, stop)
        self.place(sorted(taken), first, count)
        return [(left, first, ranks), (right, first + ranks, count - ranks)]

    cdef add(self, const int64_t[::1] roots, Py_ssize_t start, Py_ssize_t stop):
        cdef Py_ssize_t k
        for k in range(start, stop):
            self.total += self.work[roots[k]]
            if stop - start > 2 and self.work[roots[k]] < self.light_work:
                self.light[self.lights] = roots[k]
                self.lights += 1
            else:
                heappush(self.heavy, (-self.work[roots[k]], roots[k]))

    cdef tuple halves(self, int count, double slack):
        """(left roots, right roots, left ranks), if no rank then has `slack` more than the mean."""
        cdef double share = max(self.total, 1.0) / count, heaviest = 0, filled, excess, one, other
        cdef double[2] room
        cdef Py_ssize_t cut, choice
        cdef int ranks
        cdef int64_t root
        self.heavy.sort()  # it stays a heap
        light = self.light_array[: self.lights]
        light.sort()
        for choice in range(3 if self.heavy else 1):  # half of the ranks, or as many as the heaviest need
            if 0 < choice <= len(self.heavy):
                heaviest -= self.heavy[choice - 1][0]
            ranks = min(max(<int>rint(heaviest / share) if choice else count // 2, 1), count - 1)
            room[0], room[1], sides = ranks * share, (count - ranks) * share, ([], [])
            for _, root in self.heavy:
                sides[<int>(room[1] > room[0])].append(root)
                room[<int>(room[1] > room[0])] -= self.work[root]
            cut, filled = 0, 0
            while cut < self.lights and filled + self.work[self.light[cut]] / 2 < room[0]:
                cut, filled = cut + 1, filled + self.work[self.light[cut]]
            excess = filled - room[0]
            one, other = excess / ranks, -excess / (count - ranks)
            if max(one, other) <= slack and -min(one, other) <= max(slack, IDLE_TOLERANCE * share):
                return joined(sides[0], light[:cut]), joined(sides[1], light[cut:]), ranks
        return None

    cdef bint fits(self, int count, const int64_t[::1] left, const int64_t[::1] right, int ranks) except -1:
        """Whether the halves divide the entries of L in proportion too."""
        cdef double one = sum_of(self.entries, left), other = sum_of(self.entries, right)
        cdef double most = max(one / ranks, other / (count - ranks))
        return most - (one + other) / count <= MEMORY_TOLERANCE * self.mean_entries

    cdef place(self, list taken, int first, int count):
        """Fronts too small for the whole group move across it in postorder, as their work adds up."""
        cdef double load, total = 0, before = 0, middle
        cdef int64_t front
        cdef int share
        for front, load in taken:
            total += load * (self.most_ranks[front] < count)
        for front, load in taken:
            share = min(self.most_ranks[front], count)
            if share < count:
                before += load
                self.movable.append((front, range(first, first + count)))
            middle = (before - load / 2) / max(total, 1) * count
            self.first_rank[front] = first + <int>min(max(rint(middle - share / 2.0), 0), count - share)
            self.share[front], self.is_top[front] = share, True


cdef double sum_of(const double[::1] values, const int64_t[::1] places) noexcept:
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(places.shape[0]):
        total += values[places[k]]
    return total


cdef object joined(list heavy, light):
    roots = empty(len(heavy) + len(light), LONG)
    roots[: len(heavy)], roots[len(heavy) :] = heavy, light
    return roots
