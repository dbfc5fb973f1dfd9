"""The light step: assembles and eliminates a small front in one piece.

The front is one square in the first-level cache, and a set of its rows is the bits of a word. Nothing is
interchanged: an eliminated row just leaves the set, and L is put in order as it is stored. A column is
brought up to date when the rook visits it, and the contribution in one pass at the end.
"""

from lbl_dist.kernels.cache cimport prefetch
from lbl_dist.kernels.dense.bunch_kaufman cimport Column, Rule, elimination_flops, invert_pair
from lbl_dist.kernels.frontal.assembly cimport add_delayed
from lbl_dist.kernels.frontal.fronts cimport LINE, Contribution, drop_whole, new_whole_contribution
from lbl_dist.kernels.frontal.panels cimport (
    Record, panel_header, size_of, slots_of, triangle_entries, values_of, values_offset,
)
from lbl_dist.kernels.frontal.redundant cimport FEWEST_COLUMNS
from lbl_dist.kernels.frontal.store cimport add_record
from lbl_dist.kernels.frontal.zero_columns cimport take_out_zero_columns
from lbl_dist.kernels.masked cimport RowSet, has_masks, lowest_row
from lbl_dist.kernels.scalars cimport magnitude, mirrored, real_part

cdef extern from "light_loops.h" nogil:
    """
    #include "flatten.h"
    MASKED int light_doubles(void *, void *, int, int, int);
    MASKED int light_floats(void *, void *, int, int, int);
    FLATTENED int try_in_order(void *, void *, int, int, int);
    """
    void masked_clear(...)
    void masked_spread(...)
    void masked_reduce(...)
    double masked_largest(...)
    RowSet masked_reaching(...)
    void masked_scale(...)
    void masked_mix(...)
    void masked_copy(...)
    void masked_complement(...)

cdef enum:
    LANES = 8  # rows of a vector
    AHEAD_BYTES = 2048  # the memory of later records is fetched early, which masked stores would not cause
    PLAIN_ROWS = 16  # without masks, a larger front is better off in panels


cdef struct Candidates:
    # The front. Its squares have `height` vectors in each column.
    bint masked
    Py_ssize_t height
    Py_ssize_t rows
    Py_ssize_t summed
    RowSet boundary
    int* slots
    void* lower  # L, by pivots
    void* product  # W = L D, likewise
    int* order  # the rows of the pivots, and in the end of the columns that failed


cdef struct Progress:
    Py_ssize_t done
    RowSet waiting  # the fully summed rows that are not eliminated
    Py_ssize_t top  # the first vector with a row that is not eliminated
    double threshold
    double largest
    bint is_in_order
    bint has_zeros


include "../dense/rook.pxi"
include "in_order.pxi"


cdef inline RowSet only(Py_ssize_t row) noexcept nogil:
    return <RowSet>1 << row


cdef inline RowSet rows_before(Py_ssize_t row) noexcept nogil:
    return ~(<RowSet>0) if row == LIGHT_ROWS else only(row) - 1


cdef inline double largest_among(scalar* values, RowSet rows) noexcept nogil:
    cdef double most = 0
    while rows:
        most, rows = max(most, magnitude(values[lowest_row(rows)])), rows & (rows - 1)
    return most


cdef inline void reduce_plainly(
    Candidates* p, scalar* out, scalar* column, Py_ssize_t j, Py_ssize_t top, Py_ssize_t depth, bint hermitian
) noexcept nogil:
    """out = column − L W[j, :]ᴴ, from the row `top`."""
    cdef Py_ssize_t i, t, ld = LANES * p.height
    cdef scalar* lower = <scalar*>p.lower
    cdef scalar* factors = <scalar*>p.product + j
    cdef scalar total
    for i in range(top, p.rows):
        total = column[i]
        for t in range(depth):
            total = total - lower[i + t * ld] * mirrored(factors[t * ld], hermitian)
        out[i] = total


