"""Loops over a block of sparse rows: starts (int64), sorted columns (int32) and values."""

import numpy as np

from libc.float cimport FLT_MAX
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t

from lbl_dist.kernels.cache cimport prefetch
from lbl_dist.kernels.core.arrays cimport NPY_FLOAT32, doubles, floats, ints, longs, new_vector
from lbl_dist.kernels.graph.helpers cimport AHEAD as ROWS_AHEAD

cdef enum:
    AHEAD = 48  # entries that a gather reads while one is on its way into the cache

cpdef enum Side:
    BELOW = 1
    ON_DIAGONAL = 2
    ABOVE = 4
    NOT_FINITE = 8
    ONLY_ON_DIAGONAL = 16  # in a union: some row has no other flag

ctypedef fused value:
    double
    double complex


def symmetrized(
    const long long[::1] starts, const int[::1] columns, int first_row,
    const int[::1] extra_rows, const int[::1] extra_columns,
):
    """The pattern of these rows of A + Aᵀ + I, as (starts, columns).

    The extra entries are those of Aᵀ that come from other blocks, by rising column; rows count from 0.
    """
    cdef Py_ssize_t count = starts.shape[0] - 1, i, at, extra, other, stop, filled = 0
    cdef long long[::1] turned_starts = np.zeros(count + 2, np.int64)
    cdef int column
    for i in range(count):
        turned_starts[i + 2] += 1
        for at in range(starts[i], starts[i + 1]):
            column = columns[at] - first_row
            if 0 <= column < count and column != i:
                turned_starts[column + 2] += 1
    for extra in range(extra_rows.shape[0]):
        turned_starts[extra_rows[extra] + 2] += 1
    for i in range(count):
        turned_starts[i + 2] += turned_starts[i + 1]
    cdef int[::1] turned = np.empty(turned_starts[count + 1], np.intc)
    cdef long long* cursor = &turned_starts[1]
    extra = 0
    while extra < extra_rows.shape[0] and extra_columns[extra] < first_row:
        turned[cursor[extra_rows[extra]]] = extra_columns[extra]
        cursor[extra_rows[extra]] += 1
        extra += 1
    for i in range(count):
        turned[cursor[i]] = first_row + i
        cursor[i] += 1
        for at in range(starts[i], starts[i + 1]):
            column = columns[at] - first_row
            if 0 <= column < count and column != i:
                turned[cursor[column]] = first_row + i
                cursor[column] += 1
    for extra in range(extra, extra_rows.shape[0]):
        turned[cursor[extra_rows[extra]]] = extra_columns[extra]
        cursor[extra_rows[extra]] += 1

    result = np.zeros(count + 1, np.int64), np.empty(columns.shape[0] + turned.shape[0], np.intc)
    cdef long long[::1] merged_starts = result[0]
    cdef int[::1] merged = result[1]
    for i in range(count):
        other, stop = turned_starts[i], turned_starts[i + 1]
        for at in range(starts[i], starts[i + 1]):
            while other < stop and turned[other] <= columns[at]:
                merged[filled] = turned[other]
                filled += turned[other] != columns[at]
                other += 1
            merged[filled] = columns[at]
            filled += 1
        for other in range(other, stop):
            merged[filled] = turned[other]
            filled += 1
        merged_starts[i + 1] = filled
    return result[0], result[1][:filled]


def mirror_block(
    const long long[::1] starts, const int[::1] columns, const long long[::1] diagonal, value[::1] values
):
    """Transposes in place the block of a symmetric pattern whose columns, like its rows, count from 0."""
    cdef long long[::1] cursor = np.array(diagonal)
    cdef Py_ssize_t i, at
    cdef unsigned int j
    for i in range(diagonal.shape[0]):
        for at in range(starts[i], diagonal[i]):
            j = columns[at]
            if j < i:
                cursor[j] += 1
                values[at], values[cursor[j]] = values[cursor[j]], values[at]


def multiply(
    const long long[::1] starts, const int[::1] columns, const value[::1] values, const value[:, ::1] x,
    value[:, ::1] out,
):
    """out = A x"""
    cdef Py_ssize_t i, at, t, k = x.shape[1]
    cdef value total
    cdef const value* source
    cdef value* target
    if k == 0:
        return
    for i in range(starts.shape[0] - 1):
        if k == 1:
            total = 0
            for at in range(starts[i], starts[i + 1]):
                total = total + values[at] * (&x[0, 0])[columns[at]]
            out[i, 0] = total
            continue
        target = &out[i, 0]
        for t in range(k):
            target[t] = 0
        for at in range(starts[i], starts[i + 1]):
            source, total = &x[columns[at], 0], values[at]
            for t in range(k):
                target[t] = target[t] + total * source[t]


def multiply_sizes(
    const long long[::1] starts, const int[::1] columns, const double[::1] values, const double[:, ::1] x
):
    """|A| |x|"""
    cdef Py_ssize_t i, at, t, k = x.shape[1]
    result = np.empty((starts.shape[0] - 1, k))
    cdef double[:, ::1] out = result
    cdef double total
    for i in range(starts.shape[0] - 1):
        for t in range(k):
            total = 0
            for at in range(starts[i], starts[i + 1]):
                total += fabs(values[at] * x[columns[at], t])
            out[i, t] = total
    return result


