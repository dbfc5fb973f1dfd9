"""The smaller graph that is ordered in place of a matrix's: without its dense rows and the rows that any good
order takes first, and with one vertex for each tied pair and for the unknowns of each mesh node.

Two weak rows that are matched need a 2x2 pivot, so they are always tied. A weak row that is matched to a
strong one is either tied to it likewise, or ordered freely and then postponed until a strong row has given it
a diagonal.
"""

import numpy as np

from lbl_dist.kernels.graph.contraction import contract
from lbl_dist.kernels.graph.matching import costs_no_fill, match, weak_rows
from lbl_dist.kernels.graph.nodes import agreement, checksums, first_equals, rings_of, similar_vertices
from lbl_dist.kernels.graph.peeling import peel
from lbl_dist.kernels.graph.postponement import postpone

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from lbl_dist.kernels.core.arrays cimport (
    counting_ints, elements_of, filled_ints, flags, ints, longs, new_flags, new_ints, new_longs, part_of,
)

WORTH_A_COPY = 0.85  # a contraction that leaves more of the vertices is not made
NODE_DEGREE = 8  # a graph of a lower mean degree has few twins

cdef double AGREEMENT = 0.87  # of groups that pass for nodes; pairs on a scalar grid have about 0.8

cdef enum:
    DENSE_LENGTH = 40  # a row is dense if it is longer than this ...
    DENSE_PER_ROOT = 10  # ... and than a multiple of √n, as in AMD
    LONG_LENGTH = 200  # a row is long if it is longer than this ...
    LONG_PER_MEAN = 10  # ... and than a multiple of the mean
    LONG_WORK_PER_EDGE = 30  # long rows count as dense if their Σ length² slows minimum degree so much
    LONG_ROWS_PER_LENGTH = 4  # so few may fill in completely, at a small multiple of their entries


cpdef dense_rows(team, lengths, double n):
    """Rows to be eliminated last: minimum degree would spend time quadratic in their length on them.

    Each rank passes the `lengths` of its own rows. A process that has all rows needs no `team`.
    """
    cdef const int64_t* length = longs(lengths)
    cdef Py_ssize_t height = len(lengths), i
    cdef int64_t longest = 0, entries = 0
    cdef double count = 0, work = 0
    result = new_flags(height)
    cdef uint8_t* dense = <uint8_t*>memset(flags(result), 0, height)
    for i in range(height):
        longest, entries = max(longest, length[i]), entries + length[i]
    if (longest if team is None else team.max(longest)) <= DENSE_LENGTH:
        return result
    entries = entries if team is None else team.sum(entries)
    cdef double dense_above = max(<double>DENSE_LENGTH, DENSE_PER_ROOT * sqrt(n))
    cdef double long_above = max(<double>LONG_LENGTH, LONG_PER_MEAN * entries / n)
    for i in range(height):
        if long_above < length[i] <= dense_above:
            count, work = count + 1, work + <double>length[i] * length[i]
    if team is not None:
        count, work = team.sum((count, work))
    if count * n <= entries:  # so few cost little even if they fill in, and they would spoil all distances
        dense_above = min(dense_above, long_above)
    elif work > LONG_WORK_PER_EDGE * entries:
        is_long = (lengths > long_above) & (lengths <= dense_above)
        counts = np.bincount(lengths[is_long], minlength=<int64_t>dense_above + 1)
        as_long = np.cumsum((counts if team is None else team.sum(counts))[::-1])[::-1]
        result[is_long] = as_long[lengths[is_long]] <= LONG_ROWS_PER_LENGTH * lengths[is_long]
    for i in range(height):
        dense[i] |= length[i] > dense_above
    return result


