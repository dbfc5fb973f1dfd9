"""Nested dissection by level sets: each separator is the best level of the landmark distances, refined."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint8_t

from lbl_dist.kernels.graph.separator cimport OUTSIDE, PASSES, SEPARATOR, Separator, separator_cost

cdef enum:
    DEEPEST = 64  # bounds the time where cuts only chip at the graph


@cython.final
cdef class LevelCutter:
    cdef Separator separator
    cdef const int32_t[:, ::1] levels
    cdef int32_t[::1] width  # the weight of each level; zero between calls
    cdef int32_t[::1] order, spare
    cdef int32_t[:, ::1] leaves
    cdef int32_t leaf, leaf_count, widest
    cdef double bound

    def __init__(self, Separator separator, levels):
        self.separator, self.levels = separator, levels
        self.width = np.zeros(levels.max(initial=0) + 1, np.int32)

    def load(self, const int32_t[::1] vertices):
        """Gives the separator the best level of this piece, refined. Returns the weight of the widest level,
        for the landmark that makes it least."""
        with nogil:
            self.cut(&vertices[0], vertices.shape[0])
        return self.widest

    def dissect(self, vertices, int32_t leaf, double bound):
        """(order, leaves): each separator follows its parts; the ranges of `leaves` remain to be ordered.
        No cut is made whose cost exceeds `bound` times the root of its piece's weight."""
        order, leaves = vertices.copy(), np.empty((len(vertices), 2), np.int32)
        self.order, self.leaves, self.spare = order, leaves, np.empty(len(vertices) + 1, np.int32)
        self.leaf, self.leaf_count, self.bound = leaf, 0, bound
        with nogil:
            self.divide(0, self.order.shape[0], 0)
        return order, leaves[: self.leaf_count]

    cdef void cut(self, const int32_t* vertices, int32_t count) noexcept nogil:
        cdef const int32_t* level
        cdef const int32_t* weight = &self.separator.weight[0]
        cdef int32_t* width = &self.width[0]
        cdef int32_t* members = &self.separator.members[0]
        cdef uint8_t* side = &self.separator.side[0]
        cdef int64_t* weights = self.separator.total
        cdef int32_t k, j, v, low, high, widest, found = 0, best_landmark = 0, best_level = 0
        cdef int64_t before, total = 0
        cdef double cost, best = INFINITY
        for j in range(count):
            total += weight[vertices[j]]
        for k in range(self.levels.shape[0]):
            level = &self.levels[k, 0]
            low = high = level[vertices[0]]
            for j in range(count):
                v = vertices[j]
                width[level[v]] += weight[v]
                low, high = min(low, level[v]), max(high, level[v])
            before = widest = 0
            for j in range(low, high + 1):
                cost = separator_cost(before, total - before - width[j], width[j], self.separator.largest)
                if cost < best:
                    best, best_landmark, best_level = cost, k, j
                    weights[0], weights[1], weights[2] = before, total - before - width[j], width[j]
                before, widest, width[j] = before + width[j], max(widest, width[j]), 0
            self.widest = min(self.widest, widest) if k else widest
        level = &self.levels[best_landmark, 0]
        for j in range(count):
            v = members[found] = vertices[j]
            side[v] = (level[v] > best_level) + SEPARATOR * (level[v] == best_level)
            found += level[v] == best_level
        self.separator.count = found
        self.separator.improve(PASSES)

    cdef void divide(self, int32_t first, int32_t last, int32_t depth) noexcept nogil:
        cdef int32_t* order = &self.order[0]
        cdef int32_t* spare = &self.spare[0]
        cdef uint8_t* side = &self.separator.side[0]
        cdef int64_t* total = self.separator.total
        cdef int32_t j, v, left = first, right = 0
        cdef bint is_cut = last - first > self.leaf and depth < DEEPEST
        if is_cut:
            self.cut(order + first, last - first)
            is_cut = is_useful(total[0], total[1], total[SEPARATOR]) and (
                self.separator.price() <= self.bound * sqrt(total[0] + total[1] + total[SEPARATOR]))
        if not is_cut:
            for j in range(first, last):
                side[order[j]] = OUTSIDE
            self.leaves[self.leaf_count, 0], self.leaves[self.leaf_count, 1] = first, last
            self.leaf_count += 1
            return
        for j in range(first, last):
            v = order[left] = spare[right] = order[j]
            left += side[v] == 0
            right += side[v] == 1
        for j in range(right):
            order[left + j] = spare[j]
        for j in range(self.separator.count):
            v = order[left + right + j] = self.separator.members[j]
            side[v] = OUTSIDE
        self.divide(first, left, depth + 1)
        self.divide(left, left + right, depth + 1)


