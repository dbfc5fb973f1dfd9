from collections.abc import Callable
from typing import Any

import numpy as np

from lbl_dist.kernels.bunch_kaufman import Rule
from lbl_dist.kernels.panels import Panels
from lbl_dist.kernels.pool import Pool

class Subtrees:
    factor_pool: Pool
    front_pool: Pool
    counts: np.ndarray
    def __init__(
        self,
        forest: Any,
        dtype: np.dtype,
        rule: Rule,
        width: int,
        factor_bytes: int,
        front_bytes: int,
        retain: bool,
    ) -> None: ...
    def panels(self, first: int, stop: int) -> Panels: ...
    def contribution(self, front: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
    def make_room(self, front: int, delayed: int, boundary: int) -> None: ...
    def consume(self, fronts: np.ndarray) -> None: ...

def factor_fronts(
    tree: Subtrees, fronts: np.ndarray, values: np.ndarray, pivots: Any, report: Callable[[float], None]
) -> None: ...
def contribution_entries(
    tree: Subtrees, fronts: np.ndarray, like: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
