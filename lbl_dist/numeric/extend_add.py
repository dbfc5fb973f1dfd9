"""Assembles a junction. Each member cuts what it holds of the children by the owners of the strips, and sends
each of them a parcel, or several of bounded size.

First the members hold a roll call, which tells all of the variables that are delayed into the front, and each
of the parcels that will come to it. Delays change the tiling, so after any the members cut again and hold a
second one. Parcels are added in an order that never varies.
"""

from __future__ import annotations

import numpy as np

from lbl_dist.kernels.frontal.congestion import front_surplus
from lbl_dist.kernels.shared.contribution import Contribution, delayed_by
from lbl_dist.kernels.shared.parcels import Dispatch, receive_parcels
from lbl_dist.kernels.shared.strips import Strips
from lbl_dist.numeric.schedule import JunctionPlan
from lbl_dist.numeric.workspace import Workspace
from lbl_dist.parallel.channels import Channel
from lbl_dist.stored.sweeps import Fold
from lbl_dist.tuning import TUNING


def assembled(
    work: Workspace, planned: JunctionPlan, contributions: list[Contribution], redundant: np.ndarray
) -> tuple[Strips, list[Fold]]:
    """This rank's strips, if it has any, and the steps in which a forward sweep brings the sums to them.

    The delayed variables `redundant` are left out. The `contributions` are used up.
    """
    team, variables, junction = work.team, work.variables, planned.visit.junction

    def cut(delayed: np.ndarray) -> tuple[Strips, Dispatch]:
        tiling, slots = planned.with_delays(delayed)
        front = Strips(work.subtrees, tiling, team.rank, junction.front, slots)
        return front, Dispatch(front, contributions, variables.room(), redundant, TUNING.parcel_bytes)

    delayed = delayed_by(contributions)
    if len(redundant):
        delayed = delayed[~np.isin(delayed, redundant)]
    if len(delayed):
        labels, parcels = variables.labels[delayed], []
    else:
        front, dispatch = cut(delayed)
        labels, parcels = delayed, dispatch.announcement()
    labels, coming = planned.roll_call.hold(team, labels, parcels, Channel.ROLL_CALL)
    if len(labels):
        boundary = len(junction.rows) - junction.own
        surplus = front_surplus(junction.own, boundary, len(labels)) / len(junction.ranks)
        work.subtrees.surplus += surplus
        if surplus > work.subtrees.patience:  # all members see that alike, and the factor is void
            redundant, labels = np.concatenate([redundant, delayed]), labels[:0]
        front, dispatch = cut(variables.slots_of(labels))
        coming = planned.roll_call.hold(team, labels[:0], dispatch.announcement(), Channel.ROLL_CALL)[1]
    own, steps = dispatch.send(team, Channel.PARCELS), dispatch.sums
    del dispatch
    contributions.clear()
    work.consume(junction.front, planned.visit.forest_children)
    if team.rank in junction.ranks:
        steps += receive_parcels(front, own, team, coming, TUNING.parcel_bytes, Channel.PARCELS)
    return front, steps
