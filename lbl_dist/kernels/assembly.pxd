from lbl_dist.kernels.fronts cimport Front, Subtrees
from lbl_dist.kernels.scalars cimport scalar


cdef struct Scratch:
    int* position  # by slot: its row in the front
    int* place  # these two have a front's length
    int* run_end


cdef int assemble(Subtrees tree, Front* front, Scratch* work, scalar* values) except -1
