from numpy import ndarray

from lbl_dist.kernels.shared.contribution import Contribution
from lbl_dist.kernels.shared.post import Buffer, Post
from lbl_dist.kernels.shared.strips import Strips
from lbl_dist.kernels.shared.sweeps import Fold

class Dispatch:
    sums: list[Fold]
    def __init__(
        self,
        front: Strips,
        contributions: list[Contribution],
        position: ndarray,
        redundant: ndarray,
        most: int,
    ) -> None: ...
    def announcement(self) -> list[tuple[int, int]]: ...
    def send(self, post: Post, channel: int) -> list[Buffer]: ...

def receive_parcels(
    front: Strips, own: list[Buffer], post: Post, announced: list[tuple[int, int]], most: int, channel: int
) -> list[Fold]: ...
