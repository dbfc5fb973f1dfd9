"""Whether the analysis gathers the graph, and a model of its memory, messages and time.

The constants are fitted to benchmarks/analysis.py. A size is the number of entries plus that of rows.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from lbl_dist.matrix.pattern import Pattern
from lbl_dist.memory.budget import current_budget, require
from lbl_dist.options import Options
from lbl_dist.symbolic.limits import FEW_RANKS, LIMITS

# Bytes for each unit of size: of a gathered graph on rank 0 and on its helpers, and of a rank's share.
_GATHERED_BYTES, _HELPING_BYTES, _SHARE_BYTES, _DISTRIBUTED_BYTES = 30, 25, 20, 90
_SHORT_ROW, _IN_LONG_ROWS = 9, 0.45  # a graph with long rows coarsens faster, so their entries count for less
# Seconds for each unit of size: of a gathered graph, and of a rank's share of a distributed one.
_GATHERED_SECONDS, _DISTRIBUTED_SECONDS = 1e-7, 3e-7
_BAND_SECONDS = 2.6e-6  # for each size^⅔, as the bands of the separators are refined one after another
_MAPPING_SECONDS = 5e-5  # for each rank, on rank 0
# A rank's messages. Each halving of the ranks takes a round of cuts, in which a rank meets ever more others.
_MESSAGES, _MESSAGES_PER_HALVING_SQUARED = 150, 25


class Bytes(NamedTuple):
    """By which a rank grows."""

    first: int
    other: int

    def of(self, rank: int) -> int:
        return self.other if rank else self.first


def is_gathered(nnz: int, ranks: int, options: Options) -> bool:
    """Whether rank 0 gets the whole graph from the start."""
    is_sequential = ranks == 1 or options.ordering in ("amd", "natural")
    return is_sequential or nnz <= (LIMITS.gathered_by_few if ranks <= FEW_RANKS else LIMITS.gathered_entries)


def analysis_bytes(n: int, nnz: int, ranks: int, options: Options, is_whole: bool = False) -> Bytes:
    """A graph `is_whole` on rank 0 if it has had to be gathered, whatever its size."""
    size = nnz + n
    if is_whole or is_gathered(nnz, ranks, options):
        size = min(size, _SHORT_ROW * n + int(_IN_LONG_ROWS * nnz))
        share = _SHARE_BYTES * size // ranks
        helping = _HELPING_BYTES * size if options.ordering == "auto" else 0
        return Bytes(_GATHERED_BYTES * size + share, helping + share)
    return Bytes(_DISTRIBUTED_BYTES * size // ranks, _DISTRIBUTED_BYTES * size // ranks)


def require_room(pattern: Pattern, options: Options, is_whole: bool) -> None:
    """Under a budget. Collective."""
    if current_budget():
        team = pattern.team
        need = analysis_bytes(pattern.n, pattern.nnz, team.size, options, is_whole)
        require(team, need.of(team.rank), "the analysis", "" if is_whole else ", or use more ranks")


def analysis_messages(ranks: int) -> float:
    """That the busiest rank sends in a distributed analysis, if the caller's numbering has locality."""
    return _MESSAGES + _MESSAGES_PER_HALVING_SQUARED * math.log2(ranks) ** 2


def analysis_seconds(n: int, nnz: int, ranks: int, options: Options, latency: float) -> float:
    size = nnz + n
    if is_gathered(nnz, ranks, options):
        return _GATHERED_SECONDS * size
    serial = _BAND_SECONDS * size ** (2 / 3) + _MAPPING_SECONDS * ranks
    # Each message is both sent and awaited, and many of the waits are for a reduction over all ranks.
    talking = analysis_messages(ranks) * latency * (2 + math.log2(ranks))
    return _DISTRIBUTED_SECONDS * size / ranks + serial + talking
