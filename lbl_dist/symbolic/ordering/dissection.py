"""Nested dissection. The crew makes the first cuts together, and then deals out the pieces."""

from __future__ import annotations

import threading
from enum import IntEnum
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from lbl_dist.kernels.graph.distances import landmark_distances
from lbl_dist.kernels.graph.level_dissection import LevelCutter, is_useful
from lbl_dist.kernels.graph.minimum_degree import order_ranges
from lbl_dist.kernels.graph.separator import Separator
from lbl_dist.symbolic.graph import Graph
from lbl_dist.symbolic.limits import LIMITS
from lbl_dist.symbolic.ordering.crew import Crew
from lbl_dist.symbolic.ordering.multilevel import SEPARATOR, ClusterCutter, coarsened, polish
from lbl_dist.symbolic.ordering.multisection import DEPTH, DOMAINS, with_best_top

DEEPEST = 48  # bounds the recursion where cuts only chip at the graph
LANDMARKS = 4  # a cube has so many diagonals
_LARGEST = 0.76  # the share of a piece from which a part is too large
_PIECES = 64  # for each factorization; smaller ones hold few of the flops
_CUT_EDGES = 30_000  # the effort of a cut is its piece's edges, and so many more for the calls
_PAYS, _MINOR = 10, 100  # stakes: from which a cut pays, and below which a good level set will do
_EVEN, _FINEST = 1.06, 0.25  # of a fair share: the most that one takes; a piece that is dealt whole
_CLEAR_WIN = 0.9  # of the other cut's cost


class Engine(IntEnum):
    """Where separators come from."""

    BOTH = 0  # until one of the two has proved better
    LEVELS = 1
    CLUSTERS = 2


def next_engine(level_cost: float, cluster_cost: float, is_improved: bool) -> Engine:
    """For the parts of a piece that both have cut. On a grid, a level set wins and no minimum cut improves
    it. One that barely wins may just have found a neck."""
    if cluster_cost < level_cost or is_improved:
        return Engine.CLUSTERS
    return Engine.LEVELS if level_cost < _CLEAR_WIN * cluster_cost else Engine.BOTH


def dissected(crew: Crew, graph: Graph, components: np.ndarray, engine: Engine, repeats: int) -> np.ndarray:
    """The order of the inner vertices of a graph that `contract` has numbered, for so many `repeats` of the
    factorization. It does not depend on the crew."""

    is_whole = graph.inner == graph.size  # a part has more corners, and its halo makes more cuts pay

    def levels(_: Crew) -> list[np.ndarray]:
        most = LANDMARKS if is_whole else 2 * LANDMARKS
        return (
            []
            if engine is Engine.CLUSTERS
            else [landmark_distances(*graph[:2], graph.degrees[: graph.inner], components, most)]
        )

    def clusters(_: Crew) -> list[np.ndarray]:
        return [] if engine is Engine.LEVELS else coarsened(graph)

    cutter = _Cutter(graph, *crew.both(levels, clusters))
    dissection = _Dissection(graph, cutter, repeats if is_whole else 8 * repeats)
    whole = _Piece(np.arange(graph.inner, dtype=np.int32), engine)
    return with_best_top(graph, *dissection.complete([whole], crew))


class _Piece(NamedTuple):
    vertices: np.ndarray
    engine: Engine
    first: int = 0  # of its places in the order
    depth: int = 0
    number: int = 1  # as in multisection.py
    last_cut: float = np.inf  # about the weight of its own separator, at most
    resists: bool = False  # it has no useful cut

    @property
    def size(self) -> int:
        return len(self.vertices)

    @property
    def is_leaf(self) -> bool:
        return self.resists or len(self.vertices) <= LIMITS.leaf or self.depth >= DEEPEST

    @property
    def places(self) -> slice:
        return slice(self.first, self.first + len(self.vertices))


