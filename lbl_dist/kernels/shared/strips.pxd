from lbl_dist.kernels.frontal.fronts cimport Subtrees
from lbl_dist.kernels.shared.arithmetic cimport Arithmetic
from lbl_dist.kernels.shared.post cimport Buffer
from lbl_dist.kernels.shared.tiling cimport Tiling


cdef struct Heading:
    int pivots
    int candidates
    int rows
    int stored  # the last so many columns


cdef class Piece:
    cdef readonly Buffer buffer
    cdef Heading* heading
    cdef Py_ssize_t item
    cdef int* columns  # the candidates, as rows of the front: the pivots, then those that failed
    cdef char* diagonal  # D[k, k]
    cdef char* below  # D[k + 1, k]
    cdef char* values  # column-major

    cdef char* failed_columns(self) noexcept


cdef class Strip:
    # Neighbours in the boundary that have the same rows are one.
    cdef readonly int lane, block, stop, width, height
    cdef readonly bint on_diagonal
    cdef Buffer buffer  # column-major; None once it is eliminated


cdef class Strips:
    cdef readonly Tiling tiling
    cdef readonly int number, rank
    cdef readonly object slots
    cdef readonly dict lane_slots
    cdef readonly double flops
    cdef Subtrees tree
    cdef object lease  # keeps a restart from the pool, as long as any of its blocks is in use
    cdef Arithmetic* scalars
    cdef Py_ssize_t nbytes
    cdef list strips  # by block
    cdef Buffer table

    cdef Buffer take(self, Py_ssize_t size)
    cdef object slots_at(self, const int* rows, int count)
    cdef char** columns_in(self, int lane) noexcept
    cdef int* slots_in(self, int lane, int block) except NULL
    cdef Piece new_piece(self, int rows, int candidates, int stored)
