"""One rank's arithmetic in a panel of a shared front. shared_front.pyx has the messages.

The candidates are the panel's own columns, and then those that the last panel has carried on.
"""

from libc.string cimport memcpy, memset

from lbl_dist.kernels.dense.bunch_kaufman cimport Panel
from lbl_dist.kernels.dense.lower_rows cimport Rows
from lbl_dist.kernels.shared.post cimport Buffer, data_of, ints_of, new_buffer
from lbl_dist.kernels.shared.strips cimport Strip

cdef Py_ssize_t ROWS_AT_ONCE = 384  # for each thread; their W stays in the cache, and is not needed later


cdef class Part:
    # A column-major matrix with a column for each candidate.
    cdef int lane, rows
    cdef Buffer buffer
    cdef char* entries
    cdef Py_ssize_t ld


cdef inline void copy_matrix(
    char* target, Py_ssize_t target_ld, char* source, Py_ssize_t ld, Py_ssize_t rows, int columns,
    Py_ssize_t item,
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(columns):
        memcpy(target + j * target_ld * item, source + j * ld * item, rows * item)


cdef class Elimination:
    """Takes this rank's strips of panel k, which must be up to date. `last` has panel k − 1's pieces by lane.

    On the square's owner, `corner` has the carried columns' own rows, if there are any.
    """

    def __init__(self, Strips front, int k, dict last, Buffer corner, bint is_last_front):
        cdef int width = front.tiling.width(k), carried = 0, j
        cdef Piece piece = None
        cdef Strip strip
        for piece in last.values():
            carried = piece.heading.candidates - piece.heading.pivots
        self.front, self.k, self.count, self.parts, self.pieces = front, k, width + carried, [], {}
        self.is_final = k + 1 == (front.tiling.panels if is_last_front else front.tiling.blocks)
        self.candidates = new_buffer(self.count * sizeof(int))
        cdef int* candidates = <int*>self.candidates.data
        for j in range(self.count):
            candidates[j] = (
                front.tiling.edges[k] + j if j < width else piece.columns[piece.heading.pivots + j - width])
        while front.strips and (<Strip>front.strips[0]).block == k:
            strip = front.strips.pop(0)
            piece = last[strip.lane] if carried else None
            if strip.on_diagonal:
                self.square = bordered_square(front, strip, piece, corner)
            self.parts.append(rows_below(front, strip, piece))

    def propose(self, signs):
        """On the square's owner: chooses pivots in the square alone, and returns them for the others."""
        cdef Piece chosen = self.front.new_piece(self.count, self.count, self.count)
        memcpy(chosen.values, self.square.data, self.square.size)
        choose(self, chosen, chosen.values, self.count, signs)
        return chosen.buffer

    def follow(self, Buffer proposal):
        """Applies the proposed pivots to this rank's rows, and tells whether they pass there."""
        cdef Strips front = self.front
        cdef Py_ssize_t item = front.scalars.item
        cdef Piece chosen = Piece(proposal, item), piece
        cdef int pivots = chosen.heading.pivots, threads = front.tree.threads
        cdef Panel square = Panel(
            chosen.values, self.count, self.count, self.count, False, False, NULL,
            NULL, chosen.columns, chosen.diagonal, chosen.below, NULL, self.largest,
        )
        cdef Part part
        cdef Py_ssize_t most = ROWS_AT_ONCE * threads, top, height
        cdef Buffer product = front.take(item * min(most, front.tiling.order) * self.count)
        cdef Rows rows
        cdef bint passes
        self.chosen = chosen
        for part in self.parts:
            piece, top = start_piece(self, part), 0
            while top < part.rows:
                height = min(most, part.rows - top)
                rows = Rows(
                    height, part.entries + item * top, part.ld, product.data, height,
                    piece.values + item * top, part.rows,
                )
                with nogil:
                    passes = front.scalars.follow(
                        &square, pivots, &front.tree.rule, &rows, threads, chosen.values)
                if not passes:
                    return False
                copy_matrix(
                    piece.failed_columns() + item * top, part.rows, product.data + item * height * pivots,
                    height, height, self.count - pivots, item,
                )
                top += height
        self.largest = square.largest
        return True

    def room(self, int rank):
        """For what `offer` gives on that rank."""
        cdef Py_ssize_t rows = 0
        for lane in self.front.tiling.lanes_of(rank):
            if self.front.tiling.owner(lane, self.k) == rank:
                rows += self.front.tiling.height(lane, self.k + 1)
        return self.front.take(self.front.scalars.item * rows * self.count)

    def offer(self):
        """This rank's rows as one matrix, after the proposal has failed."""
        cdef Py_ssize_t item = self.front.scalars.item, top = 0
        self.pieces.clear()
        cdef Buffer offered = self.room(self.front.rank)
        cdef Part part
        for part in self.parts:
            copy_matrix(
                offered.data + item * top, offered.size // (item * self.count), part.entries, part.ld,
                part.rows, self.count, item,
            )
            top += part.rows
        return offered

    def choose_again(self, list offers, signs):
        """On the square's owner, with all rows in view. Turns the `offers` into L, and returns the pivots."""
        cdef Py_ssize_t item = self.front.scalars.item, count = self.count, height = count, top = count, rows
        cdef Buffer offered
        for offered in offers:
            height += offered.size // (item * count)
        cdef Buffer whole = self.front.take(item * height * count)
        cdef Piece chosen = self.front.new_piece(count, count, count)
        copy_matrix(whole.data, height, self.square.data, count, count, count, item)
        for offered in offers:
            rows = offered.size // (item * count)
            copy_matrix(whole.data + item * top, height, offered.data, rows, rows, count, item)
            top += rows
        choose(self, chosen, whole.data, height, signs)
        copy_matrix(chosen.values, count, whole.data, height, count, count, item)
        top = count
        for offered in offers:
            rows = offered.size // (item * count)
            copy_matrix(offered.data, rows, whole.data + item * top, height, rows, count, item)
            top += rows
        return chosen.buffer

    def accept(self, Buffer choice, Buffer lower):
        """Takes the pivots of `choose_again`, and what it has made of this rank's offer."""
        cdef Py_ssize_t item = self.front.scalars.item, top = 0
        cdef Part part
        self.chosen = Piece(choice, item)
        if self.square is None:
            self.largest = 0
        for part in self.parts:
            copy_matrix(
                start_piece(self, part).values, part.rows, lower.data + item * top,
                lower.size // (item * self.count), part.rows, self.count, item,
            )
            top += part.rows

    def finish(self):
        """Lets go of the panel's entries. Returns the failed columns' own rows, if there are any here."""
        cdef Py_ssize_t item = self.front.scalars.item, pivots = self.chosen.heading.pivots
        cdef Py_ssize_t failed = self.count - pivots
        cdef bint has_square = self.square is not None
        cdef Part part
        for part in self.parts:
            self.front.flops += <double>part.rows * pivots * (2 * self.count - pivots)
        self.parts = self.square = None
        if not (has_square and failed):
            return None
        cdef Buffer corner = self.front.take(item * failed * failed)
        copy_matrix(
            corner.data, failed, self.chosen.values + item * pivots * (self.count + 1), self.count, failed,
            failed, item,
        )
        return corner


def room_for_corner(Strips front, Py_ssize_t carried):
    return front.take(front.scalars.item * carried * carried)


cdef Buffer bordered_square(Strips front, Strip strip, Piece last, Buffer corner):
    """The diagonal block, then the carried columns' rows: mirrored beside it, and `corner` behind."""
    cdef Py_ssize_t item = front.scalars.item, width = strip.width, i, j
    cdef Py_ssize_t carried = 0 if last is None else last.heading.candidates - last.heading.pivots
    cdef Py_ssize_t count = width + carried
    cdef Buffer square = front.take(item * count * count)
    if carried:
        memset(square.data, 0, square.size)
        copy_matrix(
            square.data + item * width * (count + 1), count, corner.data, carried, carried, carried, item)
    copy_matrix(square.data, count, strip.buffer.data, strip.height, width, width, item)
    for j in range(carried):
        for i in range(width):
            front.scalars.add_mirrored(
                square.data + item * (width + j + i * count),
                last.failed_columns() + item * (i + j * strip.height), front.tree.rule.hermitian,
            )
    return square


cdef Part rows_below(Strips front, Strip strip, Piece last):
    """The strip without its square, and with the carried columns of `last` in the same rows."""
    cdef Py_ssize_t item = front.scalars.item, skipped = strip.width if strip.on_diagonal else 0
    cdef Part part = Part.__new__(Part)
    part.lane, part.rows, part.buffer = strip.lane, strip.height - skipped, strip.buffer
    part.entries, part.ld = strip.buffer.data + item * skipped, strip.height
    if last is None:
        return part
    cdef int carried = last.heading.candidates - last.heading.pivots
    cdef Buffer joined = front.take(item * part.rows * (strip.width + carried))
    copy_matrix(joined.data, part.rows, part.entries, part.ld, part.rows, strip.width, item)
    copy_matrix(
        joined.data + item * part.rows * strip.width, part.rows, last.failed_columns() + item * skipped,
        strip.height, part.rows, carried, item,
    )
    part.buffer, part.entries, part.ld = joined, joined.data, part.rows
    return part


cdef int choose(Elimination step, Piece chosen, char* entries, int rows, object by_slot) except -1:
    """Eliminates a column-major matrix that starts with the square. D and the new order go to `chosen`."""
    cdef Strips front = step.front
    cdef Py_ssize_t item = front.scalars.item, j
    cdef Buffer product = front.take(item * rows * (step.count + 1))
    cdef Buffer signs = new_buffer(step.count)
    cdef char* all_signs = data_of(by_slot)
    cdef int* slots = ints_of(front.slots)
    for j in range(step.count):
        signs.data[j] = all_signs[slots[(<int*>step.candidates.data)[j]]]
    step.change = new_buffer(item * step.count)
    cdef Panel panel = Panel(
        entries, rows, rows, step.count, step.k + 1 == front.tiling.panels, step.is_final,
        <signed char*>signs.data, product.data, chosen.columns, chosen.diagonal, chosen.below,
        step.change.data, 0,
    )
    with nogil:
        chosen.heading.pivots = front.scalars.eliminate(&panel, &front.tree.rule, entries)
    step.largest = panel.largest
    return 0


cdef Piece start_piece(Elimination step, Part part):
    """The piece for this part, with the chosen pivots and room for its columns."""
    cdef Piece chosen = step.chosen, piece = step.front.new_piece(part.rows, step.count, step.count)
    cdef int j
    piece.heading.pivots = chosen.heading.pivots
    memcpy(piece.diagonal, chosen.diagonal, 2 * step.count * piece.item)
    for j in range(step.count):
        piece.columns[j] = (<int*>step.candidates.data)[chosen.columns[j]]
    step.pieces[part.lane] = piece
    return piece
