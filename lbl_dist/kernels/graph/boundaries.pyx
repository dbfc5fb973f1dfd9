"""The symbolic factorization of one rank's fronts: the rows below each front's pivots."""

from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset

from lbl_dist.kernels.core.arrays cimport (
    counting_ints, filled_ints, flags, ints, longs, new_ints, new_longs, part_of,
)
from lbl_dist.kernels.graph.helpers cimport fetch_ahead


cpdef tuple front_boundaries(
    first_slots, pivots, family, entry_starts, entry_stops, entry_slots, bounds, list given
):
    """boundary(f) = the rows of f's entries and of its children's boundaries that lie behind f's pivots.

    The arrays are those of a `Forest`, with a `family` from `children_of`. The first fronts were factored
    elsewhere, and their boundaries are `given`. `bounds` limit the sizes of all.
    Returns (boundary_start, boundary), each front's slots in rising order.
    """
    cdef const int32_t* first_slot = ints(first_slots)
    cdef const int32_t* own = ints(pivots)
    cdef const int64_t* child_start = longs(family[0])
    cdef const int32_t* children = ints(family[1])
    cdef const int64_t* entry_start = longs(entry_starts)
    cdef const int64_t* entry_stop = longs(entry_stops)
    cdef const int32_t* entry_slot = ints(entry_slots)
    cdef const int32_t* bound = ints(bounds)
    cdef Py_ssize_t fronts = len(pivots), slots = len(entry_starts), known = len(given)
    cdef int64_t at, inner, filled = 0, room = 0
    cdef int32_t f, slot, column, behind
    for f in range(fronts):
        room += bound[f]
    starts, rows = new_longs(fronts + 1), new_ints(room + slots + 1)
    space = new_longs(slots + 2 + fronts + (room + 1) // 2)
    cdef int64_t* start = longs(starts)
    cdef int32_t* boundary = ints(rows)
    cdef int32_t* seen_by = <int32_t*>memset(longs(space), -1, 4 * slots)
    start[0] = 0
    for f in range(fronts):
        behind = first_slot[f] + own[f]
        if f < known:
            memcpy(boundary + filled, ints(given[f]), 4 * len(given[f]))
            filled += len(given[f])
        for at in range(child_start[f], child_start[f + 1]):
            for inner in range(start[children[at]], start[children[at] + 1]):
                slot = boundary[inner]
                boundary[filled] = slot
                filled += (slot >= behind) & (seen_by[slot] != f)
                seen_by[slot] = f
        for column in range(first_slot[f], behind):
            for at in range(entry_start[column], entry_stop[column]):
                slot = boundary[filled] = entry_slot[at]
                filled += (slot >= behind) & (seen_by[slot] != f)
                seen_by[slot] = f
        if filled > room:
            raise AssertionError("the fronts are larger than the assembly tree says")
        start[f + 1] = filled
    sort_lists(start, boundary, fronts, slots, longs(space))
    return starts, part_of(rows, 0, filled)


cdef void sort_lists(
    const int64_t* start, int32_t* items, Py_ssize_t lists, Py_ssize_t limit, int64_t* space
) noexcept:
    """Transposing twice sorts all of them at once. The items are below `limit`. `space` has room for
    limit + 2 + lists numbers, and then for the items."""
    cdef int64_t count = start[lists], at
    cdef int32_t k, item
    cdef int64_t* holders_start = <int64_t*>memset(space, 0, 8 * (limit + 2))
    cdef int64_t* cursor = <int64_t*>memcpy(holders_start + limit + 2, start, 8 * lists)
    cdef int32_t* holders = <int32_t*>(cursor + lists)
    for at in range(count):
        holders_start[<int64_t>items[at] + 2] += 1
    for at in range(limit):
        holders_start[at + 2] += holders_start[at + 1]
    for k in range(lists):
        for at in range(start[k], start[k + 1]):
            holders[holders_start[items[at] + 1]] = k
            holders_start[items[at] + 1] += 1
    for item in range(limit):
        for at in range(holders_start[item], holders_start[item + 1]):
            items[cursor[holders[at]]] = item
            cursor[holders[at]] += 1


def rows_reaching(graph, tree, nearest_junction, is_above):
    """For each junction, the later variables with a neighbour whose front has it as its nearest junction.
    Only those of the fronts that are above a junction, and those of the halo, can be such.

    Returns (first, places): front f has places[first[f] : first[f + 1]] of the order, which the halo follows.
    """
    cdef const int64_t* starts = longs(graph.starts)
    cdef const int32_t* adjacent = ints(graph.adjacent)
    cdef const int32_t* order = ints(tree.order)
    cdef const int32_t* start = ints(tree.start)
    cdef const int32_t* nearest = ints(nearest_junction)
    cdef const uint8_t* above = flags(is_above)
    cdef int32_t size = graph.size, inner = len(tree.order), fronts = len(tree.parent), f, k, v, junction
    cdef int64_t at
    by_vertex, by_front = filled_ints(size, -1), new_ints(fronts)
    firsts, result = new_longs(fronts + 2), None
    cdef int32_t* junction_of = ints(by_vertex)
    cdef int32_t* latest = ints(by_front)
    cdef int64_t* first = <int64_t*>memset(longs(firsts), 0, 8 * (fronts + 2))
    cdef int32_t* places = NULL
    cdef bint is_counting
    for f in range(fronts):
        for k in range(start[f], start[f + 1]):
            junction_of[order[k]] = nearest[f]
    for is_counting in True, False:
        memset(latest, -1, 4 * <size_t>fronts)
        for f in range(fronts + 1):
            if f < fronts and not above[f]:
                continue
            for k in range(start[f], start[f + 1] if f < fronts else size):
                v = order[k] if k < inner else k
                for at in range(starts[v], starts[v + 1]):
                    junction = junction_of[adjacent[at]]
                    if junction < 0 or latest[junction] == k or k < start[junction + 1]:
                        continue
                    if not is_counting:
                        places[first[junction + 1]] = k
                    first[junction + 1 + is_counting] += 1
                    latest[junction] = k
        if is_counting:
            for f in range(fronts):
                first[f + 2] += first[f + 1]
            result = new_ints(first[fronts + 1])
            places = ints(result)
    return firsts, result


def whole_forest(row_starts, row_columns, tree):
    """For a whole symmetric pattern and its `AssemblyTree`, whose labels are the slots.

    Returns the fields of a `Forest`, the label of each row, the order in 64 bits, and the places of the
    forest's entries in the pattern.
    """
    cdef const int64_t* starts = longs(row_starts)
    cdef const int32_t* columns = ints(row_columns)
    cdef const int32_t* order = ints(tree.order)
    cdef Py_ssize_t n = len(row_starts) - 1, room = (len(row_columns) + n) // 2, fronts = len(tree.parent)
    row_labels, rows, column_starts = new_ints(n), new_longs(n), new_longs(n + 1)
    places, entry_labels, pivots = new_longs(room), new_ints(room), new_ints(fronts)
    cdef int32_t* label = ints(row_labels)
    cdef int64_t* row = longs(rows)
    cdef int64_t* start = longs(column_starts)
    cdef int64_t* place = longs(places)
    cdef int32_t* entry_label = ints(entry_labels)
    cdef int64_t at, filled = 0
    cdef int32_t k, other
    for k in range(n):
        label[order[k]], row[k] = k, order[k]
    start[0] = 0
    for k in range(n - 1):
        fetch_ahead(starts, columns, order + k, n - k)
        for at in range(starts[order[k]], starts[order[k] + 1]):
            other = label[columns[at]]
            place[filled], entry_label[filled] = at, other
            filled += other >= k
        start[k + 1] = filled
    if n:  # the last column has only its diagonal, and no room for the others
        at = starts[order[n - 1]]
        while columns[at] != order[n - 1]:
            at += 1
        place[filled], entry_label[filled], start[n] = at, n - 1, filled + 1

    cdef const int32_t* first = ints(tree.start)
    cdef int32_t* own = ints(pivots)
    for k in range(fronts):
        own[k] = first[k + 1] - first[k]
    first_slots, family = part_of(tree.start, 0, fronts), children_of(tree.parent)
    entries = part_of(column_starts, 0, n), part_of(column_starts, 1, n + 1), entry_labels
    boundaries = front_boundaries(
        first_slots, pivots, family, entries[0], entries[1], entries[2], tree.boundary, [])
    forest = (counting_ints(fronts), first_slots, pivots, tree.parent) + family + entries + boundaries
    return forest, row_labels, rows, places


def unit_weights(Py_ssize_t count):
    return filled_ints(count, 1)


cpdef tuple children_of(parents):
    """(child_start, children) of a forest. The roots, whose parent is -1, come before the first start."""
    cdef const int32_t* parent = ints(parents)
    cdef Py_ssize_t f, fronts = len(parents)
    starts, result = new_longs(fronts + 2), new_ints(fronts)
    cdef int64_t* start = <int64_t*>memset(longs(starts), 0, 8 * (fronts + 2))
    cdef int32_t* children = ints(result)
    for f in range(fronts):
        start[parent[f] + 2] += 1
    for f in range(fronts):
        start[f + 1] += start[f]
    for f in range(fronts):
        children[start[parent[f] + 1]] = f
        start[parent[f] + 1] += 1
    return part_of(starts, 0, fronts + 1), result


def places_among(distinct_numbers, wanted_numbers):
    """np.searchsorted, for rising numbers that come in few runs, as a rank's labels do."""
    cdef const int32_t* numbers = ints(distinct_numbers)
    cdef const int32_t* wanted = ints(wanted_numbers)
    cdef Py_ssize_t count = len(distinct_numbers), runs = 0, run = 0, length, at
    if count == 0:
        return filled_ints(len(wanted_numbers), 0)
    result, space = new_ints(len(wanted_numbers)), new_ints(2 * count + 2)
    cdef int32_t* place = ints(result)
    cdef int32_t* first_place = ints(space)  # by run
    cdef int32_t* first_number = first_place + count + 1
    for at in range(count):
        first_place[runs], first_number[runs] = at, numbers[at]
        runs += at == 0 or numbers[at] > numbers[at - 1] + 1
    first_place[runs], first_number[runs] = count, INT32_MAX
    for at in range(len(wanted_numbers)):
        if not first_number[run] <= wanted[at] < first_number[run + 1]:
            run, length = 0, runs
            while length > 1:  # a bisection without branches
                run += length // 2 * (first_number[run + length // 2] <= wanted[at])
                length -= length // 2
        length = max(<int64_t>wanted[at] - first_number[run], 0)
        place[at] = min(first_place[run] + length, first_place[run + 1])
    return result
