"""The multifrontal loop over the fronts that one rank factors alone.

A front's rows are its own variables, those that its children delayed, and its boundary. The first two
are fully summed, and are eliminated panel by panel. A column that fails in one panel is carried into
the next, and after the last one it is delayed to the parent.
"""

import numpy as np

from libc.string cimport memcpy, memset

from lbl_dist.kernels.bunch_kaufman cimport Panel, Rule, eliminate
from lbl_dist.kernels.fronts cimport (
    Contribution, Cursor, add_column, add_delayed, block_start, point_at_columns, start_cursor,
    trapezoid_entries,
)
from lbl_dist.kernels.panels cimport Panels, Record, record_size, write_record
from lbl_dist.kernels.pool cimport Pool
from lbl_dist.kernels.scalars cimport mirrored, scalar
from lbl_dist.kernels.update cimport update_trapezoid

cdef double FLOPS_BETWEEN_REPORTS = 1e9

cdef enum:
    CACHED_BYTES = 1 << 19  # a smaller front stays in the cache while it is assembled
    MERGED_CHILDREN = 4


cdef struct Front:
    int index
    int rows
    int summed
    int width  # of a panel
    int* slots
    void* pivot_part  # rows x summed, in blocks
    void* lower  # the contribution block


cdef struct Carry:
    # Failed columns; their rows are themselves, then the front's rows behind the last panel.
    int count
    int* slots
    void* entries
    Py_ssize_t ld
    void* buffer  # to give back to the pool, or NULL
    Py_ssize_t buffer_size


cdef struct Work:
    # By slot:
    void* diagonal
    void* coupling
    void* change
    int* partner
    const signed char* signs
    int* position
    # By row of a front:
    int* front_slots
    int* place
    int* run_end
    int* carried
    void** columns


cdef class Subtrees:
    """The fronts of a `Forest`, with the factor and the contribution blocks that they have produced."""

    cdef const int[::1] numbers, first_slot, own, boundary, children, entry_slot
    cdef const long long[::1] boundary_start, child_start, entry_start, entry_stop
    cdef Py_ssize_t[::1] records, contributions
    cdef Rule rule
    cdef int width
    cdef bint retain
    cdef object dtype, report
    cdef double unreported
    cdef readonly Pool factor_pool, front_pool
    cdef readonly object counts  # by front: flops, entries of L, delayed columns, largest entry
    cdef double[:, ::1] tally

    def __init__(
        self, forest, dtype, Rule rule, int width, Py_ssize_t factor_bytes, Py_ssize_t front_bytes,
        bint retain,
    ):
        self.numbers, self.first_slot, self.own = forest.numbers, forest.first_slot, forest.own
        self.boundary_start, self.boundary = forest.boundary_start, forest.boundary
        self.child_start, self.children = forest.child_start, forest.children
        self.entry_start, self.entry_stop = forest.entry_start, forest.entry_stop
        self.entry_slot = forest.entry_slot
        self.dtype, self.rule, self.width, self.retain = dtype, rule, width, retain
        self.factor_pool, self.front_pool = Pool(factor_bytes), Pool(front_bytes)
        self.records = np.zeros(self.own.shape[0], np.intp)
        self.contributions = np.zeros(self.own.shape[0], np.intp)
        self.tally = self.counts = np.zeros((self.own.shape[0], 4))

    def panels(self, int first, int stop):
        """The columns of L in fronts first to stop, valid until one of them is factored again."""
        cdef Py_ssize_t count = 0
        cdef Record* record
        cdef int front
        for front in range(first, stop):
            record = <Record*>self.records[front]
            while record != NULL:
                count, record = count + 1, record.next
        cdef Py_ssize_t[::1] table = np.empty(count, np.intp)
        count = 0
        for front in range(first, stop):
            record = <Record*>self.records[front]
            while record != NULL:
                table[count] = <Py_ssize_t>record
                count, record = count + 1, record.next
        cdef Panels panels = Panels()
        panels.hold(self.factor_pool, table)
        return panels

    def contribution(self, int front):
        """Views of a front's contribution: (slots, delayed columns, blocks of the lower triangle)."""
        cdef Contribution* block = <Contribution*>self.contributions[front]
        cdef Py_ssize_t count = block.delayed + block.boundary
        delayed = view(block.delayed_columns, count * block.delayed, self.dtype)
        return (
            view(block.slots, count, np.dtype(np.intc)),
            delayed.reshape((count, block.delayed), order="F"),
            view(block.lower, trapezoid_entries(block.boundary, block.boundary, self.width), self.dtype),
        )

    def make_room(self, int front, int delayed, int boundary):
        """Gives `front`, which was factored elsewhere, a contribution for the caller to fill."""
        cdef Py_ssize_t item = self.dtype.itemsize
        cdef Py_ssize_t size = trapezoid_entries(boundary, boundary, self.width) * item
        self.forget(front)
        self.new_contribution(front, delayed, boundary, self.front_pool.take(size), size, item)

    def consume(self, const int[::1] fronts):
        """Frees contributions that a parent has used, unless they are retained."""
        cdef int front
        if not self.retain:
            for front in fronts:
                self.drop_contribution(front)

    cdef Contribution* new_contribution(
        self, int front, int delayed, int boundary, void* lower, Py_ssize_t lower_size, Py_ssize_t item
    ) except NULL:
        cdef Py_ssize_t count = delayed + boundary
        cdef Py_ssize_t columns_at = (sizeof(Contribution) + count * sizeof(int) + 15) // 16 * 16
        cdef Py_ssize_t size = columns_at + count * delayed * item
        cdef Contribution* block = <Contribution*>self.front_pool.take(size)
        block[0] = Contribution(
            delayed, boundary, <int*>(block + 1), <char*>block + columns_at, lower, size, lower_size)
        self.contributions[front] = <Py_ssize_t>block
        return block

    cdef int drop_contribution(self, int front) except -1:
        cdef Contribution* block = <Contribution*>self.contributions[front]
        if block != NULL:
            self.front_pool.give(block.lower, block.lower_size)
            self.front_pool.give(block, block.size)
            self.contributions[front] = 0
        return 0

    cdef int forget(self, int front) except -1:
        cdef Record* record = <Record*>self.records[front]
        while record != NULL:
            self.factor_pool.give(record, record.size)
            record = record.next
        self.records[front] = 0
        self.tally[front, 0] = self.tally[front, 1] = self.tally[front, 2] = self.tally[front, 3] = 0
        return self.drop_contribution(front)


