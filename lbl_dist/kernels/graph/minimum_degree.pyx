"""Approximate minimum degree (Amestoy, Davis and Duff) with a halo (Pellegrini, Roman and Amestoy).

Elimination runs on the quotient graph, whose nodes are variables and elements (cliques left by earlier
pivots). Pivots are ranked by the mean fill that their degrees imply (Rothberg and Eisenstat).
"""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.string cimport memmove

from lbl_dist.kernels.cache cimport prefetch
from lbl_dist.kernels.core.arrays cimport counting_ints, filled_ints, ints, longs, new_ints
from lbl_dist.kernels.graph.helpers cimport fetch_ahead

cdef enum:
    NONE = -1
    ABSORBED = 0  # the mark of a dead element
    RESOLUTION = 4  # buckets for each unit of degree
    ELBOW_ROOM = 2  # the pool over the graph's size: the more room for new elements, the fewer compactions
    MOST_BUCKETS = 1 << 30  # a bucket's number must fit 32 bits
    MOST_HASHES = 1 << 14  # only one pivot's neighbours are hashed at a time, so a small table serves

cdef struct Node:
    int64_t first  # of its list in the pool: elements, then variables
    int64_t mark  # for an element e, stamp + |Le \ Lp|
    int32_t length
    int32_t elements
    int32_t size  # rows in a supervariable; negated while it is in Lp; 0 once merged or eliminated
    int32_t degree  # a bound on a variable's external degree; |Le| of an element


