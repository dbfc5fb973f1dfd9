"""What one rank adds to a junction: patches of its own fronts, of a shared child, or of A."""

import numpy as np

from libc.stdlib cimport free
from libc.string cimport memcpy

from lbl_dist.kernels.core.arrays cimport new_ints, part_of
from lbl_dist.kernels.frontal.fronts cimport Contribution as Stacked, Subtrees
from lbl_dist.kernels.frontal.pool cimport Block
from lbl_dist.kernels.shared.post cimport Buffer, bytes_of, ints_of
from lbl_dist.kernels.shared.strips cimport Piece, Strip, Strips


cdef class Contribution:
    def __cinit__(self):
        self.owners, self.summed, self.delayed, self.failed = [], [], NO_SLOTS, NO_SLOTS
        self.blocks = {}

    def __dealloc__(self):
        free(self.patches)

    def park(self):
        """Lets the pager have its strips until they are sent, first those that are needed last."""
        self.is_parked = True
        for at in reversed(self.blocks):
            self.patches[at].values = NULL
            (<Block>self.blocks[at]).park()

    cdef int add(self, Patch patch) except -1:
        if patch.rows and patch.columns:
            self.patches = <Patch*>with_room(self.patches, self.count, sizeof(Patch))
            self.patches[self.count], self.count = patch, self.count + 1
        return 0


NO_SLOTS = np.empty(0, np.intc)


def delayed_by(list contributions):
    """The slots of all the delayed variables for which this rank speaks."""
    cdef Contribution one
    cdef list some = [one.delayed for one in contributions if len(one.delayed)]
    return np.concatenate(some) if some else NO_SLOTS


def of_matrix(Subtrees tree, slots, values):
    """The entries of A in those of the columns `slots` that are at home here. Their b is here too."""
    cdef Contribution result = Contribution()
    cdef Buffer columns = bytes_of(slots), entries = bytes_of(values)
    cdef const int* slot = <int*>columns.data
    cdef Py_ssize_t j, start, count, homes = 0
    at_home = new_ints(columns.size // sizeof(int))
    cdef int* out = ints_of(at_home)
    for j in range(columns.size // sizeof(int)):
        start = tree.forest.entry_start[slot[j]]
        count = tree.forest.entry_stop[slot[j]] - start
        result.add(Patch(
            count, 1, tree.forest.entry_slot + start, slot + j, entries.data + tree.item * start, 0, False))
        if count:
            out[homes], homes = slot[j], homes + 1
    result.owners += [columns, entries]
    result.summed.append(part_of(at_home, 0, homes))
    return result


def of_forest(Subtrees tree, children):
    """That of some of the rank's own fronts. It is valid until they are consumed."""
    cdef Contribution result = Contribution()
    cdef Stacked* child
    cdef Py_ssize_t delays = 0, rows = 0
    cdef int front, top, order
    cdef list fronts = children.tolist()
    cdef int* boundary
    for front in fronts:
        delays, rows = delays + tree.contributions[front].delayed, rows + tree.contributions[front].boundary
    slots = new_ints(delays + rows)
    cdef int* delayed = ints_of(slots)
    cdef int* others = delayed + delays
    for front in fronts:
        child = tree.contributions[front]
        order, boundary, top = child.delayed + child.boundary, child.slots + child.delayed, 0
        result.add(
            Patch(order, child.delayed, child.slots, child.slots, <char*>child.delayed_columns, order, True))
        while top < child.boundary:
            if child.blocks[top // tree.width] == NULL:
                result.blocks[result.count] = tree.parked.pop(<Py_ssize_t>(child.blocks + top // tree.width))
                result.is_parked = True
            result.add(Patch(
                child.boundary - top, min(tree.width, child.boundary - top), boundary + top, boundary + top,
                <char*>child.blocks[top // tree.width], child.boundary - top, True,
            ))
            top += tree.width
        delayed = <int*>memcpy(delayed, child.slots, child.delayed * sizeof(int)) + child.delayed
        others = <int*>memcpy(others, boundary, child.boundary * sizeof(int)) + child.boundary
    result.delayed = result.failed = part_of(slots, 0, delays)
    result.summed.append(slots)
    return result


def of_front(Strips front, failed, dict pieces, Buffer corner):
    """That of a factored junction. Of the `failed` slots of its last panel, this rank may have the rows in
    some lanes as `pieces`, and their own rows as `corner`."""
    cdef Contribution result = Contribution()
    cdef int* slots = ints_of(front.slots)
    cdef int* columns = ints_of(failed)
    cdef int lane, count = len(failed), first = front.tiling.panels
    cdef Strip strip
    cdef Piece piece
    result.failed = failed
    result.owners += [front.slots, front.lane_slots, corner]
    for strip in front.strips:
        result.owners.append(strip.buffer)
        if front.tree.large_pool.spills:
            result.blocks[result.count] = strip.buffer.owner
        result.add(Patch(
            strip.height, strip.width, front.slots_in(strip.lane, strip.block),
            slots + front.tiling.edges[strip.block], strip.buffer.data, strip.height, strip.on_diagonal,
        ))
    for lane in pieces if count else ():
        piece = front.without_lower(pieces[lane])
        result.owners.append(piece)
        result.add(Patch(
            piece.heading.rows, count, front.slots_in(lane, first), columns, piece.values, piece.heading.rows,
            False,
        ))
    if corner is not None:
        result.add(Patch(count, count, columns, columns, corner.data, count, True))
        result.delayed = failed
        result.summed.append(failed)
    for lane, rows in front.lane_slots.items():
        result.summed.append(part_of(rows, len(rows) - front.tiling.height(lane, first), len(rows)))
    return result


def adopt(Subtrees tree, int front, Contribution whole, boundary, int[::1] position):
    """Hands the forest the contribution of a junction on one rank. `position` is room for each slot."""
    cdef int delayed = len(whole.delayed), order = len(boundary), i, j, row, column, top
    tree.make_room(front, delayed, order)
    cdef Stacked* made = tree.contributions[front]
    cdef Patch* patch
    cdef char* target
    cdef Py_ssize_t at, item = tree.item
    memcpy(made.slots, ints_of(whole.delayed), delayed * sizeof(int))
    memcpy(made.slots + delayed, ints_of(boundary), order * sizeof(int))
    for i in range(delayed + order):
        position[made.slots[i]] = i
    for at in range(whole.count):
        patch = whole.patches + at
        for j in range(patch.columns):
            i = j if patch.is_trapezoid else 0
            row, column = position[patch.row_slots[i]], position[patch.column_slots[j]]
            if column < delayed:
                target = <char*>made.delayed_columns + item * (row + <Py_ssize_t>column * (delayed + order))
            else:
                top = (column - delayed) // tree.width * tree.width
                target = <char*>made.blocks[top // tree.width] + item * (
                    row - delayed - top + <Py_ssize_t>(column - delayed - top) * (order - top))
            memcpy(target, patch.values + item * (i + j * patch.ld), item * (patch.rows - i))
    tree.park(front)