cdef object view(void* memory, Py_ssize_t count, dtype):
    cdef Py_ssize_t size = count * dtype.itemsize
    return np.asarray(<unsigned char[:size]>memory).view(dtype) if count else np.empty(0, dtype)


cdef int assemble(Subtrees tree, Front* front, Work* work, scalar* values) except -1:
    """front = the entries of A in its own columns + its children's contributions."""
    cdef int f = front.index, own = tree.own[f], first = tree.first_slot[f], i, j, rows = own
    cdef int boundary = tree.boundary_start[f + 1] - tree.boundary_start[f]
    cdef long long at
    cdef Contribution* child
    cdef scalar* column
    for i in range(own):
        front.slots[i] = first + i
    for at in range(tree.child_start[f], tree.child_start[f + 1]):
        child = <Contribution*>tree.contributions[tree.children[at]]
        for i in range(child.delayed):
            front.slots[rows + i] = child.slots[i]
        rows += child.delayed
    memcpy(front.slots + rows, &tree.boundary[tree.boundary_start[f]], boundary * sizeof(int))
    front.summed, front.rows = rows, rows + boundary
    for i in range(front.rows):
        work.position[front.slots[i]] = i
    front.width = max(1, rows)
    if rows > tree.width:  # panels of equal width
        front.width = (rows - 1) // ((rows - 1) // tree.width + 1) + 1

    cdef Py_ssize_t lower_size = trapezoid_entries(boundary, boundary, tree.width) * sizeof(scalar)
    cdef Py_ssize_t pivot_size = trapezoid_entries(front.rows, rows, front.width) * sizeof(scalar)
    front.lower, front.pivot_part = tree.front_pool.take(lower_size), tree.front_pool.take(pivot_size)
    point_at_columns(work.columns, <scalar*>front.pivot_part, 0, front.rows, rows, front.width)
    point_at_columns(work.columns + rows, <scalar*>front.lower, rows, boundary, boundary, tree.width)

    cdef long long last_child = tree.child_start[f + 1] - 1
    cdef int merged = 0
    if lower_size + pivot_size <= CACHED_BYTES:
        memset(front.lower, 0, lower_size)
        memset(front.pivot_part, 0, pivot_size)
    else:
        merged = min(<long long>MERGED_CHILDREN, last_child + 1 - tree.child_start[f])
        clear_and_add(tree, front, work, last_child, merged, values)
    for j in range(own):
        column = <scalar*>work.columns[j]
        for at in range(tree.entry_start[first + j], tree.entry_stop[first + j]):
            i = work.position[tree.entry_slot[at]]
            column[i] = column[i] + values[at]
    cdef Cursor cursor
    for at in range(last_child, tree.child_start[f] - 1, -1):
        child = <Contribution*>tree.contributions[tree.children[at]]
        if at <= last_child - merged:
            cursor = start_cursor(child, work.position, work.place, work.run_end)
            for j in range(cursor.count):
                add_column(&cursor, <scalar*>work.columns[cursor.place[j]], tree.width)
        add_delayed(work.columns, <scalar*>child.delayed_columns, child, work.position, tree.rule.hermitian)
        if not tree.retain:
            tree.drop_contribution(tree.children[at])
    return 0