def row_maxima(
    const long long[::1] starts, const int[::1] columns, const double[::1] values, const double[::1] weights
):
    """max over j of |a_ij| weights_j, for each row i."""
    cdef Py_ssize_t i, at
    result = np.empty(starts.shape[0] - 1)
    cdef double[::1] out = result
    cdef double most
    for i in range(out.shape[0]):
        most = 0
        for at in range(starts[i], starts[i + 1]):
            most = max(most, fabs(values[at]) * weights[columns[at]])
        out[i] = most
    return result


def scaled(
    const long long[::1] starts, const int[::1] columns, const value[::1] values,
    const double[::1] left, const double[::1] right, value[::1] out,
):
    """out_ij = left_i a_ij right_j"""
    cdef Py_ssize_t i, at
    for i in range(left.shape[0]):
        for at in range(starts[i], starts[i + 1]):
            out[at] = left[i] * values[at] * right[columns[at]]


def scaled_sizes(row_starts, row_columns, row_values, by_column):
    """|S A S| in single precision, for real values and S by column."""
    cdef const int64_t* starts = longs(row_starts)
    cdef const int32_t* columns = ints(row_columns)
    cdef const double* values = doubles(row_values)
    cdef const double* scale = doubles(by_column)
    result = new_vector(len(row_values), NPY_FLOAT32)
    cdef float* out = floats(result)
    cdef Py_ssize_t i, at
    for i in range(len(row_starts) - 1):
        for at in range(starts[i], starts[i + 1]):
            out[at] = min(scale[i] * fabs(values[at]) * scale[columns[at]], FLT_MAX / 4)
    return result


def take_scaled(
    const int[::1] columns, const value[::1] values, const double[::1] scale, const long long[::1] rows,
    const int[::1] counts, const long long[::1] places, value[::1] out,
):
    """out = the entries of S A S at `places`, of which counts[k] lie in rows[k]. Returns the largest."""
    cdef Py_ssize_t k, at, start = 0, last = places.shape[0] - 1
    cdef double left, most = 0
    for k in range(rows.shape[0]):
        left = scale[rows[k]]
        for at in range(start, start + counts[k]):
            prefetch(&values[places[min(at + AHEAD, last)]])
            prefetch(&columns[places[min(at + AHEAD, last)]])
            out[at] = left * values[places[at]] * scale[columns[places[at]]]
            most = max(most, abs(out[at]))
        start += counts[k]
    return most


def later_entries(
    const long long[::1] starts, const int[::1] columns, const int[::1] column_labels,
    const int[::1] row_labels, const long long[::1] rows,
):
    """The entries of `rows` whose column's label is at least their row's: (counts, places, labels)."""
    result = (
        np.empty(rows.shape[0], np.intc), np.empty(columns.shape[0] + 1, np.int64),
        np.empty(columns.shape[0] + 1, np.intc),
    )
    cdef int[::1] counts = result[0], labels = result[2]
    cdef long long[::1] places = result[1]
    cdef Py_ssize_t k, row, at, before, filled = 0
    for k in range(rows.shape[0]):
        row, before = rows[k], filled
        if k + 2 * ROWS_AHEAD < rows.shape[0]:
            prefetch(&starts[rows[k + 2 * ROWS_AHEAD]])
            prefetch(&columns[starts[rows[k + ROWS_AHEAD]]])
            prefetch(&columns[starts[rows[k + ROWS_AHEAD] + 1] - 1])
        for at in range(starts[row], starts[row + 1]):
            places[filled], labels[filled] = at, column_labels[columns[at]]
            filled += labels[filled] >= row_labels[row]
        counts[k] = filled - before
    places = labels = None
    for array in result[1:]:  # a plan keeps the places
        array.resize(filled, refcheck=False)
    return result


def rows_of(const long long[::1] starts, const long long[::1] places):
    """The row of each of the sorted `places`."""
    cdef int[::1] rows = np.empty(places.shape[0], np.intc)
    cdef Py_ssize_t at
    cdef int row = 0
    for at in range(places.shape[0]):
        while starts[row + 1] <= places[at]:
            row += 1
        rows[at] = row
    return np.asarray(rows)


def by_column(const int[::1] columns, const long long[::1] places, int first, int stop):
    """`places`, stably sorted by their columns, which lie from `first` to `stop`."""
    cdef long long[::1] filled = np.zeros(stop - first + 1, np.int64)
    cdef long long[::1] ordered = np.empty(places.shape[0], np.int64)
    cdef Py_ssize_t at, column
    for at in range(places.shape[0]):
        filled[columns[places[at]] - first + 1] += 1
    for column in range(stop - first):
        filled[column + 1] += filled[column]
    for at in range(places.shape[0]):
        column = columns[places[at]] - first
        ordered[filled[column]] = places[at]
        filled[column] += 1
    return np.asarray(ordered)


def sides_of_rows(
    const long long[::1] starts, const int[::1] columns, const double[::1] values, int first_row
):
    """Where each row's nonzeros lie, as a sum of flags; and the union of those flags."""
    result = np.empty(starts.shape[0] - 1, np.uint8)
    cdef unsigned char[::1] sides = result
    cdef Py_ssize_t i, at
    cdef int side, offset, union = 0
    for i in range(sides.shape[0]):
        side = 0
        for at in range(starts[i], starts[i + 1]):
            offset = columns[at] - first_row - i
            if values[at] != 0:
                side |= BELOW if offset < 0 else ABOVE if offset > 0 else ON_DIAGONAL
            side |= 0 if fabs(values[at]) < INFINITY else NOT_FINITE
        sides[i] = side
        union |= side | (ONLY_ON_DIAGONAL if side == ON_DIAGONAL else 0)
    return result, union
