"""The ordinary solve of core/refinement.pyx, through any real stored factor and on any number of ranks."""

import numpy as np

cimport cython
from libc.string cimport memcpy

from lbl_dist.kernels.core.arrays cimport address_of, doubles, ints
from lbl_dist.kernels.core.refinement cimport Refiner
from lbl_dist.kernels.core.survey cimport Survey
from lbl_dist.kernels.core.verdict cimport Norms
from lbl_dist.kernels.dense.pivots cimport multiply_by_blocks
from lbl_dist.kernels.shared.post cimport Buffer, Post, new_buffer
from lbl_dist.kernels.shared.reduction cimport reduce_in_place
from lbl_dist.kernels.shared.routing cimport Halo, Homing

cdef object empty = np.empty


@cython.final
cdef class Through(Refiner):
    """`middle` is the BlockDiagonal that stands for D⁺."""

    cdef Post post
    cdef Halo halo
    cdef Homing homing
    cdef object stored, diagonal, coupling, partner

    def __init__(self, Survey matrix, Halo halo, stored, middle):
        self.matrix, self.halo, self.stored = matrix, halo, stored
        self.post, self.homing = stored.team, stored.placement.homing
        self.diagonal, self.coupling, self.partner = middle.diagonal, middle.coupling, middle.partner

    cdef int sweep(self, const double* b, double* x, double* work) except -1 nogil:
        with gil:
            return self.sweep_by_slot(b, x)

    cdef int sweep_by_slot(self, const double* b, double* x) except -1:
        cdef Py_ssize_t slots = len(self.diagonal)
        by_slot = empty((slots, 1))
        cdef double* y = <double*>address_of(by_slot, 8 * slots)
        self.homing.enter(b, self.matrix.factors, y, slots, 1)
        self.stored.sweep(by_slot, True)
        multiply_by_blocks(
            doubles(self.diagonal), doubles(self.coupling), <int*>ints(self.partner), slots, y, 1)
        self.stored.sweep(by_slot, False)
        return self.homing.leave(y, self.matrix.factors, x, 1)

    cdef int extend(self, double* x, Norms* norms) except -1 nogil:
        with gil:
            return self.exchange(x, norms) if self.post.size > 1 else 0

    cdef int exchange(self, double* x, Norms* norms) except -1:
        """The copies travel during the reduction. After a failure they may come when x has gone."""
        cdef Buffer copies = new_buffer(8 * self.halo.copies)
        cdef list arrivals = self.halo.start(<char*>x, 8, copies) if copies.size else []
        reduce_in_place(self.post, <double*>norms, 2, False)
        self.post.finish_swap(arrivals)
        memcpy(x + self.matrix.pattern.height, copies.data, copies.size)
        return 0

    cdef int agree(self, double* values, int count, bint is_sum) except -1 nogil:
        with gil:
            return reduce_in_place(self.post, values, count, is_sum) if self.post.size > 1 else 0
