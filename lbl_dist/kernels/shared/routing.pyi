from collections.abc import Sequence

import numpy as np

from lbl_dist.kernels.shared.post import Post

def sorted_by_rank(ranks: np.ndarray) -> tuple[np.ndarray, dict[int, int]]: ...
def sums_by_rank(lengths: np.ndarray, counts: dict[int, int]) -> dict[int, int]: ...
def cut_by_rank(
    arrays: Sequence[np.ndarray], counts: Sequence[dict[int, int]]
) -> dict[int, list[np.ndarray]]: ...
def swapped(
    post: Post, rows: np.ndarray, sent: dict[int, int], received: dict[int, int], channel: int
) -> np.ndarray: ...
def rows_at(array: np.ndarray, slots: np.ndarray) -> np.ndarray: ...
def keep_only(array: np.ndarray, slots: np.ndarray) -> None: ...

class Homing:
    def __init__(
        self,
        post: Post,
        order: np.ndarray,
        sent: dict[int, int],
        received: dict[int, int],
        slots: np.ndarray,
        channel: int,
    ) -> None: ...
    def to_slots(self, b: np.ndarray, scale: np.ndarray | None, slots: int) -> np.ndarray: ...
    def to_rows(self, y: np.ndarray, scale: np.ndarray | None) -> np.ndarray: ...

class Halo:
    def __init__(
        self,
        post: Post | None,
        rows: np.ndarray,
        sent: dict[int, int],
        received: dict[int, int],
        channel: int,
    ) -> None: ...
    def extend(self, array: np.ndarray) -> np.ndarray: ...
    def others(self, array: np.ndarray) -> np.ndarray: ...
