"""Factors a junction, right-looking with look-ahead. tiling.pyx says who holds what.

Rows below a panel are never interchanged. A column that fails is carried on as a further candidate of the
next panel, and those that fail in the last one are delayed to the parent. The messages of panel k, in order:

    channel   from                      to                        what
    CARRY     owner of square k − 1     owner of square k         the carried columns' own rows, if any
    PIVOTS    the panel's ranks         each other                the pivots, until they pass in all rows
                                                                  (see `settle_pivots`)
    …_LANE    the owner of each strip   the lane's ranks that     D, and in that lane L and the columns
              of the panel              have later strips         that failed

The panel's ranks bring only that panel up to date before they factor it. All update their other strips by
panel k − 1 while the pieces of panel k travel. Sends never block, and all ranks take these steps in the same
order, so no rank can wait for one that waits for it.
"""

import numpy as np

cimport cython

from lbl_dist.kernels.core.arrays cimport part_of
from lbl_dist.kernels.shared.elimination cimport Elimination
from lbl_dist.kernels.shared.post cimport Buffer, Post, Transfer, new_buffer
from lbl_dist.kernels.shared.strips cimport Piece, Strips
from lbl_dist.kernels.shared.tiling cimport Tiling, lanes_served

from lbl_dist.kernels.shared.contribution import of_front
from lbl_dist.kernels.shared.elimination import room_for_corner
from lbl_dist.kernels.shared.sweeps import Copy, Fold

cdef object NO_SLOTS = np.empty(0, np.intc)


cdef class Form:
    """That in which a front's L travels, updates and is kept. A message is a piece in this form: here the
    piece itself, and in a subclass a compressed one."""

    cdef readonly Post team
    cdef readonly Strips front
    cdef readonly object keeper
    # Beyond those of the strips and the keeper:
    cdef public double flops, entries, spared_flops, spared_entries

    def __init__(self, Post team, Strips front, keeper):
        self.team, self.front, self.keeper = team, front, keeper

    cpdef encode(self, int k, int lane, Piece piece):
        return piece

    cpdef send(self, int rank, message, int channel):
        self.team.post(rank, (<Piece?>message).buffer, channel)

    cpdef expect(self, int source, int k, int lane, int candidates, int channel):
        """Returns what `collect` takes."""
        room = self.front.room(self.front.tiling.height(lane, k + 1), candidates)
        return self.team.expect(source, room, channel)

    cpdef collect(self, expected):
        self.team.collect(<Transfer?>expected)
        return Piece((<Transfer>expected).data, self.front.scalars.item)

    cpdef Piece piece(self, message):
        """With at least its pivots and the columns that failed."""
        return message

    cpdef update(self, int k, dict messages, int first, int stop):
        """Applies panel k to this rank's strips in these block columns."""
        self.front.update(messages, first, stop, self.team)

    cpdef list keep(self, Elimination step, slots, int lane, message, int first, int stop):
        """The steps for the piece's rows in the block rows `first` to `stop`."""
        panels = self.keeper.keep_rows(step, slots, lane, first, stop)
        return [] if panels is None else [panels]


