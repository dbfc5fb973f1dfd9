"""Maps the fronts of all nodes onto the ranks, through a tree of units that is small enough for one rank.

A unit is a front that may be shared, or a group of fronts that is too light to be worth dividing.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lbl_dist.kernels.graph.subtree_sums import inherited, subtree_sums
from lbl_dist.kernels.shared.routing import rows_at, sorted_by_rank
from lbl_dist.parallel.lookup import ask
from lbl_dist.parallel.team import Team
from lbl_dist.ragged import starts_of
from lbl_dist.symbolic.distributed.subtrees import Directory, Subtree
from lbl_dist.symbolic.mapping.assignment import Stretch, labels_of
from lbl_dist.symbolic.mapping.bundles import bundled
from lbl_dist.symbolic.mapping.outline import Outline, outline
from lbl_dist.symbolic.mapping.proportional import (
    Loads,
    Mapping,
    junctions_among,
    map_loads,
    most_ranks,
    share_last_front,
    spans,
)
from lbl_dist.symbolic.tree import AssemblyTree

# A unit holds about this share of a rank's work or of its part of L, within the mapping's tolerances.
_UNIT_WORK, _UNIT_ENTRIES = 0.01, 0.03


class _Verdict(NamedTuple):
    """For the units of one node."""

    table: np.ndarray  # first rank, share, whether it is a junction, span, whether its parent is one
    guests: np.ndarray  # rows (unit, first rank, share) for the children in other nodes


def mapped_stretches(
    team: Team, directory: Directory, subtrees: list[Subtree], parts: int, kept: int
) -> tuple[list[Stretch], Outline | None]:
    """A stretch for each of `subtrees`, and on rank 0 an outline of the whole tree. The last front may be
    an interface of `kept` rows. Collective."""
    first_labels = [int(directory.offsets[subtree.node]) for subtree in subtrees]
    described = [_description(s.tree, first) for s, first in zip(subtrees, first_labels, strict=True)]
    halos = _ask(team, directory, subtrees, [subtree.halo for subtree in subtrees], described, 3)
    trees = [
        _with_bundles(s.tree, s.inner, halo[:, 1], halo[:, 2])
        for s, halo in zip(subtrees, halos, strict=True)
    ]
    loads = [Loads.of(tree) for tree in trees]
    work, entries = team.sum(
        np.array([[load.work.sum(), load.entries.sum()] for load in loads]).reshape(-1, 2).sum(0)
    )
    units = []
    for subtree, tree, load in zip(subtrees, trees, loads, strict=True):
        size = parts * (load.work / (_UNIT_WORK * work) + load.entries / (_UNIT_ENTRIES * entries))
        # Other nodes hang below a separator's fronts, so those are not grouped.
        units.append(
            _grouped(tree, size, most_ranks(load.order) > 1) if subtree.is_subdomain else np.arange(len(size))
        )

    counts = np.zeros((2, len(directory.rank)), np.int64)
    for subtree, unit in zip(subtrees, units, strict=True):
        counts[:, subtree.node] = len(unit), unit.max() + 1
    first_fronts, first_units = map(starts_of, team.sum(counts))
    parents = _parents(team, directory, subtrees, trees, units, first_fronts, first_units)

    mine = [
        _summed(tree, load, unit, parent[:, 1], first, first_units[subtree.node])
        for subtree, tree, load, unit, parent, first in zip(
            subtrees, trees, loads, units, parents, first_labels, strict=True
        )
    ]
    table, guests, top = _map_on_rank_0(team, directory, mine, first_units, parts, kept)
    stretches = []
    for k, (subtree, tree, unit) in enumerate(zip(subtrees, trees, units, strict=True)):
        first, stop = first_units[subtree.node : subtree.node + 2]
        own_guests = guests[slice(*np.searchsorted(guests[:, 0], [first, stop]))] - [first, 0, 0]
        verdict, table = _Verdict(table[: stop - first].T, own_guests), table[stop - first :]
        stretch = _stretch(subtree, tree, unit, verdict, parents[k][:, 0])
        first_front = int(first_fronts[subtree.node])
        stretches.append(
            replace(stretch, first_front=first_front, first_label=first_labels[k], halo_labels=halos[k][:, 0])
        )
    return stretches, top


def _description(tree: AssemblyTree, first_label: int) -> np.ndarray:
    """By vertex: its label, the first label of its front, and the front's number of rows."""
    own, labels = np.diff(tree.start), labels_of(tree.order)
    fronts = np.column_stack([first_label + tree.start[:-1], own + tree.boundary])
    return np.column_stack([first_label + labels, _by_vertex(tree, fronts)])


