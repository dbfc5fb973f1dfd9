cimport cython
from cpython.buffer cimport PyBUF_ANY_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer

cpdef enum Event:  # of the journal
    SENT
    RECEIVED
    FLUSHED
    MET  # in an operation of all ranks


@cython.no_gc
cdef class Buffer:
    # Bytes that MPI or NumPy can use where they lie.
    cdef char* data
    cdef readonly Py_ssize_t size
    cdef object owner  # keeps them alive

    cdef Buffer part(self, Py_ssize_t start, Py_ssize_t size)


cdef Buffer new_buffer(Py_ssize_t size)

cdef Buffer bytes_of(object array)


cdef inline char* data_of(object array) except? NULL:
    """bytes_of(array).data, without the object. Unlike `address_of`, it takes any buffer, of any size."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_ANY_CONTIGUOUS)
    cdef char* data = <char*>view.buf
    PyBuffer_Release(&view)
    return data


cdef inline int* ints_of(object array) except? NULL:
    return <int*>data_of(array)


@cython.no_gc  # so that its fields are still there in __dealloc__
cdef class Transfer:
    cdef object request  # the first that is not known to be complete, or None
    cdef list later  # those of a long message's other pieces, from the last
    cdef readonly object data
    cdef int peer, channel
    cdef bint is_incoming

    cdef bint is_done(self) except -1


cdef class Post:
    cdef readonly object comm
    cdef readonly int rank, size
    cdef public long long bytes_sent, messages
    cdef public double waiting_seconds, waiting_cpu_seconds
    cdef public bint crowded
    cdef public list journal
    cdef object tuning, probe, start_send, start_confirmed, start_receive, start_reduction
    cdef object maximum, total, real  # MPI's two operations, and its type
    cdef int any_source, header_tag, first_tag
    cdef list sending, long_transfers
    cdef double quickest

    cpdef post(self, int destination, data, int channel)
    cpdef Transfer expect(self, int source, data, int channel)
    cpdef collect(self, Transfer arrival)
    cpdef fetch(self, int source, data, int channel)
    cpdef complete(self, request, buffers)
    cpdef flush(self)
    cpdef wait(self, done)
    cpdef bint poll(self) except -1
    cpdef note(self, int event, int peer, int channel, Py_ssize_t size)
    cdef list start_swap(self, Buffer out, dict sent, Buffer into, dict received, Py_ssize_t row, int channel)
    cdef finish_swap(self, list arrivals)
    cdef reduce(self, mine, every, bint is_sum)
    cdef Transfer post_header(self, int destination, header, bint confirmed)
    cdef Transfer start(self, begin, int peer, data, int channel)
    cdef bint all_sent(self) except -1
    cdef bint advance(self) except -1
