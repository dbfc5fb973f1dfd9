"""The lightest vertex separator within a band around a given one, by push and relabel (Goldberg and Tarjan).

Each vertex of the band has an entrance and an exit, and its weight bounds the flow between the two. Edges
carry any amount. The flow runs from the rest of side 0 to the rest of side 1. Few edges ever carry any, so
those are kept in lists, and an entrance passes on at once what it gets.
"""

import numpy as np

cimport cython
from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint8_t

from lbl_dist.kernels.graph.separator cimport SEPARATOR, Separator, separator_cost

cdef enum:
    NONE = -1
    CUT_OFF = 1 << 30  # the label of a node with no way to side 1
    IN_BAND = 4  # added to a vertex's side

cdef double PUSHES = 0.4  # for each vertex, between two searches that make the labels exact
cdef double SLACK = 0.1  # by which a cut through the band may pass the largest share

cdef struct Vertex:
    int64_t first  # of its neighbours
    int32_t exit  # its label: at most the number of arcs with room from there to side 1
    int32_t excess  # at the exit
    int32_t through
    int32_t room
    int32_t inflows  # the heads of its lists
    int32_t outflows

cdef struct Flow:
    int32_t source, target, amount, next_in, next_out


@cython.final
cdef class _Network:
    cdef list storage
    cdef Vertex* vertices
    cdef Flow* flows
    cdef int32_t* adjacent
    cdef int32_t* entrance  # its label, apart from the rest so that a scan of the neighbours is fast
    cdef int32_t* active  # a circular queue of the exits with an excess
    cdef int32_t* queue
    cdef uint8_t* touches  # bit s: the vertex has a neighbour in the rest of side s
    cdef int32_t size, flow_count, head, tail
    cdef int64_t arrived

    def __init__(self, int32_t size, int64_t edges):
        self.size, self.storage = size, []
        self.vertices = <Vertex*>self.allocate((size + 1) * sizeof(Vertex))
        self.flows = <Flow*>self.allocate(edges * sizeof(Flow))
        self.adjacent = <int32_t*>self.allocate(edges * sizeof(int32_t))
        self.entrance = <int32_t*>self.allocate(size * sizeof(int32_t))
        self.active = <int32_t*>self.allocate(size * sizeof(int32_t))
        self.queue = <int32_t*>self.allocate(2 * size * sizeof(int32_t))
        self.touches = <uint8_t*>self.allocate(size)

    cdef void* allocate(self, int64_t length) except NULL:
        cdef int64_t[::1] array = np.empty(length // 8 + 2, np.int64)
        self.storage.append(array)
        return &array[0]

    cdef void build(self, Separator band) noexcept nogil:
        """The band's vertices are the separator's `members`, and each knows its `place` among them."""
        cdef int32_t k, v, weight
        cdef int64_t at, used = 0
        cdef unsigned int sides, side
        for k in range(self.size):
            v, sides = band.members[k], 0
            self.vertices[k] = Vertex(used, 0, 0, 0, band.weight[v], NONE, NONE)
            for at in range(band.starts[v], band.starts[v + 1]):
                side, self.adjacent[used] = band.side[band.adjacent[at]], band.place[band.adjacent[at]]
                used += side >= IN_BAND
                sides |= 1u << side
            self.touches[k] = sides & 3
            if sides & 1:
                weight = self.vertices[k].room
                self.vertices[k].room, self.vertices[k].through, self.vertices[k].excess = 0, weight, weight
        self.vertices[self.size].first = used

    cdef void relabel_all(self) noexcept nogil:
        """Makes each label the true distance, and queues the exits whose excess has a way to go."""
        cdef Vertex* vertices = self.vertices
        cdef int32_t* entrance = self.entrance
        cdef int32_t* queue = self.queue
        cdef int32_t v, u, f, label, head = 0, tail = 0
        cdef int64_t at
        for v in range(self.size):
            entrance[v], vertices[v].exit = CUT_OFF, CUT_OFF
            if self.touches[v] & 2:
                vertices[v].exit, queue[tail] = 1, v
                tail += 1
        self.head = self.tail = 0
        while head < tail:  # the queue has exits; the entrances that lead to one are handled with it
            v = queue[head]
            head += 1
            label, u, f = vertices[v].exit + 1, v if vertices[v].room else NONE, vertices[v].outflows
            if vertices[v].excess:
                self.activate(v)
            while True:
                if u != NONE and entrance[u] == CUT_OFF:
                    entrance[u] = label
                    if vertices[u].through and vertices[u].exit == CUT_OFF:
                        vertices[u].exit, queue[tail] = label + 1, u
                        tail += 1
                    for at in range(vertices[u].first, vertices[u + 1].first):
                        queue[tail] = self.adjacent[at]
                        tail += vertices[self.adjacent[at]].exit == CUT_OFF
                        vertices[self.adjacent[at]].exit = min(vertices[self.adjacent[at]].exit, label + 1)
                if f == NONE:
                    break
                u, f = self.flows[f].target if self.flows[f].amount else NONE, self.flows[f].next_out

    cdef inline void activate(self, int32_t v) noexcept nogil:
        self.active[self.tail] = v
        self.tail = self.tail + 1 if self.tail < self.size else 0

    cdef inline void leave(self, int32_t v) noexcept nogil:
        """Pushes the excess of v's exit to the entrance with the lowest label."""
        cdef Vertex* vertex = &self.vertices[v]
        cdef int32_t f, u, amount = vertex.excess
        cdef int64_t at, best = <int64_t>(self.entrance[v] if vertex.through else CUT_OFF) << 32 | v
        if self.touches[v] & 2:
            self.arrived, vertex.excess = self.arrived + amount, 0
            return
        for at in range(vertex.first, (vertex + 1).first):
            best = min(best, <int64_t>self.entrance[self.adjacent[at]] << 32 | self.adjacent[at])
        u, vertex.exit = <int32_t>best, min((best >> 32) + 1, <int64_t>CUT_OFF)
        if vertex.exit == CUT_OFF:
            return
        if u == v:
            amount = min(amount, vertex.through)
            vertex.through, vertex.room = vertex.through - amount, vertex.room + amount
        else:
            f = vertex.outflows
            while f != NONE and self.flows[f].target != u:
                f = self.flows[f].next_out
            if f == NONE:
                f, self.flow_count = self.flow_count, self.flow_count + 1
                self.flows[f] = Flow(v, u, 0, self.vertices[u].inflows, vertex.outflows)
                self.vertices[u].inflows = vertex.outflows = f
            self.flows[f].amount += amount
        vertex.excess -= amount
        if vertex.excess:
            self.activate(v)
        self.enter(u, amount)

    cdef inline void enter(self, int32_t v, int32_t excess) noexcept nogil:
        """Passes `excess` from v's entrance to the lowest exits: its own, or those that sent it some flow."""
        cdef Vertex* vertex = &self.vertices[v]
        cdef int32_t f, best, label, amount, u
        while True:
            best, label, f = NONE, vertex.exit if vertex.room else INT32_MAX, vertex.inflows
            while f != NONE:
                if self.flows[f].amount and self.vertices[self.flows[f].source].exit < label:
                    best, label = f, self.vertices[self.flows[f].source].exit
                f = self.flows[f].next_in
            self.entrance[v] = min(label, CUT_OFF - 1) + 1
            if excess == 0:
                return
            if best == NONE:
                u, amount = v, min(excess, vertex.room)
                vertex.through, vertex.room = vertex.through + amount, vertex.room - amount
            else:
                u, amount = self.flows[best].source, min(excess, self.flows[best].amount)
                self.flows[best].amount -= amount
            if self.vertices[u].excess == 0 and label < CUT_OFF:
                self.activate(u)
            self.vertices[u].excess += amount
            excess -= amount

    cdef bint saturate(self, double enough) noexcept nogil:
        """Whether the greatest flow is below `enough`."""
        cdef int32_t v, steps
        while self.arrived < enough:
            self.relabel_all()
            if self.head == self.tail:
                return True
            steps = <int32_t>(PUSHES * self.size) + 1
            while self.head != self.tail and steps:
                v, steps = self.active[self.head], steps - 1
                self.head = self.head + 1 if self.head < self.size else 0
                self.leave(v)
        return False

    cdef void mark_from_side_0(self) noexcept nogil:
        """Labels as CUT_OFF just those nodes that side 0 or an excess can reach."""
        cdef Vertex* vertices = self.vertices
        cdef int32_t v, u, f, head = 0, tail = 0
        cdef int64_t at
        for v in range(self.size):
            self.entrance[v], vertices[v].exit = CUT_OFF * (self.touches[v] & 1), 0
            if vertices[v].excess:
                vertices[v].exit, self.queue[tail] = CUT_OFF, v
                tail += 1
        while head < tail:
            v = self.queue[head]
            head += 1
            for at in range(vertices[v].first - (vertices[v].through > 0), vertices[v + 1].first):
                u = self.adjacent[at] if at >= vertices[v].first else v
                if self.entrance[u]:
                    continue
                self.entrance[u], f = CUT_OFF, vertices[u].inflows
                u = u if vertices[u].room else NONE
                while True:
                    if u != NONE and not vertices[u].exit:
                        vertices[u].exit, self.queue[tail] = CUT_OFF, u
                        tail += 1
                    if f == NONE:
                        break
                    u, f = self.flows[f].source if self.flows[f].amount else NONE, self.flows[f].next_in

    cdef inline uint8_t side_of(self, int32_t v) noexcept nogil:
        return 0 if self.vertices[v].exit == CUT_OFF else SEPARATOR if self.entrance[v] == CUT_OFF else 1


cdef int32_t _widen(Separator band, double width, double slack, int64_t* edges) noexcept nogil:
    """Adds the nearest vertices to the separator's `members`, and returns how many there are in all."""
    cdef int32_t v, u, head, size = band.count
    cdef int64_t at
    cdef int64_t[2] room
    for u in range(2):
        room[u] = <int64_t>((band.largest + slack) * (band.total[0] + band.total[1])) - band.total[1 - u]
        room[u] = min(room[u], <int64_t>(width * band.total[SEPARATOR]), band.total[u] // 2)
    for head in range(size):
        band.side[band.members[head]] += IN_BAND
    head = 0
    while head < size:
        v = band.members[head]
        band.place[v], head = head, head + 1
        edges[0] += band.starts[v + 1] - band.starts[v]
        for at in range(band.starts[v], band.starts[v + (room[0] > 0 or room[1] > 0)]):
            u = band.adjacent[at]
            if band.side[u] < SEPARATOR and band.weight[u] <= room[band.side[u]]:
                room[band.side[u]] -= band.weight[u]
                band.side[u] += IN_BAND
                band.members[size] = u
                size += 1
    return size


def cut_in_band(Separator band, double width, double hopeless):
    """Improves the separator if it can. On each side, the band weighs at most `width` times the separator,
    and at most half of that side.

    No cut is lighter than any flow. So the search ends once the flow has reached the share `hopeless` of the
    separator, which spares the long last paths where the separator is already the best, as on a grid.
    """
    if _is_lopsided_in_band(band, width, SLACK, hopeless):
        _is_lopsided_in_band(band, width, 0, hopeless)


cdef bint _is_lopsided_in_band(Separator band, double width, double slack, double hopeless) except -1:
    """Takes the lightest cut if it costs less. Tells whether its balance has spoilt it."""
    cdef int64_t edges = 0
    cdef int64_t[3] trial
    cdef int32_t k, v, end, size
    with nogil:
        size = _widen(band, width, slack, &edges)
    cdef _Network network = _Network(size, edges)
    cdef bint is_lighter
    with nogil:
        network.build(band)
        for k in range(size):
            band.side[band.members[k]] -= IN_BAND
        is_lighter = network.saturate(hopeless * band.total[SEPARATOR])
        for end in range(2 if is_lighter else 0):  # the minimum cuts nearest each side differ in balance
            if end:
                network.mark_from_side_0()
            trial = band.total
            for k in range(size):
                trial[band.side[band.members[k]]] -= band.weight[band.members[k]]
                trial[network.side_of(k)] += band.weight[band.members[k]]
            if separator_cost(trial[0], trial[1], trial[SEPARATOR], band.largest) < band.price():
                band.total = trial
                for k in range(size):
                    band.side[band.members[k]] = network.side_of(k)
        band.count = 0
        for k in range(size):
            v = band.members[band.count] = band.members[k]
            band.count += band.side[v] == SEPARATOR
    return is_lighter and (
        band.total[SEPARATOR] > trial[SEPARATOR]
        or max(band.total[0], band.total[1]) > band.largest * (band.total[0] + band.total[1])
    )
