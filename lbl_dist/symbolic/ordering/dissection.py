"""Nested dissection. The crew makes the first cuts together, and then deals out the pieces."""

from __future__ import annotations

from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from lbl_dist.kernels.graph.distances import landmark_distances
from lbl_dist.kernels.graph.level_dissection import is_useful
from lbl_dist.symbolic.graph import Graph
from lbl_dist.symbolic.limits import LIMITS
from lbl_dist.symbolic.ordering.crew import Crew
from lbl_dist.symbolic.ordering.cutter import Cutter, Engine, Lesson
from lbl_dist.symbolic.ordering.multilevel import coarsened
from lbl_dist.symbolic.ordering.multisection import DEPTH, DOMAINS, with_best_top

DEEPEST = 48  # bounds the recursion where cuts only chip at the graph
LANDMARKS = 4  # a cube has so many diagonals
_PIECES = 64  # for each factorization; smaller ones hold few of the flops
_CUT_EDGES = 30_000  # the effort of a cut is its piece's edges, and so many more for the calls
_PAYS, _MINOR = 25, 100  # stakes: from which a cut pays, and below which a good level set will do
_TELLING = 2  # levels of cuts that are never minor, since they find out which engine suits the graph
_EVEN, _FINEST = 1.06, 0.25  # of a fair share: the most that one takes; a piece that is dealt whole


def dissected(crew: Crew, graph: Graph, components: np.ndarray, lesson: Lesson, repeats: int) -> np.ndarray:
    """The order of the inner vertices of a graph that `contract` has numbered, for so many `repeats` of the
    factorization. It does not depend on the crew."""

    is_whole = graph.inner == graph.size  # a part has more corners, and its halo makes more cuts pay

    def levels(_: Crew) -> list[np.ndarray]:
        most = LANDMARKS if is_whole else 2 * LANDMARKS
        return [landmark_distances(*graph[:2], graph.degrees[: graph.inner], components, most)]

    def clusters(_: Crew) -> list[np.ndarray]:
        return [] if lesson.engine is Engine.LEVELS else coarsened(graph)

    (distances,), coarse = crew.both(levels, clusters)
    cutter = Cutter(graph, distances, coarse)
    dissection = _Dissection(graph, cutter, repeats if is_whole else 8 * repeats)
    whole = _Piece(np.arange(graph.inner, dtype=np.int32), lesson)
    return with_best_top(graph, *dissection.complete([whole], crew))


class _Piece(NamedTuple):
    vertices: np.ndarray
    lesson: Lesson
    first: int = 0  # of its places in the order
    depth: int = 0
    number: int = 1  # as in multisection.py
    widest: float = np.inf  # the weight of its parent's widest level; unlike a cut, that is no neck
    resists: bool = False  # it has no useful cut

    @property
    def size(self) -> int:
        return len(self.vertices)

    @property
    def places(self) -> slice:
        return slice(self.first, self.first + len(self.vertices))


class _Dissection:
    """Fills the order, and for each place in it the number of the piece that has the vertex."""

    def __init__(self, graph: Graph, cutter: Cutter, repeats: int) -> None:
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
                    self._order[piece.places] = self._cutter.ordered(piece.vertices, piece.lesson)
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
        return piece.size * (2 + (piece.lesson.engine is not Engine.LEVELS and self._is_to_be_cut(piece)))

    def _is_to_be_cut(self, piece: _Piece) -> bool:
        if piece.resists or piece.size <= LIMITS.leaf or piece.depth >= DEEPEST:
            return False
        if piece.lesson.engine is Engine.LEVELS:  # the kernel dissects any other by itself
            return piece.depth < DEPTH and piece.size >= LIMITS.shared_rows
        is_large = self._repeats * piece.size * _PIECES > self._graph.inner
        return is_large and piece.widest > self._weight(piece, _PAYS)

    def _weight(self, piece: _Piece, stake: float) -> float:
        """That of a cut whose cube, over all factorizations, is `stake` times its effort."""
        effort = piece.size / self._graph.inner * len(self._graph.adjacent) + _CUT_EDGES
        return (stake * effort / self._repeats) ** (1 / 3)

    def _cut(self, piece: _Piece, _: Crew) -> list[np.ndarray]:
        minor = self._weight(piece, _MINOR) if piece.depth >= _TELLING else 0
        return self._cutter.cut(piece.vertices, piece.lesson, minor)

    def _parts(self, piece: _Piece, sides: np.ndarray, facts: np.ndarray) -> list[_Piece]:
        """Puts the separator of a `Cutter.cut` in its place."""
        engine, bound, widest, *weights = facts.tolist()
        if not is_useful(*map(int, weights)):
            return [piece._replace(resists=True)]
        left, right, cut = (piece.vertices[sides == side] for side in range(3))
        places = slice(piece.places.stop - len(cut), piece.places.stop)
        self._order[places], self._numbers[places] = cut, piece.number
        lesson = Lesson(Engine(engine), bound)
        numbers = (2 * piece.number + k if piece.number < DOMAINS else piece.number for k in (0, 1))
        return [
            _Piece(vertices, lesson, piece.first + before, piece.depth + 1, number, widest)
            for vertices, before, number in zip((left, right), (0, len(left)), numbers, strict=True)
        ]
