"""Applies records of L to a few vectors where these lie, with no copy and no call for each record.

A record is taken in groups of columns, whose entries of the vectors stay in registers. The size of a group,
the number of vectors and the direction are constants by the time that the compiler sees a loop.
"""

from lbl_dist.kernels.cache cimport prefetch
from lbl_dist.kernels.frontal.panels cimport ALIGNMENT, Record, rectangle_of, size_of, slots_of, values_of
from lbl_dist.kernels.masked cimport has_masks

cdef extern from "in_place_loops.h" nogil:
    """
    #include "flatten.h"
    typedef float four_float __attribute__((vector_size(16), aligned(4), may_alias));
    typedef double four_double __attribute__((vector_size(32), aligned(8), may_alias));
    #define AS_FOUR(x) (*_Generic((x), float *: (four_float *)(x), default: (four_double *)(x)))
    #define copy_four(y, x) (AS_FOUR(y) = AS_FOUR(x))
    #define subtract_four(y, a, x) (AS_FOUR(y) -= (a) * AS_FOUR(x))
    CLONED(void, pass_of_doubles, (void *on, double *x), (on, x));
    CLONED(void, pass_of_floats, (void *on, float *x), (on, x));
    """
    void pass_of_doubles(void* on, double* x)
    void pass_of_floats(void* on, float* x)
    void copy_four(...)
    void subtract_four(...)
    void masked_subtract(...)
    void masked_dots(...)

cdef enum:
    GROUP = 4  # columns
    WIDE_GROUP = 8
    AHEAD_BYTES = 4096  # are fetched early, since records are not read in the order of their bytes
    LINE = 64


cdef struct Columns:
    # What is left of a record from one of its columns on.
    bint is_gathered  # the vector has just the record's rows, and needs no slots
    int* slots
    void* triangle  # NULL if it has none
    void* rectangle
    Py_ssize_t pivots
    Py_ssize_t rows
    Py_ssize_t stride
    int vectors
    bint forward


cdef inline void copy(scalar* y, scalar* x, int vectors) noexcept nogil:
    if scalar is float or scalar is double:
        if vectors == 4:
            copy_four(y, x)
            return
    y[0] = x[0]


cdef inline void subtract(scalar* y, scalar a, scalar* x, int vectors) noexcept nogil:
    if scalar is float or scalar is double:
        if vectors == 4:
            subtract_four(y, a, x)
            return
    y[0] = y[0] - a * x[0]


cdef inline scalar* row_of(Columns* c, scalar* x, Py_ssize_t i) noexcept nogil:
    return x + (i if c.is_gathered else c.slots[i] * c.stride)


cdef inline void apply_rows(
    Columns* c, int width, scalar** columns, Py_ssize_t first, Py_ssize_t stop, scalar* held, scalar* x
) noexcept nogil:
    """x[i] −= Σ columns[t][i] held[t], or else held[t] −= Σ columns[t][i] x[i]."""
    cdef scalar entries[4]
    cdef Py_ssize_t i
    cdef int t
    for i in range(first, stop):
        copy(&entries[0], row_of(c, x, i), c.vectors)
        for t in range(width):
            if c.forward:
                subtract(&entries[0], columns[t][i], held + t * c.vectors, c.vectors)
            else:
                subtract(held + t * c.vectors, columns[t][i], &entries[0], c.vectors)
        if c.forward:
            copy(row_of(c, x, i), &entries[0], c.vectors)


cdef inline void apply_group(Columns* c, int width, bint is_last, scalar* x) noexcept nogil:
    """The first `width` columns. If they are the last, the triangle ends with them."""
    cdef scalar held[WIDE_GROUP * 4]
    cdef scalar* inner[WIDE_GROUP]
    cdef scalar* outer[WIDE_GROUP]
    cdef Py_ssize_t q = width if is_last else c.pivots, k = c.vectors
    cdef bint has_triangle = c.triangle != NULL
    cdef int s, t
    for t in range(width):
        copy(&held[t * k], row_of(c, x, t), k)
        inner[t] = <scalar*>c.triangle + t * q - (t + 1) * (t + 2) // 2
        outer[t] = <scalar*>c.rectangle + t * c.rows - q
    if c.forward and has_triangle:
        for t in range(width):
            for s in range(t + 1, width):
                subtract(&held[s * k], inner[t][s], &held[t * k], k)
    if c.is_gathered and width == GROUP and has_masks and (scalar is float or scalar is double):
        if c.forward:
            masked_subtract(x, &inner[0], <Py_ssize_t>width, q, &held[0])
        else:
            masked_dots(x, &inner[0], <Py_ssize_t>width, q, &held[0])
    elif has_triangle:
        apply_rows(c, width, &inner[0], width, q, &held[0], x)
    apply_rows(c, width, &outer[0], q, q + c.rows, &held[0], x)
    if not c.forward and has_triangle:
        for s in range(width - 1, 0, -1):
            for t in range(s):
                subtract(&held[t * k], inner[t][s], &held[s * k], k)
    for t in range(c.forward, width):
        copy(row_of(c, x, t), &held[t * k], k)


