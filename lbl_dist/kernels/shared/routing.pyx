"""Rows of arrays on their way between ranks. A dict of counts says how many go to each rank, or come from it,
one rank after the other."""

import numpy as np

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from lbl_dist.kernels.cache cimport prefetch
from lbl_dist.kernels.core.arrays cimport address_of, new_doubles
from lbl_dist.kernels.shared.post cimport bytes_of, data_of, ints_of, new_buffer

cdef enum:
    AHEAD = 192  # rows of a vector that are moved while a cache line of it is on its way

cdef object empty = np.empty, zeros = np.zeros, contiguous = np.ascontiguousarray
cdef object INDEX = np.dtype(np.int64), SLOT = np.dtype(np.intc)


def sorted_by_rank(ranks):
    """The places in `ranks`, stably sorted by their rank, and the counts."""
    cdef Buffer given = bytes_of(contiguous(ranks, INDEX))
    cdef const int64_t* rank = <int64_t*>given.data
    cdef Py_ssize_t count = given.size // 8, k
    cdef int64_t lowest = 0, highest = 0, used = 0
    for k in range(count):
        lowest, highest = min(lowest, rank[k]), max(highest, rank[k])
    if lowest < 0:
        raise ValueError("a rank is negative")
    result, counts = empty(count, INDEX), {}
    cdef Buffer table = bytes_of(zeros(highest + 1, INDEX))
    cdef int64_t* free = <int64_t*>table.data
    cdef int64_t* order = <int64_t*>data_of(result)
    for k in range(count):
        free[rank[k]] += 1
    for k in range(highest + 1):
        if free[k]:
            counts[k] = free[k]
        free[k], used = used, used + free[k]
    for k in range(count):
        order[free[rank[k]]] = k
        free[rank[k]] += 1
    return result, counts


def sums_by_rank(const int[:] lengths, dict counts):
    """The counts of the elements, where row k is a list of lengths[k]."""
    cdef Py_ssize_t start = 0, rows, k, total
    cdef dict sums = {}
    for rank, rows in counts.items():
        total = 0
        for k in range(start, start + rows):
            total += lengths[k]
        sums[rank], start = total, start + rows
    return sums


def cut_by_rank(arrays, counts):
    """By rank: its rows of each array. Each array has its own counts, for the same ranks."""
    cdef dict pieces = {rank: [] for rank in counts[0]}
    cdef Py_ssize_t start, rows
    for array, its_counts in zip(arrays, counts):
        array, start = contiguous(array), 0
        for rank, rows in (<dict>its_counts).items():
            (<list>pieces[rank]).append(array[start : start + rows])
            start += rows
    return pieces


def swapped(Post post, rows, dict sent, dict received, int channel):
    """The rows that arrive in return for these."""
    cdef Py_ssize_t row = row_bytes(rows)
    result = like(rows, sum(received.values()))
    cdef Buffer out = bytes_of(contiguous(rows)), into = bytes_of(result)
    cdef list arrivals = post.start_swap(out, sent, into, received, row, channel)
    memcpy(
        into.data + row * rows_before(received, post.rank), out.data + row * rows_before(sent, post.rank),
        row * <Py_ssize_t>sent.get(post.rank, 0),
    )
    post.finish_swap(arrivals)
    return result


cdef Py_ssize_t rows_before(dict counts, int rank) except -1:
    cdef Py_ssize_t start = 0, rows
    cdef int other
    for other, rows in counts.items():
        if other == rank:
            break
        start += rows
    return start