@cython.final
cdef class _QuotientGraph:
    cdef const int64_t* starts
    cdef const int32_t* adjacent
    cdef const int32_t* weight
    cdef object storage
    cdef Node* nodes
    cdef int32_t* pool
    cdef int32_t* local  # the node of each vertex of the whole graph, or NONE
    cdef int32_t* vertex  # its inverse
    cdef int32_t* pivots
    cdef int32_t* member  # rings through the variables that are eliminated together
    # Lists of equal scores. The heads follow `next`, and NONE has a `previous`, so no link needs a branch.
    # A variable of Lp is in a list of equal hashes instead, and its `previous` is the hash.
    cdef int32_t* next
    cdef int32_t* previous
    cdef int32_t* by_score
    cdef int32_t* by_hash
    cdef int64_t capacity, used, first_element, stamp, remaining
    cdef int32_t inner, count, pivot_count, lowest, buckets, largest_element
    cdef uint32_t hash_mask
    cdef double flops

    def __cinit__(self, starts, adjacent, weight, local, int64_t most_nodes, int64_t most_entries):
        self.starts, self.adjacent, self.weight = longs(starts), ints(adjacent), ints(weight)
        self.capacity = ELBOW_ROOM * (most_entries + most_nodes)
        cdef int64_t node_length = sizeof(Node) // sizeof(int32_t)
        self.storage = new_ints((node_length + 6 + RESOLUTION) * most_nodes + self.capacity + 4)
        self.nodes, self.local = <Node*>ints(self.storage), ints(local)
        self.vertex = <int32_t*>(self.nodes + most_nodes)
        self.pivots, self.by_hash = self.vertex + most_nodes, self.vertex + 2 * most_nodes
        self.member, self.previous = self.by_hash + most_nodes, self.by_hash + 2 * most_nodes + 1
        self.next, self.by_score = self.previous + most_nodes, self.previous + 2 * most_nodes
        self.pool = self.by_score + RESOLUTION * most_nodes + 1

    cdef void load(self, const int32_t* vertices, int32_t inner) noexcept nogil:
        """Nodes 0 .. inner are `vertices`. Their other neighbours follow: the halo, never eliminated."""
        cdef Node* nodes = self.nodes
        cdef int32_t v, u, count = inner
        cdef int64_t at, used = 0
        for v in range(inner):
            self.vertex[v] = vertices[v]
            self.local[vertices[v]] = v
        for v in range(inner):
            fetch_ahead(self.starts, self.adjacent, vertices + v, inner - v)
            nodes[v].first = used
            nodes[v].degree = 0
            for at in range(self.starts[vertices[v]], self.starts[vertices[v] + 1]):
                u = self.local[self.adjacent[at]]
                if u == NONE:
                    u = self.local[self.adjacent[at]] = count
                    self.vertex[u] = self.adjacent[at]
                    nodes[u].length = nodes[u].degree = 0
                    count += 1
                if u >= inner:
                    nodes[u].length += 1
                nodes[v].degree += self.weight[self.adjacent[at]]
                self.pool[used] = u
                used += 1
            nodes[v].length = used - nodes[v].first
        if count > inner:
            for u in range(inner, count):
                used += nodes[u].length
                nodes[u].first = used
            for v in range(inner):
                for at in range(nodes[v].first, nodes[v].first + nodes[v].length):
                    u = self.pool[at]
                    if u >= inner:
                        nodes[u].first -= 1
                        self.pool[nodes[u].first] = v

        self.inner, self.count, self.used, self.first_element = inner, count, used, used
        self.remaining = self.pivot_count = self.lowest = self.largest_element = 0
        self.stamp = 2
        self.buckets = min(RESOLUTION * <int64_t>count, <int64_t>MOST_BUCKETS)
        self.hash_mask = 0
        while 2 * <int64_t>self.hash_mask + 2 <= min(count, <int64_t>MOST_HASHES):
            self.hash_mask = 2 * self.hash_mask + 1
        for v in range(<int32_t>self.hash_mask + 1):
            self.by_hash[v] = NONE
        for v in range(self.buckets + 1):  # the last one holds the halo
            self.by_score[v] = NONE
        for v in range(count):
            self.local[self.vertex[v]] = NONE
            nodes[v].size = self.weight[self.vertex[v]]
            nodes[v].elements, nodes[v].mark, self.member[v] = 0, 1, v
            self.remaining += nodes[v].size
            self.enqueue(v, 0)

    cdef inline void enqueue(self, int32_t v, double clique) noexcept nogil:
        """Files v under the root of its fill for each row, given that `clique` neighbours are joined."""
        cdef double degree = self.nodes[v].degree
        cdef double fill = (degree * degree - clique * clique) / self.nodes[v].size
        cdef int32_t bucket = <int32_t>min(RESOLUTION * sqrt(max(fill, 0.0)), self.buckets - 1)
        bucket = max(bucket, self.buckets * (v >= self.inner))
        cdef int32_t after = self.by_score[bucket]
        self.by_score[bucket] = self.previous[after] = v
        self.next[v], self.previous[v] = after, self.by_score + bucket - self.next
        self.lowest = min(self.lowest, bucket)

    cdef inline void dequeue(self, int32_t v) noexcept nogil:
        cdef int32_t before = self.previous[v], after = self.next[v]
        self.next[before], self.previous[after] = after, before

    cdef void eliminate(self, int32_t* order) noexcept nogil:
        """Writes the inner vertices in their order of elimination."""
        cdef int32_t pivot, v, done = 0
        cdef double own, below
        while done < self.inner:
            while self.by_score[self.lowest] == NONE:
                self.lowest += 1
            pivot = self.by_score[self.lowest]
            self.dequeue(pivot)
            own = self.remaining
            self.form_element(pivot)
            self.measure_elements(pivot)
            self.update_variables(pivot)
            self.merge_indistinguishable(pivot)
            self.finish_element(pivot)
            own, below = own - self.remaining, self.nodes[pivot].degree
            self.flops += own * (below * (below + own) + own * own / 3)
            v = pivot
            while True:
                order[done] = self.vertex[v]
                done += 1
                v = self.member[v]
                if v == pivot:
                    break

    cdef void compact(self) noexcept nogil:
        """Slides the live elements over the dead ones. They never hold more than the graph did."""
        cdef int32_t k, live = 0
        cdef Node* element
        self.used = self.first_element
        for k in range(self.pivot_count):
            element = &self.nodes[self.pivots[k]]
            if element.mark != ABSORBED:
                memmove(self.pool + self.used, self.pool + element.first, element.length * sizeof(int32_t))
                element.first = self.used
                self.used += element.length
                self.pivots[live] = self.pivots[k]
                live += 1
        self.pivot_count = live

    cdef inline void form_element(self, int32_t pivot) noexcept nogil:
        """Lp = the pivot's variables and those of its elements, which it absorbs."""
        cdef Node* nodes = self.nodes
        cdef Node* node = &nodes[pivot]
        cdef Node* element
        cdef int32_t k
        if self.used + self.count > self.capacity:
            self.compact()
        cdef int64_t first = self.used
        cdef int32_t* entries = self.pool + node.first
        self.remaining -= node.size
        node.size = node.degree = 0
        for k in range(node.elements):
            element = &nodes[entries[k]]
            if element.mark != ABSORBED:
                node.degree += self.collect(self.pool + element.first, element.length)
                element.mark = ABSORBED
        node.degree += self.collect(entries + node.elements, node.length - node.elements)
        node.first, node.length, node.mark = first, self.used - first, 1
        self.pivots[self.pivot_count] = pivot
        self.pivot_count += 1

    cdef inline int32_t collect(self, const int32_t* variables, int32_t length) noexcept nogil:
        cdef int32_t k, v, size, total = 0
        cdef Node* nodes = self.nodes
        cdef int32_t* end = self.pool + self.used
        for k in range(length):
            v = end[0] = variables[k]
            size = nodes[v].size
            prefetch(self.pool + nodes[v].first)
            nodes[v].size = min(size, -size)
            total += max(size, 0)
            end += size > 0
        self.used = end - self.pool
        return total

    cdef inline void measure_elements(self, int32_t pivot) noexcept nogil:
        """mark(e) = stamp + |Le \\ Lp| for each element e that meets Lp."""
        cdef Node* nodes = self.nodes
        cdef Node* node
        cdef Node* element
        cdef int32_t* entries
        cdef int32_t k, size
        cdef int64_t at, mark, stamp = self.stamp
        for at in range(nodes[pivot].first, self.used):
            node = &nodes[self.pool[at]]
            self.dequeue(self.pool[at])
            entries, size = self.pool + node.first, node.size
            for k in range(node.elements):
                element = &nodes[entries[k]]
                mark = element.mark
                mark = mark if mark >= stamp else stamp + element.degree
                element.mark = mark + size if element.mark != ABSORBED else ABSORBED

    cdef inline void update_variables(self, int32_t pivot) noexcept nogil:
        """Prunes the list of each variable of Lp, bounds its degree outside Lp, and hashes it."""
        cdef Node* nodes = self.nodes
        cdef Node* node
        cdef int32_t* entries
        cdef int32_t k, v, u, kept, elements, size
        cdef int64_t at, outside, stays, degree, stamp = self.stamp
        cdef uint32_t checksum
        for at in range(nodes[pivot].first, self.used):
            v = self.pool[at]
            node = &nodes[v]
            entries = self.pool + node.first
            kept = degree = checksum = 0
            for k in range(node.elements):
                u = entries[k]
                outside = nodes[u].mark - stamp
                stays = -(outside > 0)  # all bits, unless Le lies inside Lp
                nodes[u].mark &= stays
                entries[kept] = u
                degree, checksum, kept = degree + (outside & stays), checksum + (u & stays), kept - stays
            elements = kept
            for k in range(node.elements, node.length):
                u = entries[k]
                size = nodes[u].size
                entries[kept] = u
                kept += size > 0
                degree += max(size, 0)
                checksum += u & -(size > 0)
            if kept == 0 and v < self.inner:  # nothing outside Lp: it goes with the pivot at no cost
                self.remaining += node.size
                nodes[pivot].degree += node.size
                self.join(pivot, v)
                continue
            # The pivot or an absorbed element has left the list, so there is room for the new element.
            entries[kept] = entries[elements]
            entries[elements] = pivot
            node.elements, node.length = elements + 1, kept + 1
            node.degree = min(node.degree, degree)
            u = self.previous[v] = checksum & self.hash_mask
            self.next[v], self.by_hash[u] = self.by_hash[u], v
        self.largest_element = max(self.largest_element, nodes[pivot].degree)
        self.stamp += self.largest_element + 1

    cdef inline void join(self, int32_t leader, int32_t v) noexcept nogil:
        self.member[leader], self.member[v] = self.member[v], self.member[leader]
        self.nodes[v].size = 0

    cdef inline void merge_indistinguishable(self, int32_t pivot) noexcept nogil:
        """Variables of Lp with equal lists become one supervariable."""
        cdef Node* nodes = self.nodes
        cdef int32_t v, u, before
        cdef int64_t at, k
        for at in range(nodes[pivot].first, self.used):
            v = self.pool[at]
            if nodes[v].size == 0:
                continue
            u = self.previous[v]
            v = self.by_hash[u]
            self.by_hash[u] = NONE
            while v != NONE and self.next[v] != NONE:
                for k in range(nodes[v].first, nodes[v].first + nodes[v].length):
                    nodes[self.pool[k]].mark = self.stamp
                before, u = v, self.next[v]
                while u != NONE:
                    if (u < self.inner) == (v < self.inner) and self.is_marked(u, nodes[v].length):
                        nodes[v].size += nodes[u].size
                        self.join(v, u)
                        self.next[before] = self.next[u]
                    else:
                        before = u
                    u = self.next[u]
                self.stamp += 1
                v = self.next[v]

    cdef inline bint is_marked(self, int32_t v, int32_t length) noexcept nogil:
        """Whether the list of v is `length` nodes that bear the current stamp."""
        cdef int64_t at
        if self.nodes[v].length != length:
            return False
        for at in range(self.nodes[v].first, self.nodes[v].first + length):
            if self.nodes[self.pool[at]].mark != self.stamp:
                return False
        return True

    cdef inline void finish_element(self, int32_t pivot) noexcept nogil:
        """Drops the merged variables from Lp, and queues the others under their new degrees."""
        cdef Node* element = &self.nodes[pivot]
        cdef Node* node
        cdef int32_t v
        cdef int64_t at, kept = element.first
        for at in range(element.first, self.used):
            v = self.pool[kept] = self.pool[at]
            kept += self.nodes[v].size != 0
        for at in range(element.first, kept):
            v = self.pool[at]
            node = &self.nodes[v]
            node.size = -node.size
            node.degree = min(<int64_t>node.degree + element.degree, self.remaining) - node.size
            self.enqueue(v, element.degree - node.size)
        element.length, self.used = kept - element.first, kept


