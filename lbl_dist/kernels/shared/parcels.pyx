"""Cuts a rank's contributions by the owners of a junction's strips, packs the cuts, and adds them there.

A cut is a rectangle of a patch. A parcel is a message of cuts, each as a Label, its rows and columns in the
front, and its values. A label without columns names rows whose sums will follow in a forward sweep.
"""

from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from lbl_dist.kernels.core.arrays cimport new_ints
from lbl_dist.kernels.frontal.panels cimport aligned
from lbl_dist.kernels.frontal.pool cimport Block
from lbl_dist.kernels.shared.contribution cimport Contribution, Patch, with_room
from lbl_dist.kernels.shared.post cimport Buffer, Post, Transfer, bytes_of, ints_of, new_buffer
from lbl_dist.kernels.shared.strips cimport Strips
from lbl_dist.kernels.shared.tiling cimport Tiling, owner_of, serves

from lbl_dist.kernels.shared.sweeps import Fold

cdef int SHORTEST_RUN = 8  # the mean length from which runs of rows are added as vectors, by a call for each
cdef int PARCELS_AHEAD = 2  # a rank makes room for so many full ones, or for as many bytes in smaller ones
cdef int FRONT_PER_PACKED = 2  # packing more of a rank's own share would cost more than the front's new pages


cdef struct Label:
    int rows
    int columns
    bint is_trapezoid  # then each column starts at its diagonal


cdef struct Cut:
    Patch patch
    Py_ssize_t next  # in the same parcel, or −1
    Py_ssize_t block  # −1, or the number of a parked one, from whose start the patch's address counts


cdef struct Parcel:
    int rank
    Py_ssize_t size
    Py_ssize_t first, last  # of its cuts


cdef inline Py_ssize_t index_bytes(int rows, int columns) noexcept:
    return aligned(sizeof(Label) + (<Py_ssize_t>rows + columns) * sizeof(int))


cdef inline Py_ssize_t packed_bytes(
    int rows, Py_ssize_t columns, bint is_trapezoid, Py_ssize_t item
) noexcept:
    cdef Py_ssize_t entries = rows * columns - is_trapezoid * columns * (columns - 1) // 2
    return index_bytes(rows, columns) + aligned(item * entries)


