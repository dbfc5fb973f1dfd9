"""Messages of arrays that describe themselves.

A header names the arrays' types and shapes, and carries them if they are small. Otherwise their bytes follow
it, as messages of post.pyx.
"""

from collections import defaultdict, deque

import numpy as np

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_IsContiguous, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_FromStringAndSize
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from lbl_dist.kernels.shared.post cimport RECEIVED, SENT, Buffer, Post, Transfer, bytes_of

cdef Py_ssize_t INLINE_BYTES = 16000  # copying so few into the header is cheaper than a second message

cdef object empty = np.empty


cdef struct Prefix:
    int32_t channel, count  # of the arrays
    int64_t is_inline


cdef struct Descriptor:
    char code, dimensions, is_fortran
    int64_t rows, columns, size  # in bytes


def pack(int channel, arrays, Py_ssize_t inline_bytes):
    """The header, and the bytes of the arrays that follow it."""
    cdef list dense = [array if is_dense(array) else array.copy(order="K") for array in arrays]
    cdef list bodies = [bytes_of(array) for array in dense]
    cdef Py_ssize_t at = sizeof(Prefix) + len(dense) * sizeof(Descriptor), total = 0, k
    cdef Buffer body
    for body in bodies:
        total += body.size
    cdef bint is_inline = total <= inline_bytes
    header = PyByteArray_FromStringAndSize(NULL, at + total * is_inline)
    memset(prefix_of(header), 0, at)
    prefix_of(header)[0] = Prefix(channel, len(dense), is_inline)
    for k in range(len(dense)):
        describe(dense[k], descriptors_of(header) + k)
    if not is_inline:
        return header, bodies
    for body in bodies:
        memcpy(PyByteArray_AS_STRING(header) + at, body.data, body.size)
        at += body.size
    return header, []


cdef bint is_dense(object array) except -1:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    cdef bint found = PyBuffer_IsContiguous(&view, c"A")
    PyBuffer_Release(&view)
    return found


cdef int describe(object array, Descriptor* descriptor) except -1:
    cdef Py_buffer view
    descriptor.code = ord(array.dtype.char)
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    descriptor.dimensions, descriptor.is_fortran = view.ndim, not PyBuffer_IsContiguous(&view, c"C")
    if view.ndim:
        descriptor.rows, descriptor.columns = view.shape[0], view.shape[view.ndim - 1]
    descriptor.size = view.len
    PyBuffer_Release(&view)
    if not 1 <= descriptor.dimensions <= 2:
        raise ValueError("the arrays of a message have one or two dimensions")
    return 0


cdef inline Prefix* prefix_of(object header) noexcept:
    return <Prefix*>PyByteArray_AS_STRING(header)


cdef inline Descriptor* descriptors_of(object header) noexcept:
    return <Descriptor*>(prefix_of(header) + 1)


cdef object room_for(const Descriptor* one, int64_t rows):
    shape = [rows] if one.dimensions == 1 else [rows, one.columns]
    return empty(shape, chr(one.code), "F" if one.is_fortran else "C")