cpdef bint is_useful(int64_t left, int64_t right, int64_t cut) noexcept nogil:
    """Whether the smaller part outweighs the separator. If not, minimum degree does better."""
    return min(left, right) > cut


def level_spans(const int32_t[:, ::1] levels, const int32_t[::1] piece, int32_t pieces):
    """By piece and landmark: minus the lowest and the highest of levels[v, k]. The piece -1 is none."""
    result = np.full((pieces, levels.shape[1], 2), -INT32_MAX, np.int64)
    cdef int64_t[:, :, ::1] spans = result
    cdef Py_ssize_t v, k
    for v in range(piece.shape[0]):
        for k in range(levels.shape[1] * (piece[v] >= 0)):
            spans[piece[v], k, 0] = max(spans[piece[v], k, 0], -levels[v, k])
            spans[piece[v], k, 1] = max(spans[piece[v], k, 1], levels[v, k])
    return result


def level_widths(
    const int32_t[:, ::1] levels,
    const int32_t[::1] piece,
    const int32_t[::1] weight,
    const int64_t[:, :, ::1] spans,
    int64_t most,
):
    """By piece, landmark and j < most: the weight at level lowest + j stride, and that up to the next. Then
    by piece and landmark: that lowest level and that stride, which cover the `spans`."""
    cdef Py_ssize_t pieces = spans.shape[0], landmarks = spans.shape[1], v, k, p
    cdef int64_t count = 1
    cdef int32_t level, stride
    for p in range(pieces):
        for k in range(landmarks):
            count = min(max(count, spans[p, k, 0] + spans[p, k, 1] + 1), most)
    result = np.zeros((pieces, landmarks, count, 2), np.int32), np.empty((pieces, landmarks, 2), np.int32)
    cdef int32_t[:, :, :, ::1] widths = result[0]
    cdef int32_t[:, :, ::1] steps = result[1]
    for p in range(pieces):
        for k in range(landmarks):
            steps[p, k, 0] = -spans[p, k, 0]
            steps[p, k, 1] = max(spans[p, k, 0] + spans[p, k, 1], 0) // count + 1
    for v in range(piece.shape[0]):
        p = piece[v]
        for k in range(landmarks * (p >= 0)):
            level, stride = levels[v, k] - steps[p, k, 0], steps[p, k, 1]
            if stride == 1:
                widths[p, k, level, 0] += weight[v]
            else:
                widths[p, k, level // stride, <int>(level % stride > 0)] += weight[v]
    return result


def best_levels(const int32_t[:, :, :, ::1] widths, const int32_t[:, :, ::1] steps, double largest):
    """By piece, for the cheapest of its `level_widths`: the landmark, level, cost and three weights."""
    result = np.full((widths.shape[0], 6), INFINITY)
    cdef double[:, ::1] best = result
    cdef Py_ssize_t p, k, j
    cdef double before, cut, cost, total
    for p in range(widths.shape[0]):
        total = 0
        for j in range(widths.shape[2]):
            total += widths[p, 0, j, 0] + widths[p, 0, j, 1]
        for k in range(widths.shape[1]):
            before = 0
            for j in range(widths.shape[2]):
                cut = widths[p, k, j, 0]
                cost = separator_cost(before, total - before - cut, cut, largest)
                if cost < best[p, 2]:
                    best[p, 0], best[p, 1], best[p, 2] = k, steps[p, k, 0] + steps[p, k, 1] * j, cost
                    best[p, 3], best[p, 4], best[p, 5] = before, total - before - cut, cut
                if before == total:  # the rest are alike
                    break
                before += cut + widths[p, k, j, 1]
    return result


def level_sides(const int32_t[:, ::1] levels, const int32_t[::1] piece, const double[:, ::1] best, int band):
    """The side of each vertex for the `best_levels`, and whether it lies within `band` levels of the cut."""
    result = np.zeros(piece.shape[0], np.uint8), np.zeros(piece.shape[0], np.bool_)
    cdef uint8_t[::1] side = result[0], in_band = result[1]
    cdef Py_ssize_t v
    cdef int64_t beyond
    for v in range(piece.shape[0]):
        if piece[v] >= 0:
            beyond = levels[v, <int>best[piece[v], 0]] - <int64_t>best[piece[v], 1]
            side[v], in_band[v] = <int>SEPARATOR if beyond == 0 else beyond > 0, -band <= beyond <= band
    return result