cdef int clear_and_add(
    Subtrees tree, Front* front, Work* work, long long last_child, int children, scalar* column
) except -1:
    """Zeroes a large front and adds its last `children`, visiting each of its columns once."""
    cdef Cursor cursors[MERGED_CHILDREN]
    cdef Py_ssize_t rows = front.rows, size = 2 * children * rows * sizeof(int)
    cdef int* scratch = <int*>tree.front_pool.take(size)
    cdef int j, k, top = 0
    for k in range(children):
        cursors[k] = start_cursor(
            <Contribution*>tree.contributions[tree.children[last_child - k]], work.position,
            scratch + 2 * k * rows, scratch + (2 * k + 1) * rows,
        )
    for j in range(rows):
        if j == front.summed or j == top + (front.width if j < front.summed else tree.width):
            top = j
        column = <scalar*>work.columns[j]
        memset(column + top, 0, (rows - top) * sizeof(scalar))
        for k in range(children):
            if cursors[k].column < cursors[k].count and cursors[k].place[cursors[k].column] == j:
                add_column(&cursors[k], column, tree.width)
    return tree.front_pool.give(scratch, size)


cdef int append_carry(Subtrees tree, Panel* panel, Carry* carry, scalar* block) except -1:
    """Moves the panel to a new buffer, with the carried columns behind its own."""
    cdef Py_ssize_t own = panel.columns, count = carry.count, rest = panel.rows - own, i, j
    cdef Py_ssize_t ld = panel.rows + count, size = ld * (own + count) * sizeof(scalar)
    cdef scalar* joined = <scalar*>memset(tree.front_pool.take(size), 0, size)
    cdef scalar* carried = <scalar*>carry.entries
    for j in range(own):
        memcpy(joined + j * ld, block + j * panel.ld, own * sizeof(scalar))
        memcpy(joined + own + count + j * ld, block + own + j * panel.ld, rest * sizeof(scalar))
    for j in range(count):
        for i in range(own):
            joined[own + j + i * ld] = mirrored(carried[count + i + j * carry.ld], tree.rule.hermitian)
        memcpy(joined + own + (own + j) * ld, carried + j * carry.ld, count * sizeof(scalar))
        memcpy(
            joined + own + count + (own + j) * ld, carried + count + own + j * carry.ld,
            rest * sizeof(scalar),
        )
    if carry.buffer != NULL:
        tree.front_pool.give(carry.buffer, carry.buffer_size)
    carry.buffer, carry.buffer_size = joined, size
    panel.entries, panel.ld, panel.rows, panel.columns = joined, ld, ld, own + count
    return 0


cdef void note_pivots(
    Panel* panel, int pivots, int* slots, Work* work, scalar* below, bint hermitian
) noexcept:
    """Copies the panel's part of D and E to their slots."""
    cdef int k, slot
    for k in range(pivots):
        slot = slots[k]
        (<scalar*>work.diagonal)[slot] = (<scalar*>panel.diagonal)[k]
        (<scalar*>work.change)[slot] = (<scalar*>panel.change)[k]
        if below[k] != 0:
            work.partner[slot], (<scalar*>work.coupling)[slot] = slots[k + 1], mirrored(below[k], hermitian)
        elif k > 0 and below[k - 1] != 0:
            work.partner[slot], (<scalar*>work.coupling)[slot] = slots[k - 1], below[k - 1]
        else:
            work.partner[slot], (<scalar*>work.coupling)[slot] = -1, 0