cdef class Envelopes(Post):
    """What `send` sends is for `receive`, and what the inherited `post` sends is for `expect`."""

    cdef object status
    cdef int urgent_channel
    cdef object inbox  # by channel and source: headers, or this rank's own arrays

    def __init__(self, comm, mpi, tuning, int header_tag, int first_tag, int urgent_channel):
        """Messages on the `urgent_channel` must lie in their headers, and go to `hear` at once."""
        super().__init__(comm, mpi, tuning, header_tag, first_tag)
        self.status = None if comm is None else mpi.Status()
        self.urgent_channel, self.inbox = urgent_channel, defaultdict(dict)

    def hear(self, arrays):
        """It may raise."""

    def send(self, int destination, *arrays, int channel=0):
        """Starts to send arrays of one or two dimensions, which must not change afterwards."""
        self.send_one(destination, arrays, channel, False)

    def send_each(self, outgoing, int channel, bint confirmed):
        """Sends outgoing[r] to rank r. If `confirmed`, it returns once each knows of its message."""
        headers = [self.send_one(rank, arrays, channel, confirmed) for rank, arrays in outgoing.items()]
        for header in headers if confirmed else ():
            if header is not None and not (<Transfer>header).is_done():
                self.wait(header)

    def senders(self, int channel):
        """The ranks from which a message is known to wait, in order."""
        return sorted(self.inbox[channel])

    def receive(self, int source, int channel=0):
        """The arrays of the next message from `source`."""
        return self.receive_each((source,), channel)[source]

    def receive_each(self, sources, int channel):
        """The next message from each of `sources`. The long ones travel at the same time."""
        cdef list arrivals = []
        cdef dict found = {}
        for source in sources:
            found[source] = self.opened(self.next_from(source, channel), source, arrivals)
        for arrival in arrivals:
            self.collect(arrival)
        return found

    def receive_joined(self, sources, int channel, like):
        """The same messages, whose arrays are in C order and have rows `like` these, stacked.

        Returns those arrays, and for each of them the number of its rows by source.
        """
        cdef dict messages = {source: self.next_from(source, channel) for source in sources}
        cdef list stacks = [], counts = [], arrivals = [], rooms
        cdef Py_ssize_t k, total
        cdef Descriptor wanted, given
        for k in range(len(like)):
            describe(like[k], &wanted)
            rows, total, wanted.is_fortran = {}, 0, False
            for source, message in messages.items():
                if type(message) is list:
                    describe(message[k], &given)
                else:
                    given = descriptors_of(message)[k]
                if given.is_fortran or given.dimensions != wanted.dimensions or given.code != wanted.code or (
                    given.dimensions == 2 and given.columns != wanted.columns
                ):
                    raise TypeError(f"rank {source} has sent an array whose rows are of another kind")
                rows[source], total = given.rows, total + given.rows
            stacks.append(room_for(&wanted, total))
            counts.append(rows)
        rooms = [bytes_of(stack) for stack in stacks]
        for source, message in messages.items():
            self.unpack(message, source, rooms, arrivals)
        for arrival in arrivals:
            self.collect(arrival)
        return stacks, counts

    def take_headers(self):
        status, receive = self.status, self.comm.Recv
        while self.probe(self.any_source, self.header_tag, status):
            header, source = PyByteArray_FromStringAndSize(NULL, status.Get_count()), status.Get_source()
            receive(header, source, self.header_tag)
            if prefix_of(header).channel == self.urgent_channel:
                self.hear(self.opened(header, source, []))
            else:
                self.file(header, source, prefix_of(header).channel)

    cdef Transfer send_one(self, int destination, arrays, int channel, bint confirmed):
        if destination == self.rank:
            self.file(list(arrays), destination, channel)
            return None
        header, following = pack(channel, arrays, min(INLINE_BYTES, <Py_ssize_t>self.tuning.message_bytes))
        cdef Transfer transfer = self.post_header(destination, header, confirmed)
        cdef int k
        self.note(SENT, destination, ~channel, len(header))
        for k in range(prefix_of(header).count):
            if following:
                self.post(destination, following[k], channel)
            else:
                self.bytes_sent += descriptors_of(header)[k].size
        return transfer

    cdef file(self, message, source, int channel):
        cdef dict inbox = self.inbox[channel]
        if source not in inbox:
            inbox[source] = deque()
        inbox[source].append(message)

    cdef next_from(self, source, int channel):
        cdef dict inbox = self.inbox[channel]
        if source != self.rank:
            if source not in inbox:
                self.wait(lambda: source in inbox)
            self.note(RECEIVED, source, ~channel, 0)
        message = inbox[source].popleft()
        if not inbox[source]:
            del inbox[source]
        return message

    cdef list opened(self, message, int source, list arrivals):
        if type(message) is list:
            return message
        cdef Descriptor* descriptors = descriptors_of(message)
        cdef int k
        arrays = [room_for(descriptors + k, descriptors[k].rows) for k in range(prefix_of(message).count)]
        self.unpack(message, source, [bytes_of(array) for array in arrays], arrivals)
        return arrays

    cdef unpack(self, message, int source, list rooms, list arrivals):
        """Each array goes to the start of its room, of which the rest is left in `rooms`."""
        cdef Py_ssize_t k, size, at = sizeof(Prefix) + len(rooms) * sizeof(Descriptor)
        cdef Buffer room, own
        for k in range(len(rooms)):
            room = rooms[k]
            if type(message) is list:
                own = bytes_of(message[k])
                size = own.size
                memcpy(room.data, own.data, size)
            elif prefix_of(message).is_inline:
                size = descriptors_of(message)[k].size
                memcpy(room.data, PyByteArray_AS_STRING(message) + at, size)
            else:
                size = descriptors_of(message)[k].size
                arrivals.append(self.expect(source, room.part(0, size), prefix_of(message).channel))
            rooms[k], at = room.part(size, room.size - size), at + size
