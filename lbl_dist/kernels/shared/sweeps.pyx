"""Runs the steps of a sweep. stored/sweeps.py says what they are."""

cimport cython
from libc.string cimport memcpy, memset

from lbl_dist.kernels.core.arrays cimport is_vector_of
from lbl_dist.kernels.frontal.panels cimport Panels
from lbl_dist.kernels.shared.arithmetic cimport Arithmetic, arithmetic_of
from lbl_dist.kernels.shared.post cimport Buffer, Post, bytes_of, new_buffer


@cython.no_gc
cdef class Movement:
    """Of the vectors' rows `slots`. `sending` is this rank's part in the forward sweep."""

    cdef readonly int peer
    cdef readonly object slots
    cdef readonly bint sending
    cdef Buffer indices

    def __init__(self, int peer, slots, bint sending):
        if not is_vector_of(slots, c"i", sizeof(int)):
            raise TypeError("slots have 32 bits")
        self.peer, self.slots, self.sending, self.indices = peer, slots, sending, bytes_of(slots)


@cython.no_gc
cdef class Fold(Movement):
    """Adds the sender's partial sums to the receiver's. Its transpose is a Copy the other way."""


@cython.no_gc
cdef class Copy(Movement):
    """Copies the sender's values to the receiver. Its transpose is a Fold the other way."""


def run_steps(Post post, list steps, y, bint forward, int channel, run_other):
    """Runs `steps`, or their transposes from the last, on a C-ordered matrix y.

    run_other(step, y, forward) takes those that are neither Panels nor movements.
    """
    cdef Arithmetic* scalars = arithmetic_of(y.dtype)
    cdef Buffer vectors = bytes_of(y)
    cdef Py_ssize_t k = y.shape[1], at, count = len(steps)
    cdef Panels panels
    if not y.flags.c_contiguous:
        raise ValueError("the vectors must be in C order")
    for at in range(count if k else 0):
        step = steps[at if forward else count - 1 - at]
        if isinstance(step, Panels):
            panels = step
            with nogil:
                scalars.sweep(panels, vectors.data, k, forward)
        elif isinstance(step, Movement):
            move(post, step, vectors.data, k, forward, channel, scalars)
        else:
            run_other(step, y, forward)


cdef int move(
    Post post, Movement step, char* y, Py_ssize_t k, bint forward, int channel, Arithmetic* s
) except -1:
    cdef const int* slots = <int*>step.indices.data
    cdef Py_ssize_t count = step.indices.size // sizeof(int), row = k * s.item, i
    cdef bint folds = isinstance(step, Fold) == forward
    cdef Buffer rows = new_buffer(count * row)
    if step.sending == forward:
        if row == 8:  # a copy of a constant size is no call
            take_rows(rows.data, y, slots, count, 8, folds)
        else:
            take_rows(rows.data, y, slots, count, row, folds)
        Post.post(post, step.peer, rows, channel)
        return 0
    Post.fetch(post, step.peer, rows, channel)
    if folds and k == 1:
        s.add_at(y, slots, rows.data, count)
        return 0
    for i in range(count):
        if folds:
            s.add(y + slots[i] * row, rows.data + i * row, k)
        elif row == 8:
            memcpy(y + slots[i] * 8, rows.data + i * 8, 8)
        else:
            memcpy(y + slots[i] * row, rows.data + i * row, row)
    return 0


cdef inline void take_rows(
    char* rows, char* y, const int* slots, Py_ssize_t count, Py_ssize_t row, bint clears
) noexcept:
    cdef Py_ssize_t i
    for i in range(count):
        memcpy(rows + i * row, y + slots[i] * row, row)
        if clears:
            memset(y + slots[i] * row, 0, row)
