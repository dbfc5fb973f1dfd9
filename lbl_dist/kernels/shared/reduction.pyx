"""The form in which numbers travel in a sum or a maximum over the ranks.

MPI trusts the ranks to pass one type and one count, and leaves the maximum with a NaN undefined. So every
reduction starts with a slip of a fixed size, which tells the ranks' types and shapes, and has room for a few
numbers. Only a longer array needs a second reduction, on which the ranks have agreed by then.
"""

import numpy as np

from libc.math cimport NAN
from libc.string cimport memcpy, memset

from lbl_dist.kernels.core.arrays cimport address_of
from lbl_dist.kernels.shared.post cimport Buffer, new_buffer

cdef enum:
    ROOM = 14  # numbers; integers among them are exact up to 2⁵³
    SHAPE_BITS = 0xFFFF  # the squares of such marks add up exactly on two million ranks


cdef struct Slip:
    double is_inexact, is_complex
    double mark, check  # of the shape; and its square in a sum, its negative in a maximum
    double first[ROOM]
    double second[ROOM]  # the imaginary parts of a sum, or the marks of the NaNs in a maximum


cdef object empty = np.empty, asarray = np.asarray, contiguous = np.ascontiguousarray
cdef object INTEGER = np.dtype(np.int64), REAL = np.dtype(np.float64), COMPLEX = np.dtype(np.complex128)


def reduced(Post post, values, bint is_sum):
    """The result has the type that holds every rank's numbers."""
    values = asarray(values)
    cdef tuple shape = values.shape
    cdef Py_ssize_t size = values.size, at
    cdef str kind = values.dtype.kind
    cdef Slip slip = blank(kind in "fc", kind == "c")
    if size <= ROOM:
        flat = contiguous(values, COMPLEX if slip.is_complex else REAL)
        fill(&slip, <double*>address_of(flat, size * (16 if slip.is_complex else 8)), size, is_sum)
    combine(post, &slip, shape, is_sum)
    dtype = COMPLEX if slip.is_complex else REAL if slip.is_inexact else INTEGER
    if size > ROOM:
        values = contiguous(values, dtype)
        return reduced_array(post, values, is_sum) if is_sum or dtype is INTEGER else largest(post, values)
    result = empty(shape, dtype)
    cdef double* numbers = <double*>address_of(result, size * (16 if slip.is_complex else 8))
    for at in range(size):
        if slip.is_complex:
            numbers[2 * at], numbers[2 * at + 1] = slip.first[at], slip.second[at]
        elif slip.is_inexact:
            numbers[at] = real_at(&slip, at)
        else:
            (<long long*>numbers)[at] = <long long>slip.first[at]
    return result if shape else result[()]


cdef int reduce_in_place(Post post, double* numbers, int count, bint is_sum) except -1:
    """The same for a few real numbers."""
    assert count <= ROOM
    cdef Slip slip = blank(True, False)
    fill(&slip, numbers, count, is_sum)
    combine(post, &slip, (count,), is_sum)
    for at in range(count):
        numbers[at] = real_at(&slip, at)
    return 0


cdef inline Slip blank(bint is_inexact, bint is_complex) noexcept:
    cdef Slip slip
    memset(&slip, 0, sizeof(Slip))
    slip.is_inexact, slip.is_complex = is_inexact, is_complex
    return slip


cdef void fill(Slip* slip, const double* numbers, Py_ssize_t count, bint is_sum) noexcept:
    cdef Py_ssize_t at
    for at in range(count):
        if slip.is_complex:
            slip.first[at], slip.second[at] = numbers[2 * at], numbers[2 * at + 1]
        else:
            slip.first[at], slip.second[at] = numbers[at], not is_sum and numbers[at] != numbers[at]


cdef inline double real_at(const Slip* slip, Py_ssize_t at) noexcept:
    return NAN if slip.second[at] else slip.first[at]


cdef int combine(Post post, Slip* slip, tuple shape, bint is_sum) except -1:
    """Replaces this rank's slip by that of all."""
    cdef double mark = hash(shape) & SHAPE_BITS, check = mark * mark if is_sum else -mark
    cdef Buffer mine = new_buffer(sizeof(Slip)), every = new_buffer(sizeof(Slip))
    slip.mark, slip.check = mark, check
    memcpy(mine.data, slip, sizeof(Slip))
    post.reduce(mine, every, is_sum)
    memcpy(slip, every.data, sizeof(Slip))
    cdef int times = post.size if is_sum else 1  # Σ (mᵢ − m)² = 0 only if every mark is this rank's
    if slip.mark != times * mark or slip.check != times * check:
        raise RuntimeError(f"the ranks reduce arrays of different shapes; here {shape}")
    return 0


def reduced_array(Post post, mine, bint is_sum):
    """Of an array on whose shape and type the ranks have agreed."""
    every = empty(mine.shape, mine.dtype)
    post.reduce(mine, every, is_sum)
    return every


cdef object largest(Post post, object values):
    """Of doubles, as integers in the same order, with every NaN above the rest."""
    keys = flipped(np.where(np.isnan(values), np.nan, values).view(INTEGER))
    return flipped(reduced_array(post, keys, False)).view(REAL)


cdef object flipped(object bits):
    """The bits of a negative double rise as it falls."""
    return np.where(bits < 0, bits ^ np.iinfo(np.int64).max, bits)
