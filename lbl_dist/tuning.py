"""Sizes that set speed and memory, never the answer's accuracy. Tests shrink them to reach rare paths."""

from dataclasses import dataclass


@dataclass
class Tuning:
    panel_width: int = 256  # pivots between two trailing updates of a front on one rank
    widest_block: int = 256  # the block size of a shared front lies between these two
    narrowest_block: int = 64
    rows_per_rank: int = 320  # a front of m rows is shared by at most (m / rows_per_rank)² ranks
    least_work: float = 2e7  # flops below which a piece of the tree stays on one rank
    dissection_leaf: int = 500  # vertices of a part that minimum degree orders without a further cut
    shared_ordering_edges: int = 50_000  # a graph with fewer is ordered by one rank
    message_bytes: int = 1 << 24  # longer messages travel in pieces
    synchronous_sends: bool = False  # proves that nothing relies on MPI's buffering


TUNING = Tuning()
