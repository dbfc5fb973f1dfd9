"""The multifrontal loop over the fronts that one rank factors alone.

A front's rows are its own variables, those that its children delayed, and its boundary. The first two
are fully summed, and are eliminated panel by panel. A column that fails in one panel is carried into
the next, and after the last one it is delayed to the parent, which leaves it out if it is redundant.

fronts.pxd says who owns which memory. An argument named `like` only selects the scalar type.
"""

from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset
from posix.mman cimport MADV_NOHUGEPAGE, madvise

from lbl_dist.kernels.frontal.assembly cimport Scratch, assemble
from lbl_dist.kernels.frontal.congestion cimport surplus_of
from lbl_dist.kernels.frontal.forest cimport Lists
from lbl_dist.kernels.frontal.front_panel cimport Carry, PanelLists, factor_panel
from lbl_dist.kernels.frontal.fronts cimport LINE, Contribution, Front, Owned, Tally, move
from lbl_dist.kernels.frontal.light cimport LIGHT_BYTES, Light, factor_lightly
from lbl_dist.kernels.frontal.redundant cimport Destination, combine_redundant
from lbl_dist.kernels.frontal.store cimport begin_part
from lbl_dist.kernels.views cimport start_of

cdef double FLOPS_BETWEEN_REPORTS = 1e9  # a report calls Python, which costs nothing beside so many
cdef size_t PAGE = 1 << 16, HUGE_PAGE = 1 << 21  # the first is a multiple of every usual size


cdef struct Work:
    # What each front uses in its turn.
    Front front
    Carry carry
    Pivots* by_slot
    Light light
    PanelLists panel
    Scratch assembly


def factor_fronts(Subtrees tree, const int[::1] fronts, scalar[::1] values, pivots, report):
    """`factor_run` on arrays. D and E go to `pivots`; report(flops) is called now and then, and last."""
    cdef scalar[::1] diagonal = pivots.diagonal, coupling = pivots.coupling, change = pivots.change
    cdef int[::1] partner = pivots.partner
    cdef const signed char[::1] signs = pivots.signs
    cdef Pivots by_slot = Pivots(
        diagonal.shape[0], start_of(diagonal), start_of(coupling), start_of(change), start_of(partner),
        start_of(signs),
    )
    cdef scalar* entries = start_of(values)
    tree.report = report
    try:
        with nogil:
            factor_run(tree, start_of(fronts), 0, fronts.shape[0], entries, &by_slot)
    finally:
        tree.report = None
    flops, tree.unreported = tree.unreported, 0
    report(flops)


cdef int factor_run(
    Subtrees tree, const int* fronts, int first, int stop, scalar* values, Pivots* pivots
) except -1 nogil:
    """Factors fronts[first:stop] in order, or without `fronts` those that have these numbers.

    `values` are the forest's entries. Every slot that is eliminated gets its part of `pivots`.
    """
    cdef Work work
    cdef Lists* lists = borrow_lists(tree, pivots.slots, &work)
    cdef int at
    work.by_slot, work.light.by_slot, work.light.values = pivots, pivots[0], values
    try:
        for at in range(first, stop):
            factor_front(tree, at if fronts == NULL else fronts[at], &work, values)
        tree.store.close()
        tree.forest.take_back(lists)
        lists = NULL
    finally:
        free(lists)  # an exception may leave marks in them
        tree.rule.allowance = 0  # for the shared fronts
    return 0