cdef void update_blocks(
    scalar* storage, int rows, int columns, int width, int first_block,
    scalar* left, Py_ssize_t ldl, scalar* right, Py_ssize_t ldr, int depth, bint hermitian,
) noexcept nogil:
    """A trapezoid's blocks −= left rightᴴ, whose rows start at the first of those blocks."""
    cdef int block = first_block, top = first_block * width
    while top < columns:
        update_trapezoid(
            storage + block_start(block, rows, width), rows - top, rows - top, min(width, columns - top),
            left, ldl, right, ldr, depth, hermitian,
        )
        block, top, left, right = block + 1, top + width, left + width, right + width


cdef int factor_panel(
    Subtrees tree, Front* front, int block, Carry* carry, Record*** tail, Work* work, scalar* pivot_part
) except -1:
    """Eliminates one block of fully summed columns with the carried ones, and updates the rest."""
    cdef int top = block * front.width, own = min(front.width, front.summed - top)
    cdef int rest = front.rows - top - own, boundary = front.rows - front.summed, k
    cdef bint hermitian = tree.rule.hermitian
    cdef Panel panel
    panel.entries = pivot_part + block_start(block, front.rows, front.width)
    panel.ld = panel.rows = own + rest
    panel.columns, panel.last, panel.root, panel.largest = own, rest == boundary, rest == 0, 0
    panel.signs = work.signs + front.slots[top]  # in order, nothing is delayed and the slots are consecutive
    if carry.count:
        append_carry(tree, &panel, carry, <scalar*>panel.entries)
    cdef Py_ssize_t columns = panel.columns
    cdef Py_ssize_t scratch_size = (panel.rows * (columns + 1) + 3 * columns) * sizeof(scalar)
    cdef scalar* product = <scalar*>tree.front_pool.take(scratch_size)
    cdef scalar* entries = <scalar*>panel.entries
    panel.product, panel.order = product, work.run_end
    panel.diagonal = product + panel.rows * (columns + 1)
    panel.below, panel.change = <scalar*>panel.diagonal + columns, <scalar*>panel.diagonal + 2 * columns
    cdef int pivots = eliminate(&panel, &tree.rule, entries)

    cdef int* slots = work.place
    for k in range(columns):
        slots[k] = front.slots[top + panel.order[k]] if panel.order[k] < own else (
            carry.slots[panel.order[k] - own])
    memcpy(slots + columns, front.slots + top + own, rest * sizeof(int))
    carry.count, carry.ld = columns - pivots, panel.ld
    carry.entries = entries + pivots + pivots * panel.ld
    memcpy(carry.slots, slots + pivots, carry.count * sizeof(int))

    cdef Record* record
    cdef double q = pivots, below = panel.rows - pivots, flops = 0
    if pivots:
        note_pivots(&panel, pivots, slots, work, <scalar*>panel.below, hermitian)
        record = <Record*>tree.factor_pool.take(
            record_size(pivots, panel.rows - pivots, True, sizeof(scalar)))
        write_record(
            record, tree.numbers[front.index], pivots, panel.rows - pivots, True, slots, entries, panel.ld)
        tail[0][0] = record
        tail[0] = &record.next
        update_blocks(
            pivot_part, front.rows, front.summed, front.width, block + 1,
            entries + columns, panel.ld, product + columns, panel.rows, pivots, hermitian,
        )
        update_blocks(
            <scalar*>front.lower, boundary, boundary, tree.width, 0, entries + panel.rows - boundary,
            panel.ld, product + panel.rows - boundary, panel.rows, pivots, hermitian,
        )
        # A pivot with r rows below it costs r (r + 2) flops.
        flops = q * below * (below + q + 1) + q * (q - 1) * (2 * q + 5) / 6
        tree.tally[front.index, 0] += flops
        tree.tally[front.index, 1] += q * below + q * (q + 1) / 2
        tree.tally[front.index, 3] = max(tree.tally[front.index, 3], panel.largest)
    tree.front_pool.give(product, scratch_size)
    tree.unreported += flops
    if tree.unreported >= FLOPS_BETWEEN_REPORTS:
        flops, tree.unreported = tree.unreported, 0
        tree.report(flops)
    return 0


