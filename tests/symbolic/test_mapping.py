"""The mapping of trees onto ranks, without MPI."""

import numpy as np
import pytest

from lbl_dist.kernels.graph.subtree_sums import subtree_sums
from lbl_dist.symbolic.mapping.bundles import bundled
from lbl_dist.symbolic.mapping.forecast import forecast
from lbl_dist.symbolic.mapping.proportional import map_fronts
from lbl_dist.symbolic.tree import AssemblyTree


def tree_of(parent, pivots, boundary):
    parent = np.array(parent, np.int32)
    start = np.append(0, np.cumsum(np.broadcast_to(pivots, len(parent)))).astype(np.int32)
    boundary = np.where(parent < 0, 0, boundary).astype(np.int32)
    return AssemblyTree(np.arange(start[-1], dtype=np.int32), start, boundary, parent, "test")


def chain():
    return tree_of([*range(1, 5000), -1], 30, 90)


def forest():
    return tree_of([-1] * 3000, np.random.default_rng(0).integers(5, 100, 3000), 0)


def caterpillar():
    return tree_of([*((node + 1) | 1 for node in range(3999)), -1], 40, 80)


def star():
    return tree_of([90000] * 90000 + [-1], [1] * 90000 + [70], 70)


def lopsided():
    """Nested dissection in three dimensions that always cuts off a fifth."""
    parent, pivots = [], []

    def dissect(size):
        children = [dissect(0.8 * size), dissect(0.2 * size)] if size > 200 else []
        for child in children:
            parent[child] = len(parent)
        parent.append(-1)
        pivots.append(int(size ** (2 / 3)) + 1)
        return len(parent) - 1

    dissect(1e6)
    return tree_of(parent, pivots, 2 * np.array(pivots))


@pytest.mark.parametrize("ranks", [2, 3, 7, 16, 61])
@pytest.mark.parametrize("make", [chain, forest, caterpillar, star, lopsided])
def test_every_shape_of_tree_is_balanced_with_few_junctions(make, ranks):
    mapping = map_fronts(bundled(make()), ranks)
    expected = forecast(mapping, ranks, 0, 0)
    flops, entries = (1.1, 1.3) if ranks <= 16 else (1.5, 1.7)
    assert expected.flops.max() <= flops * expected.flops.mean()
    assert expected.factor_nnz.max() <= entries * expected.factor_nnz.mean()
    assert mapping.is_junction.sum() <= 15 * ranks
    assert (mapping.first_rank >= 0).all() and (mapping.first_rank + mapping.share <= ranks).all()


def test_a_small_front_stays_on_few_ranks():
    assert map_fronts(tree_of([-1], 150, 0), 64).share.tolist() == [1]
    assert 1 < map_fronts(tree_of([-1], 600, 0), 64).share[0] < 16
    assert map_fronts(tree_of([-1], 6000, 0), 64).share.tolist() == [64]


def test_a_tall_front_takes_ranks_for_its_work():
    thin, thick = (map_fronts(tree_of([1, -1], [pivots, 3000], 1500), 16).share[0] for pivots in (10, 1500))
    assert thin <= 2 and thick == 16


def test_bundles_keep_the_postorder_and_bound_the_children():
    tree = bundled(star())
    fronts = np.arange(len(tree.parent))
    first_descendant = fronts + 1 - subtree_sums(tree.parent, np.ones(len(fronts)))
    assert (tree.parent[:-1] > fronts[:-1]).all()
    assert (first_descendant[tree.parent[:-1]] <= first_descendant[:-1]).all()
    assert np.bincount(tree.parent[:-1]).max() <= 17 and tree.start[-1] == 90070