@cython.final
cdef class SharedFront:
    """One rank's part of the work. The `channels` are CARRY, PIVOTS, FIRST_LANE and SECOND_LANE.

    If the front `is_last` before an interface, no column can be delayed beyond it. The Workspace `work`
    hears of the flops: as they are done if it shows progress, and otherwise at the end.
    """

    cdef Form form
    cdef Post team
    cdef Strips front
    cdef Tiling tiling
    cdef object variables, advance
    cdef bint is_last, is_watched
    cdef int rank, fan_out, carry_channel, pivots_channel, first_lane, second_lane
    cdef list steps
    cdef list far  # the last panel's updates of a sweep that the next one need not await
    cdef int passed  # the sums that pass from owner to owner end before this block
    cdef double largest, reported
    # Of the last panel, if this rank had a part in it:
    cdef object failed
    cdef Buffer corner
    cdef dict made

    def __init__(self, Form form, work, bint is_last, int fan_out, tuple channels):
        self.form, self.team, self.front, self.tiling = form, form.team, form.front, form.front.tiling
        self.variables, self.is_last = work.variables, is_last
        self.advance, self.is_watched = work.advance, work.progress is not None
        self.rank, self.fan_out = self.team.rank, fan_out
        self.carry_channel, self.pivots_channel, self.first_lane, self.second_lane = channels
        self.steps, self.far, self.failed, self.made = [], [], NO_SLOTS, {}

    def factor(self):
        """The contribution; this rank's part of L, with the transfers that a sweep through it needs; and the
        largest entry met."""
        cdef Tiling t = self.tiling
        cdef Form form = self.form
        cdef dict last = {}, messages, pieces  # by lane; the first are the messages of panel k − 1
        cdef list expected, onwards
        cdef int k, lane, carried, source, reader
        for k in range(t.panels):
            carried, pieces, messages, expected = 0, {}, {}, []
            for lane in last:
                pieces[lane] = form.piece(last[lane])
                carried = failures(pieces[lane])
            if t.has_strip(self.rank, k):
                self.update(k - 1, last, k, k + 1)
                messages = self.factor_panel(k, pieces, carried)
            else:
                self.gather_sums(k)
                self.failed, self.corner, self.made = NO_SLOTS, None, {}
            pieces = None
            for lane in t.lanes_read(self.rank, k):
                if lane not in messages:
                    source, onwards = relatives(self.rank, t.readers(lane, k), self.fan_out)
                    channel = self.channel(self.rank, lane)
                    arrival = form.expect(source, k, lane, t.width(k) + carried, channel)
                    expected.append((lane, arrival, onwards))
            self.update(k - 1, last, k + 1, t.blocks)
            last = messages
            for lane, arrival, onwards in expected:
                messages[lane] = form.collect(arrival)
                for reader in onwards:
                    form.send(reader, messages[lane], self.channel(reader, lane))
        self.update(t.panels - 1, last, t.panels, t.blocks)
        self.report()
        return of_front(self.front, self.failed, self.made, self.corner), self.steps + self.far, self.largest

    cdef inline int channel(self, int reader, int lane) noexcept:
        """Both of a reader's pieces may come from one rank, and in either order."""
        return self.first_lane if lanes_served(self.tiling, reader)[0] == lane else self.second_lane

    cdef update(self, int k, dict messages, int first, int stop):
        if messages:
            self.form.update(k, messages, first, stop)
        if self.is_watched:
            self.report()

    cdef report(self):
        cdef double done = self.front.flops + self.form.flops + self.form.spared_flops
        if done > self.reported:
            self.advance(done - self.reported)
            self.reported = done

    cdef dict factor_panel(self, int k, dict last, int carried):
        """Eliminates panel k, sends its pieces on, and keeps them. Returns them as messages."""
        cdef Tiling t = self.tiling
        cdef list ranks = t.panel_ranks(k)
        cdef Buffer corner = None
        cdef Piece piece = None
        cdef dict messages = {}
        cdef int lane, reader, following = t.square_owner(k + 1) if k + 1 < t.panels else self.rank
        if carried and t.square_owner(k) == self.rank:
            corner = self.take_corner(k, next(iter(last.values())))
        cdef Elimination step = Elimination(self.front, k, last, corner, self.is_last)
        self.settle_pivots(step, ranks)
        self.corner, self.made = step.finish(), step.pieces
        cdef bint passes_corner_on = self.corner is not None and following != self.rank
        if passes_corner_on:
            self.team.post(following, self.corner, self.carry_channel)
        for lane, piece in step.pieces.items():
            messages[lane] = self.form.encode(k, lane, piece)
            for reader in relatives(self.rank, t.readers(lane, k), self.fan_out)[1]:
                self.form.send(reader, messages[lane], self.channel(reader, lane))

        slots, self.largest = self.front.slots_of(piece), max(self.largest, step.largest)
        self.failed = slots[piece.heading.pivots :] if failures(piece) else NO_SLOTS
        self.gather_sums(k)
        if piece.heading.pivots:
            self.keep(step, slots, part_of(slots, 0, piece.heading.pivots), ranks, messages)
        if passes_corner_on:
            self.steps.append(Fold(following, self.failed, True))
        return messages

    cdef settle_pivots(self, Elimination step, list ranks):
        """Fills in `step.pieces`. The square's owner is the first of `ranks`.

        1. The owner chooses pivots in the square alone, and sends them down a tree.
        2. Each rank applies them to its rows, and takes the threshold test there. The votes go up the tree,
           and the verdict comes down.
        3. If the test has failed anywhere, each sends its rows to the owner. It chooses again with every row
           in view, and sends back the pivots and those rows of L.
        """
        cdef Post team = self.team
        cdef int channel = self.pivots_channel, count = step.count, parent, rank
        cdef list children
        parent, children = relatives(self.rank, ranks, self.fan_out)
        if parent < 0:
            proposal = step.propose(self.variables.signs)
        else:
            proposal = team.fetch(parent, self.front.room(count, count), channel)
        for rank in children:
            team.post(rank, proposal, channel)

        cdef bint passes = step.follow(proposal)
        for rank in children:
            passes &= self.vote_of(rank)
        if parent >= 0:
            team.post(parent, b"\1" if passes else b"\0", channel)
            passes = self.vote_of(parent)
        for rank in children:
            team.post(rank, b"\1" if passes else b"\0", channel)
        if passes:
            return

        if parent < 0:
            offers = [step.offer()] + [team.fetch(rank, step.room(rank), channel) for rank in ranks[1:]]
            choice, lower = step.choose_again(offers, self.variables.signs), offers[0]
            for rank, rows in zip(ranks[1:], offers[1:]):
                team.post(rank, choice, channel)
                team.post(rank, rows, channel)
        else:
            team.post(ranks[0], step.offer(), channel)
            choice = team.fetch(ranks[0], self.front.room(count, count), channel)
            lower = team.fetch(ranks[0], step.room(self.rank), channel)
        step.accept(choice, lower)

    cdef bint vote_of(self, int rank) except -1:
        cdef Buffer vote = self.team.fetch(rank, new_buffer(1), self.pivots_channel)
        return vote.data[0] != 0

    cdef Buffer take_corner(self, int k, Piece last):
        """The carried columns' own rows. In a forward sweep, their sums go the same way."""
        cdef int source = self.tiling.square_owner(k - 1)
        if source == self.rank:
            return self.corner
        self.steps.append(Fold(source, self.front.slots_of(last)[last.heading.pivots :], False))
        return self.team.fetch(source, room_for_corner(self.front, failures(last)), self.carry_channel)

    cdef gather_sums(self, int k):
        """In a forward sweep, the sums in panel k's rows go to the owner of its square.

        With several lanes, each rank of the panel's lane sends its own. In a single lane, a rank gives up
        those in all blocks before its next panel at once, and they pass from owner to owner.
        """
        cdef Tiling t = self.tiling
        cdef int lane = t.lane_of[k], at, peer, stop
        if t.lanes == 1 and k:
            peer = t.square_owner(k - 1)
            self.passed = max(self.passed, next_panel(t, peer, k))
            self.fold(peer, k, self.passed)
        else:
            for at in range(t.server_counts[lane]):
                peer = t.servers[lane * t.most_servers + at]
                stop = next_panel(t, peer, k) if t.lanes == 1 else k + 1
                self.passed = max(self.passed, stop)
                self.fold(peer, k, stop)
        self.steps += self.far
        self.far = []

    cdef fold(self, int sender, int k, int stop):
        """The sums in the blocks k to `stop`."""
        cdef int owner = self.tiling.square_owner(k)
        if sender != owner and self.rank in (sender, owner):
            slots = part_of(self.front.slots, self.tiling.edges[k], self.tiling.edges[stop])
            self.steps.append(Fold(sender + owner - self.rank, slots, self.rank == sender))

    cdef keep(self, Elimination step, slots, pivots, list ranks, dict messages):
        cdef Tiling t = self.tiling
        cdef int k = step.k, lane, near
        if t.square_owner(k) == self.rank:
            self.steps.append(self.form.keeper.keep_square(step, slots, self.variables))
            self.steps += [Copy(peer, pivots, True) for peer in ranks[1:]]
        else:
            self.steps.append(Copy(ranks[0], pivots, False))
        for lane, message in messages.items():
            if t.lanes == 1:
                near = next_panel(t, self.rank, k + 1)
            else:
                near = k + 1 + (k + 1 < t.panels and t.lane_of[k + 1] == lane)
            if near > k + 1:
                self.steps += self.form.keep(step, slots, lane, message, k + 1, near)
            self.far += self.form.keep(step, slots, lane, message, near, t.blocks)


