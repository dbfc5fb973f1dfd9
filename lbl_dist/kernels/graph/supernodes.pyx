"""From the elimination tree to fronts: relaxed supernodes (Ashcraft and Grimes), in Liu's child order.

A child's structure lies inside its parent's front, so merging the two leaves the parent's boundary exact.
"""

from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.string cimport memcpy, memset

from lbl_dist.kernels.core.arrays cimport doubles, ints, longs, new_doubles, new_ints, part_of
from lbl_dist.kernels.graph.helpers cimport fetch_ahead

cdef enum:
    HASH_BITS = 12  # the table of leaves stays in the cache; a collision only starts another front
    FEW_CHILDREN = 16  # are sorted by insertion
    CROWD = 8  # children; among fewer, equal leaves are not worth the search
    SPACE = 8
    REALS = 4
    FEWEST_SORTED = 24  # pivots; a smaller front has no long runs to gain

cdef uint32_t GOLDEN = 2654435761u  # near 2³² over the golden ratio: Knuth's multiplicative hash


cdef struct Child:
    double key
    int64_t front


cdef struct Columns:  # of L, in their order of elimination
    int32_t n
    const int32_t* order
    const int32_t* parent
    const int32_t* count
    int32_t* top  # the supernode of each, named by its last column
    int32_t* space  # for any step: SPACE numbers for each column and one more, ...
    double* reals  # ... and REALS of these


cdef struct Costs:
    double flop, update, front, zero


