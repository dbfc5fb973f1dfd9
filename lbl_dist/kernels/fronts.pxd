# How a front on one rank is stored, and the extend-add into it.
#
# A lower trapezoid is cut into blocks of `width` columns. Each block is a column-major matrix that
# starts at its own diagonal, so little of the upper triangle is stored and each block suits gemm.

from lbl_dist.kernels.scalars cimport add, mirrored, scalar


cdef struct Contribution:
    int delayed
    int boundary
    int* slots  # the delayed variables, then the boundary
    void* delayed_columns  # (delayed + boundary) x delayed, lower part
    void* lower  # boundary x boundary, in blocks
    Py_ssize_t size  # of this struct with its slots and delayed columns
    Py_ssize_t lower_size


cdef inline Py_ssize_t block_start(int block, int rows, int width) noexcept nogil:
    return <Py_ssize_t>block * width * rows - <Py_ssize_t>width * width * block * (block - 1) // 2


cdef inline Py_ssize_t trapezoid_entries(int rows, int columns, int width) noexcept nogil:
    cdef int whole = columns // width
    return block_start(whole, rows, width) + <Py_ssize_t>(columns - whole * width) * (rows - whole * width)


cdef inline void point_at_columns(
    void** out, scalar* storage, int first_row, int rows, int columns, int width
) noexcept nogil:
    """out[j][first_row + i] becomes the entry (i, j) of a trapezoid."""
    cdef int j, top = 0
    for j in range(columns):
        if j == top + width:
            top = j
        out[j] = storage - top - first_row
        storage += rows - top


cdef inline void extend_add(
    void** front, scalar* lower, Contribution* child, int width, int* position, int* place, int* run_end,
    bint hermitian,
) noexcept nogil:
    """front += child. `position` maps slots to the front's rows; `lower` is child.lower."""
    cdef int delayed = child.delayed, count = child.boundary, i, j, top = 0, runs = 1, stop
    cdef scalar* source
    cdef scalar* target
    for i in range(delayed + count):
        place[i] = position[child.slots[i]]
    # Delayed variables go behind the front's own, so some of their entries cross the diagonal.
    for j in range(delayed):
        source = <scalar*>child.delayed_columns + <Py_ssize_t>j * (delayed + count)
        for i in range(j, delayed + count):
            if place[i] >= place[j]:
                target = <scalar*>front[place[j]] + place[i]
                target[0] = target[0] + source[i]
            else:
                target = <scalar*>front[place[i]] + place[j]
                target[0] = target[0] + mirrored(source[i], hermitian)
    place += delayed
    stop = count
    for i in range(count - 1, -1, -1):
        run_end[i] = stop
        if i > 0 and place[i - 1] + 1 != place[i]:
            stop = i
            runs += 1
    for j in range(count):
        if j == top + width:
            top = j
        source, target = lower - top, <scalar*>front[place[j]]
        lower += count - top
        if count >= 12 * runs:
            i = j
            while i < count:
                add(target + place[i], source + i, run_end[i] - i)
                i = run_end[i]
        else:
            for i in range(j, count):
                target[place[i]] = target[place[i]] + source[i]