cdef class Dispatch:
    """The parcels of one rank, of about `most` bytes or less. In `position` it notes the front's row for each
    slot. The slots `redundant` are left out."""

    cdef Strips front
    cdef list held  # what the cuts point into
    cdef list blocks, uses  # the parked blocks, and the cuts that each has left
    cdef const int* position
    cdef Cut* cuts
    cdef Parcel* parcels
    cdef Py_ssize_t cut_count, parcel_count, most
    cdef Buffer latest  # by rank of the front: its last parcel, or −1
    cdef readonly list sums  # the Folds in which a forward sweep sends its sums on

    def __init__(self, Strips front, list contributions, position, redundant, Py_ssize_t most):
        cdef Contribution contribution
        cdef Py_ssize_t at
        self.front, self.held, self.most, self.sums = front, [position, *contributions], most, []
        self.position, self.blocks, self.uses = ints_of(position), [], []
        cdef int* rows = ints_of(position)
        cdef const int* slots = ints_of(front.slots)
        for at in range(front.tiling.order):
            rows[slots[at]] = at
        leave_out_strangers(redundant, front, rows)
        for contribution in contributions:
            leave_out_strangers(contribution.failed, front, rows)
        self.latest = new_buffer(front.tiling.ranks * sizeof(Py_ssize_t))
        memset(self.latest.data, -1, self.latest.size)
        for contribution in contributions:
            for at in range(contribution.count):
                first = self.cut_count
                self.cut(contribution.patches[at])
                if contribution.is_parked and at in contribution.blocks:
                    self.note_block(contribution.blocks[at], first)
        self.route_sums([some for contribution in contributions for some in contribution.summed])

    def __dealloc__(self):
        free(self.cuts)
        free(self.parcels)

    def announcement(self):
        """The receiver and the bytes of each parcel that must travel."""
        cdef Py_ssize_t at
        return [
            (self.parcels[at].rank, self.parcels[at].size) for at in range(self.parcel_count)
            if self.parcels[at].rank != self.front.rank
        ]

    def send(self, Post post, int channel):
        """Returns this rank's own parcels, unless it has opened the front and added them at once.

        A small share is packed like the others, so that the front can take over the children's memory.
        """
        cdef Py_ssize_t at, own_bytes = 0
        cdef int rank = self.front.rank
        for at in range(self.parcel_count):
            if self.parcels[at].rank == rank:
                own_bytes += self.parcels[at].size
            else:
                post.post(self.parcels[at].rank, self.packed(at), channel)
        if FRONT_PER_PACKED * own_bytes < self.front.nbytes:
            return [self.packed(at) for at in range(self.parcel_count) if self.parcels[at].rank == rank]
        self.front.open()
        self.add_own()
        return []

    cdef Buffer packed(self, Py_ssize_t parcel):
        cdef Buffer packed = self.front.take(self.parcels[parcel].size)
        cdef Py_ssize_t cut = self.parcels[parcel].first
        cdef char* out = packed.data
        while cut >= 0:
            out = self.pack(self.fetch(cut), out)
            cut = self.let_go(cut)
        return packed

    cdef int note_block(self, Block block, Py_ssize_t first) except -1:
        """The cuts from `first` on lie in it."""
        cdef Py_ssize_t cut
        for cut in range(first, self.cut_count):
            self.cuts[cut].block = len(self.blocks)
        self.blocks.append(block)
        self.uses.append(self.cut_count - first)
        return 0

    cdef Patch* fetch(self, Py_ssize_t cut) except NULL:
        """Its patch, in memory until `let_go`."""
        cdef Cut* found = self.cuts + cut
        if found.block >= 0:
            found.patch.values = (<Block>self.blocks[found.block]).fetch() + <Py_ssize_t>found.patch.values
        return &found.patch

    cdef Py_ssize_t let_go(self, Py_ssize_t cut) except -2:
        """Returns the parcel's next cut."""
        cdef Py_ssize_t block = self.cuts[cut].block
        if block >= 0:
            self.uses[block] -= 1
            if self.uses[block]:
                (<Block>self.blocks[block]).park()
            else:
                (<Block>self.blocks[block]).release()
        return self.cuts[cut].next

    cdef int add_own(self) except -1:
        cdef Py_ssize_t order = self.front.tiling.order, at, cut
        cdef Buffer scratch = new_buffer(4 * order * sizeof(int))
        cdef int* lists = <int*>scratch.data
        cdef Patch* patch
        for at in range(self.parcel_count):
            cut = self.parcels[at].first if self.parcels[at].rank == self.front.rank else -1
            while cut >= 0:
                patch = self.fetch(cut)
                self.place(patch, lists + 2 * order)
                add_cut(
                    self.front, Label(patch.rows, patch.columns, patch.is_trapezoid), lists + 2 * order,
                    patch.values, patch.ld, False, lists,
                )
                cut = self.let_go(cut)
        return 0

    cdef inline int block_of(self, int slot) noexcept:
        return -1 if self.position[slot] < 0 else self.front.tiling.block_of[self.position[slot]]

    cdef int cut(self, Patch patch) except -1:
        """A cut's columns are in one block. Its rows are in one lane from there on, or in one block."""
        cdef Tiling t = self.front.tiling
        cdef int left, right = 0, top, bottom, block, row_block, other, rank
        while right < patch.columns:
            left, block = right, self.block_of(patch.column_slots[right])
            while right < patch.columns and self.block_of(patch.column_slots[right]) == block:
                right += 1
            bottom = left if patch.is_trapezoid else 0
            while bottom < patch.rows and block >= 0:
                top, row_block = bottom, self.block_of(patch.row_slots[bottom])
                while bottom < patch.rows:
                    other = self.block_of(patch.row_slots[bottom])
                    if other != row_block and (
                        min(other, row_block) < block or t.lane_of[other] != t.lane_of[row_block]
                    ):
                        break
                    bottom += 1
                if row_block >= 0:
                    rank = owner_of(t, t.lane_of[max(row_block, block)], min(row_block, block))
                    self.enclose(rank, Patch(
                        bottom - top, right - left, patch.row_slots + top, patch.column_slots + left,
                        patch.values + self.front.scalars.item * (top + left * patch.ld), patch.ld,
                        patch.is_trapezoid and top == left,
                    ))
        return 0

    cdef int enclose(self, int rank, Patch cut) except -1:
        cdef Py_ssize_t* latest = <Py_ssize_t*>self.latest.data + rank - self.front.tiling.first_rank
        cdef Py_ssize_t size = packed_bytes(cut.rows, cut.columns, cut.is_trapezoid, self.front.scalars.item)
        self.cuts = <Cut*>with_room(self.cuts, self.cut_count, sizeof(Cut))
        self.cuts[self.cut_count] = Cut(cut, -1, -1)
        if latest[0] < 0 or self.parcels[latest[0]].size + size > self.most:
            self.parcels = <Parcel*>with_room(self.parcels, self.parcel_count, sizeof(Parcel))
            self.parcels[self.parcel_count] = Parcel(rank, 0, self.cut_count, 0)
            latest[0], self.parcel_count = self.parcel_count, self.parcel_count + 1
        else:
            self.cuts[self.parcels[latest[0]].last].next = self.cut_count
        self.parcels[latest[0]].size += size
        self.parcels[latest[0]].last, self.cut_count = self.cut_count, self.cut_count + 1
        return 0

    cdef int route_sums(self, list summed) except -1:
        """A row's sums must go to a rank that serves its lane. One message does for two lanes."""
        cdef Tiling t = self.front.tiling
        cdef Buffer slots, marks = new_buffer(t.order), by_lane = new_buffer(t.lanes * sizeof(int))
        cdef int* counts = <int*>memset(by_lane.data, 0, by_lane.size)
        cdef int rank = self.front.rank, row, lane, other, count
        cdef Py_ssize_t at
        memset(marks.data, 0, marks.size)
        for array in summed:
            slots = bytes_of(array)
            for at in range(slots.size // sizeof(int)):
                row = self.position[(<int*>slots.data)[at]]
                if row >= 0 and not marks.data[row]:
                    marks.data[row] = True
                    counts[t.lane_of[t.block_of[row]]] += 1
        cdef list lanes = [lane for lane in range(t.lanes) if counts[lane] and not serves(t, rank, lane)]
        cdef int* front_slots = ints_of(self.front.slots)
        cdef int* out
        while lanes:
            lane = lanes.pop(rank % len(lanes))
            other = lanes.pop(rank // t.lanes % len(lanes)) if lanes else lane
            array = new_ints(counts[lane] + counts[other] * (other != lane))
            out, count = ints_of(array), 0
            for row in range(t.order):
                if marks.data[row] and t.lane_of[t.block_of[row]] in (lane, other):
                    out[count], count = front_slots[row], count + 1
            receiver = (
                t.server_of_both(lane, other) if other != lane
                else t.servers[lane * t.most_servers + rank % t.server_counts[lane]]
            )
            self.sums.append(Fold(receiver, array, True))
            self.enclose(receiver, Patch(count, 0, out, NULL, NULL, 0, False))
        return 0

    cdef void place(self, Patch* cut, int* out) noexcept:
        """The cut's rows in the front, and then its columns."""
        cdef int i
        for i in range(cut.rows):
            out[i] = self.position[cut.row_slots[i]]
        for i in range(cut.columns):
            out[cut.rows + i] = self.position[cut.column_slots[i]]

    cdef char* pack(self, Patch* cut, char* out) noexcept:
        """Returns where the next cut starts."""
        cdef Py_ssize_t item = self.front.scalars.item, j, top
        cdef char* values = out + index_bytes(cut.rows, cut.columns)
        (<Label*>out)[0] = Label(cut.rows, cut.columns, cut.is_trapezoid)
        self.place(cut, <int*>(out + sizeof(Label)))
        for j in range(cut.columns):
            top = j * cut.is_trapezoid
            memcpy(values, cut.values + item * (top + j * cut.ld), item * (cut.rows - top))
            values += item * (cut.rows - top)
        return out + packed_bytes(cut.rows, cut.columns, cut.is_trapezoid, item)


cdef int leave_out_strangers(slots, Strips front, int* position) except -1:
    """A rank may hold rows of a delayed column that the front does not have, or not yet."""
    cdef const int* rows = ints_of(front.slots)
    cdef int slot
    for slot in slots.tolist() if len(slots) else ():
        if not (0 <= position[slot] < front.tiling.order and rows[position[slot]] == slot):
            position[slot] = -1
    return 0


def receive_parcels(Strips front, list own, Post post, list announced, Py_ssize_t most, int channel):
    """Adds the `own` parcels, and then those of (sender, bytes). Returns the Folds that bring sums."""
    cdef Buffer scratch = new_buffer(2 * front.tiling.order * sizeof(int))
    cdef Py_ssize_t asked = 0, awaited = 0
    cdef list sums = [], arrivals = []
    front.open()
    while own:
        add_parcel(front, own.pop(0), <int*>scratch.data)
    for sender, size in announced:
        while asked < len(announced) and awaited < PARCELS_AHEAD * most:
            source, more = announced[asked]
            arrivals.append(post.expect(source, front.take(more), channel))
            asked, awaited = asked + 1, awaited + more
        post.collect(arrivals[0])
        for slots in add_parcel(front, (<Transfer>arrivals.pop(0)).data, <int*>scratch.data):
            sums.append(Fold(sender, slots, False))
        awaited -= size
    return sums


cdef list add_parcel(Strips front, Buffer packed, int* scratch):
    """Returns the slots of any sums that it names."""
    cdef Py_ssize_t at = 0
    cdef Label* label
    cdef list sums = []
    while at < packed.size:
        label = <Label*>(packed.data + at)
        if label.columns:
            add_cut(
                front, label[0], <int*>(label + 1), <char*>label + index_bytes(label.rows, label.columns),
                label.rows, label.is_trapezoid, scratch,
            )
        else:
            sums.append(front.slots_at(<int*>(label + 1), label.rows))
        at += packed_bytes(label.rows, label.columns, label.is_trapezoid, front.scalars.item)
    return sums


cdef void add_cut(
    Strips front, Label cut, int* rows, char* values, Py_ssize_t ld, bint is_packed, int* scratch
) noexcept:
    """The cut's columns follow its `rows`. If it `is_packed`, no column has room above its diagonal."""
    cdef Tiling t = front.tiling
    cdef int* columns = rows + cut.rows
    cdef int* places = scratch
    cdef int* run_ends = scratch + cut.rows
    cdef int i, j, runs = 1, stop = cut.rows, highest = rows[0], rightmost = 0
    cdef bint rises = True
    cdef Py_ssize_t item = front.scalars.item
    for i in range(cut.rows):
        places[i], highest = t.in_lane[rows[i]], min(highest, rows[i])
    for i in range(cut.rows - 1, -1, -1):
        run_ends[i] = stop
        if i > 0 and places[i - 1] + 1 != places[i]:
            stop, runs, rises = i, runs + 1, rises and places[i - 1] < places[i]
    for j in range(cut.columns):
        rightmost = max(rightmost, columns[j])
    cdef bint is_lower = rises if cut.is_trapezoid else highest >= rightmost
    cdef char** targets = front.columns_in(t.lane_of[t.block_of[rows[0]]])
    for j in range(cut.columns):
        i = j if cut.is_trapezoid else 0
        if not is_lower:
            add_across(front, rows + i, cut.rows - i, columns[j], values + item * i)
        elif cut.rows < SHORTEST_RUN * runs:
            front.scalars.add_at(targets[columns[j]], places + i, values + item * i, cut.rows - i)
        else:
            while i < cut.rows:
                front.scalars.add(targets[columns[j]] + item * places[i], values + item * i, run_ends[i] - i)
                i = run_ends[i]
        values += item * (ld - j - 1 if is_packed else ld)


cdef void add_across(Strips front, int* rows, int count, int column, char* values) noexcept:
    """Delayed variables stand behind a front's own, so some of their entries cross the diagonal."""
    cdef Tiling t = front.tiling
    cdef Py_ssize_t item = front.scalars.item
    cdef int i, low
    for i in range(count):
        low = max(rows[i], column)
        front.scalars.add_mirrored(
            front.columns_in(t.lane_of[t.block_of[low]])[min(rows[i], column)] + item * t.in_lane[low],
            values + item * i, front.tree.rule.hermitian and rows[i] < column,
        )
