"""From the graph of a subdomain to its assembly tree: which orders to try, and which to keep.

What an order may save over all factorizations is set against the time to find it. Both come from a model and
not from a clock, so that orders repeat.
"""

from __future__ import annotations

from itertools import compress
from typing import NamedTuple

import numpy as np

from lbl_dist.kernels.graph.postponement import successive_pairs
from lbl_dist.kernels.graph.reduction import Reduction
from lbl_dist.options import Options
from lbl_dist.symbolic.graph import Graph
from lbl_dist.symbolic.limits import LIMITS
from lbl_dist.symbolic.mapping.costs import COSTS
from lbl_dist.symbolic.ordering.crew import Crew
from lbl_dist.symbolic.ordering.cutter import NO_LESSON, Engine, Lesson
from lbl_dist.symbolic.ordering.dissection import dissected
from lbl_dist.symbolic.ordering.metis import metis_order
from lbl_dist.symbolic.ordering.minimum_degree import expected_flops, minimum_degree
from lbl_dist.symbolic.tree import AssemblyTree, build_tree

# The effort of an order is the graph's edges, and so many more for the calls.
_CALL_EDGES = 60_000
# The flops of minimum degree's order, for each unit of effort, from which a dissection gives a clearly
# smaller factor. On a grid, level sets take little longer than minimum degree itself.
_DISSECTION_FLOPS, _GRID_FLOPS = 1000, 200
# A factor of few flops takes little memory in any order, so its dissection must also win back its time.
_FEW_FLOPS, _PAYING_FLOPS = 1.5e9, 3000
_SPARE = 0.005  # for each factorization, the share of the time of all that may go to rivals which seldom win
_ROW_SECONDS = 1e-7  # that even the sparsest factorization takes
_DEGREE_SECONDS, _METIS_SECONDS = 6e-8, 2e-6  # for each unit of effort; for each vertex, or ten edges
_SLENDER, _PATIENCE = 8, 5  # flops over the largest front's cube; the time to factor over that of a rival
_CLEARLY_MORE = 1.2  # times the flops of the best tree: such an order needs no tree of its own to lose


class Above(NamedTuple):
    """What the cuts above a subdomain have settled."""

    ties_all_pairs: bool | None = None
    lesson: Lesson = NO_LESSON
    flops_per_edge: float = 0.0  # at stake in all fronts that a dissection touches; no rival can save those


WHOLE = Above()


def assembly_tree(
    crew: Crew, pattern: Graph, sizes: np.ndarray | None, options: Options, above: Above = WHOLE
) -> AssemblyTree:
    """The tree of the inner rows of S A S, on rank 0 of the crew. Its other ranks must `assist`.

    `pattern` is symmetric and has every diagonal entry. `sizes` are its magnitudes, if any row is weak.
    """
    if options.ordering == "natural" or pattern.inner < 2:
        return given_tree(crew, pattern, None, np.arange(pattern.inner, dtype=np.int32), "natural")
    reduction = Reduction(pattern, sizes, options, LIMITS, above.ties_all_pairs)
    graph, repeats = Graph._make(reduction.graph), options.factorizations

    def tree_of(method: str, order: np.ndarray) -> AssemblyTree:
        rows, partner = reduction.expanded(order)
        return build_tree(pattern, rows, partner, method, reduction.twin)

    edges, inner = len(graph.adjacent), graph.inner
    if options.ordering != "auto" or edges == 0:
        crew.share([])
        method = "metis" if options.ordering == "metis" else "amd"
        return tree_of(method, _rival_order(method, graph))

    effort, by_degree = edges + _CALL_EDGES, None
    enough = _enough_flops(graph, effort, above)
    is_settled = above.flops_per_edge * effort >= enough
    flops = 0.0 if is_settled and repeats == 1 else expected_flops(graph, reduction.components)
    is_guessed = flops >= enough and not is_settled
    if not (is_settled or is_guessed):
        by_degree, flops = minimum_degree(graph)
    spare = _SPARE * (repeats * repeats) * max(COSTS.flop * flops, _ROW_SECONDS * pattern.inner)
    wanted = [  # the dissection, minimum degree and METIS
        is_settled or repeats * flops >= enough,
        by_degree is None and spare > _DEGREE_SECONDS * effort,
        spare > _METIS_SECONDS * (inner + edges / 10),
    ]
    if by_degree is not None and not any(wanted):
        crew.share([])
        return tree_of("amd", by_degree)

    settings = np.array([inner, repeats, *wanted]), np.array(above.lesson)
    job = crew.share([*graph[:3], reduction.components, *settings])
    best = min((tree_of(*found) for found in _orders(crew, *job)), key=AssemblyTree.predicted_seconds)
    if is_guessed and not wanted[1] and (2 * best.flops() < enough or _is_slender(best, effort, repeats)):
        by_degree, flops = minimum_degree(graph)
    if by_degree is not None and flops < _CLEARLY_MORE * best.flops():
        return min(tree_of("amd", by_degree), best, key=AssemblyTree.predicted_seconds)
    return best


