"""One pass over a matrix's values, for all that its checks, its scaling and the rule of acceptance ask."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from lbl_dist.kernels.core.arrays cimport address_of, ints, longs, new_doubles, new_ints
from lbl_dist.kernels.sparse.intake cimport hashed_entry

cdef enum:
    MOST_SWEEPS = 16  # each halves the exponents that are left
    LAST_SWEEP = 2  # a sweep that moves no factor by more bits than this is the last
    REACH = 490  # of the exponents in S, so that the product of two factors stays finite
    BIAS = 1023  # of the exponent of a double, ...
    FRACTION = 52  # ... which stands above so many bits


@cython.final
cdef class Compressed:
    """The arrays of a `Pattern`, as addresses."""

    def __cinit__(self, starts, diagonal, columns, local_columns, int first_row, Py_ssize_t width):
        self.height, self.entries, self.first_row, self.width = len(diagonal), len(columns), first_row, width
        self.arrays = starts, diagonal, columns, local_columns
        self.starts, self.diagonal = <long long*>longs(starts), <long long*>longs(diagonal)
        self.columns, self.local_columns = <int*>ints(columns), <int*>ints(local_columns)


@cython.final
cdef class Survey:
    """Of this rank's rows of real values A.

    `is_finite` tells whether every row of |A| has a finite sum, and `checksum` is that of sparse/intake.pyx.
    Under a scaling S, `row_sums` has |A| 1 and |A| s for each row, and `misfit` is the factor by which the
    largest entry of a row of S A S is furthest from 1, empty rows apart.
    """


cpdef Survey survey(Compressed pattern, object values, object scale):
    """`scale` is None, or S by local column."""
    return surveyed(pattern, values, scale, False)


cdef Survey surveyed(Compressed pattern, object values, object scale, bint is_mirrored):
    """Values that are mirrored are symmetric, which saves the checksum."""
    cdef Survey found = Survey.__new__(Survey)
    found.pattern, found.values, found.scale = pattern, values, scale
    found.numbers = <double*>address_of(values, 8 * pattern.entries)
    if scale is None:
        look_at_rows(found, False, False)
        return found
    found.row_sums = new_doubles(2 * pattern.height)
    found.factors = <double*>address_of(scale, 8 * pattern.width)
    found.sums = <double*>address_of(found.row_sums, 16 * pattern.height)
    if is_mirrored:
        look_at_rows(found, True, True)
    else:
        look_at_rows(found, True, False)
    return found


cdef struct Row:
    double plain, scaled, largest
    Py_ssize_t nonzeros


cdef inline uint64_t add_entry(Row* row, double value, double factor, bint is_scaled) noexcept nogil:
    """Returns the value's bits."""
    cdef uint64_t bits
    value += 0.0  # −0 becomes 0
    memcpy(&bits, &value, sizeof(bits))
    row.plain += fabs(value)
    row.nonzeros += bits != 0
    if is_scaled:
        row.scaled, row.largest = row.scaled + fabs(value) * factor, max(fabs(value) * factor, row.largest)
    return bits