cdef Lists* borrow_lists(Subtrees tree, Py_ssize_t slots, Work* work) except NULL nogil:
    """No front has more rows than the rank has slots. The pages that none reaches cost nothing."""
    cdef Lists* memory = tree.forest.lend()
    cdef bint is_new = memory == NULL or memory.slots <= slots
    cdef Py_ssize_t room = slots + 1 if is_new else memory.slots
    cdef size_t size
    if is_new:
        free(memory)
        size = 2 * LINE + LIGHT_BYTES + room * (sizeof(Owned) + sizeof(void*) + 7 * sizeof(int) + 1)
        memory = <Lists*>malloc(size)
        if memory == NULL:
            with gil:
                raise MemoryError("there is no memory left for the lists of a front")
        if size > 2 * HUGE_PAGE:  # where NumPy has asked for huge pages, each list would take one
            madvise(<void*>((<size_t>memory // PAGE + 1) * PAGE), (size // PAGE - 1) * PAGE, MADV_NOHUGEPAGE)
    memory.slots = room
    work.light.squares = <void*>((<size_t>(memory + 1) + LINE - 1) // LINE * LINE)
    work.front.blocks = <Owned*>(<char*>work.light.squares + LIGHT_BYTES)
    work.front.columns = <void**>(work.front.blocks + room)
    cdef int* lists = <int*>(work.front.columns + room)
    work.front.slots, work.carry = lists, Carry(Owned(NULL, 0), 0, lists + room, NULL, 0)
    work.panel = PanelLists(lists + 2 * room, lists + 3 * room)
    work.assembly = Scratch(lists + 4 * room, lists + 5 * room, lists + 6 * room, <char*>(lists + 7 * room))
    work.light.position = work.assembly.position
    if is_new:
        memset(work.assembly.redundant, 0, room)
    return memory


cdef inline int factor_front(Subtrees tree, int index, Work* work, scalar* values) except -1 nogil:
    cdef Tally* tally = &tree.tally
    if tree.retain:
        tree.forget(index)
        tally = &tree.tallies[index]
    cdef double entries_before = tree.store.entries, flops_before = tally.flops
    work.front.tally = work.light.tally = tally
    begin_part(tree.store, index)
    if tree.rule.last_resort < tree.rule.threshold:
        tree.rule.allowance = allowance_of(tree, index)
    if factor_lightly(tree, index, &work.light, values):
        note_progress(tree, tally.flops - flops_before)
    else:
        factor_in_panels(tree, index, work, values)
    tally.entries += tree.store.entries - entries_before
    return 0


cdef int allowance_of(Subtrees tree, int index) noexcept nogil:
    """The columns that a front may delay: its share of those that would double its parent's rows."""
    cdef int parent = tree.forest.parent[index]
    if parent < 0:
        return 0
    cdef long long siblings = tree.forest.child_start[parent + 1] - tree.forest.child_start[parent]
    cdef long long boundary = tree.forest.boundary_start[parent + 1] - tree.forest.boundary_start[parent]
    return (tree.forest.own[parent] + boundary) // siblings


cdef int factor_in_panels(Subtrees tree, int index, Work* work, scalar* values) except -1 nogil:
    """The front and the carry own nothing before this, and nothing after it."""
    cdef Front* front = &work.front
    cdef int block
    front.index = index
    if has_delays(tree, index):
        eliminate_redundant(tree, index, work, <scalar*>work.by_slot.change)
    assemble(tree, front, &work.assembly, values)
    cdef int panels = (front.summed + front.width - 1) // front.width
    for block in range(panels):
        note_progress(tree, factor_panel(tree, front, block, &work.carry, work.by_slot, &work.panel, values))
    return contribute(tree, front, panels, &work.carry, values)


cdef inline bint has_delays(Subtrees tree, int index) noexcept nogil:
    cdef long long at
    for at in range(tree.forest.child_start[index], tree.forest.child_start[index + 1]):
        if tree.contributions[tree.forest.children[at]].delayed:
            return True
    return False


cdef int eliminate_redundant(Subtrees tree, int index, Work* work, scalar* change) except -1 nogil:
    """Makes zero pivots of the redundant columns that the children delay, and marks them for the assembly.

    If the others exhaust the tree's patience, they go the same way, and the factor is void.
    """
    cdef const int* children = tree.forest.children + tree.forest.child_start[index]
    cdef Py_ssize_t count = tree.forest.child_start[index + 1] - tree.forest.child_start[index], at
    cdef Destination to = Destination(
        tree.forest.numbers[index], work.assembly.redundant, work.assembly.position)
    cdef int k, slot, delayed = 0
    combine_redundant(tree, children, count, &to, tree.store, change)
    for at in range(count):
        for k in range(tree.contributions[children[at]].delayed):
            delayed += not to.redundant[tree.contributions[children[at]].slots[k]]
    tree.surplus += surplus_of(
        tree.forest.own[index], tree.forest.boundary_start[index + 1] - tree.forest.boundary_start[index],
        delayed,
    )
    for at in range(count):
        for k in range(tree.contributions[children[at]].delayed):
            slot = tree.contributions[children[at]].slots[k]
            to.redundant[slot] |= tree.surplus > tree.patience
            if to.redundant[slot]:
                (<scalar*>work.by_slot.diagonal)[slot] = (<scalar*>work.by_slot.coupling)[slot] = 0
                work.by_slot.partner[slot] = -1
    return 0


cdef int contribute(Subtrees tree, Front* front, int panels, Carry* carry, scalar* like) except -1 nogil:
    """Makes the front's contribution: the blocks behind its panels move there, and the carry is copied."""
    cdef int boundary = front.rows - front.summed, block, j
    cdef Py_ssize_t rows = carry.count + boundary
    cdef Contribution* result = tree.new_contribution(front.index, carry.count, boundary)
    for block in range(panels, front.block_count):
        result.blocks[block - panels] = move(&front.blocks[block]).memory
    memcpy(result.slots, carry.slots, carry.count * sizeof(int))
    memcpy(result.slots + carry.count, front.slots + front.summed, boundary * sizeof(int))
    for j in range(carry.count):
        memcpy(
            <scalar*>result.delayed_columns + j * rows, <scalar*>carry.entries + j * carry.ld,
            rows * sizeof(scalar),
        )
    front.tally.delayed += carry.count
    tree.give(&carry.storage)
    carry.count = 0
    if boundary == 0:  # a root has no parent to use it
        return tree.drop_contribution(front.index)
    return tree.park(front.index)


cdef inline int note_progress(Subtrees tree, double flops) except -1 nogil:
    tree.unreported += flops
    if tree.unreported >= FLOPS_BETWEEN_REPORTS:
        flops, tree.unreported = tree.unreported, 0
        with gil:
            if tree.report is not None:
                tree.report(flops)
    return 0
