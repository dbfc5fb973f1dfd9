"""Messages whose size both ranks know, and the one loop in which a rank ever waits.

Such a message goes from the place where it was made to the place where it is used, with no header. Sends
never block. MPI is reached only through the methods of the communicator that a Post is given.
"""

import os
import time

cimport cython
from cpython.buffer cimport PyBUF_ANY_CONTIGUOUS, PyBuffer_FillInfo, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.exc cimport PyErr_CheckSignals
from cpython.ref cimport Py_INCREF
from libc.math cimport INFINITY
from posix.time cimport CLOCK_MONOTONIC, CLOCK_THREAD_CPUTIME_ID, clock_gettime, timespec

# On many networks, MPI copies the bytes of a long message only inside its own calls. Times are in seconds.
cdef Py_ssize_t LONG_BYTES = 1 << 16  # a shorter one takes MPI only a few calls
cdef int TESTS = 64  # in a burst; through shared memory, each may copy only a few KiB
cdef double COPYING_SECONDS = 5e-5  # a burst that takes this much longer than twice the quickest has copied
cdef double TURN_SECONDS = 5e-3  # after so long, the caller may have something more urgent to do

# While nothing moves, a waiting rank spins, then yields its core, then sleeps.
cdef double YIELD_AFTER = 2e-5  # about a message's latency
cdef double WAIT_PER_NAP = 64  # a nap is this much shorter than the lull so far, so it adds little to that
cdef double SLEEP_AFTER = 0.05, LONGEST_NAP = 2e-4  # on a core of its own, only waking late has a cost
cdef double CROWDED_SLEEP_AFTER = 1e-4, CROWDED_LONGEST_NAP = 0.01  # the awaited rank may need this core
cdef double CROWDED_WAIT_PER_NAP = 16  # and each waking interrupts a rank that is at work on it
cdef double FIRST_INQUIRY = 0.25, LONGEST_INQUIRY_GAP = 2  # they thin out, as one may load the launcher


cdef inline double seconds(int clock) noexcept:
    cdef timespec now
    clock_gettime(clock, &now)
    return now.tv_sec + 1e-9 * now.tv_nsec


@cython.no_gc  # many are made, and a collection that they set off would hold up all ranks
cdef class Buffer:
    def __getbuffer__(self, Py_buffer* view, int flags):
        PyBuffer_FillInfo(view, self, self.data, self.size, False, flags)

    cdef Buffer part(self, Py_ssize_t start, Py_ssize_t size):
        return borrowed(self, self.data + start, size)


cdef Buffer borrowed(object owner, char* data, Py_ssize_t size):
    cdef Buffer buffer = Buffer.__new__(Buffer)
    buffer.owner, buffer.data, buffer.size = owner, data, size
    return buffer


cdef Buffer new_buffer(Py_ssize_t size):
    memory = PyBytes_FromStringAndSize(NULL, size)
    return borrowed(memory, PyBytes_AS_STRING(memory), size)


cdef Buffer bytes_of(object array):
    """Those of a contiguous array."""
    cdef Py_buffer view
    if isinstance(array, Buffer):
        return array
    PyObject_GetBuffer(array, &view, PyBUF_ANY_CONTIGUOUS)
    cdef Buffer buffer = borrowed(array, <char*>view.buf, view.len)
    PyBuffer_Release(&view)
    return buffer


@cython.no_gc
cdef class Transfer:
    """A message on its way out or in."""

    def __dealloc__(self):
        if self.request is not None:  # after a failure, MPI may use their memory as late as MPI_Finalize
            Py_INCREF((self.request, self.later, self.data))

    cdef bint is_done(self) except -1:
        while self.request is not None and self.request.Test():
            self.request = self.later.pop() if self.later else None
        return self.request is None


