"""The operations on each scalar type as a table, since a Cython class cannot have a fused type."""

import numpy as np

from lbl_dist.kernels.dense.bunch_kaufman cimport eliminate
from lbl_dist.kernels.dense.lower_rows cimport follow
from lbl_dist.kernels.dense.update cimport update_by_threads, update_trapezoid
from lbl_dist.kernels.frontal.substitution cimport sweep_panels
from lbl_dist.kernels.scalars cimport add, double_complex, float_complex, mirrored, mix, scalar

cdef Arithmetic[4] tables
cdef tuple SCALARS = tuple(map(np.dtype, "dfDF"))  # in their order, from the most common


cdef void add_all(scalar* y, scalar* x, Py_ssize_t n) noexcept nogil:
    add(y, x, n)


cdef void add_at(scalar* y, const int* places, scalar* x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        y[places[i]] = y[places[i]] + x[i]


cdef void add_mirrored(scalar* y, scalar* x, bint hermitian) noexcept nogil:
    y[0] = y[0] + mirrored(x[0], hermitian)


cdef bint is_zero(scalar* x) noexcept nogil:
    return x[0] == 0


cdef void weigh(scalar* w, scalar* diagonal, scalar* below, Product p) noexcept nogil:
    """W = L D without gaps, where L is the right factor of `p`."""
    cdef scalar* lower
    cdef scalar zero = 0
    cdef Py_ssize_t k
    for k in range(p.depth):
        lower = <scalar*>p.right + k * p.right_ld
        if below[k] != 0:
            mix(w, diagonal[k], lower, below[k], lower + p.right_ld, p.columns)
        elif k > 0 and below[k - 1] != 0:
            mix(w, diagonal[k], lower, mirrored(below[k - 1], p.hermitian), lower - p.right_ld, p.columns)
        else:
            mix(w, diagonal[k], lower, zero, lower, p.columns)
        w += p.columns


cdef void subtract(scalar* c, Py_ssize_t ldc, Product p, bint on_diagonal, int threads) noexcept nogil:
    cdef Product square = p
    if on_diagonal:
        square.rows = p.rows if threads == 1 else p.columns
        update_trapezoid(c, ldc, square)
        c, p.rows, p.left = c + square.rows, p.rows - square.rows, <scalar*>p.left + square.rows
    if p.rows:
        update_by_threads(c, ldc, p, threads)


cdef int eliminate_panel(Panel* panel, Rule* rule, scalar* entries) noexcept nogil:
    return eliminate(panel, rule, entries)


cdef bint follow_square(
    Panel* square, int pivots, Rule* rule, Rows* rows, int threads, scalar* top
) noexcept nogil:
    return follow(square, pivots, rule, rows, threads, top)


cdef Py_ssize_t sweep(Panels panels, scalar* x, Py_ssize_t k, bint forward) except -1 nogil:
    return sweep_panels(panels, x, k, forward)


cdef Arithmetic table_of(scalar* like) noexcept:
    return Arithmetic(
        sizeof(scalar), <Add>add_all[scalar], <AddAt>add_at[scalar], <AddMirrored>add_mirrored[scalar],
        <IsZero>is_zero[scalar], <Weigh>weigh[scalar], <Subtract>subtract[scalar],
        <Eliminate>eliminate_panel[scalar], <Follow>follow_square[scalar], <Sweep>sweep[scalar],
    )


tables[0], tables[1] = table_of(<double*>NULL), table_of(<float*>NULL)
tables[2], tables[3] = table_of(<double_complex*>NULL), table_of(<float_complex*>NULL)


cdef Arithmetic* arithmetic_of(object dtype) except NULL:
    return &tables[<int>SCALARS.index(dtype)]