@cython.final
cdef class Reduction:
    """`graph` is what remains of `pattern`, whose entries have the magnitudes `sizes` if any row is weak.

    Both are (starts, adjacent, weight, inner). `ties_all_pairs` is None unless that has been settled.
    """

    cdef readonly object graph
    cdef readonly object components  # the first vertex of each
    cdef readonly object twin  # equal for rows of the same pattern
    cdef object pattern, sizes, rows, dense, partner
    cdef object weak  # None unless some rows are to be postponed
    cdef list steps  # the way back from each contraction: its leaders, its ring, and any peeled vertices
    cdef int32_t size, inner  # of the pattern

    def __cinit__(self, pattern, sizes, options, limits, ties_all_pairs=None):
        self.graph = self.pattern = pattern
        self.size, self.inner, self.steps = len(pattern[2]), pattern[3], []
        self.twin = self.rows = counting_ints(self.size)
        is_sparse = longest_row(longs(pattern[0]), self.size) <= DENSE_LENGTH
        self.dense = no_flags(self.size) if is_sparse else dense_rows(None, degrees_of(pattern), self.size)
        weak = None if sizes is None or options.quasi_definite else self.find_pairs(sizes)
        if weak is None:
            self.partner = filled_ints(self.size, -1)
        elif not options.static and not (
            costs_no_fill(pattern, self.partner, self.dense) if ties_all_pairs is None else ties_all_pairs
        ):
            self.weak, self.sizes = weak, sizes
            self.untie_strong_rows()

        # Nodes go first where they can, since every later pass then reads a fraction of the edges.
        leaders = self.pair_leaders()
        if weak is not None and has_any_group(self.partner):
            self.take(leaders, self.partner)
            self.merge_nodes(no_flags(len(leaders)), None, limits)
        elif not self.merge_nodes(self.dense, weak, limits):
            self.take(leaders, self.partner)
        while self.graph[3] > limits.sample and self.peel_once():
            pass

    def expanded(self, order):
        """For an order of the graph's inner vertices: that of the pattern's, and each row's partner or −1."""
        cdef Py_ssize_t count = len(order), k
        for leaders, ring, peeled in reversed(self.steps):
            finer = new_ints(len(ring))
            count = expand(ints(order), count, ints(leaders), ints(ring), peeled, ints(finer))
            order = finer
        cdef int32_t* rows = ints(order)
        cdef const uint8_t* dense = flags(self.dense)
        cdef int32_t v
        for v in range(self.size if count < self.size else 0):  # the dense rows, and the halo
            if dense[v] or v >= self.inner:
                rows[count] = v
                count += 1
        if self.weak is None:
            return part_of(order, 0, self.inner), self.partner
        partner = copy_of(self.partner)
        order = postpone(self.pattern, self.sizes, self.weak, order, partner)
        rows, count = ints(order), 0
        for k in range(self.size if self.inner < self.size else 0):  # what waits for the halo comes last
            rows[count] = rows[k]
            count += rows[k] < self.inner
        return part_of(order, 0, self.inner), partner

    cdef object find_pairs(self, sizes):
        """Matches the inner rows that are not dense. Returns the mask of the weak ones, if there are any."""
        is_weak = weak_rows(self.pattern[0], self.pattern[1], sizes, self.inner)
        cdef const uint8_t* dense = flags(self.dense)
        cdef uint8_t* weak = flags(is_weak)
        cdef int32_t v
        cdef uint8_t has_any = False
        for v in range(self.inner):
            weak[v] = weak[v] > dense[v]
            has_any |= weak[v]
        if not has_any:
            return None
        is_excluded = self.dense
        if self.inner < self.size:
            is_excluded = is_excluded.copy()
            is_excluded[self.inner:] = True
        self.partner = match(self.pattern, sizes, is_weak, is_excluded)
        return is_weak

    cdef int untie_strong_rows(self) except -1:
        cdef int32_t* partner = ints(self.partner)
        cdef const uint8_t* weak = flags(self.weak)
        cdef int32_t v
        for v in range(self.size):
            partner[v] = partner[v] if partner[v] >= 0 and weak[v] & weak[partner[v]] else -1
        return 0

    cdef object pair_leaders(self):
        """The rows that are not dense, but only the later one of each pair."""
        result = new_ints(self.size)
        cdef int32_t* leaders = ints(result)
        cdef const int32_t* partner = ints(self.partner)
        cdef const uint8_t* dense = flags(self.dense)
        cdef int32_t v, count = 0
        for v in range(self.size):
            leaders[count] = v
            count += (partner[v] < v) > dense[v]
        return part_of(result, 0, count)

    cdef int take(self, leaders, ring, bint are_twins=False) except -1:
        self.graph, (members, _, _, self.components) = contract(self.graph, leaders, ring, None, are_twins)
        self.steps.append((members, ring, None))
        return 0

    cdef bint merge_nodes(self, dense, weak, limits) except -1:
        """Tries twins, and then ever dearer guesses."""
        starts, adjacent, _, inner = self.graph
        if longs(starts)[<int32_t>inner] <= NODE_DEGREE * inner:
            return False
        sparse = flags_outside(dense)
        if self.merge(self.equal_rows(sparse, sparse), dense, True):
            return True
        if len(adjacent) < limits.guessed_edges:
            return False
        if weak is not None:  # the velocities of a flow need not meet, but they meet the same pressures
            leader = self.equal_rows(weak, sparse & ~weak)
            if agreement(starts, adjacent, leader) >= AGREEMENT and self.merge(leader, dense, False):
                return True
        leader = similar_vertices(starts, adjacent, inner, dense, AGREEMENT)  # an assembler drops zeros
        return leader is not None and self.merge(leader, dense, False)

    cdef object equal_rows(self, is_counted, may_join):
        """For each inner vertex, the first with the same counted neighbours."""
        starts, adjacent, _, inner = self.graph
        found = checksums(starts, adjacent, self.rows, is_counted, inner)
        cdef uint64_t* keys = <uint64_t*>elements_of(found, c"u", 8)
        cdef const uint8_t* joins = flags(may_join)
        cdef Py_ssize_t v
        for v in range(len(found)):
            keys[v] *= joins[v]
        return first_equals(found)

    cdef bint merge(self, inner_leader, is_dense, bint are_twins) except -1:
        """Contracts the groups of the inner vertices, if they are few enough."""
        cdef int32_t size = len(self.graph[2]), inner = len(inner_leader), v, groups = 0, count = 0
        cdef const int32_t* found = ints(inner_leader)
        for v in range(inner):
            groups += found[v] == v
        if groups > WORTH_A_COPY * inner:
            return False
        every_leader, kept = counting_ints(size), new_ints(size)
        cdef int32_t* leader = <int32_t*>memcpy(ints(every_leader), found, 4 * <size_t>inner)
        cdef int32_t* leaders = ints(kept)
        cdef const uint8_t* dense = flags(is_dense)
        cdef uint8_t has_dense_rows = False
        for v in range(size):
            leaders[count] = v
            count, has_dense_rows = count + ((leader[v] == v) > dense[v]), has_dense_rows | dense[v]
        if are_twins and not self.steps and not has_dense_rows:
            self.twin = every_leader
        self.take(part_of(kept, 0, count), rings_of(inner_leader, size), are_twins)
        return True

    cdef bint peel_once(self) except -1:
        starts, adjacent, weights, inner = self.graph
        found = peel(starts, adjacent, inner, 1 - WORTH_A_COPY)
        if found is None or inner - len(found[0]) > WORTH_A_COPY * inner:
            return False
        (peeled, ring), weights, kept = found, copy_of(weights), new_ints(len(weights))
        cdef const int32_t* gone = ints(peeled)
        cdef int32_t* weight = ints(weights)
        cdef int32_t* stays = ints(kept)
        cdef int32_t k, v, count = 0
        for k in range(len(peeled)):
            weight[gone[k]] = 0
        for v in range(len(weights)):
            stays[count] = v
            count += weight[v] != 0
        self.graph, (members, images, _, self.components) = contract(
            (starts, adjacent, weights, inner), part_of(kept, 0, count), ring)
        cdef int32_t* leaders = ints(members)
        cdef const int32_t* image = ints(images)
        for k in range(count):  # the search may have entered a group by its chain
            leaders[image[stays[k]]] = stays[k]
        self.steps.append((members, ring, peeled))
        return True