cdef inline void load(
    Candidates* p, Rule* rule, Progress* at, scalar* a, int j, Column* column
) noexcept nogil:
    cdef Py_ssize_t ld = LANES * p.height
    cdef scalar* out = <scalar*>column.values
    cdef RowSet above = at.waiting & (only(j) - 1), inner = at.waiting & ~only(j)
    cdef double sizes[2]
    while above:
        a[lowest_row(above) + j * ld] = mirrored(a[j + lowest_row(above) * ld], rule.hermitian)
        above &= above - 1
    if p.masked:
        masked_reduce(
            out, at.top, p.height, a + j * ld, p.lower, <scalar*>p.product + j, at.done, inner, p.boundary,
            &sizes[0],
        )
    else:
        reduce_plainly(p, out, a + j * ld, j, lowest_row(at.waiting), at.done, rule.hermitian)
        if rule.hermitian:
            out[j] = real_part(out[j])
        sizes[0], sizes[1] = largest_among(out, inner), largest_among(out, p.boundary)
    column.index, column.diagonal, column.inner, column.outer = j, magnitude(out[j]), sizes[0], sizes[1]


cdef inline int row_of_largest(Candidates* p, Progress* at, scalar* values, Column* column) noexcept nogil:
    cdef RowSet rows = at.waiting & ~only(column.index)
    if p.masked:
        rows &= masked_reaching(values, at.top, p.height, column.inner)
    else:
        while rows and magnitude(values[lowest_row(rows)]) != column.inner:
            rows &= rows - 1
    return lowest_row(rows) if rows else -1


cdef inline double largest_but_two(
    Candidates* p, Progress* at, scalar* values, Column* column, int other
) noexcept nogil:
    cdef RowSet rows = at.waiting & ~(only(column.index) | only(other))
    if not rows:
        return column.outer
    return max(masked_largest(values, at.top, p.height, rows) if p.masked else largest_among(values, rows),
               column.outer)


cdef inline void combine(
    Candidates* p, Progress* at, scalar* out, scalar a, scalar* x, scalar b, scalar* y
) noexcept nogil:
    """out = a x + b y, or a x without y, in the rows that are not eliminated."""
    cdef RowSet rows = at.waiting | p.boundary
    cdef Py_ssize_t i
    if p.masked and y == NULL:
        masked_scale(out, at.top, p.height, rows, a, x)
    elif p.masked:
        masked_mix(out, at.top, p.height, rows, a, x, b, y)
    else:
        for i in range(p.rows):
            out[i] = 0 if not rows & only(i) else a * x[i] if y == NULL else a * x[i] + b * y[i]


cdef inline void note_pivot(
    Candidates* p, Progress* at, Pivots* by_slot, Column* column, scalar diagonal, scalar change
) noexcept nogil:
    """Takes the column's row out of those that wait."""
    cdef int slot = p.slots[column.index]
    (<scalar*>by_slot.diagonal)[slot], (<scalar*>by_slot.change)[slot] = diagonal, change
    at.is_in_order &= column.index == at.done
    at.largest = max(at.largest, max(column.diagonal, column.inner, column.outer))
    p.order[at.done] = column.index
    at.done, at.waiting = at.done + 1, at.waiting & ~only(column.index)


cdef inline void take_single(
    Candidates* p, Rule* rule, Progress* at, Pivots* by_slot, Column* column, scalar* x
) noexcept nogil:
    """x is column.values."""
    cdef int slot = p.slots[column.index]
    cdef scalar* w = <scalar*>p.product + at.done * LANES * p.height
    cdef scalar* lower = <scalar*>p.lower + at.done * LANES * p.height
    cdef scalar found = x[column.index], one = 1, zero = 0
    cdef scalar pivot = settled(rule, column, by_slot.signs + slot, &found)
    cdef Py_ssize_t i
    note_pivot(p, at, by_slot, column, pivot, <scalar>(pivot - found))
    (<scalar*>by_slot.coupling)[slot], by_slot.partner[slot] = 0, -1
    if pivot == 0:
        at.has_zeros = True
        for i in range(LANES * p.height):
            lower[i] = w[i] = 0
        return
    combine(p, at, lower, <scalar>(one / pivot), x, zero, <scalar*>NULL)
    if x != w:
        combine(p, at, w, one, x, zero, <scalar*>NULL)


