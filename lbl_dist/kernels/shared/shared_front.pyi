from typing import Any

import numpy as np

from lbl_dist.kernels.shared.contribution import Contribution
from lbl_dist.kernels.shared.elimination import Elimination
from lbl_dist.kernels.shared.keeping import Keeper
from lbl_dist.kernels.shared.post import Post
from lbl_dist.kernels.shared.strips import Piece, Strips

class Form:
    team: Post
    front: Strips
    keeper: Keeper
    flops: float
    entries: float
    spared_flops: float
    spared_entries: float
    def __init__(self, team: Post, front: Strips, keeper: Keeper) -> None: ...
    def encode(self, k: int, lane: int, piece: Piece) -> Any: ...
    def send(self, rank: int, message: Any, channel: int) -> None: ...
    def expect(self, source: int, k: int, lane: int, candidates: int, channel: int) -> Any: ...
    def collect(self, expected: Any) -> Any: ...
    def piece(self, message: Any) -> Piece: ...
    def update(self, k: int, messages: dict[int, Any], first: int, stop: int) -> None: ...
    def keep(
        self, step: Elimination, slots: np.ndarray, lane: int, message: Any, first: int, stop: int
    ) -> list[Any]: ...

class SharedFront:
    def __init__(
        self,
        form: Form,
        work: Any,
        is_last: bool,
        fan_out: int,
        channels: tuple[int, int, int, int],
    ) -> None: ...
    def factor(self) -> tuple[Contribution, list[Any], float]: ...

def wide_tree(place: int, count: int, fan_out: int) -> tuple[int, list[int]]: ...