cdef inline void look_at_rows(Survey found, bint is_scaled, bint is_mirrored) noexcept nogil:
    cdef const long long* starts = found.pattern.starts
    cdef const long long* diagonal = found.pattern.diagonal
    cdef const int* columns = found.pattern.columns
    cdef const int* local_columns = found.pattern.local_columns
    cdef const double* values = found.numbers
    cdef const double* scale = found.factors
    cdef double* sums = found.sums
    cdef Py_ssize_t i, at, middle, first_row = found.pattern.first_row
    cdef uint64_t total = 0, bits
    cdef double largest, most = 1, least = 1
    cdef Row row = Row(0, 0, 0, 0)
    cdef Norms norms = Norms(0, 0)
    cdef bint is_finite = True
    for i in range(found.pattern.height):
        row.plain = row.scaled = row.largest = 0
        middle = starts[i + 1] if is_mirrored else diagonal[i]
        for at in range(starts[i], middle):
            bits = add_entry(&row, values[at], scale[local_columns[at]] if is_scaled else 0, is_scaled)
            total -= 0 if is_mirrored else hashed_entry(columns[at], first_row + i, bits)
        if not is_mirrored:
            add_entry(&row, values[middle], scale[i] if is_scaled else 0, is_scaled)
            for at in range(middle + 1, starts[i + 1]):
                bits = add_entry(&row, values[at], scale[local_columns[at]] if is_scaled else 0, is_scaled)
                total += hashed_entry(first_row + i, columns[at], bits)
        is_finite &= row.plain < INFINITY
        if is_scaled:
            sums[2 * i], sums[2 * i + 1] = row.plain, row.scaled
            norms = Norms(max(norms.plain, row.plain), max(norms.scaled, scale[i] * row.scaled))
            largest = scale[i] * row.largest
            most = max(most, largest)
            if 0 < largest < least:
                least = largest
    found.nonzeros, found.checksum, found.is_finite = row.nonzeros, total, is_finite
    found.norms, found.misfit = norms, max(most, 1 / least)


cdef object adjusted(Compressed pattern, const double* values, object start):
    """Sinkhorn's iteration in powers of two, from the S of nearby values. It takes two or three sweeps, and
    gives None if a row has no finite sum.

    The rows of |S A S| come to sum to about two. Were their largest entries one instead, the many of a
    dense row would outweigh every pivot beside them.
    """
    cdef Py_ssize_t n = pattern.height, i, at
    result, held = start.copy(), new_doubles(n)
    cdef double* scale = <double*>address_of(result, 8 * n)
    cdef double* sizes = <double*>address_of(held, 8 * n)
    cdef const long long* starts = pattern.starts
    cdef const int* columns = pattern.columns
    cdef double total
    cdef int step, longest
    for _ in range(MOST_SWEEPS):
        for i in range(n):
            total = 0
            for at in range(starts[i], starts[i + 1]):
                total += fabs(values[at]) * scale[columns[at]]
            if not total < INFINITY:
                return None
            sizes[i] = total * scale[i] if total > 0 else 1
        longest = 0
        for i in range(n):
            step = exponent_of(sizes[i]) >> 1  # 0 from 1 to 4
            scale[i] = power_of_two(min(max(exponent_of(scale[i]) - step, -REACH), REACH))
            longest = max(longest, step, -step)
        if longest <= LAST_SWEEP:
            break
    return result


cdef inline int exponent_of(double size) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &size, sizeof(bits))
    return <int>(bits >> FRACTION) - BIAS


cdef inline double power_of_two(int exponent) noexcept nogil:
    cdef uint64_t bits = <uint64_t>(exponent + BIAS) << FRACTION
    cdef double power
    memcpy(&power, &bits, sizeof(bits))
    return power


def extremes(scale):
    """The largest factor of S, and the inverse of the smallest."""
    cdef Py_ssize_t count = len(scale), i
    cdef const double* factors = <double*>address_of(scale, 8 * count)
    cdef double most = 0, least = INFINITY
    for i in range(count):
        most, least = max(most, factors[i]), min(least, factors[i])
    return most, 1 / least


cdef inline bint lacks(
    const int* columns, Py_ssize_t start, Py_ssize_t place, Py_ssize_t stop, int column
) noexcept nogil:
    """Whether a sorted row has no entry in this column, which would come at `place`."""
    return (place == start or columns[place - 1] < column) and (place == stop or columns[place] > column)