cdef Py_ssize_t expand(
    const int32_t* order, Py_ssize_t length, const int32_t* leaders, const int32_t* ring, peeled, int32_t* out
) except -1:
    """Writes the groups of leaders[order] one after another, and returns their size. If some vertices were
    `peeled`, those come first, and the leaders stand for themselves alone."""
    cdef Py_ssize_t k, count = 0
    cdef int32_t v, first
    if peeled is not None:
        count = len(peeled)
        memcpy(out, ints(peeled), 4 * count)
        for k in range(length):
            out[count + k] = leaders[order[k]]
        return count + length
    for k in range(length):
        v = first = leaders[order[k]]
        while v >= 0:
            out[count] = v
            count += 1
            v = ring[v] if ring[v] != first else -1
    return count


cdef int64_t longest_row(const int64_t* starts, Py_ssize_t rows) noexcept:
    cdef int64_t longest = 0
    cdef Py_ssize_t v
    for v in range(rows):
        longest = max(longest, starts[v + 1] - starts[v])
    return longest


cdef object degrees_of(graph):
    cdef const int64_t* starts = longs(graph[0])
    result = new_longs(len(graph[2]))
    cdef int64_t* degree = longs(result)
    cdef Py_ssize_t v
    for v in range(len(result)):
        degree[v] = starts[v + 1] - starts[v]
    return result


cdef bint has_any_group(rings) except -1:
    cdef const int32_t* ring = ints(rings)
    cdef int32_t highest = -1
    cdef Py_ssize_t v
    for v in range(len(rings)):
        highest = max(highest, ring[v])
    return highest >= 0


cdef object copy_of(vector):
    result = new_ints(len(vector))
    memcpy(ints(result), ints(vector), 4 * len(vector))
    return result


cdef object no_flags(Py_ssize_t length):
    result = new_flags(length)
    memset(flags(result), False, length)
    return result


cdef object flags_outside(mask):
    result = new_flags(len(mask))
    cdef const uint8_t* inside = flags(mask)
    cdef uint8_t* outside = flags(result)
    cdef Py_ssize_t v
    for v in range(len(mask)):
        outside[v] = not inside[v]
    return result
