from lbl_dist.kernels.scalars cimport magnitude, mirrored, mix, scalar


cdef struct Rule:
    double threshold  # u: no multiplier exceeds 1/u, unless ...
    int allowance  # ... more columns than these fail; u then falls by steps ...
    double last_resort  # ... as far as this
    double negligible  # a column no larger than this is a zero pivot
    double floor  # static pivoting perturbs a pivot below this ...
    double perturbation  # ... to this size; 0 means threshold pivoting
    bint in_order  # 1x1 pivots as they come, for a quasi-definite matrix
    bint hermitian


cdef struct Panel:
    # In: `columns` candidates, with their own rows first. Out: L, then the columns that failed.
    void* entries
    Py_ssize_t ld
    int rows
    int columns
    bint last  # of its front, so static pivoting has no later chance
    bint root  # the front has no parent and the panel no rows but its own
    const signed char* signs  # expected, by candidate; only read when the rule is in_order
    # Out:
    void* product  # W = L D in the rows below the candidates; rows x (columns + 1)
    int* order  # the candidate now at each place
    void* diagonal  # D[k, k]
    void* below  # D[k + 1, k], nonzero at the first column of a 2x2 pivot alone
    void* change  # −E[k, k] under static pivoting, else the signed size of a column that was taken as zero
    double largest  # entry met in a pivot column


cdef struct Column:
    # A candidate for the next pivot.
    int index
    void* values  # up to date, in the rows that are not yet eliminated
    double diagonal
    double inner  # largest off-diagonal entry in the candidates' rows
    double outer  # largest entry in the other rows


cdef int eliminate(Panel* panel, Rule* rule, scalar* a) noexcept nogil


cdef inline void invert_pair(
    scalar* inverse, scalar d11, scalar d21, scalar d22, bint hermitian
) noexcept nogil:
    """D⁻¹ by columns, with D scaled by its off-diagonal entry against underflow."""
    cdef scalar unit = 1 / magnitude(d21)
    d11, d21, d22 = d11 * unit, d21 * unit, d22 * unit
    cdef scalar d12 = mirrored(d21, hermitian)
    cdef scalar factor = unit / (d11 * d22 - d21 * d12)
    inverse[0], inverse[1], inverse[2], inverse[3] = d22 * factor, -d21 * factor, -d12 * factor, d11 * factor


cdef inline void divide_by_pair(
    scalar* first, scalar* second, scalar* x, scalar* y, scalar d11, scalar d21, scalar d22, int count,
    bint hermitian,
) noexcept nogil:
    """[first second] = [x y] D⁻¹"""
    cdef scalar inverse[4]
    invert_pair(&inverse[0], d11, d21, d22, hermitian)
    mix(first, inverse[0], x, inverse[1], y, count)
    mix(second, inverse[3], y, inverse[2], x, count)


cdef inline double elimination_flops(double pivots, double below) noexcept nogil:
    """Σ r (r + 2) over the pivots, where r rows lie below each, and `below` rows below the last."""
    return pivots * below * (below + pivots + 1) + pivots * (pivots - 1) * (2 * pivots + 5) / 6
