"""The cost of fronts with and without delays. numeric/patience.py says what it is for."""

from lbl_dist.kernels.frontal.forest cimport Indexed, indexed


def front_cost(double own, double rows):
    return cost_of(own, rows)


def front_surplus(double own, double boundary, double delayed):
    return surplus_of(own, boundary, delayed)


def rough_sizes(arrays):
    """Bounds on a forest's planned flops and entries of L, the rows of its largest front, and its cost."""
    cdef Indexed forest = indexed(arrays)
    cdef double flops = 0, entries = 0, most = 0, cost = 0, own, rows
    cdef Py_ssize_t front
    for front in range(forest.fronts):
        own = forest.own[front]
        rows = own + forest.boundary_start[front + 1] - forest.boundary_start[front]
        flops, entries, most = flops + own * rows * rows, entries + own * rows, max(most, rows)
        cost += cost_of(own, rows)
    return flops, entries, most, cost
