cdef class Pool:
    cdef list chunks
    cdef object table
    cdef Py_ssize_t* holes  # (address, size) pairs, by address
    cdef Py_ssize_t hole_count, hole_room, next_chunk
    cdef object bounds
    cdef Py_ssize_t* reached  # (start, furthest byte handed out, end) of each chunk
    cdef readonly Py_ssize_t in_use

    cdef void* take(self, Py_ssize_t size) except NULL
    cdef int give(self, void* block, Py_ssize_t size) except -1
    cdef int grow(self, Py_ssize_t size) except -1
    cdef int insert_hole(self, Py_ssize_t at, Py_ssize_t address, Py_ssize_t size) except -1
    cdef void remove_hole(self, Py_ssize_t at) noexcept