class _Dissection:
    """Fills the order, and for each place in it the number of the piece that has the vertex."""

    def __init__(self, graph: Graph, cutter: _Cutter, repeats: int) -> None:
        self._graph, self._cutter, self._repeats = graph, cutter, repeats
        self._order, self._numbers = np.empty(graph.inner, np.int32), np.empty(graph.inner, np.uint8)

    def complete(self, pieces: list[_Piece], crew: Crew) -> list[np.ndarray]:
        """Those two arrays for each of the pieces."""
        if crew.width > 1:
            shares = self._even_shares(pieces, crew)
            found = crew.each([partial(self.complete, share) for share in shares])
            for piece, order, numbers in zip(chain(*shares), found[::2], found[1::2], strict=True):
                self._order[piece.places], self._numbers[piece.places] = order, numbers
        else:
            pending = list(pieces)
            while pending:
                piece = pending.pop()
                if self._is_to_be_cut(piece):
                    pending += self._parts(piece, *self._cut(piece, crew))
                else:
                    self._order[piece.places] = self._cutter.ordered(piece)
                    self._numbers[piece.places] = piece.number << max(DEPTH - piece.depth, 0)
        return [array[piece.places] for piece in pieces for array in (self._order, self._numbers)]

    def _even_shares(self, pieces: list[_Piece], crew: Crew) -> list[list[_Piece]]:
        """One part of a cut can be thrice the other. So the crew cuts the largest pieces side by side, until
        all can be dealt out evenly."""
        while True:
            fair = sum(map(self._load, pieces)) / crew.width
            shares, loads = [list[_Piece]() for _ in range(crew.width)], crew.width * [0]
            due, others = list[_Piece](), list[_Piece]()
            for piece in sorted(pieces, key=self._load, reverse=True):
                lightest = loads.index(min(loads))
                shares[lightest].append(piece)
                loads[lightest] += self._load(piece)
                is_large = len(due) < crew.width and self._load(piece) > _FINEST * fair
                (due if is_large and self._is_to_be_cut(piece) else others).append(piece)
            if not due or max(loads) <= _EVEN * fair:
                return shares
            cuts = crew.each([partial(self._cut, piece) for piece in due])
            pieces = [*others, *chain(*map(self._parts, due, cuts[::2], cuts[1::2]))]

    def _load(self, piece: _Piece) -> int:
        """Its cuts by clusters take about half as long as minimum degree."""
        return piece.size * (2 + (piece.engine is not Engine.LEVELS and self._is_to_be_cut(piece)))

    def _is_to_be_cut(self, piece: _Piece) -> bool:
        if piece.is_leaf:
            return False
        if piece.engine is Engine.LEVELS:  # the kernel dissects any other by itself
            return piece.depth < DEPTH and piece.size >= LIMITS.shared_rows
        return self._repeats * piece.size * _PIECES > self._graph.inner and self._stake(piece) > _PAYS

    def _stake(self, piece: _Piece) -> float:
        """The cube of a cut's weight over its effort."""
        effort = piece.size / self._graph.inner * len(self._graph.adjacent) + _CUT_EDGES
        return self._repeats * piece.last_cut**3 / effort

    def _cut(self, piece: _Piece, _: Crew) -> list[np.ndarray]:
        return self._cutter.cut(piece, self._stake(piece) < _MINOR)

    def _parts(self, piece: _Piece, sides: np.ndarray, facts: np.ndarray) -> list[_Piece]:
        """Puts the separator of a `_Cutter.cut` in its place."""
        engine, *weights = facts.tolist()
        if not is_useful(*weights):
            return [piece._replace(resists=True)]
        left, right, cut = (piece.vertices[sides == side] for side in range(3))
        places = slice(piece.places.stop - len(cut), piece.places.stop)
        self._order[places], self._numbers[places] = cut, piece.number
        weight, last_cut = weights[SEPARATOR], piece.last_cut
        last_cut = max(weight, last_cut / 2) if weight and last_cut < np.inf else weight or last_cut
        numbers = (2 * piece.number + k if piece.number < DOMAINS else piece.number for k in (0, 1))
        return [
            _Piece(vertices, Engine(engine), piece.first + before, piece.depth + 1, number, last_cut)
            for vertices, before, number in zip((left, right), (0, len(left)), numbers, strict=True)
        ]


class _Cutter(threading.local):
    """Each thread that uses it gets its own room to work in."""

    def __init__(self, graph: Graph, levels: list[np.ndarray], clusters: list[np.ndarray]) -> None:
        self._graph, self._local = graph, np.full(graph.size, -1, np.int32)
        self._separator = Separator(*graph[:3], _LARGEST)
        self._by_clusters = ClusterCutter(graph, self._separator, clusters)
        self._has_levels = bool(levels)
        if levels:
            self._by_levels = LevelCutter(self._separator, levels[0])

    def cut(self, piece: _Piece, is_minor: bool) -> list[np.ndarray]:
        """The side of each vertex; then the engine for the parts, and the weights of the three sides."""
        if is_minor and self._has_levels and piece.engine is not Engine.LEVELS:
            engine = self._separate_quickly(piece)
        else:
            engine = self._separate(piece)
        return [self._separator.unload(piece.vertices), np.array([engine, *self._separator.weights])]

    def ordered(self, piece: _Piece) -> np.ndarray:
        """By minimum degree, below any cuts by level sets."""
        if piece.engine is Engine.LEVELS and not piece.is_leaf:
            order, leaves = self._by_levels.dissect(piece.vertices, LIMITS.leaf)
        else:
            order, leaves = piece.vertices, np.array([[0, piece.size]], np.int32)
        order_ranges(*self._graph[:3], order, leaves, self._local)
        return order

    def _separate(self, piece: _Piece) -> Engine:
        """Gives the separator a cut, and returns the engine for the parts."""
        vertices, separator = piece.vertices, self._separator
        if piece.engine is not Engine.CLUSTERS:
            self._by_levels.load(vertices)
            if piece.engine is Engine.LEVELS or separator.weights[SEPARATOR] == 0:  # components tell nothing
                return piece.engine
            level_cost, level_sides = separator.cost, separator.unload(vertices)
        self._by_clusters.load(vertices)
        if piece.engine is Engine.CLUSTERS:
            polish(separator)
            return Engine.CLUSTERS
        cluster_cost = separator.cost
        if level_cost < cluster_cost:
            separator.load(vertices, level_sides)
        return next_engine(level_cost, cluster_cost, polish(separator))

    def _separate_quickly(self, piece: _Piece) -> Engine:
        """A polished level set. Clusters follow only if it is heavier than the last cut."""
        vertices, separator = piece.vertices, self._separator
        self._by_levels.load(vertices)
        polish(separator)
        if separator.cost > piece.last_cut:
            level_cost, level_sides = separator.cost, separator.unload(vertices)
            self._by_clusters.load(vertices)
            polish(separator)
            if level_cost < separator.cost:
                separator.load(vertices, level_sides)
        return piece.engine
