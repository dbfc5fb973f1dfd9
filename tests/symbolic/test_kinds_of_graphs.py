"""No kind of graph, numbering or added row leads to an order far from the better of amd and metis."""

from functools import reduce

import graphs
import numpy as np
import pytest
import scipy.sparse as sp
from ordering_checks import magnitudes_of, tree_of

import lbl_dist
from lbl_dist.kernels.graph.reduction import Reduction
from lbl_dist.options import Options
from lbl_dist.solver.prediction import predict
from lbl_dist.symbolic.graph import Graph
from lbl_dist.symbolic.limits import LIMITS
from lbl_dist.symbolic.mapping.timing import Machine

ROWS = {"expander": 3000, "elastic": 5000, "tetrahedra": 5000}


@pytest.mark.parametrize("change", [None, graphs.shuffled, graphs.with_more_rows])
@pytest.mark.parametrize("kind", graphs.KINDS)
def test_the_order_is_near_the_best(kind, change):
    rng = np.random.default_rng(0)
    a = graphs.KINDS[kind](rng, ROWS.get(kind, 12_000))
    magnitudes = magnitudes_of(change(rng, a) if change else a)
    best = min(tree_of(magnitudes, ordering=method).flops() for method in ("amd", "metis"))
    assert tree_of(magnitudes).flops() <= 3 * best
    assert tree_of(magnitudes, factorizations=100).flops() <= 1.5 * best


def bricks(*shape, keep=None):
    """A grid whose points meet across diagonals too, so that its level sets are the faces of boxes."""
    a = reduce(sp.kron, [sp.diags([1.0, 9.0, 1.0], [-1, 0, 1], (k, k)) for k in shape]).tocsr()
    a.eliminate_zeros()
    rows = np.flatnonzero(keep(*np.indices(shape))) if keep else slice(None)
    return a[rows][:, rows]


def body_on_a_sheet():
    body = bricks(22, 22, 22)
    a = sp.block_diag([body, abs(lbl_dist.gallery.matrix("helmholtz2d:200"))], "csr")
    seam = sp.coo_matrix((np.ones(20), (np.arange(20), body.shape[0] + np.arange(20))), a.shape)
    return a + seam + seam.T


SHAPES = {
    "corner": lambda: bricks(200, 200, keep=lambda x, y: (x < 100) | (y < 100)),
    "dumbbell": lambda: bricks(78, 26, 26, keep=lambda x, y, z: (abs(x - 39) > 13) | (y < 3) & (z < 3)),
    "body on a sheet": body_on_a_sheet,
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_neck_does_not_mislead_the_later_cuts(shape):
    magnitudes = magnitudes_of(SHAPES[shape]())
    assert tree_of(magnitudes).flops() < 1.4 * tree_of(magnitudes, ordering="metis").flops()


def test_a_bar_of_bricks_is_not_sliced_into_slabs_on_several_ranks():
    a = bricks(120, 24, 24)
    alone, spread = (predict(a, ranks, Machine()).flops.sum() for ranks in (1, 4))
    assert spread < 1.4 * alone


def test_more_factorizations_buy_a_better_order():
    magnitudes = magnitudes_of(lbl_dist.gallery.matrix("helmholtz3d:14"))
    once, often = (tree_of(magnitudes, factorizations=count) for count in (1, 100))
    assert (once.method, often.method) == ("amd", "dissection")
    assert often.flops() < once.flops()


def test_a_tridiagonal_factor_is_small(n=100_000):
    assert lbl_dist.factorize(sp.diags([-1.0, 3.0, -1.0], [-1, 0, 1], (n, n))).stats.factor_nnz < 4 * n


def test_neighbours_on_a_wide_stencil_do_not_pass_for_a_node():
    line = sp.diags([1.0] * 9, range(-4, 5), (120, 120))
    reduction = Reduction(Graph.of(magnitudes_of(sp.kronsum(line, line))), None, Options(), LIMITS)
    assert Graph(*reduction.graph).inner == 120**2


def test_minimum_degree_is_tried_on_a_long_horizon():
    """Its sample is a compact ball, and foretells far more flops than a sweep through time takes."""
    body, steps = lbl_dist.gallery.matrix("helmholtz3d:6"), 200
    states = sp.kron(sp.eye(steps), body) + sp.kron(sp.eye(steps, k=-1), sp.eye(216))
    constraints = sp.hstack([states, sp.kron(sp.eye(steps), sp.eye(216, 36))])
    magnitudes = magnitudes_of(sp.bmat([[sp.eye(constraints.shape[1]), constraints.T], [constraints, None]]))
    assert tree_of(magnitudes).flops() < 1.2 * tree_of(magnitudes, ordering="amd").flops()
