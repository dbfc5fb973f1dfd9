from lbl_dist.kernels.shared.post cimport Post


cdef int reduce_in_place(Post post, double* numbers, int count, bint is_sum) except -1