cdef inline void take_pair(
    Candidates* p, Rule* rule, Progress* at, Pivots* by_slot, Column* first, Column* second, scalar* x
) noexcept nogil:
    """x is the column of W that comes next, which holds one of the two. The other is behind it."""
    cdef Py_ssize_t ld = LANES * p.height
    cdef scalar* lower = <scalar*>p.lower + at.done * ld
    cdef scalar* y = x + ld
    cdef scalar below = (<scalar*>first.values)[second.index], zero = 0
    cdef scalar inverse[4]
    if first.values != <void*>x:
        first[0], second[0], below = second[0], first[0], mirrored(below, rule.hermitian)
    cdef int one = p.slots[first.index], other = p.slots[second.index]
    invert_pair(&inverse[0], x[first.index], below, y[second.index], rule.hermitian)
    note_pivot(p, at, by_slot, first, x[first.index], zero)
    note_pivot(p, at, by_slot, second, y[second.index], zero)
    (<scalar*>by_slot.coupling)[one], by_slot.partner[one] = mirrored(below, rule.hermitian), other
    (<scalar*>by_slot.coupling)[other], by_slot.partner[other] = below, one
    combine(p, at, lower, inverse[0], x, inverse[1], y)
    combine(p, at, lower + ld, inverse[3], y, inverse[2], x)


cdef inline void eliminate(
    Candidates* p, Rule* rule, Progress* at, Pivots* by_slot, scalar* a
) noexcept nogil:
    """Takes pivots until every column that waits has failed since the last."""
    cdef Column first, second
    cdef RowSet untried = at.waiting, failed = 0
    cdef scalar* next_product
    cdef int order, candidate
    while at.waiting:
        first.values = next_product = <scalar*>p.product + at.done * LANES * p.height
        second.values = next_product + LANES * p.height
        at.top = lowest_row(at.waiting) // LANES if p.height > 2 else 0
        untried = untried & at.waiting or at.waiting
        candidate = lowest_row(untried)
        if failed != at.waiting:
            order = search(p, rule, at, a, candidate, &first, &second)
        elif p.boundary == 0 or rule.perturbation != 0:  # there is no later chance
            load(p, rule, at, a, candidate, &first)
            order = 1
        elif gives_way(rule, at, p.summed - at.done):
            failed = 0
            continue
        else:
            return
        if order == 1:
            take_single(p, rule, at, by_slot, &first, <scalar*>first.values)
        elif order == 2:
            take_pair(p, rule, at, by_slot, &first, &second, next_product)
        else:
            untried &= ~only(candidate)
        failed = 0 if order else failed | only(candidate)


cdef inline void clear(Candidates* p, scalar* a) noexcept nogil:
    cdef Py_ssize_t i
    if p.masked:
        masked_clear(a, p.height, p.rows)
    else:
        for i in range(LANES * p.height * p.rows):
            a[i] = 0


cdef inline int assemble(
    Subtrees tree, int index, Light* work, Candidates* p, Py_ssize_t own, scalar* a
) except -1 nogil:
    """Names the front's rows, and adds its entries to the lower triangle of `a`."""
    cdef Py_ssize_t first = tree.forest.first_slot[index], ld = LANES * p.height
    cdef const int* children = tree.forest.children + tree.forest.child_start[index]
    cdef const int* boundary = tree.forest.boundary + tree.forest.boundary_start[index]
    cdef const int* entry_slot = tree.forest.entry_slot
    cdef Py_ssize_t count = tree.forest.child_start[index + 1] - tree.forest.child_start[index], i, j, at
    cdef int* position = work.position
    cdef scalar* values = <scalar*>work.values
    cdef scalar* column
    cdef Contribution* child
    j = own
    for at in range(count if p.summed > own else 0):
        child = tree.contributions[children[at]]
        for i in range(child.delayed):
            p.slots[j], position[child.slots[i]], j = child.slots[i], j, j + 1
    for i in range(p.summed, p.rows):
        p.slots[i] = boundary[i - p.summed]
        position[boundary[i - p.summed]] = i
    for j in range(own - 1, -1, -1):
        p.slots[j], position[first + j], column = first + j, j, a + j * ld
        for at in range(tree.forest.entry_start[first + j], tree.forest.entry_stop[first + j]):
            i = position[entry_slot[at]]
            column[i] = column[i] + values[at]
    for at in range(count - 1, -1, -1):
        child = tree.contributions[children[at]]
        add_child(p, a, child, position, tree.rule.hermitian, p.summed > own)
        if not tree.retain:
            drop_whole(tree, children[at])
    return 0