def order_inner(starts, adjacent, weight, int32_t inner):
    """The order of the first `inner` vertices, and the flops of their elimination."""
    cdef int64_t n = len(weight), edges = longs(starts)[inner]
    result, local = counting_ints(inner), filled_ints(n, NONE)
    if inner < 2:
        return result, 0.0
    cdef int32_t* order = ints(result)
    cdef _QuotientGraph graph = _QuotientGraph(
        starts, adjacent, weight, local, min(n, inner + edges), 2 * edges if inner < n else edges)
    with nogil:
        graph.load(order, inner)
        graph.eliminate(order)
    return result, graph.flops


def order_ranges(row_starts, adjacent, weight, int32_t[::1] order, const int32_t[:, ::1] ranges, local):
    """Reorders order[first:last] for each row of `ranges`, and returns the flops of their elimination.

    Ranges must not touch in the graph. `local` has a -1 for each vertex, before and after; it is the
    caller's, so that a small range takes little time.
    """
    cdef const int64_t* starts = longs(row_starts)
    cdef int64_t edges, most_nodes = 0, most_entries = 0, n = len(row_starts) - 1
    cdef Py_ssize_t r, k, inner
    for r in range(ranges.shape[0]):
        edges, inner = 0, ranges[r, 1] - ranges[r, 0]
        for k in range(ranges[r, 0], ranges[r, 1]):
            edges += starts[order[k] + 1] - starts[order[k]]
        most_nodes = max(most_nodes, min(n, inner + edges))
        most_entries = max(most_entries, 2 * edges if inner < n else edges)
    cdef _QuotientGraph graph = _QuotientGraph(row_starts, adjacent, weight, local, most_nodes, most_entries)
    with nogil:
        for r in range(ranges.shape[0]):
            if ranges[r, 1] - ranges[r, 0] > 1:
                graph.load(&order[ranges[r, 0]], ranges[r, 1] - ranges[r, 0])
                graph.eliminate(&order[ranges[r, 0]])
    return graph.flops
