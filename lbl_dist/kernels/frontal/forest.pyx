"""What all factorizations with one `Forest` share: its arrays as addresses, and spare work lists."""

from libc.stdlib cimport free

from lbl_dist.kernels.core.arrays cimport elements_of

cdef extern from * nogil:
    Lists* exchange "__atomic_exchange_n"(Lists** place, Lists* value, int order)
    Lists* peek "__atomic_load_n"(Lists** place, int order)
    const int RELAXED "__ATOMIC_RELAXED"
    const int ACQUIRE_AND_RELEASE "__ATOMIC_ACQ_REL"


cdef class Indexed:
    def __cinit__(self, forest):
        self.fronts, self.arrays = len(forest.own), []
        self.numbers, self.first_slot = ints(self, forest.numbers), ints(self, forest.first_slot)
        self.own, self.boundary = ints(self, forest.own), ints(self, forest.boundary)
        self.parent = ints(self, forest.parent)
        self.children, self.entry_slot = ints(self, forest.children), ints(self, forest.entry_slot)
        self.boundary_start = longs(self, forest.boundary_start)
        self.child_start = longs(self, forest.child_start)
        self.entry_start, self.entry_stop = longs(self, forest.entry_start), longs(self, forest.entry_stop)

    def __dealloc__(self):
        for at in range(<int>SPARE_LISTS):
            free(self.spare[at])

    cdef Lists* lend(self) noexcept nogil:
        """Lists that no other thread has, or NULL if there are none to spare."""
        cdef Lists* lists = NULL
        cdef int at = 0
        while lists == NULL and at < SPARE_LISTS:
            if peek(&self.spare[at], RELAXED) != NULL:
                lists = exchange(&self.spare[at], NULL, ACQUIRE_AND_RELEASE)
            at += 1
        return lists

    cdef void take_back(self, Lists* lists) noexcept nogil:
        """They must come from malloc."""
        cdef int at = 0
        while lists != NULL and at < SPARE_LISTS:
            lists, at = exchange(&self.spare[at], lists, ACQUIRE_AND_RELEASE), at + 1
        free(lists)


cdef const int* ints(Indexed owner, array) except? NULL:
    owner.arrays.append(array)
    return <int*>elements_of(array, c"i", sizeof(int))


cdef const long long* longs(Indexed owner, array) except? NULL:
    owner.arrays.append(array)
    return <long long*>elements_of(array, c"i", sizeof(long long))


cdef Indexed indexed(object forest):
    """Made on first use, and kept with the forest."""
    cdef dict known = forest.__dict__
    return known.get("indexed") or known.setdefault("indexed", Indexed(forest))
