cdef extern from * nogil:
    # Starts to bring a line into the cache. A second argument of 1 says that it will be written.
    void prefetch "__builtin_prefetch"(const void* address, ...)
