from lbl_dist.kernels.core.survey cimport Survey
from lbl_dist.kernels.core.verdict cimport Figures, Limits, Norms


cdef class Refiner:
    cdef Survey matrix

    cdef int sweep(self, const double* b, double* x, double* work) except -1 nogil
    cdef int extend(self, double* x, Norms* norms) except -1 nogil
    cdef int agree(self, double* values, int count, bint is_sum) except -1 nogil

    cdef bint is_vector(self, object b, const double** address) except -1
    cdef Norms norms_of(self, const double* vector, bint divides) noexcept nogil
    cdef int measure(
        self, Figures* found, double* x, const double* b, Norms* norms, double* residual, Limits* limits
    ) except -1 nogil
