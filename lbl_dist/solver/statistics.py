"""The statistics of a factorization, which are put together when a caller asks for them."""

from __future__ import annotations

from lbl_dist.accuracy.decomposition import Decomposition
from lbl_dist.records import RankStats, Stats


class Facts:
    """What they need of a factor. They hold none of its memory. Taking them is collective."""

    def __init__(self, factor: Decomposition, notes: list[str]) -> None:
        nullity, found = factor.nullity, factor.matrix.symmetrization
        self.figures, self.options, self.ordering = factor.figures, factor.options, factor.ordering
        self.nonzeros, self.zeros, self.notes = factor.totals.nonzeros, nullity.count, tuple(notes)
        self.is_certain = nullity.certain and not found
        self.route = found.route if found else "none"
        self.asymmetry = found.asymmetry if found and not found.is_exact else 0.0


def stats_of(facts: Facts, n: int, seconds: dict[str, float]) -> Stats:
    figures, options = facts.figures, facts.options
    per_rank = tuple(
        RankStats(flops, round(entries), int(peak), int(sent), int(messages), busy, waiting)
        for flops, entries, peak, sent, messages, busy, waiting in figures.per_rank
    )
    entries, flops = sum(rank.factor_nnz for rank in per_rank), sum(rank.flops for rank in per_rank)
    return Stats(
        n=n,
        nnz=facts.nonzeros,
        ranks=len(per_rank),
        factor_nnz=entries,
        flops=flops,
        two_by_two_pivots=figures.two_by_two,
        delayed_pivots=figures.delayed,
        perturbed_pivots=figures.perturbed,
        zero_pivots=facts.zeros,
        growth=figures.growth,
        inertia_certain=bool(facts.is_certain),
        ordering=facts.ordering,
        pivoting="static" if options.perturbs else "threshold",
        pivot_threshold=0.0 if options.perturbs else options.pivot_threshold,
        precision=options.working_precision,
        refactorizations=facts.notes,
        seconds=dict(seconds),
        per_rank=per_rank,
        symmetrization=facts.route,
        asymmetry=facts.asymmetry,
        compression=options.compression or 0.0,
        full_rank_factor_nnz=entries + figures.spared_entries,
        full_rank_flops=flops + figures.spared_flops,
        disk_bytes=figures.disk_bytes,
    )
