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


cdef struct Cursor:
    # A child's boundary on its way into the front, one column at a time.
    int count
    int column  # the next one
    void* values  # of that column: values[i] is its entry in row i
    int* place  # the front's row for each of the child's
    int* run_end  # where the run of consecutive places ends that each row is in
    bint in_runs  # the runs are long enough to be added as vectors


cdef inline Cursor start_cursor(Contribution* child, int* position, int* place, int* run_end) noexcept nogil:
    """`position` maps slots to the front's rows. The last two arrays are the cursor's scratch space."""
    cdef int count = child.boundary, i, runs = 1, stop = count
    for i in range(count):
        place[i] = position[child.slots[child.delayed + i]]
    if count >= 24:
        for i in range(count - 1, -1, -1):
            run_end[i] = stop
            if i > 0 and place[i - 1] + 1 != place[i]:
                stop = i
                runs += 1
    return Cursor(count, 0, child.lower, place, run_end, count >= 24 and count >= 12 * runs)


cdef inline void add_column(Cursor* cursor, scalar* target, int width) noexcept nogil:
    """Adds the cursor's next column to the front's column `target`."""
    cdef int j = cursor.column, i = j, count = cursor.count
    cdef int* place = cursor.place
    cdef scalar* source = <scalar*>cursor.values
    if cursor.in_runs:
        while i < count:
            add(target + place[i], source + i, cursor.run_end[i] - i)
            i = cursor.run_end[i]
    else:
        for i in range(j, count):
            target[place[i]] = target[place[i]] + source[i]
    cursor.column = j + 1
    cursor.values = source + count - (0 if j + 1 < width else (j + 1) // width * width)


cdef inline void add_delayed(
    void** front, scalar* source, Contribution* child, int* position, bint hermitian
) noexcept nogil:
    """Adds the child's delayed columns, `source`. They go behind the front's own variables, so some of
    their entries cross the diagonal."""
    cdef int count = child.delayed + child.boundary, i, j, row, column
    cdef scalar* target
    for j in range(child.delayed):
        column = position[child.slots[j]]
        for i in range(j, count):
            row = position[child.slots[i]]
            if row >= column:
                target = <scalar*>front[column] + row
                target[0] = target[0] + source[i]
            else:
                target = <scalar*>front[row] + column
                target[0] = target[0] + mirrored(source[i], hermitian)
        source += count