cdef inline void apply_from(Columns c, Py_ssize_t first, int width, bint is_last, scalar* x) noexcept nogil:
    if c.triangle != NULL:
        c.triangle = <scalar*>c.triangle + (first * (2 * c.pivots - first - 1) >> 1)
    c.rectangle, c.pivots = <scalar*>c.rectangle + first * c.rows, c.pivots - first
    if c.is_gathered:
        x += first
    else:
        c.slots += first
    apply_group(&c, width, is_last, x)


cdef inline void apply_last(Columns c, Py_ssize_t first, scalar* x) noexcept nogil:
    if c.pivots - first == 1:
        apply_from(c, first, 1, True, x)
    elif c.pivots - first == 2:
        apply_from(c, first, 2, True, x)
    elif c.pivots - first == 3:
        apply_from(c, first, 3, True, x)
    else:
        apply_from(c, first, GROUP, True, x)


cdef inline void apply_all(Columns c, scalar* x) noexcept nogil:
    """Wide groups where four vectors meet many rows, then groups, and then the last columns."""
    cdef Py_ssize_t last = (c.pivots - 1) & -<Py_ssize_t>GROUP, at = 0
    cdef Py_ssize_t wide = last & -<Py_ssize_t>WIDE_GROUP if c.vectors == 4 else 0
    if not c.forward:
        apply_last(c, last, x)
        at = last
        while at > wide:
            at -= GROUP
            apply_from(c, at, GROUP, False, x)
        while at > 0:
            at -= WIDE_GROUP
            apply_from(c, at, WIDE_GROUP, False, x)
        return
    while at < wide:
        apply_from(c, at, WIDE_GROUP, False, x)
        at += WIDE_GROUP
    while at < last:
        apply_from(c, at, GROUP, False, x)
        at += GROUP
    apply_last(c, last, x)


cdef inline bint is_reached(Record* record, scalar* x, Py_ssize_t stride, int vectors) noexcept nogil:
    cdef int i, t
    for i in range(record.pivots):
        for t in range(vectors):
            if x[slots_of(record)[i] * stride + t] != 0:
                return True
    return False


cdef inline void run(Pass* on, int vectors, bint forward, scalar* x) noexcept nogil:
    cdef Record* record = <Record*>on.record
    cdef Py_ssize_t stride = on.stride, most = on.most_entries, applied = 0, q
    cdef int* slots
    cdef void* triangle
    cdef char* fetched = on.record
    while not record.is_combination and <Py_ssize_t>record.pivots * (record.pivots + record.rows) <= most:
        slots, q = slots_of(record), record.pivots
        while (fetched - <char*>record if forward else <char*>record - fetched) < AHEAD_BYTES:
            fetched += LINE if forward else -LINE
            prefetch(fetched)
        if not forward or x[slots[0] * stride] != 0 or is_reached(record, x, stride, vectors):
            applied, triangle = applied + vectors, NULL
            if record.has_triangle:
                triangle = values_of(record)
            apply_all(Columns(
                False, slots, triangle,
                rectangle_of(record, sizeof(scalar)), q, record.rows, stride, vectors, forward,
            ), x)
        if <char*>record == on.last:
            record = NULL
            break
        record = <Record*>(
            <char*>record + (size_of(record, sizeof(scalar)) if forward else -ALIGNMENT * <int>record.behind))
    on.record, on.applied = <char*>record, on.applied + applied


cdef inline void run_real(Pass* on, scalar* x) noexcept nogil:
    if on.vectors == 1 and on.forward:
        run(on, 1, True, x)
    elif on.vectors == 1:
        run(on, 1, False, x)
    elif on.forward:
        run(on, 4, True, x)
    else:
        run(on, 4, False, x)


cdef void doubles_body "pass_of_doubles_body"(void* on, double* x) noexcept nogil:
    run_real(<Pass*>on, x)


cdef void floats_body "pass_of_floats_body"(void* on, float* x) noexcept nogil:
    run_real(<Pass*>on, x)


cdef void sweep_in_place(Pass* on, scalar* x) noexcept nogil:
    if scalar is double:
        pass_of_doubles(on, x)
    elif scalar is float:
        pass_of_floats(on, x)
    else:
        run(on, 1, on.forward, x)


cdef void solve_triangle(scalar* packed, Py_ssize_t order, scalar* y, bint forward) noexcept nogil:
    """y = L⁻¹ y or L⁻ᵀ y, for a record's triangle and one vector that has just its rows."""
    if forward:
        apply_all(Columns(True, NULL, packed, packed, order, 0, 1, 1, True), y)
    else:
        apply_all(Columns(True, NULL, packed, packed, order, 0, 1, 1, False), y)
