"""The light step, on small random trees: its factor must rebuild the matrix, with masks and without."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from scalar_kinds import Kind, each_kind, exact

from lbl_dist.kernels.frontal.fronts import Subtrees
from lbl_dist.kernels.frontal.panels import pivot_slots, strict_lower_entries
from lbl_dist.kernels.frontal.subtree import factor_fronts

pytestmark = pytest.mark.usefixtures("each_way_to_loop")

# The most pivots and boundary rows of a front: one vector, two, several, and some too large for the step.
each_size = pytest.mark.parametrize("most", [2, 7, 20, 55])


def random_forest(rng, most, fronts=7):
    """A forest, and the pattern that fills its fronts."""
    own = rng.integers(1, most + 1, fronts)
    edges = np.cumsum([0, *own])
    parent = np.array([*(rng.integers(f + 1, fronts) for f in range(fronts - 1)), -1])
    rows, pattern = [np.arange(*edges[f : f + 2]) for f in range(fronts)], np.zeros((edges[-1],) * 2, bool)
    for f in reversed(range(fronts)):
        if parent[f] >= 0:
            chosen = rng.permutation(rows[parent[f]])[: rng.integers(1, most + 1)]
            rows[f] = np.append(rows[f], np.sort(chosen))
        pattern[edges[f] : edges[f + 1], rows[f]] = True
    pattern = np.triu(pattern)
    ends = np.cumsum(pattern.sum(axis=1))
    boundaries = [rows[f][own[f] :] for f in range(fronts)]
    return pattern | pattern.T, SimpleNamespace(
        numbers=np.arange(fronts, dtype=np.intc),
        first_slot=np.intc(edges[:-1]),
        own=np.intc(own),
        parent=np.intc(parent),
        boundary_start=np.cumsum([0, *map(len, boundaries)]),
        boundary=np.intc(np.concatenate(boundaries)),
        child_start=np.bincount(parent + 1, minlength=fronts + 1).cumsum(),
        children=np.intc(np.argsort(parent, kind="stable")),
        entry_start=np.append(0, ends[:-1]),
        entry_stop=ends,
        entry_slot=np.intc(np.nonzero(pattern)[1]),
    )


def eliminated(kind, forest, pattern, a, signs=None, **rule):
    n = len(a)
    diagonal, coupling, change = np.full((3, n), np.nan, a.dtype)
    partner, signs = np.full(n, n, np.intc), np.zeros(n, np.int8) if signs is None else signs
    pivots = SimpleNamespace(
        diagonal=diagonal, coupling=coupling, change=change, partner=partner, signs=signs
    )
    tree = Subtrees(forest, a.dtype, kind.rule(**rule), 256, 0, False)
    factor_fronts(tree, forest.numbers, a.T[np.triu(pattern)], pivots, float)
    return tree, pivots


def factored(kind, forest, pattern, a, signs=None, **rule):
    """Checks A = L D Lᴴ + E, and that L is triangular in the order of its records."""
    n, (tree, pivots) = len(a), eliminated(kind, forest, pattern, a, signs, **rule)
    diagonal, coupling, change, partner = pivots.diagonal, pivots.coupling, pivots.change, pivots.partner
    panels, lower = tree.panels(0, len(forest.own)), exact(np.eye(n))
    rows, columns, values = strict_lower_entries(panels, a[:0, 0])
    lower[rows, columns] = values
    order = pivot_slots(panels)[0]
    assert sorted(order) == list(range(n)) and not np.triu(lower[np.ix_(order, order)], 1).any()
    d = exact(np.diag(diagonal) + coupling[:, None] * (partner[:, None] == np.arange(n)))
    assert np.array_equal(d, kind.mirror(d))
    perturbed = a + np.diag(change) if rule.get("perturbation") else a
    kind.assert_close(lower @ d @ kind.mirror(lower), perturbed, abs(lower) @ abs(d) @ abs(lower).T, n)
    flops, entries, delayed, _ = tree.totals()
    assert entries == len(values) + n
    return SimpleNamespace(lower=lower, order=order, delayed=delayed, flops=flops, **vars(pivots))


@each_kind
@each_size
def test_pivots_pass_the_threshold_or_are_delayed(kind, most):
    rng, delayed, paired = np.random.default_rng(0), 0, 0
    for _ in range(2 + 24 // most):
        pattern, forest = random_forest(rng, most)
        a = kind.symmetric(rng, len(pattern)) * pattern
        a[np.diag_indices(len(a))] *= rng.choice([0.01, 1, 5], len(a))
        result = factored(kind, forest, pattern, a, threshold=0.4)
        assert abs(result.lower).max() <= (8 if kind.is_complex else 2.8)  # a root's bound is the larger
        below = np.count_nonzero(result.lower, axis=0) - 1
        assert result.flops >= (below * (below + 2)).sum()
        delayed, paired = delayed + result.delayed, paired + (result.partner >= 0).sum()
    assert delayed and paired


@each_kind
def test_fronts_of_a_few_rows_keep_a_dominant_diagonal_in_order(kind):
    rng, shapes = np.random.default_rng(4), set()
    while len(shapes) < 16:
        pattern, forest = random_forest(rng, 4)
        n = len(pattern)
        a = kind.symmetric(rng, n) * pattern
        a = (a + np.diag(rng.choice([-3, 3], n) * abs(a).sum(axis=1))).astype(kind.dtype)
        result = factored(kind, forest, pattern, a)
        assert list(result.order) == list(range(n)) and not result.change.any()
        shapes |= {*zip(forest.own[:-1], np.diff(forest.boundary_start), strict=False)}


@each_kind
@each_size
def test_empty_rows_are_zero_pivots(kind, most):
    rng = np.random.default_rng(1)
    pattern, forest = random_forest(rng, most)
    a, empty = kind.symmetric(rng, len(pattern)) * pattern, rng.permutation(len(pattern))[:3]
    a[empty] = a[:, empty] = 0
    result = factored(kind, forest, pattern, a)
    assert set(np.flatnonzero((result.diagonal == 0) & (result.partner < 0))) == set(empty)


@each_kind
@each_size
@pytest.mark.parametrize("in_order", [False, True])
def test_static_pivoting_perturbs_and_never_delays(kind, most, in_order):
    rng = np.random.default_rng(2)
    pattern, forest = random_forest(rng, most)
    n, size = len(pattern), 2.0**-6
    signs = rng.choice([-1, 1], n).astype(np.int8)
    a = (kind.symmetric(rng, n) * pattern + np.diag(4.0 * n * signs)).astype(kind.dtype)
    a[0, : forest.own[0]] = a[: forest.own[0], 0] = 0
    rule = {"threshold": 0, "floor": size, "perturbation": size, "in_order": in_order}
    result = factored(kind, forest, pattern, a, signs, **rule)
    assert result.delayed == 0 and result.change[0] == (signs[0] if in_order else -1) * size
    assert not in_order or list(result.order) == list(range(n))


@each_kind
def test_the_bits_depend_neither_on_earlier_factors_nor_on_other_threads(kind):
    rng = np.random.default_rng(3)
    pattern, forest = random_forest(rng, 50, fronts=12)
    matrices = [kind.symmetric(rng, len(pattern)) * pattern for _ in range(2)]

    def bits(a):
        tree, pivots = eliminated(kind, forest, pattern, a)
        return pivots.diagonal.tobytes() + strict_lower_entries(tree.panels(0, 12), a[:0, 0])[2].tobytes()

    expected = list(map(bits, matrices))
    with ThreadPoolExecutor(4) as threads:
        found = list(threads.map(bits, [*matrices, np.full_like(matrices[0], np.nan)] * 8))
    assert found[0::3] == expected[:1] * 8 and found[1::3] == expected[1:] * 8


def star(leaves, own, hub):
    """A forest whose leaves each reach all rows of the root, and its pattern."""
    n, first = leaves * own + hub, own * np.arange(leaves + 1)
    pattern = np.eye(n, dtype=bool)
    pattern[:, -hub:] = True
    pattern = np.triu(pattern)
    ends = np.cumsum(pattern.sum(axis=1))
    return pattern | pattern.T, SimpleNamespace(
        numbers=np.arange(leaves + 1, dtype=np.intc),
        first_slot=np.intc(first),
        own=np.intc([*leaves * [own], hub]),
        parent=np.intc([*leaves * [leaves], -1]),
        boundary_start=hub * np.append(np.arange(leaves + 1), leaves),
        boundary=np.intc(np.tile(np.arange(n - hub, n), leaves)),
        child_start=np.array([*(leaves + 1) * [0], leaves]),
        children=np.arange(leaves, dtype=np.intc),
        entry_start=np.append(0, ends[:-1]),
        entry_stop=ends,
        entry_slot=np.intc(np.nonzero(pattern)[1]),
    )


@pytest.mark.parametrize("hub", [6, 72], ids=["light", "in panels"])
@pytest.mark.parametrize(
    ("pivots", "last_resort", "delayed"),
    [
        ([1e-4, 1e-4, 1], 1e-13, 2),
        ([1e-4, 1e-4, 1e-4], 1e-13, 0),
        ([1e-4, 1e-4, 1e-10], 1e-13, 1),
        ([1e-10, 1e-10, 1e-10], 1e-13, 0),
        ([1e-10, 1e-10, 1e-10], 1e-9, 3),
    ],
    ids=["within the allowance", "beyond it", "the worst still waits", "two steps", "no further"],
)
def test_the_threshold_falls_only_where_delays_would_crowd_the_parent(hub, pivots, last_resort, delayed):
    """Each leaf may delay two columns."""
    pattern, forest = star(hub // 2, 3, hub)
    a = 1.0 * pattern
    np.fill_diagonal(a, [*hub // 2 * pivots, *hub * [1]])
    tree, _ = eliminated(Kind(np.float64, True), forest, pattern, a, last_resort=last_resort)
    assert tree.totals()[2] == delayed * hub // 2
