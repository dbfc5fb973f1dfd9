"""Factors one panel of a shared front, on the ranks of one grid column.

The owner of the diagonal block chooses pivots by the rows that it has, and the others check them
against theirs. If the threshold test fails anywhere, the owner chooses again with every row in view.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_blas_funcs

from lbl_dist.kernels.bunch_kaufman import eliminate_panel
from lbl_dist.kernels.update import update
from lbl_dist.numeric.block_diagonal import BlockDiagonal
from lbl_dist.numeric.workspace import Workspace

_CHANNEL = 22


@dataclass
class Eliminated:
    """Columns are in the new order: pivots, then the candidates that failed."""

    order: np.ndarray
    diagonal: np.ndarray  # of D
    below: np.ndarray
    rows: np.ndarray  # this rank's rows below the candidates: L, then the failed columns
    # On the owner alone:
    top: np.ndarray  # the same for the candidates' own rows
    change: np.ndarray
    largest: float = 0.0


def lead_panel(
    work: Workspace, panel: np.ndarray, others: list[int], signs: np.ndarray, last: bool, root: bool
) -> Eliminated:
    """On the owner, whose `panel` starts with the candidates' own rows and is overwritten."""
    team, width = work.team, panel.shape[1]

    def eliminate(entries: np.ndarray) -> Eliminated:
        work.meter.add(entries.nbytes)  # the kernel's W
        order, diagonal, below, change, largest = eliminate_panel(entries, work.rule, signs, last, root)
        work.meter.add(-entries.nbytes)
        return Eliminated(
            order, diagonal, below, entries[width : len(panel)], entries[:width], change, largest
        )

    if not others:
        return eliminate(panel)
    trial = eliminate(work.meter.track(panel.copy(order="F")))
    triangle = np.asfortranarray(trial.top[:, : len(trial.diagonal)])
    for rank in others:
        team.send(rank, trial.order, trial.diagonal, trial.below, triangle, channel=_CHANNEL)
    passed = np.min([team.receive(rank, _CHANNEL)[0] for rank in others], axis=0)
    for rank in others:
        team.send(rank, passed, channel=_CHANNEL)
    if passed[0]:
        return trial

    pieces = [panel, *(work.receive(rank, _CHANNEL)[0] for rank in others)]
    ends = np.cumsum([len(piece) for piece in pieces])
    whole = np.concatenate(pieces, out=work.empty(ends[-1], width))
    result = eliminate(whole)
    for rank, start, stop in zip(others, ends, ends[1:], strict=False):
        team.send(rank, result.order, result.diagonal, result.below, whole[start:stop], channel=_CHANNEL)
    return result


def follow_panel(work: Workspace, panel: np.ndarray, owner: int) -> Eliminated:
    """On another rank of the column."""
    team, threshold = work.team, work.rule["threshold"]
    order, diagonal, below, triangle = team.receive(owner, _CHANNEL)
    pivots, rows = len(diagonal), work.empty(*panel.shape)
    panel.T.take(order, 0, rows.T, "clip")
    largest, passed = 0.0, True
    if pivots and len(rows):
        # W = A₂₁ L₁₁⁻ᴴ; the failed columns lose W Lᴴ; then L₂₁ = W D⁻¹.
        lower = rows[:, :pivots]
        lower[:] = get_blas_funcs("trsm", [rows])(
            1, triangle[:pivots], lower, side=1, lower=1, trans_a=1 + work.hermitian, diag=1, overwrite_b=1
        )
        update(rows[:, pivots:], lower, np.asfortranarray(triangle[pivots:]), work.hermitian, False)
        sizes = abs(lower).max(axis=0)
        blocks = BlockDiagonal.of_panel(diagonal, below, work.hermitian)
        blocks.pseudoinverse().transposed().apply(lower.T)
        is_zero, largest = (diagonal == 0) & (blocks.partner < 0), float(sizes.max())
        passed = threshold * abs(lower).max() <= 1 and (sizes[is_zero] <= work.rule["negligible"]).all()
    team.send(owner, np.array([passed]), channel=_CHANNEL)
    if not team.receive(owner, _CHANNEL)[0][0]:
        team.send(owner, panel, channel=_CHANNEL)
        order, diagonal, below, rows = work.receive(owner, _CHANNEL)
        largest = 0.0
    return Eliminated(order, diagonal, below, np.asfortranarray(rows), rows[:0], diagonal[:0], largest)
