"""A real factor in double precision that one thread makes whole, in one call.

It chains the kernels that the ranks and the threads call one by one. It tells what it has measured, and the
caller turns to the policy of accuracy/ if that leaves a doubt.
"""

from collections import namedtuple

import numpy as np

from lbl_dist.kernels.core.inspection import Inspection

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, hypot
from libc.string cimport memcpy

from lbl_dist.kernels.core.arrays cimport address_of, doubles, new_doubles
from lbl_dist.kernels.core.probes cimport PROBE_COUNT, add_form
from lbl_dist.kernels.core.refinement cimport Refiner
from lbl_dist.kernels.core.survey cimport Compressed, Survey
from lbl_dist.kernels.dense.bunch_kaufman cimport Rule
from lbl_dist.kernels.dense.pivots cimport (
    Census, census_of, find_eigenvalues, invert, multiply_by_blocks, squares_over,
)
from lbl_dist.kernels.frontal.forest cimport Indexed, indexed
from lbl_dist.kernels.frontal.fronts cimport Pivots, Subtrees, Tally, new_subtrees
from lbl_dist.kernels.frontal.panels cimport Panels
from lbl_dist.kernels.frontal.substitution cimport sweep_panels
from lbl_dist.kernels.frontal.subtree cimport factor_run
from lbl_dist.kernels.sparse.doubled cimport Product, add_rounding_errors, fill_with_noise, subtract_exactly

cdef enum:  # the rows of WholeFactor.by_slot
    DIAGONAL
    COUPLING
    CHANGE
    INVERSE  # two rows, for the diagonal and the coupling
    PARTNER = INVERSE + 2  # integers, in its first half; the signs follow
    ROWS

PROBES = PROBE_COUNT
cdef Py_ssize_t MOST_SPARE_BYTES = 1 << 22  # new pages would cost a small factorization a third of its time
cdef double FAINT = 1e-25  # an entry of S A M that is larger is not just the error of doubled precision

cdef object zeros = np.zeros, DOUBLE = np.dtype(np.float64), new_tuple = tuple.__new__

Findings = namedtuple("Findings", (
    "unit",  # of the rule
    "largest",  # entry of S A S
    "flops", "entries", "delayed", "largest_met",  # of the Tally
    "nonzero", "negative", "two_by_two", "logarithm",  # of the Census
    "perturbed",
    "squares",  # the mean of `squares_over` for random vectors that L⁻¹ has swept
    "surplus",  # that delays have cost
))


@cython.final
cdef class Recipe:
    """What all factorizations with one plan and one rule share. With `has_unit`, the rule's sizes are
    relative to the largest entry. It keeps the memory of a small factor that has gone, for the next."""

    cdef Indexed forest
    cdef Py_ssize_t order, count, expected_bytes
    cdef const long long* rows  # by slot
    cdef const long long* places  # of the forest's entries in the pattern
    cdef object arrays
    cdef Rule rule
    cdef bint has_unit
    cdef int width
    cdef Subtrees spare_tree
    cdef object spare_work
    cdef object probes  # those of a small factor, which are copied faster than they are drawn

    def __cinit__(self, forest, rows, places, Rule rule, bint has_unit, int width, Py_ssize_t expected_bytes):
        self.forest, self.arrays = indexed(forest), (rows, places)
        self.order, self.count = len(rows), len(places)
        self.rows = <long long*>address_of(rows, 8 * self.order)
        self.places = <long long*>address_of(places, 8 * self.count)
        self.rule, self.has_unit, self.width, self.expected_bytes = rule, has_unit, width, expected_bytes

    cdef int draw_probes(self, double* y) except -1:
        """The same random vectors each time."""
        cdef Py_ssize_t size = PROBE_COUNT * self.order
        if self.probes is None and 8 * size <= MOST_SPARE_BYTES // 4:
            probes = new_doubles(size)
            fill_with_noise(doubles(probes), size, 0)
            self.probes = probes
        if self.probes is None:
            fill_with_noise(y, size, 0)
        else:
            memcpy(y, address_of(self.probes, 8 * size), 8 * size)
        return 0