def _by_vertex(tree: AssemblyTree, by_front: np.ndarray) -> np.ndarray:
    return rows_at(np.repeat(by_front, np.diff(tree.start), 0), labels_of(tree.order))


def _ask(
    team: Team,
    directory: Directory,
    subtrees: list[Subtree],
    questions: list[np.ndarray],
    tables: list[np.ndarray],
    width: int,
) -> list[np.ndarray]:
    """Each subtree's `questions` are provisional labels. The answer is the label's row of `width` numbers in
    the table of its own subtree."""

    def answer(labels: np.ndarray) -> list[np.ndarray]:
        places, before = np.empty_like(labels), 0
        for subtree in subtrees:
            first = int(directory.offsets[subtree.node])
            np.subtract(labels, first - before, out=places, where=labels >= first)
            before += subtree.inner
        return [rows_at(np.concatenate([np.empty((0, width), np.int32), *tables], dtype=np.int32), places)]

    labels = np.concatenate([np.empty(0, np.int32), *questions])
    (answers,) = ask(team, directory.rank[directory.node_of(labels)], labels, answer)
    return np.split(answers, np.cumsum([len(each) for each in questions]))[:-1]


def _with_bundles(
    tree: AssemblyTree, inner: int, halo_front: np.ndarray, halo_rows: np.ndarray
) -> AssemblyTree:
    """Bundles the roots too, by the fronts above them. Roots under the same front then have the same exit."""
    if tree.exits is None:
        return bundled(tree)
    roots, fronts = np.flatnonzero(tree.exits >= 0), len(tree.parent)
    _, first, above = np.unique(halo_front[tree.exits[roots] - inner], return_index=True, return_inverse=True)
    exits, parent = tree.exits[roots[first]], np.append(tree.parent, np.full(len(first), -1, np.int32))
    parent[roots] = fronts + above
    start, boundary = (
        np.pad(tree.start, (0, len(first)), "edge"),
        np.append(tree.boundary, halo_rows[exits - inner]),
    )
    tree = bundled(replace(tree, start=start, boundary=boundary, parent=parent))
    fronts = len(tree.parent) - len(first)
    parent = tree.parent[:fronts]
    return replace(
        tree,
        start=tree.start[: fronts + 1],
        boundary=tree.boundary[:fronts],
        parent=np.where(parent < fronts, parent, np.int32(-1)),
        exits=np.append(np.int32(-1), exits)[np.maximum(parent - fronts + 1, 0)],
    )


