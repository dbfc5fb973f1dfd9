"""Puts one rank's part of a shared front's L into the store, and its D and E into their slots."""

from libc.string cimport memcpy, memset

from lbl_dist.kernels.frontal.fronts cimport Subtrees
from lbl_dist.kernels.frontal.panels cimport (
    Panels, Record, combination_header, ends_of, panel_header, rectangle_of, slots_of, values_of,
)
from lbl_dist.kernels.frontal.store cimport Store, add_record, begin_part
from lbl_dist.kernels.shared.arithmetic cimport Arithmetic
from lbl_dist.kernels.shared.elimination cimport Elimination
from lbl_dist.kernels.shared.post cimport Buffer, data_of, ints_of, new_buffer
from lbl_dist.kernels.shared.strips cimport Piece


cdef class Keeper:
    """The store's parts for one junction. Each time that the junction is factored, it uses them again."""

    cdef Store store
    cdef list parts
    cdef Py_ssize_t used
    cdef readonly double entries

    def __init__(self, Subtrees tree):
        self.store, self.parts = tree.store, []

    def forget(self):
        for part in self.parts:
            self.store.forget(part)
        self.used = self.entries = 0

    def keep_square(self, Elimination step, slots, variables):
        """On the square's owner: the pivots and their own rows. `slots` are the candidates'."""
        cdef Piece chosen = step.chosen
        cdef Py_ssize_t item = chosen.item, count = step.count, pivots = chosen.heading.pivots, i, j
        cdef int* by_candidate = ints_of(slots)
        cdef Buffer listed = new_buffer(count * sizeof(int))
        cdef int* order = <int*>listed.data
        cdef Py_ssize_t kept = zeros_last(chosen, step.front.scalars, order), zeros = pivots - kept
        cdef Record* record
        cdef char* triangle
        cdef char* column
        cdef char* target
        note_pivots(step, by_candidate, variables)
        self.begin()
        if zeros:
            record = add_record(self.store, combination_header(step.front.number, zeros, 0))
            memset(ends_of(record), 0, zeros * sizeof(int))
            for j in range(zeros):
                slots_of(record)[j] = by_candidate[order[kept + j]]
        if kept:
            record = add_record(self.store, panel_header(step.front.number, kept, count - kept, True))
            triangle = <char*>values_of(record)
            for j in range(count):
                slots_of(record)[j] = by_candidate[order[j]]
            for j in range(kept):
                column = chosen.values + item * order[j] * count
                target = <char*>rectangle_of(record, item) + item * j * record.rows
                if zeros:
                    copy_rows(triangle, column, order + j + 1, kept - j - 1, order[j], item)
                    copy_rows(target, column, order + kept, record.rows, order[j], item)
                else:
                    memcpy(triangle, column + item * (j + 1), item * (kept - j - 1))
                    memcpy(target, column + item * kept, item * record.rows)
                triangle += item * (kept - j - 1)
        for i in range(count - kept, count):
            step.front.flops += i * (i + 2.0)
        self.entries += zeros + kept * (2 * count - kept + 1) // 2
        return self.end(step.k)

    def keep_rows(self, Elimination step, slots, int lane, int first, int stop):
        """The block rows `first` to `stop` of the piece in a lane. None if that would be nothing."""
        cdef Piece piece = step.pieces[lane]
        cdef Py_ssize_t item = piece.item, height = step.front.tiling.height(lane, first), j
        cdef Py_ssize_t rows = height - step.front.tiling.height(lane, stop)
        cdef Py_ssize_t top = piece.heading.rows - height
        cdef int* by_candidate = ints_of(slots)
        cdef Buffer listed = new_buffer(step.count * sizeof(int))
        cdef int* order = <int*>listed.data
        cdef Py_ssize_t kept = zeros_last(piece, step.front.scalars, order)
        if kept == 0 or rows == 0:
            return None
        self.begin()
        cdef Record* record = add_record(self.store, panel_header(step.front.number, kept, rows, False))
        memcpy(slots_of(record) + kept, step.front.slots_in(lane, first), rows * sizeof(int))
        for j in range(kept):
            slots_of(record)[j] = by_candidate[order[j]]
            memcpy(
                <char*>values_of(record) + item * j * rows,
                piece.values + item * (top + <Py_ssize_t>order[j] * piece.heading.rows), item * rows,
            )
        self.entries += kept * rows
        return self.end(step.k)

    cdef int begin(self) except -1:
        if self.used == len(self.parts):
            self.parts.append(self.store.add_part())
        self.store.close()
        return begin_part(self.store, self.parts[self.used])

    cdef Panels end(self, int k):
        cdef Py_ssize_t part = self.parts[self.used]
        cdef Panels panels = self.store.panels(part, part + 1)
        panels.panel, self.used = k, self.used + 1
        return panels


cdef inline bint is_zero_pivot(Piece piece, Arithmetic* s, int j) noexcept:
    return (
        s.is_zero(piece.diagonal + j * s.item) and s.is_zero(piece.below + j * s.item)
        and (j == 0 or s.is_zero(piece.below + (j - 1) * s.item))
    )


cdef int zeros_last(Piece piece, Arithmetic* s, int* order) noexcept:
    """Lists and counts the pivots with a column of L. The zero pivots and the failed columns follow."""
    cdef int pivots = piece.heading.pivots, kept = 0, count, j
    for j in range(pivots):
        if not is_zero_pivot(piece, s, j):
            order[kept], kept = j, kept + 1
    count = kept
    for j in range(0 if kept < pivots else pivots, piece.heading.candidates):
        if j >= pivots or is_zero_pivot(piece, s, j):
            order[count], count = j, count + 1
    return kept


cdef void copy_rows(char* target, char* column, int* rows, int count, int diagonal, Py_ssize_t item) noexcept:
    """With zeros for those above the diagonal."""
    cdef int i
    memset(target, 0, count * item)
    for i in range(count):
        if rows[i] > diagonal:
            memcpy(target + i * item, column + rows[i] * item, item)


cdef int note_pivots(Elimination step, int* slots, object variables) except -1:
    cdef Piece chosen = step.chosen
    cdef Arithmetic* s = step.front.scalars
    cdef Py_ssize_t item = s.item, j, slot
    cdef char* diagonal = data_of(variables.diagonal)
    cdef char* coupling = data_of(variables.coupling)
    cdef char* change = data_of(variables.change)
    cdef int* partner = ints_of(variables.partner)
    for j in range(chosen.heading.pivots):
        slot = slots[j]
        memcpy(diagonal + slot * item, chosen.diagonal + j * item, item)
        memcpy(change + slot * item, step.change.data + j * item, item)
        memset(coupling + slot * item, 0, item)
        partner[slot] = -1
        if not s.is_zero(chosen.below + j * item):
            partner[slot] = slots[j + 1]
            s.add_mirrored(coupling + slot * item, chosen.below + j * item, step.front.tree.rule.hermitian)
        elif j > 0 and not s.is_zero(chosen.below + (j - 1) * item):
            partner[slot] = slots[j - 1]
            memcpy(coupling + slot * item, chosen.below + (j - 1) * item, item)
    return 0
