"""Approximate minimum degree on a whole graph, and what a sample of the graph foretells of it."""

from __future__ import annotations

import math

import numpy as np

from lbl_dist.kernels.graph.minimum_degree import order_inner
from lbl_dist.symbolic.graph import Graph
from lbl_dist.symbolic.limits import LIMITS

_SAMPLED = 32  # a sample has one vertex in so many
_STEEPEST = 1.8  # power of the size; a ball grows faster only while it gathers the hubs of a network


def minimum_degree(graph: Graph) -> tuple[np.ndarray, float]:
    """The order of the inner vertices, and the flops of their elimination."""
    return order_inner(*graph)


def expected_flops(graph: Graph, components: np.ndarray) -> float:
    """Those of `minimum_degree`, from its growth between two balls around the first vertex; 0 if the graph
    is too small for that to save time. `contract` must have numbered the graph, and listed its components."""
    if graph.inner < 4 * LIMITS.sample:
        return 0.0
    size = max(LIMITS.sample, graph.inner // _SAMPLED)
    balls = (graph.contracted(np.arange(count, dtype=np.int32)).graph for count in (size // 4, size))
    small, large = (1 + minimum_degree(ball)[1] for ball in balls)
    power = min(max(math.log(large / small, 4), 1), _STEEPEST)
    samples = np.diff(components, append=graph.inner) / size  # in each component
    return large * float(np.maximum(samples, samples**power).sum())
