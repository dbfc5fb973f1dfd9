"""A first-fit allocator: memory is touched once, reused, and grows on demand.

Under a limit, it knows which of its pages are resident, and hands out only those. It asks its pager for more.
"""

cimport cython
from cpython.buffer cimport PyBUF_WRITE, PyBuffer_FillInfo
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from cpython.memoryview cimport PyMemoryView_FromMemory
from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock, PyThread_release_lock,
)
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memmove
from posix.mman cimport MADV_DONTNEED, MADV_HUGEPAGE, MADV_NOHUGEPAGE, madvise

cdef extern from "sanitizer.h" nogil:
    const Py_ssize_t RED_ZONE
    void forbid(void* memory, Py_ssize_t size)
    void allow(void* memory, Py_ssize_t size)

cdef enum:
    LINE = 64  # bytes of a cache line, and of the widest vector; a block is whole lines
    PAGE = 1 << 16  # a multiple of every usual page size
    SMALLEST_PAGE = 1 << 12
    HUGE_PAGE = 1 << 21
    FEWEST_HUGE_PAGES = 2  # so large a chunk asks for them, as their faults cost a tenth for each byte
    FEW_HOLES = 32  # so many are simply searched from the first
    FIRST_HOLE_ROOM = 32  # the table of holes doubles when it is full
    # Trimming costs system calls, and page faults later. So the idle memory must reach both of these:
    LEAST_TRIMMED = 8 * PAGE
    USED_PER_TRIMMED = 16  # one byte for so many in use
    HELD_PER_NEW = 3  # a new chunk adds a third to the pool, so that chunks stay few

RED_ZONE_BYTES = RED_ZONE  # behind each block; none but under AddressSanitizer


