"""One rank's strips of a shared front, the pieces of L that update them, and the memory of both.

All of it comes from the pool of the rank's own fronts. A Buffer owns each block, and gives it back when the
last reference goes: that of a strip, a piece, a contribution, or a send that is under way.
"""

import numpy as np

from libc.string cimport memcpy, memset

from lbl_dist.kernels.core.arrays cimport new_ints
from lbl_dist.kernels.dense.update cimport Product
from lbl_dist.kernels.frontal.pool cimport Block, new_block
from lbl_dist.kernels.shared.arithmetic cimport arithmetic_of
from lbl_dist.kernels.shared.post cimport Buffer, Post, bytes_of, ints_of, new_buffer
from lbl_dist.kernels.shared.tiling cimport above, lanes_served, owner_of, takes_part

cdef Py_ssize_t LINE = 64, PAGE = 4096  # bytes
cdef double FLOPS_BETWEEN_POLLS = 3e7  # a poll costs a hundredth of that


def touch_pool(Subtrees tree, Py_ssize_t size):
    """Has the system supply the first `size` bytes of the pool now, unless it has already."""
    if tree.large_pool.resident >= size:
        return
    cdef Block block = new_block(tree.large_pool, tree.large_pool.take(size), size)
    cdef Py_ssize_t page
    with nogil:
        for page in range(block.size // PAGE):
            block.memory[page * PAGE] = 0


cdef inline Py_ssize_t in_lines(Py_ssize_t size) noexcept:
    return (size + LINE - 1) // LINE * LINE


cdef inline Py_ssize_t pivots_offset(int candidates) noexcept:
    return in_lines(sizeof(Heading) + candidates * sizeof(int))


cdef inline Py_ssize_t values_offset(int candidates, Py_ssize_t item) noexcept:
    return pivots_offset(candidates) + in_lines(2 * candidates * item)


cdef class Piece:
    """A panel in one lane, as it travels: its pivots, D, and L with the columns that failed behind it."""

    def __init__(self, data, Py_ssize_t item):
        self.buffer, self.item = bytes_of(data), item
        self.heading = <Heading*>self.buffer.data
        self.columns = <int*>(self.heading + 1)
        self.diagonal = self.buffer.data + pivots_offset(self.heading.candidates)
        self.below = self.diagonal + self.heading.candidates * item
        self.values = self.buffer.data + values_offset(self.heading.candidates, item)

    @property
    def pivots(self):
        return self.heading.pivots

    @property
    def failed(self):
        return self.heading.candidates - self.heading.pivots

    def views(self, dtype):
        """D's diagonal and subdiagonal, and L if it is there."""
        cdef Heading* h = self.heading
        cdef Py_ssize_t count = h.pivots if h.stored == h.candidates else 0
        return (
            np.frombuffer(self.buffer, dtype, h.pivots, self.diagonal - self.buffer.data),
            np.frombuffer(self.buffer, dtype, h.pivots, self.below - self.buffer.data),
            np.ndarray((h.rows, count), dtype, self.buffer, self.values - self.buffer.data, order="F"),
        )

    cdef char* failed_columns(self) noexcept:
        cdef Heading* h = self.heading
        return self.values + self.item * h.rows * (h.stored - h.candidates + h.pivots)


cdef class Strip:
    pass


cdef object in_lane(Tiling t, int lane, const int* slots):
    """Those of the lane's rows."""
    result = new_ints(t.height(lane, 0))
    cdef int* out = ints_of(result)
    cdef int block
    for block in range(t.blocks):
        if t.lane_of[block] == lane:
            memcpy(out + above(t, lane, block), slots + t.edges[block], t.width(block) * sizeof(int))
    return result


cdef class Strips:
    """Those of `rank` in the front `number`, whose rows have `slots`. `open` gives them their memory."""

    def __init__(self, Subtrees tree, Tiling tiling, int rank, int number, slots):
        self.tree, self.tiling, self.rank, self.number, self.slots = tree, tiling, rank, number, slots
        self.scalars, self.strips, self.lane_slots = arithmetic_of(tree.dtype), [], {}
        self.lease = tree.store.panels(0, 0)
        if not takes_part(tiling, rank):
            return
        cdef int block, lane
        cdef Strip strip
        cdef dict latest = {}
        for lane in tiling.lanes_of(rank):
            self.lane_slots[lane] = in_lane(tiling, lane, ints_of(slots))
        for block in range(tiling.blocks):
            for lane in self.lane_slots:
                if owner_of(tiling, lane, block) != rank:
                    continue
                strip = latest.get(lane)
                if not (
                    block > tiling.panels and strip is not None and strip.stop == block
                    and tiling.lane_of[block - 1] == tiling.lane_of[block] != lane
                ):
                    strip = latest[lane] = Strip.__new__(Strip)
                    strip.lane, strip.block, strip.height = lane, block, tiling.height(lane, block)
                    strip.on_diagonal = tiling.lane_of[block] == lane
                    self.strips.append(strip)
                strip.stop, strip.width = block + 1, strip.width + tiling.width(block)
                self.nbytes += self.scalars.item * strip.height * tiling.width(block)

    def open(self):
        """Fills them with zeros, unless they are open already."""
        cdef Strip strip
        cdef Py_ssize_t item = self.scalars.item, j
        cdef char** columns
        if self.table is not None:
            return
        self.table = new_buffer(len(self.lane_slots) * self.tiling.order * sizeof(char*))
        for strip in self.strips:
            strip.buffer = self.take(item * strip.height * strip.width)
            memset(strip.buffer.data, 0, strip.buffer.size)
            columns = self.columns_in(strip.lane) + self.tiling.edges[strip.block]
            for j in range(strip.width):
                columns[j] = strip.buffer.data + item * (
                    j * strip.height - above(self.tiling, strip.lane, strip.block))

    def views(self, int first, int stop):
        """(lane, block, column-major view) of each strip in these block columns."""
        cdef Strip strip
        cdef int block
        cdef Tiling t = self.tiling
        return [
            (strip.lane, block, np.ndarray(
                (strip.height, t.width(block)), self.tree.dtype, strip.buffer,
                self.scalars.item * strip.height * (t.edges[block] - t.edges[strip.block]), order="F"))
            for strip in self.strips for block in range(max(first, strip.block), min(stop, strip.stop))
        ]

    def room(self, int rows, int candidates):
        """For a piece that is to arrive."""
        cdef Py_ssize_t item = self.scalars.item
        return self.take(values_offset(candidates, item) + item * rows * candidates)

    def pooled(self, array):
        """A copy of a vector in the pool, where it can take over the memory of the front."""
        cdef Buffer given = bytes_of(array), copy = self.take(given.size)
        memcpy(copy.data, given.data, given.size)
        return np.ndarray(len(array), array.dtype, copy)

    def slots_of(self, Piece piece):
        """Those of its candidates: the pivots, then the columns that failed."""
        return self.slots_at(piece.columns, piece.heading.candidates)

    def without_lower(self, Piece piece):
        """A copy of the piece that has only the columns that failed."""
        cdef Heading* h = piece.heading
        cdef Piece copy = self.new_piece(h.rows, h.candidates, h.candidates - h.pivots)
        memcpy(copy.columns, piece.columns, piece.values - <char*>piece.columns)
        memcpy(copy.values, piece.failed_columns(), piece.item * h.rows * copy.heading.stored)
        copy.heading.pivots = h.pivots
        return copy

    def update(self, dict pieces, int first, int stop, Post post):
        """The block columns `first` to `stop` −= L D Lᴴ of a panel, whose `pieces` are given by lane."""
        cdef Tiling t = self.tiling
        cdef Strip strip
        cdef Piece left, right
        cdef Buffer weighted = None
        cdef Py_ssize_t item = self.scalars.item
        cdef Product p
        cdef int lane, threads = self.tree.threads
        cdef double polled = self.flops
        for strip in self.strips:
            if not first <= strip.block < stop:
                continue
            lane = t.lane_of[strip.block]
            left, right = pieces[strip.lane], pieces[lane]
            p = Product(
                strip.height, strip.width, left.heading.pivots,
                left.values + item * (left.heading.rows - strip.height), left.heading.rows,
                right.values + item * (right.heading.rows - t.height(lane, strip.block)), right.heading.rows,
                self.tree.rule.hermitian,
            )
            if p.depth == 0:
                return
            if weighted is None or weighted.size < item * p.columns * p.depth:
                weighted = None
                weighted = self.take(item * p.columns * p.depth)
            with nogil:
                self.scalars.weigh(weighted.data, right.diagonal, right.below, p)
                p.right, p.right_ld = weighted.data, p.columns
                self.scalars.subtract(strip.buffer.data, p.rows, p, strip.on_diagonal, threads)
            self.flops += <double>p.depth * p.columns * (2.0 * p.rows - strip.on_diagonal * (p.columns - 1))
            if self.flops - polled > FLOPS_BETWEEN_POLLS:
                polled = self.flops
                post.poll()

    cdef Buffer take(self, Py_ssize_t size):
        cdef Block block = new_block(self.tree.large_pool, self.tree.large_pool.take(size), size)
        cdef Buffer buffer = Buffer.__new__(Buffer)
        block.lease = self.lease
        buffer.owner, buffer.data, buffer.size = block, block.memory, size
        return buffer

    cdef object slots_at(self, const int* rows, int count):
        result = new_ints(count)
        cdef int* out = ints_of(result)
        cdef const int* slots = ints_of(self.slots)
        for i in range(count):
            out[i] = slots[rows[i]]
        return result

    cdef char** columns_in(self, int lane) noexcept:
        """Entry i of the lane in the front's column j is so many items behind result[j]."""
        return <char**>self.table.data + self.tiling.order * (lanes_served(self.tiling, self.rank)[0] != lane)

    cdef int* slots_in(self, int lane, int block) except NULL:
        """Of the lane's rows from the block on."""
        return ints_of(self.lane_slots[lane]) + above(self.tiling, lane, block)

    cdef Piece new_piece(self, int rows, int candidates, int stored):
        cdef Py_ssize_t item = self.scalars.item
        cdef Buffer buffer = self.take(values_offset(candidates, item) + item * rows * stored)
        (<Heading*>buffer.data)[0] = Heading(0, candidates, rows, stored)
        return Piece(buffer, item)