def _grouped(tree: AssemblyTree, size: np.ndarray, is_wide: np.ndarray) -> np.ndarray:
    """The unit of each front, where a unit's fronts should have a `size` of about 1 in all."""
    parent, fronts = tree.parent, np.arange(len(size))
    below = subtree_sums(parent, size)
    is_heavy, is_root = below > 1, parent < 0
    is_single = is_heavy & is_wide
    heavy_children, light_size = (
        np.bincount(parent + 1, w, len(size) + 1)[1:] for w in (is_heavy, below * ~is_heavy)
    )

    # A chain of heavy fronts is cut where its size passes a whole number, and it keeps its smaller twigs.
    goes_on = (
        ~is_root & ~is_single[parent] & (heavy_children[parent] == 1) & (below // 1 == below[parent] // 1)
    )
    top = np.where(is_heavy & (is_single | ~goes_on), fronts, -1)
    is_kept = ~is_root & ~is_single[parent] & (light_size[parent] <= 1)
    twigs = np.flatnonzero(~is_heavy & (is_root | is_heavy[parent]) & ~is_kept)

    # The other light subtrees form runs of siblings.
    above = parent if tree.exits is None else np.where(is_root, -2 - tree.exits, parent)
    twigs = twigs[np.argsort(above[twigs], kind="stable")]
    run = np.cumsum(below[twigs]) // 1
    is_last = np.append((np.diff(run) != 0) | (np.diff(above[twigs]) != 0), True)[: len(twigs)]
    top[twigs] = twigs[is_last][np.cumsum(is_last) - is_last]
    return np.unique(inherited(parent, top), return_inverse=True)[1]


def _parents(
    team: Team,
    directory: Directory,
    subtrees: list[Subtree],
    trees: list[AssemblyTree],
    units: list[np.ndarray],
    first_fronts: np.ndarray,
    first_units: np.ndarray,
) -> list[np.ndarray]:
    """By front: the numbers of its parent and of its parent's unit in the whole tree, or −1."""
    numbers, tables, questions, roots = [], [], [], []
    for subtree, tree, unit in zip(subtrees, trees, units, strict=True):
        own = np.stack(
            [first_fronts[subtree.node] + np.arange(len(unit)), first_units[subtree.node] + unit], axis=1
        )
        numbers.append(np.where(tree.parent[:, None] < 0, -1, own[tree.parent]).astype(np.int32))
        tables.append(_by_vertex(tree, own))
        exits = np.empty(0, np.int32) if tree.exits is None else tree.exits
        roots.append(np.flatnonzero(exits >= 0))
        questions.append(subtree.halo[exits[roots[-1]] - subtree.inner])
    for own, places, answers in zip(
        numbers, roots, _ask(team, directory, subtrees, questions, tables, 2), strict=True
    ):
        own[places] = answers
    return numbers


def _summed(
    tree: AssemblyTree,
    loads: Loads,
    unit: np.ndarray,
    parent_unit: np.ndarray,
    first_label: int,
    first_unit: int,
) -> np.ndarray:
    """A row for each unit: the Loads, with parents in the whole tree; the pivots; the label after the last;
    and its own number."""
    last = np.empty(unit.max() + 1, np.int64)
    last[unit] = np.arange(len(unit))  # of repeated indices, the last assignment stands
    order = np.where(np.bincount(unit) == 1, loads.order[last], 0)
    work, flops, entries, pivots = (
        np.bincount(unit, each) for each in (loads.work, loads.flops, loads.entries, np.diff(tree.start))
    )
    stop = first_label + tree.start[last + 1]
    number = first_unit + np.arange(len(last))
    return np.array([parent_unit[last], order, work, flops, entries, pivots, stop, number]).T


def _map_on_rank_0(
    team: Team, directory: Directory, mine: list[np.ndarray], first_units: np.ndarray, parts: int, kept: int
) -> tuple[np.ndarray, np.ndarray, Outline | None]:
    """The two tables of a `_Verdict` for all of this rank's units, with a row for each and numbers in the
    whole tree; and on rank 0 the outline."""
    table, everyone = np.concatenate([np.empty((0, 8)), *mine]), range(0 if team.rank else team.size)
    (table,), (received,) = team.deal([table], [{0: len(table)}], everyone)
    if team.rank:
        (verdicts, guests), _ = team.deal(
            [np.empty((0, 5), np.int32), np.empty((0, 3), np.int32)], [{}, {}], [0]
        )
        return verdicts, guests, None
    number = table[:, -1].astype(np.int64)
    table = table[labels_of(number), :-1].T.copy()
    parent, order, pivots, stop = table[[0, 1, -2, -1]].astype(np.int32)
    first_rank, share = map_loads(Loads(parent, order, *table[2:-2]), parts)
    is_junction = junctions_among(parent, first_rank, share)
    if kept:
        share_last_front((first_rank, share, is_junction), kept, parts)
    span, parent_is_junction = (
        spans(parent, first_rank, share, is_junction),
        (parent >= 0) & is_junction[parent],
    )
    verdicts = np.array([first_rank, share, is_junction, span, parent_is_junction], np.int32)
    node_of = np.repeat(np.arange(len(directory.rank)), np.diff(first_units))
    crossing = (parent >= 0) & (node_of != node_of[parent]) & is_junction[parent]
    found = sorted(set(zip(*(each[crossing].tolist() for each in (parent, first_rank, share)), strict=True)))
    rows = np.array(found, np.int32).reshape(-1, 3)
    by_host, counts = sorted_by_rank(directory.rank[node_of[rows[:, 0]]])
    answers = [verdicts.T[number], rows[by_host]], [received, dict.fromkeys(received, 0) | counts]
    (verdicts, rows), _ = team.deal(*answers, [0])
    return verdicts, rows, outline(parent, pivots.astype(np.int64), stop, first_rank, share)


def _stretch(
    subtree: Subtree, tree: AssemblyTree, unit: np.ndarray, verdict: _Verdict, parent: np.ndarray
) -> Stretch:
    first_rank, share, is_junction, span, parent_is_junction = verdict.table.take(unit, 1)
    is_junction, parent_is_junction = is_junction > 0, parent_is_junction > 0
    if subtree.is_subdomain:  # the verdict holds for a unit, but not for each of its fronts
        is_junction = junctions_among(tree.parent, first_rank, share)
        span = spans(tree.parent, first_rank, share, is_junction)
        parent_is_junction = np.where(tree.parent < 0, parent_is_junction, is_junction[tree.parent])
    guests: defaultdict[int, set[int]] = defaultdict(set)
    for front, first, count in verdict.guests.tolist():
        guests[front].update(range(first, first + count))
    mapping = Mapping(tree, first_rank, share, is_junction)
    return Stretch(mapping, subtree.graph, parent, span, parent_is_junction, guests=guests)
