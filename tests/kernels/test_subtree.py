"""The loop over fronts, on a dense matrix cut into a chain: its factor, its counts, and its memory."""

from types import SimpleNamespace

import numpy as np
import pytest
from scalar_kinds import each_kind, exact

from lbl_dist.kernels.frontal.fronts import Subtrees
from lbl_dist.kernels.frontal.panels import pivot_slots, strict_lower_entries
from lbl_dist.kernels.frontal.subtree import factor_fronts

pytestmark = pytest.mark.usefixtures("each_way_to_loop")


def chain(edges):
    """The forest in which front f eliminates the variables from edges[f] to edges[f + 1]."""
    n, fronts = edges[-1], len(edges) - 1
    starts = np.cumsum([0, *range(n, 0, -1)])
    return SimpleNamespace(
        numbers=np.arange(fronts, dtype=np.intc),
        first_slot=np.intc(edges[:-1]),
        own=np.intc(np.diff(edges)),
        parent=np.intc([*range(1, fronts), -1]),
        boundary_start=np.cumsum([0, *(n - stop for stop in edges[1:])]),
        boundary=np.intc([slot for stop in edges[1:] for slot in range(stop, n)]),
        child_start=np.array([0, *range(fronts)]),
        children=np.arange(fronts - 1, dtype=np.intc),
        entry_start=starts[:-1],
        entry_stop=starts[1:],
        entry_slot=np.intc(np.triu_indices(n)[1]),
    )


def factor(tree, count, a):
    n, flops = len(a), []
    diagonal, coupling, change = np.zeros((3, n), a.dtype)
    partner, signs = np.full(n, -1, np.intc), np.zeros(n, np.int8)
    pivots = SimpleNamespace(
        diagonal=diagonal, coupling=coupling, change=change, partner=partner, signs=signs
    )
    fronts = np.arange(count, dtype=np.intc)
    factor_fronts(tree, fronts, a.T[np.triu_indices(n)], pivots, flops.append)
    return np.diag(diagonal) + coupling[:, None] * (partner[:, None] == np.arange(n)), sum(flops)


@each_kind
@pytest.mark.parametrize("retain", [False, True])
@pytest.mark.parametrize("edges, width", [([0, 9], 4), ([0, 11, 12, 30, 41], 3), ([0, 60, 90, 140], 32)])
def test_fronts_with_delays_give_the_factor_and_leave_no_memory_without_an_owner(kind, retain, edges, width):
    n, fronts = edges[-1], len(edges) - 1
    a = kind.symmetric(np.random.default_rng(0), n)
    a[[0, 1], [-1, -2]] = a[[-1, -2], [0, 1]] = 1e4  # the first two columns must wait for the last two
    tree = Subtrees(chain(edges), a.dtype, kind.rule(), width, 0, retain)
    d, reported = factor(tree, fronts, a)

    panels, lower = tree.panels(0, fronts), exact(np.eye(n))
    rows, columns, values = strict_lower_entries(panels, a[:0, 0])
    lower[rows, columns] = values
    kind.assert_close(lower @ d @ kind.mirror(lower), a, abs(lower) @ abs(d) @ abs(lower).T, n)
    flops, entries, delayed, largest = totals = tree.totals()
    assert flops == reported == sum(r * (r + 2) for r in range(n))
    assert entries == n * (n + 1) / 2 and largest > 5e3
    waiting = np.cumsum(np.diff(edges) - np.bincount(pivot_slots(panels)[1], minlength=fronts))
    assert delayed == waiting.sum() and (waiting[:-1] >= 2).all()

    used = tree.used_bytes()
    assert retain or used <= panels.nbytes + 128 * (n + 1)  # L, whose segments are padded
    if not retain:
        del panels
        tree.restart(kind.rule())
    factor(tree, fronts, a)
    assert tree.totals() == totals and (not retain or tree.used_bytes() == used)


@each_kind
def test_a_restart_uses_the_same_memory_unless_the_last_factor_is_still_read(kind):
    edges, rng = [0, 60, 90, 140], np.random.default_rng(1)
    a, b = kind.symmetric(rng, 140), kind.symmetric(rng, 140)
    tree = Subtrees(chain(edges), a.dtype, kind.rule(), 32, 1 << 22, False)

    def entries(matrix):
        tree.restart(kind.rule())
        factor(tree, 3, matrix)
        return strict_lower_entries(tree.panels(0, 3), a[:0, 0])

    first, resident = entries(a), tree.resident_bytes()
    assert np.array_equal(entries(a), first) and tree.resident_bytes() == resident
    kept, other = tree.panels(0, 3), entries(b)
    assert np.array_equal(strict_lower_entries(kept, a[:0, 0]), first)
    assert not np.array_equal(other, first) and np.array_equal(entries(a), first)
