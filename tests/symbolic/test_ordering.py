"""The assembly tree of every ordering, against dense boolean elimination and against METIS."""

import numpy as np
import pymetis
import pytest
import scipy.sparse
import scipy.spatial
import systems
from ordering_checks import AWKWARD, EAGER, check_tree, magnitudes_of, odd_graph, random_symmetric, tree_of

from lbl_dist import gallery
from lbl_dist.kernels.graph.elimination_tree import elimination_tree
from lbl_dist.kernels.graph.minimum_cut import cut_in_band
from lbl_dist.kernels.graph.minimum_degree import order_ranges
from lbl_dist.kernels.graph.reduction import dense_rows
from lbl_dist.kernels.graph.separator import Separator
from lbl_dist.parallel.team import Team
from lbl_dist.symbolic.graph import Graph
from lbl_dist.symbolic.ordering import dissection
from lbl_dist.symbolic.ordering.crew import Crew
from lbl_dist.symbolic.ordering.cutter import Engine, Lesson
from lbl_dist.symbolic.ordering.dissection import dissected
from lbl_dist.symbolic.ordering.minimum_degree import expected_flops, minimum_degree
from lbl_dist.symbolic.tree import build_tree


def graph_of(magnitudes):
    return Graph.of(scipy.sparse.csr_matrix(magnitudes - scipy.sparse.diags(magnitudes.diagonal())))


def entries_and_flops(graph, order):
    no_twins = np.arange(graph.size, dtype=np.int32)
    counts = elimination_tree(graph.starts, graph.adjacent, np.asarray(order, np.int32), no_twins)[1] + 1.0
    return np.array([counts.sum(), counts @ counts])


def metis_cost(graph):
    adjacency = pymetis.CSRAdjacency(graph.starts, graph.adjacent.astype(np.int64))
    return entries_and_flops(graph, pymetis.nested_dissection(adjacency)[0])


@pytest.mark.parametrize("method", ["auto", "amd", "metis", "natural"])
@pytest.mark.parametrize("n", [0, 1, 2, 3, 10, 60, 300])
def test_random_patterns(method, n):
    for seed, (degree, zero_share) in enumerate([(0, 0.5), (1, 0), (2, 1), (3, 0.4), (8, 0.2), (400, 0.5)]):
        magnitudes = magnitudes_of(random_symmetric(seed, n, degree, zero_share))
        with systems.tuned(**EAGER):
            check_tree(tree_of(magnitudes, ordering=method, factorizations=10**9), magnitudes)


