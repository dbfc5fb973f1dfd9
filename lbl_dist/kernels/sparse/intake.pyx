"""One pass for each check of a caller's rows: starts (int64), columns (int32) and values.

Symmetry is told by a checksum. Each entry adds 64 bits that depend on its value and on the unordered pair
(i, j), with the sign of j − i. The sum over all ranks vanishes for a symmetric matrix, and for any other
with a chance of 2⁻⁶⁴. So no entry has to meet its mirror image, which may lie on another rank.
"""

import numpy as np

from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

from lbl_dist.kernels.core.arrays cimport (
    NPY_COMPLEX128, NPY_FLOAT64, address_of, ints, is_vector_of, longs, new_ints, new_longs, new_vector,
)

cpdef enum:
    SORTED, UNSORTED, BAD_STARTS, BAD_INDEX

cdef Py_ssize_t LONG_ROW = 8  # entries from which one call compares a row faster than a loop


cpdef int inspect_indices(row_starts, columns, Py_ssize_t room, int64_t limit) except -1:
    """What is wrong, if anything, with rows that may use `room` entries and `limit` columns."""
    cdef const int64_t* starts = longs(row_starts)
    cdef const int32_t* column = ints(columns)
    cdef Py_ssize_t i, at, count = len(row_starts) - 1, falls = 0
    for i in range(count):
        falls += starts[i + 1] < starts[i]
    if falls or starts[0] != 0 or starts[count] > room:
        return BAD_STARTS
    if starts[count] == 0:
        return SORTED
    # In 32 bits, these loops take vectors on every processor.
    cdef int32_t last = min(limit - 1, INT32_MAX), strays = (column[0] < 0) | (column[0] > last), few
    cdef Py_ssize_t first = 1
    while first < starts[count]:
        few = 0
        for at in range(first, min(first + INT32_MAX, starts[count])):
            strays |= (column[at] < 0) | (column[at] > last)
            few += column[at] <= column[at - 1]
        first, falls = first + INT32_MAX, falls + few
    for i in range(1, count):  # a fall is right where a row begins
        at = starts[i]
        if 0 < at < starts[i + 1]:
            falls -= column[at] <= column[at - 1]
    return BAD_INDEX if strays else UNSORTED if falls else SORTED


def sound_starts(given_starts, columns, values, Py_ssize_t height, int64_t width):
    """The starts in 64 bits, if these are sorted rows of doubles with 32-bit indices and no spare room."""
    if not (is_vector_of(given_starts, c"i", 4) and is_vector_of(columns, c"i", 4)):
        return None
    if not is_vector_of(values, c"f", 8) or len(given_starts) != height + 1:
        return None
    result = new_longs(height + 1)
    cdef const int32_t* narrow = ints(given_starts)
    cdef int64_t* starts = longs(result)
    cdef Py_ssize_t i
    for i in range(height + 1):
        starts[i] = narrow[i]
    is_full = starts[height] == len(columns) == len(values)
    return result if is_full and inspect_indices(result, columns, len(columns), width) == SORTED else None


def block_offsets(heights):
    """Where blocks of so many rows begin, and then the end."""
    result = new_longs(len(heights) + 1)
    cdef int64_t* offset = longs(result)
    offset[0] = 0
    for height in heights:
        offset[1] = offset[0] + <int64_t>height
        offset += 1
    return result


def with_diagonal(row_starts, row_columns, int first_row):
    """(starts, columns, the places of the diagonal, the checksum) of a copy that has every diagonal entry."""
    cdef const int64_t* starts = longs(row_starts)
    cdef const int32_t* column = ints(row_columns)
    cdef Py_ssize_t count = len(row_starts) - 1, i, at, row, stop, added = 0, copied = 0
    cdef uint64_t checksum = 0
    cdef bint has_diagonal
    offsets, places = new_longs(count + 1), new_longs(count)
    cdef int64_t* new_starts = longs(offsets)
    cdef int64_t* diagonal = longs(places)
    new_starts[0] = 0
    for i in range(count):
        at, stop, row = starts[i], starts[i + 1], first_row + i
        while at < stop and column[at] < row:
            checksum -= hashed_entry(column[at], row, 0)
            at += 1
        has_diagonal, diagonal[i] = at < stop and column[at] == row, at + added
        added += not has_diagonal
        new_starts[i + 1] = stop + added
        for at in range(at + has_diagonal, stop):
            checksum += hashed_entry(row, column[at], 0)
    result = new_ints(new_starts[count])
    cdef int32_t* new_column = ints(result)
    for i in range(count if added else 0):  # the stretches between the new entries
        if new_starts[i + 1] - starts[i + 1] > new_starts[i] - starts[i]:
            at = diagonal[i] - (new_starts[i] - starts[i])
            memcpy(new_column + diagonal[i] - (at - copied), column + copied, (at - copied) * sizeof(int))
            new_column[diagonal[i]], copied = first_row + i, at
    memcpy(new_column + copied + added, column + copied, (starts[count] - copied) * sizeof(int))
    return offsets, result, places, checksum


