cimport cython

from lbl_dist.kernels.shared.post cimport Buffer, Post


@cython.final
cdef class Homing:
    cdef Post post
    cdef Buffer order, slots
    cdef dict sent, received
    cdef int channel
    cdef Py_ssize_t rows, homes
    cdef Py_ssize_t own, own_row, own_home  # so many rows stay here, from these places in `order` and `slots`

    cdef const double* factors(self, scale) except? NULL
    cdef int enter(
        self, const double* b, const double* scale, double* y, Py_ssize_t count, Py_ssize_t k
    ) except -1
    cdef int leave(self, double* y, const double* scale, double* x, Py_ssize_t k) except -1
    cdef Buffer room(self, Py_ssize_t rows, Py_ssize_t k)


@cython.final
cdef class Halo:
    cdef Post post
    cdef Buffer rows
    cdef dict sent, received
    cdef Py_ssize_t copies
    cdef int channel

    cdef object after(self, array, Py_ssize_t kept)
    cdef list start(self, const char* array, Py_ssize_t row, Buffer copies)
