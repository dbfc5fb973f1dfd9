"""Bounded (rook) Bunch-Kaufman elimination of one panel, under the threshold test.

The pivots come from the panel's candidate columns; the test looks at all of its rows. Pivot columns
are brought up to date on demand, and the other candidates by level-3 BLAS after every BLOCK pivots.
"""

import numpy as np

from libc.string cimport memcpy, memset

from lbl_dist.kernels.scalars cimport (
    largest, magnitude, mirrored, mix, real_part, residual, scalar, subtract_columns,
)
from lbl_dist.kernels.dense.update cimport Product, update_trapezoid

cdef enum:
    BLOCK = 16  # more pivots would suit gemm better, but each column on demand must subtract them all

ctypedef Panel Candidates


cdef struct Progress:
    int done  # pivots taken
    int applied  # pivots whose update the remaining candidates have had
    double threshold


include "rook.pxi"


cdef inline void load(Panel* p, Rule* rule, Progress* at, scalar* a, int j, Column* column) noexcept nogil:
    """column = A[:, j] − L W[j, :]ᴴ over the pivots not yet applied."""
    cdef scalar* out = <scalar*>column.values
    cdef int i, k = at.done
    cdef scalar diagonal
    cdef scalar* lower = a + at.applied * p.ld
    cdef scalar* row = <scalar*>p.product + j + <Py_ssize_t>at.applied * p.rows
    if j > k:
        for i in range(k, j):
            out[i] = mirrored(a[j + i * p.ld], rule.hermitian)
        subtract_columns(out + k, lower + k, p.ld, row, p.rows, j - k, k - at.applied, rule.hermitian)
    residual(
        out + j, a + j + j * p.ld, lower + j, p.ld, row, p.rows, p.rows - j, k - at.applied, rule.hermitian)
    diagonal = out[j]
    if rule.hermitian:
        diagonal = real_part(diagonal)
    column.index = j
    column.diagonal = magnitude(diagonal)
    if j == k and column.diagonal > rule.floor:
        column.inner = column.outer = largest(out + k + 1, p.rows - k - 1)
        if column.diagonal >= ALPHA * column.inner:  # the usual case: a pivot wherever its largest entry lies
            out[j] = diagonal
            return
    out[j] = 0
    column.inner = largest(out + k, p.columns - k)
    column.outer = largest(out + p.columns, p.rows - p.columns)
    out[j] = diagonal


cdef inline int row_of_largest(Panel* p, Progress* at, scalar* values, Column* column) noexcept nogil:
    cdef int i
    for i in range(at.done, p.columns):
        if i != column.index and magnitude(values[i]) == column.inner:
            return i
    return -1


cdef inline double largest_but_two(
    Panel* p, Progress* at, scalar* values, Column* column, int other
) noexcept nogil:
    cdef scalar own = values[column.index], coupling = values[other]
    values[column.index] = values[other] = 0
    cdef double most = max(largest(values + at.done, p.columns - at.done), column.outer)
    values[column.index], values[other] = own, coupling
    return most


cdef void interchange(Panel* p, Rule* rule, Progress* at, scalar* a, int k, int j) noexcept nogil:
    """Swaps the candidates at places k < j: rows and columns of A, and rows of L and W."""
    cdef scalar* w = <scalar*>p.product
    cdef scalar* column_k = a + k * p.ld
    cdef scalar* column_j = a + j * p.ld
    cdef Py_ssize_t i, ld = p.ld
    cdef bint hermitian = rule.hermitian
    p.order[k], p.order[j] = p.order[j], p.order[k]
    for i in range(k):
        a[k + i * ld], a[j + i * ld] = a[j + i * ld], a[k + i * ld]
    for i in range(at.applied, at.done + 2):
        w[k + i * p.rows], w[j + i * p.rows] = w[j + i * p.rows], w[k + i * p.rows]
    # Column k is about to be overwritten by L, so only its move to place j is needed.
    column_j[j] = column_k[k]
    for i in range(k + 1, j):
        a[j + i * ld] = mirrored(column_k[i], hermitian)
    memcpy(column_j + j + 1, column_k + j + 1, (p.rows - j - 1) * sizeof(scalar))


cdef void take_single(Panel* p, Rule* rule, Progress* at, scalar* a, Column* column) noexcept nogil:
    cdef int k = at.done, count = p.rows - k - 1
    cdef scalar* w = <scalar*>p.product + <Py_ssize_t>k * p.rows
    cdef scalar* multipliers = a + k + 1 + k * p.ld
    cdef scalar pivot, found, one = 1, zero = 0
    cdef double size = max(column.diagonal, column.inner, column.outer)
    if column.values != <void*>w:
        memcpy(w + k, <scalar*>column.values + k, (count + 1) * sizeof(scalar))
    if column.index != k:
        interchange(p, rule, at, a, k, column.index)
    found = w[k]
    pivot = settled(rule, column, p.signs + p.order[k], &found)
    if pivot == 0:
        memset(multipliers, 0, count * sizeof(scalar))
        memset(w + k, 0, (count + 1) * sizeof(scalar))
    else:
        mix(multipliers, one / pivot, w + k + 1, zero, w + k + 1, count)
    (<scalar*>p.diagonal)[k] = pivot
    (<scalar*>p.below)[k] = 0
    (<scalar*>p.change)[k] = pivot - found
    p.largest = max(p.largest, size)
    at.done += 1