cdef inline void add_child(
    Candidates* p, scalar* a, Contribution* child, int* position, bint hermitian, bint has_delays
) noexcept nogil:
    cdef Py_ssize_t count = child.boundary, ld = LANES * p.height, i, j
    cdef int* slots = child.slots + child.delayed
    cdef scalar* source = <scalar*>child.blocks[0]
    cdef scalar* column
    cdef void* columns[LIGHT_ROWS]
    cdef RowSet rows = 0
    if p.masked:
        for i in range(count):
            rows |= only(position[slots[i]])
        masked_spread(a, p.height, rows, source, count)
    else:
        for j in range(count):
            column = a + position[slots[j]] * ld
            for i in range(j, count):
                column[position[slots[i]]] = column[position[slots[i]]] + source[i + j * count]
    if has_delays and child.delayed:
        for j in range(p.summed):
            columns[j] = a + j * ld
        add_delayed(columns, <scalar*>child.delayed_columns, child, position, hermitian)


cdef inline void copy(Candidates* p, scalar* out, scalar* x, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    if p.masked:
        masked_copy(out, p.height, x, count)
    else:
        for i in range(count):
            out[i] = x[i]


cdef inline Record* keep_columns(
    Subtrees tree, int index, Candidates* p, Progress* at, scalar* lower
) except NULL nogil:
    """Stores L, with its rows in the order of the pivots."""
    cdef Py_ssize_t q = at.done, ld = LANES * p.height, i, j
    cdef Record* record = add_record(
        tree.store, panel_header(tree.forest.numbers[index], q, p.rows - q, True))
    cdef int* slots = slots_of(record)
    cdef scalar* triangle = <scalar*>values_of(record)
    cdef scalar* rectangle = triangle + (q * (q - 1) >> 1)
    for i in range((size_of(record, sizeof(scalar)) + LINE - 1) // LINE):
        prefetch(<char*>record + AHEAD_BYTES + LINE * i, 1)
    for i in range(p.rows):
        slots[i] = p.slots[p.order[i] if i < p.summed else i]
    for j in range(q):
        if at.is_in_order:
            copy(p, triangle, lower + j + 1, q - j - 1)
        else:
            for i in range(j + 1, q):
                triangle[i - j - 1] = lower[p.order[i]]
        for i in range(q, p.summed):
            rectangle[i - q] = lower[p.order[i]]
        copy(p, rectangle + p.summed - q, lower + p.summed, p.rows - p.summed)
        triangle, rectangle, lower = triangle + q - j - 1, rectangle + p.rows - q, lower + ld
    return record


cdef int drop_zero_columns(Subtrees tree, Record* record, Pivots* by_slot, scalar* diagonal) except -1 nogil:
    cdef scalar pivots[LIGHT_ROWS]
    cdef scalar below[LIGHT_ROWS]
    cdef int* slots = slots_of(record)
    cdef int k
    for k in range(record.pivots):
        pivots[k], below[k] = diagonal[slots[k]], 0
        if k + 1 < record.pivots and by_slot.partner[slots[k]] == slots[k + 1]:
            below[k] = 1
    return take_out_zero_columns(tree, record, &pivots[0], &below[0])


cdef inline int contribute(Subtrees tree, int index, Candidates* p, Progress* at, scalar* a) except -1 nogil:
    """The Schur complement, on the columns that failed and the boundary."""
    cdef Py_ssize_t delayed = p.summed - at.done, count = p.rows - p.summed, ld = LANES * p.height, i, j
    cdef Contribution* result = new_whole_contribution(tree, index, delayed, count)
    cdef scalar* out = <scalar*>result.blocks[0]
    cdef Column failed
    if p.masked:
        masked_complement(out, p.height, p.summed, p.rows, a, p.lower, p.product, at.done)
    else:
        for j in range(p.summed, p.rows):
            reduce_plainly(
                p, out + (j - p.summed) * count - p.summed, a + j * ld, j, j, at.done, tree.rule.hermitian)
    failed.values = <scalar*>p.product + at.done * ld
    for j in range(delayed):
        load(p, &tree.rule, at, a, p.order[at.done + j], &failed)
        out = <scalar*>result.delayed_columns + j * (delayed + count) - at.done
        for i in range(at.done + j, p.rows):
            out[i] = (<scalar*>failed.values)[p.order[i] if i < p.summed else i]
    for i in range(at.done, p.rows if delayed else 0):
        result.slots[i - at.done] = p.slots[p.order[i] if i < p.summed else i]
    return 0


cdef inline int step(
    Subtrees tree, Light* work, int index, int summed, int rows, bint masked, int height, scalar* a
) except -1 nogil:
    """`a` is work.squares."""
    cdef int order[LIGHT_ROWS]
    cdef Py_ssize_t square = LANES * height * (LANES * height + 4), k
    cdef RowSet waiting = rows_before(summed)
    cdef Candidates p = Candidates(
        masked, height, rows, summed, rows_before(rows) & ~waiting, &work.slots[0], a + square,
        a + 2 * square, &order[0],
    )
    cdef Progress at = Progress(0, waiting, 0, tree.rule.threshold if rows > summed else 0, 0, True, False)
    cdef Record* record
    if not work.is_assembled:
        clear(&p, a)
        assemble(tree, index, work, &p, tree.forest.own[index], a)
    eliminate(&p, &tree.rule, &at, &work.by_slot, a)
    waiting = at.waiting
    for k in range(at.done, summed):
        order[k], waiting = lowest_row(waiting), waiting & (waiting - 1)
    if rows > summed:
        contribute(tree, index, &p, &at, a)
    if at.done:
        record = keep_columns(tree, index, &p, &at, <scalar*>p.lower)
        if at.has_zeros:
            drop_zero_columns(tree, record, &work.by_slot, <scalar*>work.by_slot.diagonal)
    work.tally.flops += elimination_flops(at.done, rows - at.done)
    work.tally.delayed += summed - at.done
    work.tally.largest = max(work.tally.largest, at.largest)
    return 1


cdef inline int masked_step(
    Subtrees tree, Light* work, int index, int summed, int rows, scalar* a
) except -1 nogil:
    """The commonest heights are compiled apart, which removes their loops."""
    if rows <= LANES:
        return step(tree, work, index, summed, rows, True, 1, a)
    if rows <= 2 * LANES:
        return step(tree, work, index, summed, rows, True, 2, a)
    return step(tree, work, index, summed, rows, True, (rows + LANES - 1) // LANES, a)


cdef int light_doubles "light_doubles"(
    void* tree, void* work, int index, int summed, int rows
) except -1 nogil:
    return masked_step(<Subtrees>tree, <Light*>work, index, summed, rows, <double*>(<Light*>work).squares)


cdef int light_floats "light_floats"(void* tree, void* work, int index, int summed, int rows) except -1 nogil:
    return masked_step(<Subtrees>tree, <Light*>work, index, summed, rows, <float*>(<Light*>work).squares)


cdef int factor_lightly(Subtrees tree, int index, Light* work, scalar* like) except -1 nogil:
    """Factors the front if it is small, and returns whether it was."""
    cdef Py_ssize_t delayed = 0, at
    for at in range(tree.forest.child_start[index], tree.forest.child_start[index + 1]):
        delayed += tree.contributions[tree.forest.children[at]].delayed
    cdef Py_ssize_t summed = tree.forest.own[index] + delayed
    cdef Py_ssize_t rows = summed + tree.forest.boundary_start[index + 1] - tree.forest.boundary_start[index]
    if rows > tree.width or delayed >= FEWEST_COLUMNS:  # so many columns may be redundant
        return 0
    work.is_assembled = scalar is double and delayed == 0 and 0 < summed < rows <= FEW_ROWS
    if work.is_assembled and try_in_order(<void*>tree, work, index, summed, rows):
        return 1
    if scalar is double:
        if has_masks and rows <= LIGHT_ROWS:
            return light_doubles(<void*>tree, work, index, summed, rows)
    elif scalar is float:
        if has_masks and rows <= LIGHT_ROWS:
            return light_floats(<void*>tree, work, index, summed, rows)
    if rows > PLAIN_ROWS:
        return 0
    return step(tree, work, index, summed, rows, False, (rows + LANES - 1) // LANES, <scalar*>work.squares)