@cython.final
cdef class Intake:
    """Takes new values for the entries that a caller gave before, which are sorted rows within a pattern.

    If the pattern `is_whole` and they form one triangle, each is mirrored too. If it is a block of rows, the
    symmetry is left for the ranks' checksums to tell.
    """

    cdef Compressed pattern
    cdef Py_ssize_t count
    cdef int* targets  # the entries' places, unless they fill the pattern
    cdef int* images  # those of their mirrors
    cdef object places
    cdef bint is_whole
    cdef readonly bint is_triangle

    def __cinit__(self, Compressed pattern, row_starts, row_columns, bint is_whole):
        self.pattern, self.count, self.is_whole = pattern, len(row_columns), is_whole
        if self.count == pattern.entries:
            return
        cdef const int64_t* starts = longs(row_starts)
        cdef const int* columns = <int*>ints(row_columns)
        cdef bint may_be_triangle = is_whole and 2 * self.count <= pattern.entries + pattern.height
        self.places = new_ints((1 + may_be_triangle) * self.count)
        cdef int* targets = <int*>ints(self.places)
        cdef Py_ssize_t i, at, place, lacking, middle, first = pattern.first_row
        cdef bint has_lower = False, has_upper = False
        self.targets = targets
        for i in range(pattern.height):
            if starts[i] == starts[i + 1]:
                continue
            has_lower |= columns[starts[i]] < i
            has_upper |= columns[starts[i + 1] - 1] > i
            place, middle = pattern.starts[i], starts[i] + pattern.diagonal[i] - pattern.starts[i]
            lacking = pattern.starts[i + 1] - place - (starts[i + 1] - starts[i])
            if lacking == 0 or lacking == 1 and lacks(columns, starts[i], middle, starts[i + 1], first + i):
                for at in range(starts[i], starts[i + 1]):
                    targets[at] = place + at - starts[i] + (lacking if at >= middle else 0)
                continue
            for at in range(starts[i], starts[i + 1]):
                while pattern.columns[place] < columns[at]:
                    place += 1
                targets[at] = place
        self.is_triangle = may_be_triangle and has_lower != has_upper
        if not self.is_triangle:
            return
        self.images = self.targets + self.count
        cdef long long[::1] cursor = pattern.arrays[0].copy()  # the rows meet each column in rising order
        for i in range(pattern.height):
            for at in range(starts[i], starts[i + 1]):
                while pattern.columns[cursor[columns[at]]] < i:
                    cursor[columns[at]] += 1
                self.images[at] = cursor[columns[at]]

    def take(self, given, double shift, scale, bint adjusts):
        """The `Survey` of a copy of the values, less the shift; or None unless finite and symmetric.

        `scale` is None, or S by local column. If it `adjusts`, the survey is under a new S that starts there.
        """
        cdef Compressed pattern = self.pattern
        values = self.placed(given)
        cdef double* target = <double*>address_of(values, 8 * pattern.entries)
        cdef Py_ssize_t i
        for i in range(pattern.height if shift != 0 else 0):
            target[pattern.diagonal[i]] -= shift
        if adjusts and scale is not None:
            scale = adjusted(pattern, target, scale)
            if scale is None:
                return None
        cdef Survey found = surveyed(pattern, values, scale, self.images != NULL)
        return found if found.is_finite and (found.checksum == 0 or not self.is_whole) else None

    def glance(self, given, start):
        """`take` for a triangle, with an S that is adjusted from `start`. The survey has no sums or counts,
        so its factor can sweep but not refine."""
        cdef Survey found = Survey.__new__(Survey)
        found.pattern, found.values = self.pattern, self.placed(given)
        found.numbers = <double*>address_of(found.values, 8 * self.pattern.entries)
        found.scale = adjusted(self.pattern, found.numbers, start)
        if found.scale is None:
            return None
        found.factors = <double*>address_of(found.scale, 8 * self.pattern.height)
        return found

    cdef object placed(self, given):
        cdef Compressed pattern = self.pattern
        cdef const double* source = <double*>address_of(given, 8 * self.count)
        values = new_doubles(pattern.entries)
        cdef double* target = <double*>address_of(values, 8 * pattern.entries)
        cdef Py_ssize_t at
        if self.targets == NULL:
            memcpy(target, source, 8 * self.count)
            return values
        memset(target, 0, 8 * pattern.entries)
        for at in range(self.count):
            target[self.targets[at]] = source[at]
        for at in range(self.count if self.images != NULL else 0):
            target[self.images[at]] = source[at]
        return values