@pytest.mark.parametrize("engine", Engine)
def test_dissection_of_awkward_graphs_with_a_halo(engine):
    rng = np.random.default_rng(engine.value)
    for a in [*(make() for make in AWKWARD.values()), *(odd_graph(rng) for _ in range(20))]:
        magnitudes = magnitudes_of(a)
        pattern = Graph.of(magnitudes, halo=int(rng.integers(2)) * (a.shape[0] // 10))
        rows = np.arange(pattern.size, dtype=np.int32)
        found = pattern.contracted(rows)
        with systems.tuned(**EAGER):
            alone, shared = (
                dissected(Crew.alone(k), found.graph, found.components, Lesson(engine, 2), 10**9)
                for k in (1, 3)
            )
        assert np.array_equal(alone, shared)
        order = np.append(found.leaders[alone], rows[pattern.inner :])
        check_tree(build_tree(Graph.of(magnitudes), order, -1 + 0 * rows, ""), magnitudes)


def test_minimum_degree_counts_its_flops():
    graph = graph_of(magnitudes_of(gallery.matrix("helmholtz3d:12")))
    order, flops = minimum_degree(graph)
    assert flops == pytest.approx(entries_and_flops(graph, order)[1], rel=0.03)


def test_the_expected_flops_of_separate_bodies_add_up():
    def expected(bodies):
        graph = graph_of(scipy.sparse.block_diag(bodies * [abs(gallery.matrix("helmholtz2d:80"))]))
        numbered = graph.contracted(np.arange(graph.size, dtype=np.int32))
        return expected_flops(numbered.graph, numbered.components)

    assert expected(4) == pytest.approx(4 * expected(1))


def test_a_long_body_is_swept_from_its_ends(monkeypatch):
    """Each inner part of a dissection has a boundary at both ends."""
    line = [scipy.sparse.diags([1.0, 9.0, 1.0], [-1, 0, 1], (k, k)) for k in (100, 8, 8)]
    magnitudes = magnitudes_of(scipy.sparse.kron(scipy.sparse.kron(*line[:2]), line[2]))
    found = Graph.of(magnitudes).contracted(np.arange(6400, dtype=np.int32))

    def flops():
        return entries_and_flops(
            found.graph, dissected(Crew.alone(), found.graph, found.components, Lesson(), 100)
        )[1]

    swept = flops()
    monkeypatch.setattr(dissection, "with_best_top", lambda graph, order, pieces: order)
    assert swept < 0.9 * flops()


@pytest.mark.parametrize("spec", ["helmholtz2d:150", "helmholtz3d:24", "stokes3d:14", "control3d:16"])
def test_gallery_fill_is_near_that_of_metis(spec):
    magnitudes = magnitudes_of(gallery.matrix(spec))
    shuffle = np.random.default_rng(0).permutation(magnitudes.shape[0])
    for matrix in magnitudes, magnitudes_of(magnitudes[shuffle][:, shuffle]):
        graph = graph_of(matrix)
        reference = metis_cost(graph)
        assert np.all(entries_and_flops(graph, tree_of(matrix).order) <= 1.1 * reference)


def test_fill_of_an_unstructured_mesh_is_near_that_of_metis():
    cells = scipy.spatial.Delaunay(np.random.default_rng(0).random((8000, 3))).simplices
    rows, columns = np.repeat(cells, 4, axis=1).ravel(), np.tile(cells, 4).ravel()
    magnitudes = magnitudes_of(scipy.sparse.csr_matrix((np.ones(len(rows)), (rows, columns))))
    graph = graph_of(magnitudes)
    assert entries_and_flops(graph, tree_of(magnitudes).order)[0] <= 1.2 * metis_cost(graph)[0]


def test_minimum_degree_finds_no_fill_in_a_tree():
    n = 2000
    above = (np.random.default_rng(1).random(n - 1) * np.arange(1, n)).astype(int)
    edges = scipy.sparse.csr_matrix((np.ones(n - 1), (np.arange(1, n), above)), shape=(n, n))
    magnitudes = magnitudes_of(edges + edges.T + scipy.sparse.identity(n))
    assert entries_and_flops(graph_of(magnitudes), tree_of(magnitudes, ordering="amd").order)[0] == 2 * n - 1


def test_minimum_degree_starts_away_from_the_halo():
    graph = graph_of(magnitudes_of(scipy.sparse.diags([1.0, 2.0, 1.0], [-1, 0, 1], shape=(30, 30))))
    order = np.arange(29, -1, -1, dtype=np.int32)
    order_ranges(*graph[:3], order, np.array([[10, 30]], np.int32), np.full(30, -1, np.int32))
    assert order.tolist() == [*range(29, 19, -1), *range(20)]


def test_natural_order_keeps_a_band_as_it_is():
    band = scipy.sparse.diags([1.0, 0.0, 1.0], [-1, 0, 1], shape=(500, 500))
    assert np.array_equal(tree_of(magnitudes_of(band), ordering="natural").order, np.arange(500))


@pytest.mark.parametrize("method", ["auto", "amd", "metis"])
def test_dense_rows_go_last(method):
    arrow = np.eye(600)
    arrow[[5, 77]] = arrow[:, [5, 77]] = 1
    magnitudes = magnitudes_of(arrow)
    tree = tree_of(magnitudes, ordering=method)
    check_tree(tree, magnitudes)
    assert set(tree.order[-2:]) == {5, 77}


def test_unknowns_of_one_node_stay_together():
    magnitudes = magnitudes_of(scipy.sparse.kron(gallery.matrix("helmholtz2d:12"), np.ones((3, 3))))
    tree = tree_of(magnitudes)
    check_tree(tree, magnitudes)
    assert np.all(np.ptp(tree.order.reshape(-1, 3) // 3, axis=1) == 0)


def test_equal_leaves_share_fronts():
    coupling = scipy.sparse.csr_matrix(np.random.default_rng(2).random((4, 900)) < 0.7).astype(float)
    matrix = scipy.sparse.bmat([[scipy.sparse.identity(900), coupling.T], [coupling, None]])
    magnitudes = magnitudes_of(matrix)
    tree = tree_of(magnitudes)
    check_tree(tree, magnitudes)
    assert len(tree.parent) < 250


def test_many_long_rows_go_last():
    n, hubs = 20_000, 60
    coupling = scipy.sparse.csr_matrix((np.ones(n), (np.arange(n) % hubs, np.arange(n))))
    coupling += scipy.sparse.csr_matrix((np.ones(n), (np.arange(n) * hubs // n, np.arange(n))))
    magnitudes = magnitudes_of(scipy.sparse.bmat([[None, coupling], [coupling.T, scipy.sparse.identity(n)]]))
    assert np.flatnonzero(dense_rows(Team(None), Graph.of(magnitudes).degrees, n + hubs)).tolist() == list(
        range(hubs)
    )
    assert set(tree_of(magnitudes).order[-hubs:]) == set(range(hubs))


def test_a_stepped_cut_of_a_bar_becomes_a_plane_near_its_middle():
    """Every plane across the bar is a lightest cut, and the outermost ones of a wide band are lopsided."""
    line = [scipy.sparse.diags([1.0, 9.0, 1.0], [-1, 0, 1], (k, k)) for k in (41, 6, 6)]
    graph = graph_of(magnitudes_of(scipy.sparse.kron(scipy.sparse.kron(*line[:2]), line[2])))
    x, y, _ = np.indices((41, 6, 6)).reshape(3, -1)
    sides = np.where(x < 20 + (y > 3), 0, np.where(x > 20 + (y > 2), 1, 2))
    separator = Separator(*graph[:3], 0.55)
    separator.load(np.arange(graph.size, dtype=np.int32), sides.astype(np.uint8))
    assert separator.weights[2] == 42
    cut_in_band(separator, 4, 0.98)
    left, right, cut = separator.weights
    assert cut == 36 and max(left, right) <= 0.55 * (left + right)


@pytest.mark.parametrize("threads", [2, 3, 5])
def test_a_crew_deals_out_the_pieces_evenly(monkeypatch, threads):
    found = graph_of(magnitudes_of(gallery.matrix("helmholtz2d:90")))
    found = found.contracted(np.arange(found.size, dtype=np.int32))
    dealt, even_shares = [], dissection._Dissection._even_shares
    monkeypatch.setattr(
        dissection._Dissection, "_even_shares", lambda *job: dealt.extend(even_shares(*job)) or dealt
    )
    with systems.tuned(shared_rows=100):
        dissected(Crew.alone(threads), found.graph, found.components, Lesson(Engine.LEVELS, 2), 1)
    sizes = [sum(piece.size for piece in share) for share in dealt]
    assert len(sizes) == threads and max(sizes) < 1.15 * np.mean(sizes)


def test_a_band_of_pairs_is_not_one_front():
    """Only the second of each pair brings new rows, so the step from one pair to the next costs no zeros."""
    n, rows = 600, np.arange(600, dtype=np.int32)
    second = rows[1:-22:2]
    ends = np.concatenate([rows[:-1], second, second]), np.concatenate([rows[1:], second + 20, second + 21])
    upper = scipy.sparse.coo_matrix((np.ones(len(ends[0])), ends), (n, n))
    graph = Graph.of(magnitudes_of(upper + upper.T))
    assert build_tree(graph, rows, rows ^ 1, "").flops() < 2 * entries_and_flops(graph, rows)[1]
