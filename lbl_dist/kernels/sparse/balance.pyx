"""The iterations of matrix/scaling.py. They call back into Python only where there are other ranks."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from lbl_dist.kernels.core.arrays cimport address_of, new_doubles
from lbl_dist.kernels.core.survey cimport Compressed

cdef extern from "balance_loops.h":
    double rough_log2(double value)
    double ruiz_step(Py_ssize_t n, const double* maxima, double* scale)
    double sinkhorn_step(Py_ssize_t n, const double* sums, double* logarithm, double* step, double* ahead)
    void rough_powers(Py_ssize_t n, const double* exponents, double* powers)

cdef enum:
    RUIZ_SWEEPS = 16
    SPREADING_SWEEPS = 4
    SWEEPS_PER_LOOK = 8  # at whether Sinkhorn's iteration has a limit

cdef double SETTLED = 0.15  # bits; a factor of S is rounded to a whole one in the end
cdef double TINY_DIAGONAL = 0.01, WILD_SPAN = 1e10

cdef object contiguous = np.ascontiguousarray


cdef inline double nearest_power_of_two(double value) noexcept:
    cdef int64_t bits
    value *= sqrt(2)
    memcpy(&bits, &value, 8)
    bits &= <int64_t>0x7FF << 52
    memcpy(&value, &bits, 8)
    return value


def powers_of_two(const double[::1] scale):
    result = new_doubles(scale.shape[0])
    cdef double[::1] rounded = result
    for i in range(scale.shape[0]):
        rounded[i] = nearest_power_of_two(scale[i])
    return result


@cython.final
cdef class Balance:
    """The magnitudes `sizes` on a `Pattern`. Scalings are this rank's rows. Every method is collective."""

    cdef object pattern, team, held_sizes, held_work, extended
    cdef Compressed rows
    cdef Py_ssize_t height
    cdef const double* sizes
    cdef double* work  # three numbers for each row

    def __cinit__(self, pattern, sizes):
        self.pattern, self.rows, self.held_sizes = pattern, pattern.compressed, contiguous(sizes)
        self.team, self.height = None if pattern.team.size == 1 else pattern.team, self.rows.height
        self.sizes = <double*>address_of(self.held_sizes, 8 * self.rows.entries)
        self.held_work = new_doubles(3 * self.height)
        self.work = <double*>address_of(self.held_work, 24 * self.height)

    def equilibrated(self):
        """The S of `equilibrate`."""
        result = new_doubles(self.height)
        cdef double* scale = <double*>address_of(result, 8 * self.height)
        cdef double* plain = self.work + self.height
        cdef double diagonal, gain = 0
        cdef bint has_zeros = False
        cdef Py_ssize_t i
        for i in range(self.height):
            diagonal = fabs(self.sizes[self.rows.diagonal[i]])
            scale[i], plain[i] = 1 / sqrt(diagonal) if diagonal else 0, 1
            has_zeros |= diagonal == 0
        has_zeros = self.worst(has_zeros) > 0
        if not has_zeros and self.misfit_of(scale) <= 2:
            for i in range(self.height):
                scale[i] = nearest_power_of_two(scale[i])
            return result
        self.ruiz(plain)
        self.spread(scale, plain)
        self.ruiz(scale)
        for i in range(self.height):
            gain += rough_log2(scale[i] / plain[i]) if 0 < scale[i] / plain[i] < INFINITY else -INFINITY
        gain = self.total(gain)
        for i in range(self.height):
            scale[i] = nearest_power_of_two(scale[i] if gain > 0 else plain[i])
        cdef int sweeps = self.sweeps_needed(scale, has_zeros)
        return self.rebalanced(result, sweeps, False) if sweeps else result

    def afresh(self):
        """Ruiz's scaling from the caller's units."""
        result = np.ones(self.height)
        self.ruiz(<double*>address_of(result, 8 * self.height))
        return powers_of_two(result)

    def rebalanced(self, start, int sweeps, bint needs_limit):
        """`start`, times the scaling that gives the rows of |S A S| sums of one. It is the last use.
        With `needs_limit`, it is None if there proves to be no such scaling."""
        result, scaled = new_doubles(self.height), new_doubles(self.rows.entries)
        cdef const double* scale = <double*>address_of(start, 8 * self.height)
        cdef const double* by_column = self.everywhere(scale)
        cdef double* sizes = <double*>address_of(scaled, 8 * self.rows.entries)
        cdef double* further = <double*>address_of(result, 8 * self.height)
        cdef Py_ssize_t i, at
        for i in range(self.height):
            for at in range(self.rows.starts[i], self.rows.starts[i + 1]):
                sizes[at] = scale[i] * self.sizes[at] * by_column[self.rows.local_columns[at]]
        self.sizes, self.held_sizes = sizes, scaled
        if not self.sinkhorn(further, sweeps, needs_limit):
            return None
        self.ruiz(further)
        for i in range(self.height):
            further[i] = scale[i] * nearest_power_of_two(further[i])
        return result

    def misfit(self, scale):
        """The factor by which the largest entry of a row of S A S is furthest from 1, empty rows apart."""
        return self.misfit_of(<double*>address_of(scale, 8 * self.height))

    cdef const double* everywhere(self, const double* scale) except? NULL:
        """`scale` by column, until the next call."""
        if self.team is None:
            return scale
        own = new_doubles(self.height)
        memcpy(address_of(own, 8 * self.height), scale, 8 * self.height)
        self.extended = self.pattern.extend(own)
        return <double*>address_of(self.extended, 8 * self.rows.width)

    cdef double worst(self, double value) except? -1:
        return value if self.team is None else self.team.max(value)

    cdef double total(self, double value) except? -1:
        return value if self.team is None else self.team.sum(value)

    cdef inline double row_maximum(self, Py_ssize_t i, const double* scale) noexcept:
        cdef const int* columns = self.rows.local_columns
        cdef double most = 0, other = 0
        cdef Py_ssize_t at = self.rows.starts[i], stop = self.rows.starts[i + 1]
        while at + 1 < stop:  # two chains, as each maximum waits for the last
            most = max(most, fabs(self.sizes[at]) * scale[columns[at]])
            other = max(other, fabs(self.sizes[at + 1]) * scale[columns[at + 1]])
            at += 2
        return max(most, other, fabs(self.sizes[stop - 1]) * scale[columns[stop - 1]])

    cdef inline double row_sum(self, Py_ssize_t i, const double* scale) noexcept:
        cdef double total = 0
        cdef Py_ssize_t at
        for at in range(self.rows.starts[i], self.rows.starts[i + 1]):
            total += fabs(self.sizes[at]) * scale[self.rows.local_columns[at]]
        return total

    cdef int find_maxima(self, const double* scale) except -1:
        """Those of the rows of |A| S, as the first numbers of `work`."""
        cdef const double* by_column = self.everywhere(scale)
        cdef Py_ssize_t i
        for i in range(self.height):
            self.work[i] = self.row_maximum(i, by_column)
        return 0

    cdef int find_sums(self, const double* scale) except -1:
        """Likewise."""
        cdef const double* by_column = self.everywhere(scale)
        cdef Py_ssize_t i
        for i in range(self.height):
            self.work[i] = self.row_sum(i, by_column)
        return 0

    cdef double misfit_of(self, const double* scale) except? -1:
        cdef const double* by_column = self.everywhere(scale)
        cdef double size, most = 1, least = 1
        cdef Py_ssize_t i
        for i in range(self.height):
            size = self.row_maximum(i, by_column) * scale[i]
            most, least = max(most, size), min(least, size if size > 0 else 1)
        return self.worst(max(most, 1 / least))

    cdef int ruiz(self, double* scale) except -1:
        """Ruiz's iteration: divide each row and column by the root of its largest entry."""
        for _ in range(<int>RUIZ_SWEEPS):
            self.find_maxima(scale)
            if self.worst(ruiz_step(self.height, self.work, scale)) <= 3:
                break
        return 0

    cdef int spread(self, double* scale, const double* otherwise) except -1:
        """Scales rows whose scale is 0 by their scaled neighbours, so that A and T A T give one S A S."""
        cdef double* sizes = self.work
        cdef const double* by_column
        cdef bint has_zeros
        cdef Py_ssize_t i
        for _ in range(<int>SPREADING_SWEEPS):
            by_column, has_zeros = self.everywhere(scale), False
            for i in range(self.height):
                if scale[i] == 0:
                    sizes[i] = self.row_maximum(i, by_column)
            for i in range(self.height):
                if scale[i] == 0 and sizes[i] > 0:
                    scale[i] = 1 / sizes[i]
                has_zeros |= scale[i] == 0
            if not self.worst(has_zeros):
                break
        for i in range(self.height):
            scale[i] = scale[i] if scale[i] != 0 else otherwise[i]
        return 0

    cdef bint sinkhorn(self, double* ahead, int sweeps, bint needs_limit) except -1:
        """Sinkhorn's iteration on log S, with momentum. False if it has been given up."""
        cdef double* logarithm = self.work + self.height
        cdef double* step = self.work + 2 * self.height
        cdef Py_ssize_t i
        for i in range(self.height):
            logarithm[i], step[i], ahead[i] = 0, 0, 1
        cdef int sweep
        for sweep in range(1, sweeps + 1):
            self.find_sums(ahead)
            if self.worst(sinkhorn_step(self.height, self.work, logarithm, step, ahead)) < SETTLED:
                break
            if needs_limit and sweep % SWEEPS_PER_LOOK == 0 and self.rises_for_ever(step):
                return False
        rough_powers(self.height, logarithm, ahead)
        return True

    cdef bint rises_for_ever(self, const double* step) except -1:
        """Whether the rows that rise fastest have all their entries in fewer columns than they number.
        The matrix is then singular by its pattern (Hall), and they cannot all sum to one."""
        cdef double* is_rising = self.work
        cdef double fastest = 0, surplus = 0
        cdef Py_ssize_t i
        for i in range(self.height):
            fastest = max(fastest, step[i])
        fastest = self.worst(fastest)
        for i in range(self.height):
            is_rising[i] = step[i] > fastest / 2
        cdef const double* by_column = self.everywhere(is_rising)
        for i in range(self.height):
            surplus += is_rising[i] - (self.row_sum(i, by_column) > 0)
        return self.total(surplus) > 0

    cdef int sweeps_needed(self, const double* scale, bint has_zeros) except -1:
        """Of Sinkhorn's iteration. Neither start of Ruiz's is to be trusted where the rows' sizes differed
        wildly, or many diagonals stay tiny."""
        cdef double largest = 0, least = INFINITY, tiny = 0, diagonal
        cdef Py_ssize_t i
        for i in range(self.height):
            diagonal = fabs(self.sizes[self.rows.diagonal[i]])
            tiny += (diagonal > 0) & (diagonal * scale[i] * scale[i] < TINY_DIAGONAL)
            largest, least = max(largest, scale[i]), min(least, scale[i])
        if self.worst(largest) * self.worst(1 / least) > WILD_SPAN:
            return 16
        if 10 * self.total(tiny) > self.pattern.n:
            return 8
        return 4 if has_zeros and self.is_uneven(scale) else 0

    cdef bint is_uneven(self, const double* scale) except -1:
        """Whether the row sums stray by over √2. Many constraints then have their largest entries in the same
        few columns, and the pivots of those that find no partner there would be delayed."""
        cdef const double* by_column = self.everywhere(scale)
        cdef double count = 0, first = 0, second = 0, total
        cdef Py_ssize_t i
        for i in range(self.height):
            total = self.row_sum(i, by_column) * scale[i]
            if total > 0:
                total = rough_log2(total)
                count, first, second = count + 1, first + total, second + total * total
        if self.team is not None:
            count, first, second = self.team.sum(np.array([count, first, second])).tolist()
        return count * second - first * first > count * count / 4