cdef void take_pair(
    Panel* p, Rule* rule, Progress* at, scalar* a, Column* first, Column* second
) noexcept nogil:
    cdef int k = at.done, count = p.rows - k - 2
    cdef scalar* x = <scalar*>p.product + <Py_ssize_t>k * p.rows
    cdef scalar* y = x + p.rows
    (<scalar*>second.values)[first.index] = mirrored((<scalar*>first.values)[second.index], rule.hermitian)
    if first.values != <void*>x:
        first, second = second, first
    cdef int partner = first.index if second.index == k else second.index
    if first.index != k:
        interchange(p, rule, at, a, k, first.index)
    if partner != k + 1:
        interchange(p, rule, at, a, k + 1, partner)
    a[k + 1 + k * p.ld] = 0
    divide_by_pair(
        a + k + 2 + k * p.ld, a + k + 2 + (k + 1) * p.ld, x + k + 2, y + k + 2, x[k], x[k + 1], y[k + 1],
        count, rule.hermitian,
    )
    (<scalar*>p.diagonal)[k], (<scalar*>p.diagonal)[k + 1] = x[k], y[k + 1]
    (<scalar*>p.below)[k], (<scalar*>p.below)[k + 1] = x[k + 1], 0
    (<scalar*>p.change)[k] = (<scalar*>p.change)[k + 1] = 0
    p.largest = max(
        p.largest, first.diagonal, first.inner, first.outer, second.diagonal, second.inner, second.outer)
    at.done += 2


cdef inline void apply_pivots(Panel* p, Rule* rule, Progress* at, scalar* a) noexcept nogil:
    cdef int k = at.done
    if k < p.columns and k > at.applied:
        update_trapezoid(a + k + k * p.ld, p.ld, Product(
            p.rows - k, p.columns - k, k - at.applied, a + k + at.applied * p.ld, p.ld,
            <scalar*>p.product + k + <Py_ssize_t>at.applied * p.rows, p.rows, rule.hermitian,
        ))
    at.applied = k


cdef int eliminate(Panel* p, Rule* rule, scalar* a) noexcept nogil:
    """Takes as many pivots as pass the test, and returns their number. `a` is p.entries."""
    cdef Progress at = Progress(0, 0, 0 if p.root else rule.threshold)
    cdef Column first, second
    cdef int order, candidate = 0, failures = 0
    cdef bint must_finish = p.root or (p.last and rule.perturbation != 0)
    for order in range(p.columns):
        p.order[order] = order
    while at.done < p.columns:
        if candidate < at.done or candidate >= p.columns:
            candidate = at.done
        first.values = <scalar*>p.product + <Py_ssize_t>at.done * p.rows
        second.values = <scalar*>first.values + p.rows
        if failures < p.columns - at.done:
            order = search(p, rule, &at, a, candidate, &first, &second)
        elif must_finish:
            load(p, rule, &at, a, at.done, &first)
            order = 1
        elif gives_way(rule, &at, p.columns - at.done):
            failures = 0
            continue
        else:
            break
        if order == 0:
            failures += 1
            candidate += 1
            continue
        if order == 1:
            take_single(p, rule, &at, a, &first)
        else:
            take_pair(p, rule, &at, a, &first, &second)
        failures = 0
        if at.done - at.applied >= BLOCK:
            apply_pivots(p, rule, &at, a)
    apply_pivots(p, rule, &at, a)
    return at.done


def eliminate_panel(scalar[::1, :] entries, Rule rule, const signed char[::1] signs, bint last, bint root):
    """`eliminate` on an array. Returns the outputs of a Panel: order, diagonal, below, change, largest."""
    cdef int rows = entries.shape[0], columns = entries.shape[1]
    dtype = np.asarray(entries).dtype
    order, pivots = np.empty(columns, np.intc), np.empty((3, columns), dtype)
    cdef scalar[::1] product = np.empty(<Py_ssize_t>rows * (columns + 1), dtype)
    cdef scalar[:, ::1] out = pivots
    cdef int[::1] places = order
    cdef Panel panel = Panel(
        &entries[0, 0], rows, rows, columns, last, root, &signs[0],
        &product[0], &places[0], &out[0, 0], &out[1, 0], &out[2, 0], 0,
    )
    cdef int done = eliminate(&panel, &rule, &entries[0, 0])
    return order, pivots[0, :done], pivots[1, :done], pivots[2, :done], panel.largest