@cython.final
@cython.no_gc_clear  # so that its fields are still there in __dealloc__
cdef class WholeFactor(Refiner):
    """L, D and D⁺ of S A S, with the survey of A itself."""

    cdef Recipe recipe
    cdef readonly Subtrees tree
    cdef readonly Panels panels
    cdef object by_slot
    cdef double* inverse
    cdef int* partner
    cdef readonly Py_ssize_t peak_bytes  # of the tree

    def __dealloc__(self):
        if self.panels is not None and self.is_small:
            self.recipe.spare_tree = self.tree

    @property
    def is_small(self):
        """Whether its memory will go back to the recipe."""
        return self.peak_bytes <= MOST_SPARE_BYTES

    def pivots(self):
        """The arrays of D, and the changes."""
        rows = self.by_slot.reshape(<int>ROWS, self.recipe.order)
        return rows[DIAGONAL], rows[COUPLING], rows[PARTNER].view(np.intc)[:self.recipe.order], rows[CHANGE]

    def divide_by(self, diagonal, coupling):
        """Replaces D⁺, as when more pivots are taken for zeros."""
        rows = self.by_slot.reshape(<int>ROWS, self.recipe.order)
        rows[INVERSE], rows[INVERSE + 1] = diagonal, coupling

    def null_forms(self, symmetric):
        """The mask of the pivots that are exactly zero, and their forms, as in accuracy/measures.py."""
        cdef Py_ssize_t n = self.recipe.order, k = PROBE_COUNT, size = n * k, slot, i, t
        cdef const double* diagonal = self.inverse + (DIAGONAL - INVERSE) * n
        cdef const double* scale = self.matrix.factors
        cdef const long long* rows = self.recipe.rows
        cdef Compressed pattern = self.matrix.pattern
        cdef double residual
        cdef bint is_exact = True
        mask, result = zeros(n, bool), zeros((3, k, k))
        cdef char* is_zero = <char*>address_of(mask, n)
        cdef double* forms = <double*>address_of(result, 8 * 3 * k * k)
        held = zeros(4 * size)
        cdef double* y = <double*>address_of(held, 8 * 4 * size)
        cdef double* mixed = y + size
        cdef double* high = y + 2 * size
        cdef double* low = y + 3 * size
        cdef const double* values = <double*>address_of(symmetric, 8 * pattern.entries)
        cdef Product product = Product(n, pattern.starts, pattern.columns, values, 1, mixed, k)
        with nogil:
            for slot in range(n):
                is_zero[slot] = diagonal[slot] == 0 and self.partner[slot] < 0
                if is_zero[slot]:
                    fill_with_noise(y + slot * k, k, slot)
            sweep_panels(self.panels, y, k, False)
            for slot in range(n):
                for t in range(k):
                    mixed[rows[slot] * k + t] = scale[rows[slot]] * y[slot * k + t]
            subtract_exactly(&product, high, low)
            for i in range(n):
                for t in range(k):
                    residual = -(high[i * k + t] + low[i * k + t])
                    if 0 < scale[i] * fabs(residual) < FAINT and is_unresolved(&product, i, t, residual):
                        residual = 0
                    high[i * k + t], is_exact = residual, is_exact & (residual == 0)
        if is_exact:
            return mask, result
        self.recipe.draw_probes(y)
        with nogil:
            for i in range(size):
                low[i] = DBL_EPSILON * high[i] * y[i]
            for slot in range(n):
                for t in range(k):
                    y[slot * k + t] = scale[rows[slot]] * high[rows[slot] * k + t]
            add_form(forms, mixed, high, n)
            add_rounding_errors(&product, low, 1)
            add_form(forms + 2 * k * k, mixed, low, n)
            sweep_panels(self.panels, y, k, True)
            memcpy(low, y, 8 * size)
            multiply_by_blocks(self.inverse, self.inverse + n, self.partner, n, low, k)
            add_form(forms + k * k, y, low, n)
        return mask, result

    def inspection(self, symmetric):
        """For a closer look at this factor of the values `symmetric`."""
        rows = self.recipe.arrays[0]
        return Inspection(self, self.panels, self.matrix, symmetric, rows, *self.pivots()[:3])

    cdef int sweep(self, const double* b, double* x, double* y) except -1 nogil:
        cdef Py_ssize_t n = self.recipe.order, slot
        cdef const long long* rows = self.recipe.rows
        cdef const double* scale = self.matrix.factors
        for slot in range(n):
            y[slot] = scale[rows[slot]] * b[rows[slot]]
        sweep_panels(self.panels, y, 1, True)
        multiply_by_blocks(self.inverse, self.inverse + n, self.partner, n, y, 1)
        sweep_panels(self.panels, y, 1, False)
        for slot in range(n):
            x[rows[slot]] = scale[rows[slot]] * y[slot]
        return 0