cdef class Pool:
    """`expected` bytes are reserved on first use; pages that are never handed out cost nothing."""

    def __cinit__(self, Py_ssize_t expected):
        self.next_chunk = expected

    def __dealloc__(self):
        cdef Py_ssize_t at
        for at in range(self.chunk_count):
            PyMem_RawFree(self.chunks[at].memory)
            free(self.chunks[at].is_backed)
        free(self.chunks)
        free(self.holes)
        if self.lock != NULL:
            PyThread_free_lock(self.lock)

    @property
    def resident(self):
        """Bytes up to the furthest block ever handed out, less those that `trim` has returned."""
        return self.touched - self.returned

    def absorb(self, Pool other):
        """Takes over all the memory of `other`, with the blocks that are out."""
        cdef Py_ssize_t at
        while other.chunk_count:
            or_raise(add_chunk(self, other.chunks[other.chunk_count - 1]))
            other.chunk_count -= 1
        for at in range(other.hole_count):
            or_raise(add_hole(self, other.holes[2 * at], other.holes[2 * at + 1]))
        self.in_use, self.touched = self.in_use + other.in_use, self.touched + other.touched
        self.returned += other.returned
        other.hole_count = other.in_use = other.touched = other.returned = 0

    def trim(self):
        """Returns the pages of the holes to the system, if they are worth it."""
        cdef Py_ssize_t at, start, stop
        cdef Py_ssize_t idle = self.touched - self.returned - self.in_use
        if self.granule:
            self.release(idle)
            return
        if idle < LEAST_TRIMMED or idle < self.in_use // USED_PER_TRIMMED:
            return
        self.returned = 0
        for at in range(self.hole_count):
            start = self.holes[2 * at]
            stop = min(start + self.holes[2 * at + 1], chunk_of(self, start).furthest) // PAGE * PAGE
            start = (start + PAGE - 1) // PAGE * PAGE
            if start < stop and madvise(<void*>start, stop - start, MADV_DONTNEED) == 0:
                self.returned += stop - start

    def taper(self):
        """For a pool that will do the same work again. The order of messages may take that a little further,
        which should cost a few small pages and not a huge one."""
        cdef Py_ssize_t at, start
        for at in range(self.chunk_count):
            start = (self.chunks[at].furthest + HUGE_PAGE - 1) & -<Py_ssize_t>HUGE_PAGE
            if start + HUGE_PAGE <= self.chunks[at].end:
                madvise(<void*>start, HUGE_PAGE, MADV_NOHUGEPAGE)

    def limit(self, pager, bint has_huge_pages, bint spills):
        """Puts a pool that has no memory yet under a pager."""
        self.pager, self.granule, self.spills = pager, HUGE_PAGE if has_huge_pages else PAGE, spills

    def missing(self, Py_ssize_t size):
        """The bytes that must become resident before a block of this size can be taken."""
        cdef Py_ssize_t address, lacking = 0
        while True:
            enter(self)
            address = likeliest_hole(self, size, &lacking)
            leave(self)
            if address:
                return lacking
            grow(self, size)

    def back(self, Py_ssize_t size):
        """Makes those bytes resident. Only one thread at a time may call this or `release`."""
        cdef Py_ssize_t lacking = 0, start, page
        cdef Chunk chunk
        enter(self)
        cdef Py_ssize_t address = likeliest_hole(self, size, &lacking)
        if address:
            chunk = chunk_of(self, address)[0]
        leave(self)
        with nogil:
            start = address & -self.granule
            while address and start < address + size:
                if not chunk.is_backed[(start - chunk.start) // self.granule]:
                    allow(<void*>start, self.granule)
                    for page in range(self.granule // SMALLEST_PAGE):
                        (<char*>start)[page * SMALLEST_PAGE] = 0
                    forbid(<void*>start, self.granule)
                    enter(self)
                    chunk.is_backed[(start - chunk.start) // self.granule] = True
                    self.touched += self.granule
                    leave(self)
                start += self.granule

    def release(self, Py_ssize_t wanted, Py_ssize_t spared=0):
        """Returns about `wanted` idle bytes to the system, but not those of the next block of size `spared`.

        The result is their number.
        """
        cdef Py_ssize_t at, start, lacking = 0, released = 0, kept, first
        cdef Chunk* chunk
        cdef char* is_backed
        enter(self)
        kept = likeliest_hole(self, spared, &lacking) if spared else 0
        for at in range(self.hole_count - 1, -1, -1):
            first = self.holes[2 * at]
            start, chunk = (first + self.holes[2 * at + 1]) & -self.granule, chunk_of(self, first)
            first += spared * (first == kept)
            while released < wanted and start - self.granule >= first:
                start -= self.granule
                is_backed = chunk.is_backed + (start - chunk.start) // self.granule
                if is_backed[0] and madvise(<void*>start, self.granule, MADV_DONTNEED) == 0:
                    is_backed[0], released = False, released + self.granule
        self.touched -= released
        leave(self)
        return released

    cdef void* take(self, Py_ssize_t size) except NULL nogil:
        return self.take_between(size, &size)

    cdef void* take_between(self, Py_ssize_t least, Py_ssize_t* most) except NULL nogil:
        """Of the first hole with room for `least` bytes, up to most[0]. That becomes the block's size."""
        enter(self)
        cdef void* block = cut_block(self, least, most)
        leave(self)
        if block != NULL:
            return block
        if self.granule:
            with gil:
                self.pager.admit(self, footprint(most[0]))
        else:
            grow(self, footprint(least))
        return self.take_between(least, most)

    cdef int give(self, void* block, Py_ssize_t size) except -1 nogil:
        """`size` is that with which the block was taken."""
        return give_lines(self, <Py_ssize_t>block, footprint(size))

    cdef int shorten(self, void* block, Py_ssize_t size, Py_ssize_t kept) except -1 nogil:
        """Gives back the end of a block, whose size is `kept` from now on."""
        forbid(<char*>block + kept, size - kept)
        if footprint(kept) == footprint(size):
            return 0
        return give_lines(self, <Py_ssize_t>block + footprint(kept), footprint(size) - footprint(kept))

    cdef int share(self) except -1:
        """Lets several threads take and give at once."""
        if self.chunk_count == 0:  # or each thread might reserve all that is expected
            grow(self, 0)
        if self.lock == NULL:
            self.lock = PyThread_allocate_lock()
        return or_raise(self.lock != NULL)

    cdef int clear(self) except -1:
        """Takes back every block, and keeps the pages."""
        cdef Py_ssize_t at
        self.hole_count = self.in_use = 0
        for at in range(self.chunk_count):
            or_raise(add_hole(self, self.chunks[at].start, self.chunks[at].end - self.chunks[at].start))
        return 0


@cython.no_gc
cdef class Block:
    """Owns some of a pool's memory, and gives it back when the last reference goes."""

    def __dealloc__(self):
        if self.memory != NULL:
            self.pool.give(self.memory, self.size)

    def __getbuffer__(self, Py_buffer* view, int flags):
        PyBuffer_FillInfo(view, self, self.memory, self.size, False, flags)

    @property
    def address(self):
        return <Py_ssize_t>self.memory

    cpdef release(self):
        if self.memory != NULL:
            self.pool.give(self.memory, self.size)
        self.memory = NULL

    def renew(self):
        """Takes other memory, after `release`."""
        self.memory = <char*>self.pool.take(self.size)

    cdef int park(self) except -1:
        """Until `fetch`, the pager may move it to disk."""
        self.pool.pager.park(self)
        return 0

    cdef char* fetch(self) except NULL:
        self.pool.pager.fetch(self)
        return self.memory


cdef Block new_block(Pool pool, void* memory, Py_ssize_t size):
    cdef Block block = Block.__new__(Block)
    block.pool, block.memory, block.size = pool, <char*>memory, size
    return block


def block_from(Pool pool, Py_ssize_t size):
    return new_block(pool, pool.take(size), size)


cdef inline int or_raise(bint had_memory) except -1 nogil:
    if not had_memory:
        with gil:
            raise MemoryError("there is no memory left for the fronts and the factor")
    return 0


cdef inline void enter(Pool pool) noexcept nogil:
    if pool.lock != NULL:
        PyThread_acquire_lock(pool.lock, WAIT_LOCK)


cdef inline void leave(Pool pool) noexcept nogil:
    if pool.lock != NULL:
        PyThread_release_lock(pool.lock)


cdef inline Py_ssize_t whole_lines(Py_ssize_t size) noexcept nogil:
    return max(<Py_ssize_t>LINE, (size + LINE - 1) & -<Py_ssize_t>LINE)


cdef inline Py_ssize_t footprint(Py_ssize_t size) noexcept nogil:
    return whole_lines(size + RED_ZONE)


cdef inline Chunk* chunk_of(Pool pool, Py_ssize_t address) noexcept nogil:
    cdef Chunk* chunk = pool.chunks
    while not chunk.start <= address < chunk.end:
        chunk += 1
    return chunk


cdef inline Py_ssize_t holes_below(Pool pool, Py_ssize_t address) noexcept nogil:
    cdef Py_ssize_t at = 0, high = pool.hole_count, middle
    while at < high:
        middle = (at + high) // 2
        if pool.holes[2 * middle] < address:
            at = middle + 1
        else:
            high = middle
    return at


cdef inline Py_ssize_t first_fit(Pool pool, Py_ssize_t size) noexcept nogil:
    """Retained blocks leave many small holes, and passing them all each time would be quadratic."""
    cdef Py_ssize_t at = 0, k = 0
    if pool.hole_count > FEW_HOLES:
        while k + 1 < SIZE_CLASSES and LINE << (k + 1) <= size:
            k += 1
        at = holes_below(pool, pool.lowest[k])
        while at < pool.hole_count and pool.holes[2 * at + 1] < LINE << k:
            pool.lowest[k] = pool.holes[2 * at]
            at += 1
    while at < pool.hole_count and pool.holes[2 * at + 1] < size:
        at += 1
    return at


cdef inline Py_ssize_t unbacked(Pool pool, Py_ssize_t address, Py_ssize_t size) noexcept nogil:
    cdef Chunk* chunk = chunk_of(pool, address)
    cdef Py_ssize_t at, count = 0, offset = address - chunk.start
    for at in range(offset // pool.granule, (offset + size - 1) // pool.granule + 1):
        count += not chunk.is_backed[at]
    return count * pool.granule


cdef Py_ssize_t likeliest_hole(Pool pool, Py_ssize_t size, Py_ssize_t* lacking) noexcept nogil:
    """The address at which a block would lack the fewest resident bytes, or 0 if no hole has room."""
    cdef Py_ssize_t at, address = 0, count
    for at in range(first_fit(pool, size), pool.hole_count):
        if pool.holes[2 * at + 1] >= size:
            count = unbacked(pool, pool.holes[2 * at], size)
            if address == 0 or count < lacking[0]:
                address, lacking[0] = pool.holes[2 * at], count
    return address


cdef Py_ssize_t first_backed(Pool pool, Py_ssize_t at, Py_ssize_t least, Py_ssize_t most) noexcept nogil:
    cdef Py_ssize_t* hole = pool.holes + 2 * at
    while at < pool.hole_count and (hole[1] < least or unbacked(pool, hole[0], min(hole[1], most))):
        at, hole = at + 1, hole + 2
    return at


cdef int grow(Pool pool, Py_ssize_t size) except -1 nogil:
    """Python's allocator shows the chunk to tracemalloc. That takes the GIL, so the lock is not held."""
    size = whole_lines(max(size, pool.next_chunk))
    cdef bint is_huge = size >= FEWEST_HUGE_PAGES * HUGE_PAGE
    cdef Py_ssize_t alignment = HUGE_PAGE if is_huge else LINE
    cdef char* is_backed = NULL
    if pool.granule:
        is_huge, alignment = pool.granule == HUGE_PAGE, pool.granule
        size = (size + alignment - 1) & -alignment
        is_backed = <char*>calloc(size // alignment, 1)
        or_raise(is_backed != NULL)
    # A last line keeps the chunk's holes from the next one's, and lets a vector read ahead.
    cdef void* memory = PyMem_RawMalloc(alignment + size + LINE)
    cdef Py_ssize_t start = (<Py_ssize_t>memory + alignment - 1) & -alignment
    if memory == NULL:
        free(is_backed)
        or_raise(False)
    if is_huge or pool.granule:
        madvise(<void*>start, size, MADV_HUGEPAGE if is_huge else MADV_NOHUGEPAGE)
    enter(pool)
    cdef bint is_held = add_chunk(pool, Chunk(memory, start, start, start + size, is_backed))
    cdef bint is_open = is_held and add_hole(pool, start, size)
    leave(pool)
    if not is_held:
        PyMem_RawFree(memory)
        free(is_backed)
    return or_raise(is_open)


# Nothing below raises under the lock, since that takes the GIL. False or NULL means "no room".

cdef void* cut_block(Pool pool, Py_ssize_t least, Py_ssize_t* most) noexcept nogil:
    cdef Py_ssize_t at = first_fit(pool, footprint(least))
    if pool.granule:
        at = first_backed(pool, at, footprint(least), footprint(most[0]))
    if at == pool.hole_count:
        return NULL
    most[0] = min(most[0], pool.holes[2 * at + 1] - RED_ZONE)
    cdef Py_ssize_t address = pool.holes[2 * at], size = footprint(most[0])
    pool.holes[2 * at] += size
    pool.holes[2 * at + 1] -= size
    if pool.holes[2 * at + 1] == 0:
        remove_hole(pool, at)
    cdef Chunk* chunk = chunk_of(pool, address)
    if address + size > chunk.furthest and not pool.granule:
        pool.touched += address + size - chunk.furthest
        chunk.furthest = address + size
    pool.in_use += size
    pool.returned = min(pool.returned, pool.touched - pool.in_use)
    allow(<void*>address, most[0])
    return <void*>address


cdef inline int give_lines(Pool pool, Py_ssize_t address, Py_ssize_t size) except -1 nogil:
    enter(pool)
    pool.in_use -= size
    cdef bint had_memory = add_hole(pool, address, size)
    leave(pool)
    return or_raise(had_memory)


cdef bint add_hole(Pool pool, Py_ssize_t address, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t at = holes_below(pool, address), k = 0
    forbid(<void*>address, size)
    cdef Py_ssize_t* after = pool.holes + 2 * at
    cdef Py_ssize_t* before = after - 2
    cdef bint joins_after = at < pool.hole_count and after[0] == address + size
    if at > 0 and before[0] + before[1] == address:
        before[1] += size
        if joins_after:
            before[1] += after[1]
            remove_hole(pool, at)
        at -= 1
    elif joins_after:
        after[0] = address
        after[1] += size
    elif not insert_hole(pool, at, address, size):
        return False
    while k < SIZE_CLASSES and LINE << k <= pool.holes[2 * at + 1]:
        pool.lowest[k] = min(pool.lowest[k], pool.holes[2 * at])
        k += 1
    return True


cdef bint add_chunk(Pool pool, Chunk chunk) noexcept nogil:
    cdef Chunk* chunks = <Chunk*>realloc(pool.chunks, (pool.chunk_count + 1) * sizeof(Chunk))
    cdef Py_ssize_t at, held = 0
    if chunks == NULL:
        return False
    chunks[pool.chunk_count] = chunk
    pool.chunks, pool.chunk_count = chunks, pool.chunk_count + 1
    for at in range(pool.chunk_count):
        held += chunks[at].end - chunks[at].start
    pool.next_chunk = max(<Py_ssize_t>PAGE, held // HELD_PER_NEW)
    return True


cdef bint insert_hole(Pool pool, Py_ssize_t at, Py_ssize_t address, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t room = max(<Py_ssize_t>FIRST_HOLE_ROOM, 2 * pool.hole_room)
    cdef Py_ssize_t* hole
    if pool.hole_count == pool.hole_room:
        hole = <Py_ssize_t*>realloc(pool.holes, 2 * room * sizeof(Py_ssize_t))
        if hole == NULL:
            return False
        pool.holes, pool.hole_room = hole, room
    hole = pool.holes + 2 * at
    memmove(hole + 2, hole, 2 * (pool.hole_count - at) * sizeof(Py_ssize_t))
    hole[0], hole[1] = address, size
    pool.hole_count += 1
    return True


cdef inline void remove_hole(Pool pool, Py_ssize_t at) noexcept nogil:
    pool.hole_count -= 1
    memmove(pool.holes + 2 * at, pool.holes + 2 * at + 2, 2 * (pool.hole_count - at) * sizeof(Py_ssize_t))


def take_block(Pool pool, Py_ssize_t size):
    """`Pool.take`, which returns the address."""
    return <Py_ssize_t>pool.take(size)


def give_block(Pool pool, Py_ssize_t address, Py_ssize_t size):
    pool.give(<void*>address, size)


def bytes_at(Py_ssize_t address, Py_ssize_t size):
    """A view, which does not keep them alive."""
    return PyMemoryView_FromMemory(<char*>address, size, PyBUF_WRITE)