def same_indices(first, second):
    """Whether two contiguous vectors of integers, each of 32 or 64 bits, hold the same numbers."""
    cdef int one = index_bytes(first), other = index_bytes(second)
    if one == 0 or other == 0 or len(first) != len(second):
        return False
    cdef Py_ssize_t count = len(first), at
    if one == other:
        return memcmp(address_of(first, one * count), address_of(second, one * count), one * count) == 0
    cdef const int32_t* narrow = ints(first if one < other else second)
    cdef const int64_t* wide = longs(second if one < other else first)
    cdef int64_t differences = 0
    for at in range(count):
        differences |= narrow[at] ^ wide[at]
    return differences == 0


cdef inline int index_bytes(vector) except -1:
    return 4 if is_vector_of(vector, c"i", 4) else 8 * is_vector_of(vector, c"i", 8)


def real_values(given, Py_ssize_t count):
    """As a contiguous vector of doubles, if the array is so many real numbers; else None."""
    if is_vector_of(given, c"f", 8):
        return given if len(given) == count else None
    is_real = given.shape == (count,) and np.can_cast(given.dtype, float)
    return np.ascontiguousarray(given, float) if is_real else None


def embed(row_starts, row_columns, row_values, all_starts, all_columns):
    """A copy of real or complex values on a larger pattern, with zeros between them.

    In its place, it returns the first nonzero (row, column) outside the pattern, if there is one.
    """
    cdef const int64_t* starts = longs(row_starts)
    cdef const int32_t* columns = ints(row_columns)
    cdef const int64_t* pattern_starts = longs(all_starts)
    cdef const int32_t* pattern_columns = ints(all_columns)
    cdef Py_ssize_t count = len(row_starts) - 1, entries = starts[count], room = len(all_columns)
    cdef Py_ssize_t parts = 2 if is_vector_of(row_values, c"c", 16) else 1, i, at, place, stop, t
    result = new_vector(room, NPY_COMPLEX128 if parts == 2 else NPY_FLOAT64)
    cdef const double* values = <double*>address_of(row_values, 8 * parts * len(row_values))
    cdef double* out = <double*>address_of(result, 8 * parts * room)
    if (
        entries == room
        and memcmp(starts, pattern_starts, count * sizeof(int64_t)) == 0
        and memcmp(columns, pattern_columns, entries * sizeof(int)) == 0
    ):
        memcpy(out, values, entries * parts * sizeof(double))
        return result
    memset(out, 0, room * parts * sizeof(double))
    for i in range(count):
        at, place, stop = starts[i], pattern_starts[i], pattern_starts[i + 1]
        if starts[i + 1] - at == stop - place > LONG_ROW and not memcmp(
            &columns[at], &pattern_columns[place], (stop - place) * sizeof(int)
        ):
            memcpy(&out[place * parts], &values[at * parts], (stop - place) * parts * sizeof(double))
            continue
        for at in range(starts[i], starts[i + 1]):
            while place < stop and pattern_columns[place] < columns[at]:
                place += 1
            t = parts - 1
            if place < stop and pattern_columns[place] == columns[at]:
                out[place * parts], out[place * parts + t] = values[at * parts], values[at * parts + t]
                place += 1
            elif values[at * parts] != 0 or values[at * parts + t] != 0:
                return i, columns[at]
    return result


def number_by_table(const int[::1] columns, int first, int stop, int n):
    """The columns from `first` to `stop` count from 0, and the others follow in their order."""
    cdef int[::1] number = np.zeros(n, np.intc), local = np.empty(columns.shape[0], np.intc)
    cdef Py_ssize_t at
    cdef int j, count = stop - first
    for at in range(columns.shape[0]):
        number[columns[at]] = 1
    for j in range(n):
        if first <= j < stop:
            number[j] = j - first
        else:
            number[j], count = count, count + number[j]
    for at in range(columns.shape[0]):
        local[at] = number[columns[at]]
    return np.asarray(local)


cdef inline Py_ssize_t owner_of(const long long[::1] offsets, int column) noexcept:
    cdef Py_ssize_t low = 0, high = offsets.shape[0] - 1, middle
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if offsets[middle] <= column else (low, middle)
    return low


def rows_by_neighbour(
    const long long[::1] starts, const int[::1] columns, const long long[::1] offsets, int own
):
    """(ranks, rows): each other rank in whose columns a row has entries. No row is empty."""
    cdef Py_ssize_t count = starts.shape[0] - 1, i, at, rank, filled = 0
    cdef Py_ssize_t room = min(starts[count], count * (offsets.shape[0] - 2))
    cdef long long[::1] ranks = np.empty(room, np.int64), rows = np.empty(room, np.int64)
    for i in range(count):
        at = starts[i]
        while True:
            rank = owner_of(offsets, columns[at])
            if rank != own:
                ranks[filled], rows[filled] = rank, i
                filled += 1
            if columns[starts[i + 1] - 1] < offsets[rank + 1]:
                break
            while columns[at] < offsets[rank + 1]:
                at += 1
    return np.asarray(ranks)[:filled], np.asarray(rows)[:filled]