@cython.final
cdef class Homing:
    """Takes the rows `order` of real vectors to their homes, where they arrive at `slots`; and back. On the
    way they may be multiplied by a scale, which is given by row."""

    def __init__(self, Post post, order, dict sent, dict received, slots, int channel):
        self.post, self.sent, self.received, self.channel = post, sent, received, channel
        self.order, self.slots = bytes_of(contiguous(order, INDEX)), bytes_of(contiguous(slots, SLOT))
        self.rows, self.homes, self.own = len(order), len(slots), sent.get(post.rank, 0)
        self.own_row, self.own_home = rows_before(sent, post.rank), rows_before(received, post.rank)

    def to_slots(self, b, scale, Py_ssize_t slots):
        """The other slots get zeros."""
        cdef Py_ssize_t k = b.shape[1]
        y = empty((slots, k))
        self.enter(reals(b, self.rows * k), self.factors(scale), reals(y, slots * k), slots, k)
        return y

    def to_rows(self, y, scale):
        cdef Py_ssize_t k = y.shape[1]
        x = empty((self.rows, k))
        self.leave(reals(y, len(y) * k), self.factors(scale), reals(x, self.rows * k), k)
        return x

    cdef const double* factors(self, scale) except? NULL:
        return NULL if scale is None else reals(scale, self.rows)

    cdef int enter(
        self, const double* b, const double* scale, double* y, Py_ssize_t count, Py_ssize_t k
    ) except -1:
        cdef const int64_t* order = <int64_t*>self.order.data
        cdef const int* slots = <int*>self.slots.data
        cdef Buffer out = self.room(self.rows, k), into = self.room(self.homes, k)
        cdef Py_ssize_t row = self.own_row, home = self.own_home, own = self.own
        cdef double* packed = <double*>out.data
        take_rows(packed, NULL, b, order, scale, row, k)
        take_rows(packed + (row + own) * k, NULL, b, order + row + own, scale, self.rows - row - own, k)
        cdef list arrivals = self.post.start_swap(out, self.sent, into, self.received, 8 * k, self.channel)
        if count > self.homes:
            memset(y, 0, 8 * count * k)
        take_rows(y, slots + home, b, order + row, scale, own, k)
        self.post.finish_swap(arrivals)
        packed = <double*>into.data
        copy_runs(y, slots, packed, home, k, True)
        copy_runs(y, slots + home + own, packed + (home + own) * k, self.homes - home - own, k, True)
        return 0

    cdef int leave(self, double* y, const double* scale, double* x, Py_ssize_t k) except -1:
        cdef const int64_t* order = <int64_t*>self.order.data
        cdef const int* slots = <int*>self.slots.data
        cdef Buffer out = self.room(self.homes, k), into = self.room(self.rows, k)
        cdef Py_ssize_t row = self.own_row, home = self.own_home, own = self.own
        cdef double* packed = <double*>out.data
        copy_runs(y, slots, packed, home, k, False)
        copy_runs(y, slots + home + own, packed + (home + own) * k, self.homes - home - own, k, False)
        cdef list arrivals = self.post.start_swap(out, self.received, into, self.sent, 8 * k, self.channel)
        put_rows(x, order + row, scale, y, slots + home, own, k)
        self.post.finish_swap(arrivals)
        packed = <double*>into.data
        put_rows(x, order, scale, packed, NULL, row, k)
        put_rows(x, order + row + own, scale, packed + (row + own) * k, NULL, self.rows - row - own, k)
        return 0

    cdef Buffer room(self, Py_ssize_t rows, Py_ssize_t k):
        """For the rows of all ranks, if any travel. NumPy's allocator asks a budget."""
        return bytes_of(new_doubles(rows * k if rows > self.own else 0))


cdef inline double* reals(object array, Py_ssize_t count) except? NULL:
    return <double*>address_of(array, 8 * count)


cdef inline void foresee(const double* vector, const double* scale, int64_t row) noexcept:
    prefetch(vector + row)
    if scale:
        prefetch(scale + row)


cdef inline void take_rows(
    double* y, const int* slots, const double* b, const int64_t* rows, const double* scale, Py_ssize_t count,
    Py_ssize_t k,
) noexcept:
    """y[slots] = (scale b)[rows], where NULL stands for all slots, or for no scale."""
    cdef Py_ssize_t i, t
    cdef double factor
    cdef double* target
    for i in range(count):
        factor, target = scale[rows[i]] if scale else 1, y + k * (slots[i] if slots else i)
        if k == 1:
            foresee(b, scale, rows[min(i + AHEAD, count - 1)])
            target[0] = factor * b[rows[i]]
        else:
            for t in range(k):
                target[t] = factor * b[rows[i] * k + t]


