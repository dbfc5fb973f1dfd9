# The choice of a pivot: the rook's walk and the threshold test, for any way of holding the candidates.
#
# The kernel that includes this defines `Candidates`, a `Progress` with the `threshold` in force, and
#   load(p, rule, at, a, j, column)                 brings candidate j up to date, and measures it
#   row_of_largest(p, at, values, column)           the candidate in whose row column.inner lies, or −1
#   largest_but_two(p, at, values, column, other)   its largest entry outside its own row and `other`

cdef double ALPHA = 0.6403882032022076  # (1 + √17) / 8 minimises the bound on growth
cdef double LEAST_DETERMINANT = 0.25  # of a 2x2 pivot, over its larger term: at most two bits cancel
cdef double DESCENT = 1e-6  # one step from the default threshold leaves half the digits at worst


cdef inline bint gives_way(Rule* rule, Progress* at, Py_ssize_t failed) noexcept nogil:
    """Lowers the threshold if it may, and if that many columns are too many to delay."""
    if at.threshold <= rule.last_resort or failed <= rule.allowance:
        return False
    at.threshold = max(DESCENT * at.threshold, rule.last_resort)
    return True


cdef inline bint passes_alone(Rule* rule, Progress* at, Column* column) noexcept nogil:
    return (
        column.diagonal > 0
        and column.diagonal >= rule.floor
        and column.diagonal >= at.threshold * max(column.inner, column.outer)
    )


cdef inline bint needs_no_partner(Rule* rule, Progress* at, Column* column) noexcept nogil:
    """Bunch and Kaufman's test, and the threshold's."""
    return column.diagonal >= ALPHA * column.inner and passes_alone(rule, at, column)


cdef bint passes_as_pair(
    Candidates* p, Rule* rule, Progress* at, scalar* x, Column* first, Column* second
) noexcept nogil:
    """|D⁻¹| (γ₁, γ₂)ᵀ ≤ 1/u, where γ are the columns' largest other entries. x is first.values.

    Each column has its own copy of the coupling, and rounding may leave them no digit in common.
    The first column's counts, here and in `take_pair`.
    """
    cdef scalar* y = <scalar*>second.values
    cdef double size = magnitude(x[second.index])
    if size <= rule.negligible or size < rule.floor:
        return False
    cdef double inverse = 1 / size
    cdef scalar unit = inverse
    cdef scalar coupling = x[second.index] * unit
    cdef scalar diagonals = (x[first.index] * unit) * (y[second.index] * unit)
    cdef double determinant = magnitude(diagonals - coupling * mirrored(coupling, rule.hermitian))
    if not determinant >= LEAST_DETERMINANT * max(1.0, magnitude(diagonals)):
        return False  # cancellation would spoil D⁻¹
    cdef double gamma_x = largest_but_two(p, at, x, first, second.index) * inverse
    cdef double gamma_y = largest_but_two(p, at, y, second, first.index) * inverse
    return at.threshold * max(
        second.diagonal * inverse * gamma_x + gamma_y, gamma_x + first.diagonal * inverse * gamma_y
    ) <= determinant


cdef int search(
    Candidates* p, Rule* rule, Progress* at, scalar* a, int start, Column* first, Column* second
) noexcept nogil:
    """Walks like a rook from candidate `start`. Returns the order of the pivot left in (first, second)."""
    cdef int partner, spare_first = -1, spare_second = -1  # passes the test, though not Bunch-Kaufman's
    load(p, rule, at, a, start, first)
    if rule.in_order:
        return 1
    while True:
        if rule.perturbation == 0 and max(first.diagonal, first.inner, first.outer) <= rule.negligible:
            return 1
        if needs_no_partner(rule, at, first):
            return 1
        if spare_first < 0 and passes_alone(rule, at, first):
            spare_first = first.index
        partner = row_of_largest(p, at, <scalar*>first.values, first) if first.inner > 0 else -1
        if partner < 0:
            break
        load(p, rule, at, a, partner, second)
        if needs_no_partner(rule, at, second):
            first[0], second[0] = second[0], first[0]
            return 1
        if not second.inner > first.inner:  # the entry is the largest of its row and of its column
            if passes_as_pair(p, rule, at, <scalar*>first.values, first, second):
                return 2
            break
        if spare_first < 0 and passes_as_pair(p, rule, at, <scalar*>first.values, first, second):
            spare_first, spare_second = first.index, second.index
        first[0], second[0] = second[0], first[0]
    if spare_first < 0:
        return 0
    load(p, rule, at, a, spare_first, first)
    if spare_second < 0:  # a spare is tested again, since a column may round otherwise in another place
        return 1 if passes_alone(rule, at, first) else 0
    load(p, rule, at, a, spare_second, second)
    return 2 if passes_as_pair(p, rule, at, <scalar*>first.values, first, second) else 0


cdef inline scalar settled(Rule* rule, Column* column, const signed char* sign, scalar* found) noexcept nogil:
    """The 1x1 pivot for a column whose diagonal is found[0]: that, or zero, or a perturbed one.

    For a zero pivot, found[0] becomes minus the signed size of the column.
    """
    cdef double size = max(column.diagonal, column.inner, column.outer)
    if rule.perturbation == 0:
        if size <= rule.negligible:
            found[0] = size if real_part(found[0]) < 0 else -size
            return 0
    elif column.diagonal < rule.floor:
        if rule.in_order:
            return sign[0] * rule.perturbation
        # An exact zero is most often the diagonal of a constraint, whose pivot is negative.
        return rule.perturbation if real_part(found[0]) > 0 else -rule.perturbation
    return found[0]
