cdef enum:
    SPARE_LISTS = 64  # kept for as many threads


cdef struct Lists:
    # The start of the memory that the loop over fronts works in. The rest is `slots` long for each list.
    Py_ssize_t slots


cdef class Indexed:
    # The arrays of a `Forest`, which says what they mean.
    cdef Py_ssize_t fronts
    cdef const int* numbers
    cdef const int* first_slot
    cdef const int* own
    cdef const int* parent
    cdef const int* boundary
    cdef const int* children
    cdef const int* entry_slot
    cdef const long long* boundary_start
    cdef const long long* child_start
    cdef const long long* entry_start
    cdef const long long* entry_stop
    cdef list arrays
    cdef Lists* spare[SPARE_LISTS]

    cdef Lists* lend(self) noexcept nogil
    cdef void take_back(self, Lists* lists) noexcept nogil


cdef Indexed indexed(object forest)