cdef inline void put_rows(
    double* x, const int64_t* rows, const double* scale, const double* y, const int* slots, Py_ssize_t count,
    Py_ssize_t k,
) noexcept:
    """x[rows] = scale[rows] y[slots], likewise."""
    cdef Py_ssize_t i, t
    cdef double factor
    cdef const double* source
    for i in range(count):
        factor, source = scale[rows[i]] if scale else 1, y + k * (slots[i] if slots else i)
        if k == 1:
            foresee(x, scale, rows[min(i + AHEAD, count - 1)])
            x[rows[i]] = factor * source[0]
        else:
            for t in range(k):
                x[rows[i] * k + t] = factor * source[t]


cdef void copy_runs(
    double* y, const int* slots, double* packed, Py_ssize_t count, Py_ssize_t k, bint unpacks
) noexcept:
    """y[slots] = packed, or else the reverse. The slots come in long runs."""
    cdef Py_ssize_t first = 0, i
    for i in range(1, count + 1):
        if i == count or slots[i] != slots[i - 1] + 1:
            if unpacks:
                memcpy(y + slots[first] * k, packed + first * k, 8 * (i - first) * k)
            else:
                memcpy(packed + first * k, y + slots[first] * k, 8 * (i - first) * k)
            first = i


def rows_at(array, slots):
    """array[slots]"""
    result, slots = like(array, len(slots)), contiguous(slots, SLOT)
    cdef Buffer source = bytes_of(contiguous(array))
    pick(data_of(result), source.data, ints_of(slots), len(slots), row_bytes(array))
    return result


def keep_only(array, slots):
    """Clears the other rows of a C-ordered array."""
    cdef Buffer rows = bytes_of(array), listed = bytes_of(contiguous(slots, SLOT))
    cdef Buffer is_kept = new_buffer(len(array))
    cdef Py_ssize_t size = row_bytes(array), count = listed.size // sizeof(int), k
    memset(is_kept.data, 0, is_kept.size)
    for k in range(count):
        is_kept.data[(<int*>listed.data)[k]] = True
    for k in range(is_kept.size):
        if not is_kept.data[k]:
            memset(rows.data + k * size, 0, size)


@cython.final
cdef class Halo:
    """The copies that a rank needs of other ranks' rows of an array. It sends its own `rows`."""

    def __init__(self, Post post, rows, dict sent, dict received, int channel):
        self.post, self.rows = post, bytes_of(contiguous(rows, SLOT))
        self.sent, self.received, self.channel = sent, received, channel
        self.copies = sum(received.values())

    def extend(self, array):
        """The own rows, and then the copies. The type and the shape of a row are the same on every rank."""
        return self.after(array, len(array)) if self.copies else array

    def others(self, array):
        """Only the copies."""
        return self.after(array, 0)

    cdef object after(self, array, Py_ssize_t kept):
        cdef Py_ssize_t row = row_bytes(array)
        result = like(array, kept + self.copies)
        cdef Buffer source = bytes_of(contiguous(array)), target = bytes_of(result)
        cdef list arrivals = self.start(source.data, row, target.part(kept * row, self.copies * row))
        memcpy(target.data, source.data, kept * row)
        self.post.finish_swap(arrivals)
        return result

    cdef list start(self, const char* array, Py_ssize_t row, Buffer copies):
        """Returns what `finish_swap` takes."""
        cdef Py_ssize_t count = self.rows.size // sizeof(int)
        cdef Buffer outgoing = new_buffer(count * row)
        pick(outgoing.data, array, <int*>self.rows.data, count, row)
        return self.post.start_swap(outgoing, self.sent, copies, self.received, row, self.channel)


cdef object like(array, Py_ssize_t count):
    return empty((count, *array.shape[1:]), array.dtype)


cdef Py_ssize_t row_bytes(array) except -1:
    cdef Py_ssize_t size = array.itemsize, length
    for length in array.shape[1:]:
        size *= length
    return size


cdef void pick(char* target, const char* source, const int* rows, Py_ssize_t count, Py_ssize_t size) noexcept:
    cdef Py_ssize_t k
    for k in range(count):
        if size == 4:  # a copy of a constant size is no call
            memcpy(target + k * 4, source + rows[k] * size, 4)
        elif size == 8:
            memcpy(target + k * 8, source + rows[k] * size, 8)
        else:
            memcpy(target + k * size, source + rows[k] * size, size)
