"""The ordinary solve of one real vector: a sweep, at most one step of refinement, and the first ground of
acceptance. It tells what it has measured, and the caller turns to accuracy/ if that leaves a doubt."""

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from lbl_dist.kernels.core.arrays cimport doubles, is_vector_of, new_doubles, part_of
from lbl_dist.kernels.core.verdict cimport (
    MAXIMAL, NO_FAULT, RowErrors, add_entry, add_row, figures_of, is_at_every_aim, limits_for,
)

LEAST_LOAD = 2.0 ** -400  # the residuals of a smaller b lose digits, so it must be lifted first

cdef object ndarray = np.ndarray
cdef double least_load = LEAST_LOAD


cdef class Refiner:
    """A subclass has the factor. Vectors are this rank's rows, and the methods are collective."""

    cdef int sweep(self, const double* b, double* x, double* work) except -1 nogil:
        """x = S P L⁻ᵀ D⁺ L⁻¹ Pᵀ S b, with a vector to work in."""
        with gil:
            raise NotImplementedError

    cdef int extend(self, double* x, Norms* norms) except -1 nogil:
        """Puts the other ranks' rows that the columns name behind x, and combines its norms."""
        return 0

    cdef int agree(self, double* values, int count, bint is_sum) except -1 nogil:
        """Their sums or maxima over the ranks."""
        return 0

    def apply(self, b):
        """On one process: a sweep; or None, unless b is one finite vector of doubles."""
        cdef const double* load
        if not (self.is_vector(b, &load) and self.norms_of(load, False).plain < INFINITY):
            return None
        result = new_doubles(self.matrix.pattern.height)
        cdef double* x = doubles(result)
        cdef double* work = scratch(self.matrix.pattern.height)
        try:
            with nogil:
                self.sweep(load, x, work)
        finally:
            free(work)
        return result

    def solve(self, b, double stop_tol, bint may_step):
        """x, whether it explains b and is at every aim, its relative residual, and the backward error after
        each sweep. A step that falls short is taken back. None unless b is ordinary on every rank."""
        cdef Py_ssize_t n = self.matrix.pattern.height, width = self.matrix.pattern.width, i
        cdef const double* load
        cdef Norms[2] norms  # of b and of A
        norms[0] = self.norms_of(load, False) if self.is_vector(b, &load) else Norms(INFINITY, INFINITY)
        norms[1] = self.matrix.norms
        self.agree(<double*>norms, 4, False)
        if not least_load <= norms[0].plain < INFINITY:
            return None
        result = new_doubles(n) if width == n else part_of(new_doubles(width), 0, n)
        cdef double* x = doubles(result)
        cdef double* work = scratch(2 * n + width)
        cdef double* residual = work + n
        cdef double* stepped = work + 2 * n
        cdef Limits limits = limits_for(stop_tol)
        cdef Figures first, second
        cdef bint has_stepped = False
        try:
            with nogil:
                self.sweep(load, x, work)
                self.measure(&first, x, load, norms, residual, &limits)
                if may_step and not is_at_every_aim(&first, &limits):
                    self.sweep(residual, stepped, work)
                    for i in range(n):
                        stepped[i] += x[i]
                    self.measure(&second, stepped, load, norms, residual, &limits)
                    has_stepped = is_at_every_aim(&second, &limits)
                    if has_stepped:
                        memcpy(x, stepped, 8 * n)
        finally:
            free(work)
        if has_stepped:
            return result, second.fault == NO_FAULT, second.residual, (first.backward, second.backward)
        cdef bint is_done = is_at_every_aim(&first, &limits) and first.fault == NO_FAULT
        return result, is_done, first.residual, (first.backward,)

    cdef bint is_vector(self, object b, const double** address) except -1:
        if type(b) is not ndarray or not is_vector_of(b, c"f", 8) or len(b) != self.matrix.pattern.height:
            return False
        address[0] = doubles(b)
        return <size_t>address[0] % 8 == 0

    cdef Norms norms_of(self, const double* vector, bint divides) noexcept nogil:
        """This rank's part, with S or with S⁻¹."""
        cdef Norms norms = Norms(0, 0)
        cdef const double* scale = self.matrix.factors
        cdef Py_ssize_t i
        for i in range(self.matrix.pattern.height):
            add_entry(&norms, vector[i], 1 / scale[i] if divides else scale[i])
        return norms

    cdef int measure(
        self, Figures* found, double* x, const double* b, Norms* norms, double* residual, Limits* limits
    ) except -1 nogil:
        """x has room for every column. Only figures that are at every aim tell the fault."""
        cdef const long long* starts = self.matrix.pattern.starts
        cdef const int* columns = self.matrix.pattern.local_columns
        cdef const double* values = self.matrix.numbers
        cdef const double* sums = self.matrix.sums
        cdef const double* scale = self.matrix.factors
        cdef Norms shared = self.norms_of(x, True)
        self.extend(x, &shared)
        cdef Norms x_norms = shared
        cdef RowErrors rows = RowErrors(Norms(0, 0), 0, 0, 0, 0, 0, 0, 0), combined
        cdef Py_ssize_t i, at
        cdef double total, terms, term, rounding = limits.rounding
        for i in range(self.matrix.pattern.height):
            total = terms = 0
            for at in range(starts[i], starts[i + 1]):
                term = values[at] * x[columns[at]]
                total, terms = total + term, terms + fabs(term)
            residual[i] = b[i] - total
            add_row(&rows, b[i] - total, terms, b[i], sums + 2 * i, scale[i], x_norms, rounding)
        combined = rows  # whose address is not taken, so that it stays in registers
        self.agree(<double*>&combined, MAXIMAL, False)
        found[0] = figures_of(&combined, x_norms, norms[0], norms[1], limits)
        if is_at_every_aim(found, limits):
            self.agree(<double*>&combined + <int>MAXIMAL, sizeof(RowErrors) // 8 - MAXIMAL, True)
            found[0] = figures_of(&combined, x_norms, norms[0], norms[1], limits)
        return 0


cdef double* scratch(Py_ssize_t count) except NULL:
    cdef double* memory = <double*>malloc(8 * count + 8)
    if memory == NULL:
        raise MemoryError("there is no memory left for a solve")
    return memory