cdef class Post:
    """Messages from one rank on one channel arrive in order.

    `waiting_cpu_seconds` counts only idle polling: turns of `wait` in which nothing came or was copied.
    While `journal` is a list, each `Event` adds five numbers to it: the event, the peer, the channel, the
    bytes, and the CPU seconds without waiting.

    The methods call each other through the class, which saves the search for an override.
    """

    def __init__(self, comm, mpi, tuning, int header_tag, int first_tag):
        self.comm, self.tuning, self.rank, self.size = comm, tuning, 0, 1
        self.header_tag, self.first_tag = header_tag, first_tag
        self.sending, self.long_transfers, self.quickest = [], [], INFINITY
        if comm is not None:
            self.start_reduction, self.any_source = comm.Iallreduce, mpi.ANY_SOURCE
            self.maximum, self.total, self.real = mpi.MAX, mpi.SUM, mpi.DOUBLE
            self.rank, self.size, self.probe = comm.Get_rank(), comm.Get_size(), comm.Iprobe
            self.start_send, self.start_confirmed, self.start_receive = comm.Isend, comm.Issend, comm.Irecv

    def take_headers(self):
        """Called when a message with the header's tag has come. It may raise."""

    def inquire(self, waited):
        """Called now and then in a long wait. It may raise, if the wait is in vain."""

    cpdef post(self, int destination, data, int channel):
        """Starts to send the bytes of `data` to another rank. They must not change afterwards."""
        begin = self.start_confirmed if self.tuning.synchronous_sends else self.start_send
        cdef Transfer transfer = self.start(begin, destination, data, channel)
        self.sending.append(transfer)
        self.messages += (transfer.request is not None) + (len(transfer.later) if transfer.later else 0)
        self.bytes_sent += (<Buffer>transfer.data).size
        Post.note(self, SENT, destination, channel, (<Buffer>transfer.data).size)

    cdef Transfer post_header(self, int destination, header, bint confirmed):
        """Sends a short message for `take_headers`. If `confirmed`, it is done once it has been taken."""
        begin = self.start_confirmed if confirmed or self.tuning.synchronous_sends else self.start_send
        cdef Transfer transfer = Transfer.__new__(Transfer)
        transfer.data, transfer.request = header, begin(header, destination, self.header_tag)
        self.sending.append(transfer)
        self.messages += 1
        return transfer

    cpdef Transfer expect(self, int source, data, int channel):
        """Starts to receive a message that fills `data`."""
        cdef Transfer arrival = self.start(self.start_receive, source, data, channel)
        arrival.is_incoming = True
        return arrival

    cpdef collect(self, Transfer arrival):
        """Waits for what was expected."""
        if not arrival.is_done():
            Post.wait(self, arrival)
        Post.note(self, RECEIVED, arrival.peer, arrival.channel, 0)

    cpdef fetch(self, int source, data, int channel):
        """Fills `data` with a message, and returns it."""
        Post.collect(self, Post.expect(self, source, data, channel))
        return data

    cdef list start_swap(
        self, Buffer out, dict sent, Buffer into, dict received, Py_ssize_t row, int channel
    ):
        """Both buffers have so many rows of `row` bytes for each rank, one rank after the other. This rank's
        own rows are left to the caller."""
        cdef Py_ssize_t start = 0, rows
        cdef list arrivals = []
        cdef int rank
        for rank, rows in received.items():
            if rank != self.rank:
                arrivals.append(Post.expect(self, rank, into.part(start, rows * row), channel))
            start += rows * row
        start = 0
        for rank, rows in sent.items():
            if rank != self.rank:
                Post.post(self, rank, out.part(start, rows * row), channel)
            start += rows * row
        return arrivals

    cdef finish_swap(self, list arrivals):
        for arrival in arrivals:
            Post.collect(self, arrival)
        Post.flush(self)

    cdef reduce(self, mine, every, bint is_sum):
        """`every` gets the sum or the maximum over the ranks. Both are arrays, or Buffers of doubles."""
        if isinstance(mine, Buffer):
            mine, every = (mine, self.real), (every, self.real)
        request = self.start_reduction(mine, every, self.total if is_sum else self.maximum)
        Post.complete(self, request, (mine, every))

    cpdef complete(self, request, buffers):
        """Waits for the MPI request of an operation of all ranks, which works on `buffers`."""
        cdef Transfer transfer = Transfer.__new__(Transfer)
        transfer.data, transfer.request = buffers, request
        Post.wait(self, transfer)
        Post.note(self, MET, 0, 0, 0)

    cpdef flush(self):
        """Waits until every send has left."""
        if not self.all_sent():
            Post.wait(self, None)
        Post.note(self, FLUSHED, 0, 0, 0)

    cpdef wait(self, done):
        """Polls until `done`: a function that says so, a Transfer, or None for all sends."""
        cdef double began = seconds(CLOCK_MONOTONIC), last_moving = began, inquiry = FIRST_INQUIRY, now
        cdef double turn_began = seconds(CLOCK_THREAD_CPUTIME_ID), turn_ended
        cdef bint is_moving
        while not has_ended(self, done):
            is_moving = Post.poll(self)
            if has_ended(self, done):
                break
            now = seconds(CLOCK_MONOTONIC)
            if is_moving:
                last_moving = now
            else:
                rest(now - last_moving, self.crowded)
            if now - began > inquiry:
                inquiry = now - began + min(max((now - began) / 8, FIRST_INQUIRY), LONGEST_INQUIRY_GAP)
                self.inquire(now - began)
            PyErr_CheckSignals()
            turn_ended = seconds(CLOCK_THREAD_CPUTIME_ID)
            if not is_moving:
                self.waiting_cpu_seconds += turn_ended - turn_began
            turn_began = turn_ended
        self.waiting_seconds += seconds(CLOCK_MONOTONIC) - began

    cpdef bint poll(self) except -1:
        """Advances transfers, retires sends and takes in headers. Tells whether anything has moved."""
        if self.comm is None:
            return False
        cdef bint is_moving = len(self.long_transfers) and self.advance()
        self.all_sent()
        if self.probe(self.any_source, self.header_tag):
            self.take_headers()
            return True
        return is_moving

    cpdef note(self, int event, int peer, int channel, Py_ssize_t size):
        if self.journal is not None:
            self.journal.extend(
                (event, peer, channel, size, seconds(CLOCK_THREAD_CPUTIME_ID) - self.waiting_cpu_seconds))

    cdef Transfer start(self, begin, int peer, data, int channel):
        """A long message travels in pieces, and an empty one not at all."""
        cdef Buffer buffer = bytes_of(data)
        cdef Py_ssize_t most = self.tuning.message_bytes, at = 0
        cdef Transfer transfer = Transfer.__new__(Transfer)
        transfer.data, transfer.peer, transfer.channel = buffer, peer, channel
        while at < buffer.size:
            piece = buffer if buffer.size <= most else buffer.part(at, min(most, buffer.size - at))
            request = begin(piece, peer, self.first_tag + channel)
            if at:
                transfer.later = [request, *(transfer.later or ())]
            else:
                transfer.request = request
            at += most
        if buffer.size >= LONG_BYTES:
            self.long_transfers.append(transfer)
        return transfer

    cdef bint all_sent(self) except -1:
        cdef Py_ssize_t done = 0
        while done < len(self.sending) and (<Transfer>self.sending[done]).is_done():
            done += 1
        if done:
            del self.sending[:done]
        if self.long_transfers:  # or they would keep their memory
            self.long_transfers = [one for one in self.long_transfers if (<Transfer>one).request is not None]
        return not self.sending

    cdef bint advance(self) except -1:
        """Calls MPI for as long as that copies much. Tells whether it did, or a long message has come."""
        cdef Transfer transfer = self.long_transfers[len(self.long_transfers) - 1]
        cdef double began = seconds(CLOCK_THREAD_CPUTIME_ID), now = began, before
        cdef bint has_moved = False
        cdef int _
        while transfer.request is not None and now - began < TURN_SECONDS:
            for _ in range(TESTS):  # one test advances all requests
                if transfer.is_done():
                    break
            before, now = now, seconds(CLOCK_THREAD_CPUTIME_ID)
            if transfer.request is not None:
                self.quickest = min(self.quickest, now - before)
            if now - before < COPYING_SECONDS + (0 if transfer.request is None else 2 * self.quickest):
                break
            has_moved = True
        for transfer in self.long_transfers:
            has_moved |= transfer.is_done() and transfer.is_incoming
        return has_moved


cdef inline bint has_ended(Post post, object done) except -1:
    if done is None:
        return post.all_sent()
    return (<Transfer>done).is_done() if isinstance(done, Transfer) else done()


cdef int rest(double lull, bint crowded) except -1:
    if crowded and lull > CROWDED_SLEEP_AFTER:
        time.sleep(min(lull / CROWDED_WAIT_PER_NAP, CROWDED_LONGEST_NAP))
    elif lull > SLEEP_AFTER:
        time.sleep(min(lull / WAIT_PER_NAP, LONGEST_NAP))
    elif lull > YIELD_AFTER:
        os.sched_yield()
    return 0
