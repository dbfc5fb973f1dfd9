"""One cut of a dissection: by a level set, by clusters, or by the better of the two."""

from __future__ import annotations

import math
import threading
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lbl_dist.kernels.graph.level_dissection import LevelCutter
from lbl_dist.kernels.graph.minimum_degree import order_ranges
from lbl_dist.kernels.graph.separator import Separator
from lbl_dist.symbolic.graph import Graph
from lbl_dist.symbolic.limits import LIMITS
from lbl_dist.symbolic.ordering.multilevel import SEPARATOR, ClusterCutter, coarsened, polish, tries_for

_LARGEST = 0.76  # the share of a piece from which a part is too large
_CLEAR_WIN = 0.9  # of the other cut's cost
_LEEWAY = 1.3  # below √2, by which cost / √weight rises where parallel cuts slice a piece into slabs
_MINOR_LEEWAY = 1.3  # so much more where little is at stake
_NECK = 3  # a cut so much lighter than the piece's widest level says nothing of the parts


class Engine(IntEnum):
    """Where separators come from."""

    BOTH = 0  # until one of the two has proved better
    LEVELS = 1
    CLUSTERS = 2


class Lesson(NamedTuple):
    """From the last cut above a piece in which level sets and clusters have competed.

    The cuts of a mesh shrink at least as the root of the weight. A level set that does not needs a rival.
    """

    engine: Engine = Engine.BOTH
    bound: float = 0.0  # on a level set's cost / √weight

    @classmethod
    def of(cls, level_cost: float, cluster_cost: float, is_improved: bool, bound: float) -> Lesson:
        """On a grid, a level set clearly wins, and no minimum cut improves it."""
        if cluster_cost < level_cost or is_improved:
            return cls(Engine.CLUSTERS, bound)
        return cls(Engine.LEVELS if level_cost < _CLEAR_WIN * cluster_cost else Engine.BOTH, bound)

    def trusts(self, cost: float, weight: float) -> bool:
        return cost <= self.bound * math.sqrt(weight)


NO_LESSON = Lesson()


def bound_after(cost: float, weight: float) -> float:
    """`Lesson.bound` for the parts of a piece of this weight."""
    return _LEEWAY * cost / math.sqrt(weight)


class Cutter(threading.local):
    """Each thread that uses it gets its own room to work in. Without `clusters`, it finds them if need be."""

    def __init__(self, graph: Graph, levels: np.ndarray, clusters: list[np.ndarray]) -> None:
        self._graph, self._clusters, self._local = graph, clusters, np.full(graph.size, -1, np.int32)
        self._separator = Separator(*graph[:3], _LARGEST)
        self._by_levels = LevelCutter(self._separator, levels)

    def cut(self, vertices: np.ndarray, lesson: Lesson, minor: float) -> list[np.ndarray]:
        """The side of each vertex. Then the lesson for the parts, the weight of the piece's widest level,
        and those of the three sides. Any graph may do with a polished level set that costs below `minor`."""
        separator, widest = self._separator, self._by_levels.load(vertices)
        is_grid, weight = lesson.engine is Engine.LEVELS, sum(separator.weights)
        if separator.weights[SEPARATOR]:  # components tell nothing
            if is_quick := separator.cost < minor and not is_grid:
                polish(separator)
            cost = separator.cost / _MINOR_LEEWAY if is_quick else separator.cost
            if not ((is_grid or is_quick) and lesson.trusts(cost, weight)):
                found = Lesson.of(*self._contest(vertices, widest), bound_after(separator.cost, weight))
                if lesson.engine is Engine.CLUSTERS or is_quick:
                    found = found._replace(engine=lesson.engine)
                lesson = found._replace(engine=Engine.BOTH) if _NECK * separator.cost < widest else found
        return [separator.unload(vertices), np.array([*lesson, widest, *separator.weights])]

    def ordered(self, vertices: np.ndarray, lesson: Lesson) -> np.ndarray:
        """By minimum degree; on a grid, below further cuts by level sets."""
        if lesson.engine is Engine.LEVELS:
            order, leaves = self._by_levels.dissect(vertices, LIMITS.leaf, _MINOR_LEEWAY * lesson.bound)
        else:
            order, leaves = vertices, np.array([[0, len(vertices)]], np.int32)
        order_ranges(*self._graph[:3], order, leaves, self._local)
        return order

    @cached_property
    def _by_clusters(self) -> ClusterCutter:
        return ClusterCutter(self._graph, self._separator, self._clusters or coarsened(self._graph))

    def _contest(self, vertices: np.ndarray, widest: int) -> tuple[float, float, bool]:
        """Polishes the better of the separator's cut and that of the clusters. Returns the costs of the two,
        and whether polishing has helped."""
        separator = self._separator
        level_cost, level_sides = separator.cost, separator.unload(vertices)
        self._by_clusters.load(vertices, tries_for(widest))
        cluster_cost = separator.cost
        if level_cost < cluster_cost:
            separator.load(vertices, level_sides)
        return level_cost, cluster_cost, polish(separator)