def given_tree(
    crew: Crew, pattern: Graph, sizes: np.ndarray | None, order: np.ndarray, method: str = "given"
) -> AssemblyTree:
    """`assembly_tree`, for an order of which only the postorder may change."""
    crew.share([])
    return build_tree(pattern, order, successive_pairs(pattern, sizes, order), method)


def assist(crew: Crew) -> None:
    """On a rank other than 0, takes part in the dearer orders if there are any."""
    if job := crew.share([]):
        _orders(crew, *job)


def _enough_flops(graph: Graph, effort: int, above: Above) -> float:
    """Of minimum degree's order, for a dissection to be tried."""
    if graph.inner > LIMITS.sample and _is_grid(graph):
        return _GRID_FLOPS * effort
    if above is WHOLE and _PAYING_FLOPS * effort < _FEW_FLOPS:
        return _PAYING_FLOPS * effort
    return max(_DISSECTION_FLOPS * effort, _FEW_FLOPS if above is WHOLE else 0)


def _is_slender(tree: AssemblyTree, effort: int, repeats: int) -> bool:
    """Whether many fronts are as large as the largest, so that minimum degree may do better by sweeping along
    the body, and there is time to try it."""
    largest = float((np.diff(tree.start) + tree.boundary).max())
    has_time = repeats * tree.predicted_seconds() > _PATIENCE * _DEGREE_SECONDS * effort
    return has_time and tree.flops() > _SLENDER * largest**3


def _is_grid(graph: Graph) -> bool:
    """Whether most vertices have the same degree. A cube of side 20 has over a quarter on its faces."""
    return np.bincount(graph.degrees[: graph.inner]).max() > 0.7 * graph.inner


def _rival_order(method: str, graph: Graph) -> np.ndarray:
    return metis_order(graph) if method == "metis" else minimum_degree(graph)[0]


def _orders(crew: Crew, *job: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """The dissection and its rivals, as far as they are wanted, side by side."""
    starts, adjacent, weight, components, settings, (engine, bound) = job
    inner, repeats, dissects, *wanted = settings.tolist()
    graph, rivals = Graph(starts, adjacent, weight, inner), list(compress(("amd", "metis"), wanted))

    def by_dissection(crew: Crew) -> list[np.ndarray]:
        return (
            [dissected(crew, graph, components, Lesson(Engine(engine), bound), repeats)] if dissects else []
        )

    def by_rivals(_: Crew) -> list[np.ndarray]:
        return [_rival_order(method, graph) for method in rivals]

    first, others = crew.both(by_dissection, by_rivals) if rivals else (by_dissection(crew), [])
    return [*zip(["dissection"], first, strict=False), *zip(rivals, others, strict=True)]