def factor_whole(Recipe recipe, Survey matrix, symmetric, int threads, double patience, Subtrees tree):
    """Factors the values `symmetric` under the survey's scaling, in the memory of `tree` if there is one.

    Returns the factor and its Findings.
    """
    cdef Py_ssize_t n = recipe.order, slot, perturbed = 0
    cdef WholeFactor factor = WholeFactor.__new__(WholeFactor)
    cdef Compressed pattern = matrix.pattern
    factor.recipe, factor.matrix, factor.by_slot = recipe, matrix, new_doubles(ROWS * n)
    cdef double* by_slot = doubles(factor.by_slot)
    factor.inverse, factor.partner = by_slot + INVERSE * n, <int*>(by_slot + PARTNER * n)
    cdef signed char* signs = <signed char*>(factor.partner + n)
    cdef Pivots pivots = Pivots(
        n, by_slot + DIAGONAL * n, by_slot + COUPLING * n, by_slot + CHANGE * n, factor.partner, signs)

    cdef Py_ssize_t room = max(recipe.count, PROBE_COUNT * n)  # for the entries, and later the probes
    held, recipe.spare_work = new_doubles(room) if recipe.spare_work is None else recipe.spare_work, None
    cdef double* work = <double*>address_of(held, 8 * room)
    cdef const double* values = <double*>address_of(symmetric, 8 * pattern.entries)
    cdef double largest = take_entries(recipe, pattern, values, matrix.factors, work) or 1
    cdef double unit = largest if recipe.has_unit else 1
    cdef Rule rule = recipe.rule
    rule.negligible, rule.floor = unit * rule.negligible, unit * rule.floor
    rule.perturbation *= unit
    for slot in range(n if rule.in_order else 0):
        signs[slot] = 1 if values[pattern.diagonal[recipe.rows[slot]]] > 0 else -1

    if tree is None:
        tree, recipe.spare_tree = recipe.spare_tree, None
    if tree is None:
        tree = new_subtrees(recipe.forest, DOUBLE, rule, recipe.width, recipe.expected_bytes, False)
    else:
        tree.restart(rule)
    factor.tree, tree.threads, tree.patience = tree, threads, patience
    tree.report = check_signals
    with nogil:
        factor_run(tree, NULL, 0, recipe.forest.fronts, work, &pivots)
    factor.peak_bytes = tree.large_pool.resident + tree.small_pool.resident
    factor.panels = tree.store.panels(0, recipe.forest.fronts)

    cdef double* eigenvalues = factor.inverse  # until that is made
    cdef double* diagonal = by_slot + DIAGONAL * n
    cdef double* coupling = by_slot + COUPLING * n
    cdef double squares
    cdef Census census
    recipe.draw_probes(work)
    with nogil:
        find_eigenvalues(diagonal, coupling, factor.partner, n, eigenvalues)
        census = census_of(eigenvalues, factor.partner, n, matrix.factors, n)
        sweep_panels(factor.panels, work, PROBE_COUNT, True)
        squares = squares_over(work, PROBE_COUNT, eigenvalues, factor.partner, n) / PROBE_COUNT
        invert(diagonal, coupling, factor.partner, n, factor.inverse)
        for slot in range(n if rule.perturbation != 0 else 0):
            perturbed += by_slot[CHANGE * n + slot] != 0
    if max(8 * room, factor.peak_bytes) <= MOST_SPARE_BYTES:
        recipe.spare_work = held
    cdef Tally tally = tree.total()
    return factor, new_tuple(Findings, (
        unit, largest, tally.flops, <long long>tally.entries, <long long>tally.delayed, tally.largest,
        census.nonzero, census.negative, census.two_by_two, census.logarithm, perturbed, squares,
        tree.surplus,
    ))


def check_signals(double flops):
    """So that Ctrl-C stops a long factorization."""
    PyErr_CheckSignals()


cdef double take_entries(
    Recipe recipe, Compressed pattern, const double* values, const double* scale, double* entries
) noexcept nogil:
    """The forest's entries of S A S. Returns the largest size among them."""
    cdef Py_ssize_t slot, at
    cdef const long long* places = recipe.places
    cdef const int* columns = pattern.columns
    cdef double left, most = 0
    for slot in range(recipe.order):
        left = scale[recipe.rows[slot]]
        for at in range(recipe.forest.entry_start[slot], recipe.forest.entry_stop[slot]):
            entries[at] = left * values[places[at]] * scale[columns[places[at]]]
            most = max(most, fabs(entries[at]))
    return most


cdef bint is_unresolved(Product* a, Py_ssize_t i, Py_ssize_t t, double total) noexcept nogil:
    """Whether the `total` of row i of A with vector t is within the error of doubled precision."""
    cdef double terms = 0
    cdef Py_ssize_t at
    for at in range(a.starts[i], a.starts[i + 1]):
        terms += fabs(a.values[at] * a.x[a.columns[at] * a.vectors + t])
    return fabs(total) <= DBL_EPSILON * DBL_EPSILON * terms


def sizes_of_forms(forms):
    """For three forms F, G and H in one array: the root mean squares of F − G, of G and of H."""
    cdef Py_ssize_t count = forms.nbytes // 24, at
    cdef const double* values = <double*>address_of(forms, 24 * count)
    cdef double difference = 0, second = 0, third = 0, entries = PROBE_COUNT
    for at in range(count):
        difference = hypot(difference, values[at] - values[count + at])
        second, third = hypot(second, values[count + at]), hypot(third, values[2 * count + at])
    return difference / entries, second / entries, third / entries