cdef int next_panel(Tiling t, int rank, int k) noexcept:
    """The first from k on whose square the rank owns, or else the number of panels."""
    while k < t.panels and t.square_owner(k) != rank:
        k += 1
    return k


cdef inline int failures(Piece piece) noexcept:
    return piece.heading.candidates - piece.heading.pivots


cpdef tuple wide_tree(int place, int count, int fan_out):
    """The parent of `place` or −1, and the bounds of its children's subtrees, if a node has up to `fan_out`
    children. Each subtree is a range of places that starts at its root."""
    cdef Py_ssize_t parent = -1, root = 0, rest = count - 1, parts = min(fan_out, rest), k
    while root != place:
        k = 0
        while root + 1 + rest * (k + 1) // parts <= place:
            k += 1
        parent, root = root, root + 1 + rest * k // parts
        rest = rest * (k + 1) // parts - rest * k // parts - 1
        parts = min(fan_out, rest)
    return parent, [root + 1 + rest * k // max(parts, 1) for k in range(parts + 1)]


cdef tuple relatives(int rank, list ranks, int fan_out):
    """The parent or −1, and the children, of `rank` in the `wide_tree` over `ranks`."""
    cdef int parent
    cdef list bounds
    parent, bounds = wide_tree(ranks.index(rank), len(ranks), fan_out)
    bounds.pop()
    return -1 if parent < 0 else ranks[parent], [ranks[first] for first in bounds]