cdef int factor_front(Subtrees tree, int index, Work* work, scalar* values) except -1:
    cdef Front front
    cdef Carry carry = Carry(0, work.carried, NULL, 0, NULL, 0)
    cdef Record** tail = <Record**>&tree.records[index]
    cdef int block, j
    front.index, front.slots = index, work.front_slots
    tree.forget(index)
    assemble(tree, &front, work, values)
    for block in range((front.summed + front.width - 1) // front.width):
        factor_panel(tree, &front, block, &carry, &tail, work, <scalar*>front.pivot_part)

    cdef int boundary = front.rows - front.summed
    cdef Py_ssize_t count = carry.count + boundary
    cdef Contribution* result = tree.new_contribution(
        index, carry.count, boundary, front.lower,
        trapezoid_entries(boundary, boundary, tree.width) * sizeof(scalar), sizeof(scalar),
    )
    memcpy(result.slots, carry.slots, carry.count * sizeof(int))
    memcpy(result.slots + carry.count, front.slots + front.summed, boundary * sizeof(int))
    for j in range(carry.count):
        memcpy(
            <scalar*>result.delayed_columns + j * count, <scalar*>carry.entries + j * carry.ld,
            count * sizeof(scalar),
        )
    tree.tally[index, 2] = carry.count
    if carry.buffer != NULL:
        tree.front_pool.give(carry.buffer, carry.buffer_size)
    tree.front_pool.give(
        front.pivot_part, trapezoid_entries(front.rows, front.summed, front.width) * sizeof(scalar))
    if boundary == 0:
        tree.drop_contribution(index)
    return 0


def factor_fronts(Subtrees tree, const int[::1] fronts, scalar[::1] values, pivots, report):
    """Factors `fronts` in order. D and E go to `pivots`; report(flops) is called now and then."""
    cdef scalar[::1] diagonal = pivots.diagonal, coupling = pivots.coupling, change = pivots.change
    cdef int[::1] partner = pivots.partner
    cdef const signed char[::1] signs = pivots.signs
    cdef int[:, ::1] indices = np.empty((5, diagonal.shape[0] + 1), np.intc)
    cdef Py_ssize_t[::1] columns = np.empty(diagonal.shape[0] + 1, np.intp)
    cdef Work work = Work(
        &diagonal[0], &coupling[0], &change[0], &partner[0], &signs[0], &indices[0, 0],
        &indices[1, 0], &indices[2, 0], &indices[3, 0], &indices[4, 0], <void**>&columns[0],
    )
    cdef Py_ssize_t at
    tree.report = report
    try:
        for at in range(fronts.shape[0]):
            factor_front(tree, fronts[at], &work, &values[0])
    finally:
        tree.report = None
    flops, tree.unreported = tree.unreported, 0
    report(flops)


def contribution_entries(Subtrees tree, const int[::1] fronts, scalar[::1] like):
    """Many small contributions at once: (row slots, column slots, values, delayed slots)."""
    cdef Contribution* block
    cdef Py_ssize_t total = 0, delays = 0, count, i, j
    cdef int front
    for front in fronts:
        block = <Contribution*>tree.contributions[front]
        count = block.delayed + block.boundary
        total, delays = total + count * (count + 1) // 2, delays + block.delayed
    result = (
        np.empty(total, np.intc), np.empty(total, np.intc), np.empty(total, np.asarray(like).dtype),
        np.empty(delays, np.intc),
    )
    cdef int[::1] rows = result[0], columns = result[1], delayed = result[3]
    cdef scalar[::1] values = result[2]
    cdef scalar* source
    cdef int top
    total = delays = 0
    for front in fronts:
        block = <Contribution*>tree.contributions[front]
        count = block.delayed + block.boundary
        for j in range(count):
            if j < block.delayed:
                source = <scalar*>block.delayed_columns + j * count
                delayed[delays] = block.slots[j]
                delays += 1
            else:
                top = (j - block.delayed) // tree.width * tree.width
                source = <scalar*>block.lower + block_start(top // tree.width, block.boundary, tree.width)
                source += (j - block.delayed - top) * (block.boundary - top) - top - block.delayed
            for i in range(j, count):
                rows[total], columns[total], values[total] = block.slots[i], block.slots[j], source[i]
                total += 1
    return result