def fronts_of(row_starts, neighbours, order, parent, count, partner, twin, costs):
    """(order, start, boundary, parent) of the fronts, for the columns that `elimination_tree` has returned.

    Unless `twin` is None, the variables within each front are sorted too.
    """
    cdef const int64_t* starts = longs(row_starts)
    cdef const int32_t* adjacent = ints(neighbours)
    cdef Py_ssize_t n = len(order), room = len(row_starts)
    scratch = new_doubles((REALS + (SPACE + 2) // 2) * room)
    cdef double* reals = doubles(scratch)
    cdef int32_t* top = <int32_t*>(reals + REALS * room)
    cdef Columns columns = Columns(n, ints(order), ints(parent), ints(count), top, top + room, reals)
    # A stored zero is also an entry, which every factorization computes, and which both sweeps read.
    cdef double per_zero = <double>costs.factor_entry + 2 * <double>costs.stored_zero
    cdef Costs prices = Costs(costs.flop, costs.update_entry, costs.front, per_zero)
    _amalgamate(columns, ints(partner), prices)
    _join_equal_leaves(starts, adjacent, columns, prices)
    cdef Py_ssize_t fronts = 0, j
    for j in range(n):
        fronts += top[j] == j
    result = new_ints(n + 3 * fronts + 1)
    cdef int32_t* found = ints(result)
    _arrange(columns, fronts, found, found + n)
    if twin is not None:
        _order_within_fronts(
            starts, adjacent, room - 1, columns, found, found + n, fronts, ints(partner), ints(twin))
    j = n + fronts + 1
    return (
        part_of(result, 0, n), part_of(result, n, j), part_of(result, j, j + fronts),
        part_of(result, j + fronts, j + 2 * fronts),
    )


def front_totals(starts, boundaries):
    """The sums over a tree's fronts of the flops, of the entries of L and of the boundaries' squares."""
    cdef const int32_t* start = ints(starts)
    cdef const int32_t* boundary = ints(boundaries)
    cdef double p, b, flops = 0, entries = 0, squares = 0
    cdef Py_ssize_t f
    for f in range(len(boundaries)):
        p, b = start[f + 1] - start[f], boundary[f]
        flops += 6 * p * b * (b + p + 1) + p * (p - 1) * (2 * p + 5)
        entries, squares = entries + p * (b + (p + 1) / 2), squares + b * b
    return flops / 6, entries, squares


def has_crowded_front(starts, boundaries, parents, double times, double least_order):
    """Whether the squares of some front's children's boundaries exceed so many `times` that of its order."""
    cdef const int32_t* start = ints(starts)
    cdef const int32_t* boundary = ints(boundaries)
    cdef const int32_t* parent = ints(parents)
    cdef Py_ssize_t fronts = len(parents), f
    space = new_doubles(fronts + 1)
    cdef double* squares = <double*>memset(doubles(space), 0, 8 * (fronts + 1)) + 1  # the roots' come first
    cdef double order
    for f in range(fronts):
        order = max(<double>(start[f + 1] - start[f] + boundary[f]), least_order)
        if squares[f] > times * order * order:
            return True
        squares[parent[f]] += <double>boundary[f] * boundary[f]
    return False


cdef inline bint _precedes(Child a, Child b) noexcept:
    return (a.key > b.key) | (a.key == b.key) & (a.front < b.front)


cdef inline void _sort(Child* children, int32_t count) noexcept:
    """By falling key, and then by rising front. It needs room for half as many behind them."""
    if count > FEW_CHILDREN:
        _merge_sort(children, count, children + count)
    elif count > 1:
        _insertion_sort(children, count)


cdef inline void _insertion_sort(Child* children, int32_t count) noexcept:
    cdef int32_t k, j
    cdef Child moved
    for k in range(1, count):
        moved, j = children[k], k
        while j > 0 and _precedes(moved, children[j - 1]):
            children[j] = children[j - 1]
            j -= 1
        children[j] = moved


cdef void _merge_sort(Child* children, int32_t count, Child* spare) noexcept:
    """Many children are mostly equal leaves, which are in order already."""
    if count <= FEW_CHILDREN:
        _insertion_sort(children, count)
        return
    cdef int32_t half = count // 2, left = 0, right = half
    cdef bint takes_right
    _merge_sort(children, half, spare)
    _merge_sort(children + half, count - half, spare)
    if _precedes(children[half - 1], children[half]):
        return
    memcpy(spare, children, half * sizeof(Child))
    while left < half and right < count:
        takes_right = _precedes(children[right], spare[left])
        children[left + right - half] = (children + right if takes_right else spare + left)[0]
        left, right = left + (not takes_right), right + takes_right
    memcpy(children + left + right - half, spare + left, (half - left) * sizeof(Child))


cdef void _amalgamate(Columns columns, const int32_t* partner, Costs costs) noexcept:
    """Finds the supernodes. Partners share one.

    A child joins its parent when all the zeros of the merged front cost less than a front of its own.
    """
    cdef int32_t n = columns.n, j, child, above, k, children
    cdef double extra, zeros
    cdef bint is_free
    cdef const int32_t* order = columns.order
    cdef const int32_t* count = columns.count
    cdef int32_t* top = columns.top
    cdef int32_t* pivots = columns.space
    cdef int32_t* eldest = pivots + n
    cdef int32_t* sibling = eldest + n
    cdef int32_t* last_child = sibling + n
    cdef double* waste = columns.reals
    cdef Child* sorted_children = <Child*>(waste + n)
    for j in range(n):
        top[j], pivots[j], eldest[j], waste[j], last_child[j] = j, 1, -1, 0, -1

    # Chains that cost no zeros, and pairs. The first of a pair is the last child of the second. If it takes
    # on zeros, its own last child would too, so it is marked as having none.
    for j in range(n - 2, -1, -1):
        above = columns.parent[j]
        if above < 0:
            continue
        last_child[above] = max(last_child[above], j)
        is_free = last_child[above] == j and count[j] == count[above] + 1
        if is_free or (partner[order[j]] == order[above] and last_child[above] in (j, n)):
            top[j], last_child[j] = top[above], -1 if is_free else n
            pivots[top[j]] += 1
        else:
            sibling[j] = eldest[top[above]]
            eldest[top[above]] = j

    for j in range(n):
        if eldest[j] < 0:
            continue
        children, child = 0, eldest[j]
        while child >= 0:
            sorted_children[children] = Child(count[child], child)
            children += 1
            child = sibling[child]
        _sort(sorted_children, children)
        for k in range(children):
            child = sorted_children[k].front
            zeros = pivots[j] + count[j] - count[child]  # in each of the child's columns
            extra = costs.zero + costs.flop * (2.0 * count[child] + pivots[child] + zeros)
            extra = waste[child] + waste[j] + pivots[child] * zeros * extra
            if extra <= costs.front + costs.update * 0.5 * count[child] * count[child]:
                top[child], waste[j] = j, extra
                pivots[j] += pivots[child]
    for j in range(n - 1, -1, -1):
        top[j] = top[top[j]]


cdef bint _same_neighbours(const int64_t* starts, const int32_t* adjacent, int32_t v, int32_t u) noexcept:
    """Whether two lists agree, apart from the loops of v and u."""
    cdef int64_t at, other = starts[u]
    if starts[v + 1] - starts[v] != starts[u + 1] - other:
        return False
    for at in range(starts[v], starts[v + 1]):
        if adjacent[at] != v:
            other += adjacent[other] == u
            if adjacent[other] != adjacent[at]:
                return False
            other += 1
    return True


cdef void _join_equal_leaves(
    const int64_t* starts, const int32_t* adjacent, Columns columns, Costs costs
) noexcept:
    """Leaves of one column that have the same rows, as under dense rows, share fronts. With k pivots in
    each, a pivot costs 1 / k of a front and its contribution, and k / 2 zeros."""
    cdef const int32_t* order = columns.order
    cdef const int32_t* parent = columns.parent
    cdef const int32_t* count = columns.count
    cdef int32_t* top = columns.top
    cdef int32_t[1 << HASH_BITS] host, guests
    cdef int32_t j, v, other, most = 0
    cdef int64_t at
    cdef uint32_t key
    cdef int32_t* children = columns.space  # by parent, after the roots
    memset(children, 0, (columns.n + 1) * sizeof(int32_t))
    for j in range(columns.n):
        children[parent[j] + 1] += 1
    for j in range(columns.n + 1):
        most = max(most, children[j])
    if most < CROWD:
        return
    memset(guests, 0, sizeof(guests))
    for j in range(columns.n - 1, -1, -1):
        if children[parent[j] + 1] < CROWD or top[j] != j or count[j] == 0 or children[j + 1]:
            continue
        v, key = order[j], 0
        for at in range(starts[v], starts[v + 1]):
            if adjacent[at] != v:
                key = (key + adjacent[at] + 1) * GOLDEN
        key >>= 32 - HASH_BITS
        other = host[key] if guests[key] else j
        if (
            0 < costs.zero * guests[key] * guests[key] < 2 * costs.front + costs.update * count[j] * count[j]
            and count[other] == count[j]
            and _same_neighbours(starts, adjacent, v, order[other])
        ):
            top[j] = other
            guests[key] += 1
        else:
            host[key], guests[key] = j, 1


cdef void _arrange(Columns columns, int32_t fronts, int32_t* new_order, int32_t* start) noexcept:
    """Writes the supernodes in the postorder with the smallest stack. Their boundaries follow their
    starts, and then their parents."""
    cdef int32_t n = columns.n, j, f = 0, child, k, children
    cdef const int32_t* parent = columns.parent
    cdef const int32_t* top = columns.top
    cdef int32_t* front = columns.space
    for j in range(n):
        front[j] = f
        f += top[j] == j

    # Front number `fronts` stands above the roots.
    cdef int32_t* pivots = front + n
    cdef int32_t* below = pivots + fronts + 1
    cdef int32_t* eldest = below + fronts + 1
    cdef int32_t* sibling = eldest + fronts + 1
    cdef int32_t* above = sibling + fronts + 1
    cdef int32_t* size = above + fronts + 1
    cdef int32_t* offset = size + fronts + 1  # of a subtree, first within its parent's
    for f in range(fronts + 1):
        pivots[f], below[f], eldest[f], size[f], offset[f] = 0, 0, -1, 1, 0
    for j in range(n):
        f = front[j] = front[top[j]]
        pivots[f] += 1
        if top[j] == j:
            below[f] = columns.count[j]
            above[f] = front[top[parent[j]]] if parent[j] >= 0 else fronts
    for f in range(fronts - 1, -1, -1):
        sibling[f] = eldest[above[f]]
        eldest[above[f]] = f

    # Children go in falling order of their peak less the block that they leave on the stack.
    cdef double* peak = columns.reals
    cdef Child* sorted_children = <Child*>&peak[fronts + 1]
    cdef double stack
    for f in range(fronts + 1):
        children, child = 0, eldest[f]
        while child >= 0:
            sorted_children[children] = Child(peak[child] - <double>below[child] * below[child], child)
            children += 1
            child = sibling[child]
        _sort(sorted_children, children)
        stack = peak[f] = 0
        for k in range(children):
            child = sorted_children[k].front
            peak[f] = max(peak[f], stack + peak[child])
            stack += <double>below[child] * below[child]
            offset[child] = size[f] - 1
            size[f] += size[child]
        peak[f] = max(peak[f], stack + <double>(pivots[f] + below[f]) * (pivots[f] + below[f]))

    cdef int32_t* boundary = start + fronts + 1
    cdef int32_t* new_parent = boundary + fronts
    cdef int32_t* number = sibling
    cdef int32_t* cursor = eldest
    start[0] = 0
    for f in range(fronts - 1, -1, -1):
        offset[f] += offset[above[f]]
        k = number[f] = offset[f] + size[f] - 1
        start[k + 1], boundary[k] = pivots[f], below[f]
        new_parent[k] = number[above[f]] if above[f] < fronts else -1
    for k in range(fronts):
        cursor[k] = start[k]
        start[k + 1] += start[k]
    for j in range(n):
        k = number[front[j]]
        new_order[cursor[k]] = columns.order[j]
        cursor[k] += 1


cdef void _order_within_fronts(
    const int64_t* starts, const int32_t* adjacent, int32_t n, Columns columns, int32_t* order,
    const int32_t* start, int32_t fronts, const int32_t* partner, const int32_t* twin,
) noexcept:
    """Sorts the variables of each larger front by their earliest neighbour. Partners stay together.

    A separator then follows the dissection of the part before it. So the rows that a descendant has in it
    come in long runs, and each block of its rows is a compact patch, as low-rank blocks need.
    """
    cdef int32_t f, k, v, first, count, earliest = 0
    cdef int64_t at
    cdef int32_t* position = columns.space
    cdef Child* rows = <Child*>columns.reals
    for v in range(n):
        position[v] = n
    for k in range(columns.n):
        position[order[k]] = k
    for f in range(fronts):
        first, count = start[f], start[f + 1] - start[f]
        if count < FEWEST_SORTED:
            continue
        for k in range(count):
            v = order[first + k]
            fetch_ahead(starts, adjacent, &order[first + k], count - k)
            if k == 0 or twin[v] != twin[order[first + k - 1]]:
                earliest = first
                for at in range(starts[v], starts[v + 1]):
                    earliest = min(earliest, position[adjacent[at]])
            rows[k] = Child(-earliest, <int64_t>k << 32 | v)
            if k > 0 and partner[v] == order[first + k - 1]:
                rows[k].key = rows[k - 1].key = max(rows[k].key, rows[k - 1].key)
        _sort(rows, count)
        for k in range(count):
            v = order[first + k] = <int32_t>(rows[k].front & 0xFFFFFFFFLL)
            position[v] = first + k
