"""A team: the ranks of one communicator, with private traffic and errors that reach every rank."""

from __future__ import annotations

import functools
import inspect
import operator
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

from lbl_dist.errors import InputError, LBLError, RankError
from lbl_dist.parallel import departure, links
from lbl_dist.parallel.claims import Claim, common_value, digest_of, telling
from lbl_dist.parallel.collectives import Collectives
from lbl_dist.parallel.cores import count_cores, is_crowded, share_of_cores, usable_cpus, within_quota
from lbl_dist.parallel.mailbox import Mailbox
from lbl_dist.parallel.placement import node_of
from lbl_dist.parallel.runtime import load_mpi

T = TypeVar("T")

_UNGUARDED = nullcontext()  # one process has nobody to agree with
_HELD_UP_SECONDS = 1.0  # in a meeting, before a rank suspects that the others are in another
_DESERTED_SECONDS = 5.0  # within a call that another rank has left by an error, which all may yet meet
_world: Team | None = None  # the latest of COMM_WORLD, which MPI takes long to look up


class Team(Collectives):
    """The ranks of a private communicator. `Team(None)` is one process on its own, and needs no MPI."""

    _link: links.Link | None = None

    def __init__(self, comm: Any) -> None:
        super().__init__(comm)
        if self.size > 1:
            self._link = links.Link(self)
        self._calls: list[str] = []  # those under way, from the outermost
        self._is_meeting = self._is_entering = False
        self._last_clearance = 0.0
        self._made: Counter[str] = Counter()
        cpus = usable_cpus()
        self.crowded = self.size > len(cpus)  # a guess, for the exchanges below
        if self._link is not None:
            self._link.name = self.broadcast(os.urandom(12))
        self.node_ranks, node_cpus = node_of(self, cpus)
        self.node_cpus, cores, here = len(node_cpus), count_cores(node_cpus), len(self.node_ranks)
        self.node_cores = within_quota(cores)
        self.cores_per_rank = min(count_cores(cpus), share_of_cores(cores, self.node_cpus, here))
        self.crowded = is_crowded(self.node_cpus, here)

    def __del__(self) -> None:
        # The collector may run on one rank alone, so a later call frees the communicator.
        if self._link is not None and self.failure is None:
            self._link.retired_at = time.perf_counter()

    def new_name(self, kind: str) -> str:
        """A name such as "factor 2", for an object that all ranks make together."""
        if self.size == 1:  # which has no meetings to name it in
            return kind
        self._made[kind] += 1
        return f"{kind} {self._made[kind]}"

    def agreed(self, name: str, make: Callable[[], T]) -> T:
        """make(), which must give the same on every rank. An LBLError on any rank is raised on all."""
        if self._link is None:
            return make()
        return self._meet(self._calls[-1] if self._calls else "no call", name, make)

    def agreeing(self) -> AbstractContextManager[None]:
        """Wraps work without communication: an LBLError on any rank is raised on all."""
        return _UNGUARDED if self._link is None else self._agreeing()

    @contextmanager
    def _agreeing(self) -> Iterator[None]:
        error = None
        try:
            yield
        except LBLError as raised:
            error = raised
        try:
            if self.max(int(error is not None)):
                raise self.combine(error, lambda one, other: one or other) from None  # type: ignore[misc]
        finally:
            del error  # its traceback leads back here; `guarded` tells what such a cycle would do

    def guarded(self, call: str | None = None) -> AbstractContextManager[None]:
        """Wraps collective work, as `calling` does. The call's name is by default that of the caller.

        Work without a name that is part of another call is not checked again.
        """
        if self._link is None:
            return _UNGUARDED
        if call is None and self._calls:
            return self._guard(self._calls[-1], "", None)
        if call is None:
            frame = inspect.currentframe()
            call = frame.f_back.f_code.co_name if frame and frame.f_back else "a call"
            # A frame that names itself keeps all callers' variables until the collector runs. Ranks would
            # then free PETSc's objects at different times, which can hang PetscFinalize.
            del frame
        return self.calling(call, "", lambda: None)

    def calling(self, call: str, name: str, make: Callable[[], T]) -> AbstractContextManager[T]:
        """Wraps a collective call, and yields `agreed(name, make)`. One exchange checks both that and
        that all ranks make this call. Any exception but an LBLError becomes a RankError on all ranks."""
        return self._guard(call, name, make)

    def inquire(self, waited: float) -> None:
        link = self._link
        if link is None or not self._calls or self.failure is not None or departure.has_left():
            return
        failure, call = None, self._calls[-1]
        for rank, meetings, how in link.departed():
            if meetings < link.meetings or (not self._is_meeting and waited > _DESERTED_SECONDS):
                failure = links.missed(rank, how, call)
                break
        if failure is None and self._is_entering and waited > _HELD_UP_SECONDS:
            link.say_waiting()
            failure = links.waiting_elsewhere(self.comm, call)
        if failure is not None:
            self.poll()  # a rank that has ended after a failure is not the cause
            self.announce(failure, is_final=True)
            raise failure

    def abort(self, status: int) -> None:
        """Ends every process of the job."""
        if self.comm is not None:
            load_mpi().COMM_WORLD.Abort(status)  # on a duplicate, MPICH's mpirun often loses the status
        raise SystemExit(status)

    @contextmanager
    def _guard(self, call: str, name: str, make: Callable[[], Any] | None) -> Iterator[Any]:
        if self.failure is not None:
            raise self.failure
        self._calls.append(call)
        try:
            yield make and self._meet(call, name, make, is_entry=True)
            if len(self._calls) == 1 and self._link is not None:
                self.flush()
                self._meet(f"the end of {call}", "", lambda: None)  # nobody leaves while another can fail
                self._link.waiting()  # takes in what the neighbours said while this rank was late
        except LBLError:
            raise
        except BaseException as error:
            if self.size == 1:
                raise
            failure = RankError(f"rank {self.rank} failed: {type(error).__name__}: {error}", self.rank)
            if self.failure is None:
                self.announce(failure)
            if isinstance(error, Exception):
                raise failure from error
            raise
        finally:
            self._calls.pop()

    def _meet(self, call: str, name: str, make: Callable[[], T], is_entry: bool = False) -> T:
        """Every meeting is the same reduction, so ranks that come to different ones find out."""
        if self._link is None:
            return make()
        value: Any
        try:
            value, error = make(), None
        except LBLError as raised:
            value, error = None, raised
        digest = digest_of(call, name, value, error)
        has_retired = is_entry and links.have_retired_since(self._last_clearance)
        self._link.meetings += 1
        self._is_meeting, self._is_entering = True, is_entry
        try:
            words = digest, -digest, int(error is not None), int(has_retired)
            largest, minus_smallest, any_error, any_retired = self.max(words).tolist()
        except BaseException:
            self._link.give_up()
            raise
        finally:
            self._is_meeting = self._is_entering = False
        if any_error or largest != -minus_smallest:
            return common_value(self.combine([(self.rank, Claim(call, name, value, error))], telling))
        if any_retired and not departure.has_left():
            self._free_retired()
        return value

    def _free_retired(self) -> None:
        """Frees the communicators whose ranks are all here and have all stopped using them."""
        self._last_clearance = time.perf_counter()
        mine = sorted(links.retired(), key=lambda link: link.name)
        votes = self.combine(Counter(link.name for link in mine), operator.add)
        for link in mine:
            if votes[link.name] == link.size:
                link.free()


class _FirstCall(Mailbox):
    """Waits for all ranks of the host's communicator, since MPI_Comm_dup would wait for ever."""

    def __init__(self, comm: Any) -> None:
        super().__init__(None)
        self._host = comm
        self.crowded = is_crowded(len(usable_cpus()))

    def inquire(self, waited: float) -> None:
        call = "their first call on this communicator"
        if not departure.has_left():
            failure = links.absent_from_first_call(self._host, call)
            if failure := failure or links.waiting_elsewhere(self._host, "its first call on a communicator"):
                raise failure


@functools.cache
def _team_key() -> int:
    return load_mpi().Comm.Create_keyval()


@functools.cache
def team_alone() -> Team:
    return Team(None)


def team_of(comm: Any = None) -> Team:
    """The team of an mpi4py communicator (default COMM_WORLD). The first call is collective.

    The team is kept as an attribute of `comm`, so any number of solvers share one duplicate.
    """
    global _world
    if comm is None and _world and _world.failure is None:
        return _world
    if isinstance(comm, Team):
        return comm
    mpi = load_mpi()
    if comm is None:
        _world = team_alone() if mpi is None else _kept_by(mpi.COMM_WORLD)
        return _world
    comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
    if mpi is None or not isinstance(comm, mpi.Comm) or comm == mpi.COMM_NULL or comm.Is_inter():
        raise InputError(f"comm must be an mpi4py intracommunicator, not {comm!r}")
    return _kept_by(comm)


def _kept_by(comm: Any) -> Team:
    team = comm.Get_attr(_team_key())
    if team is None or (team.failure is not None and not team.is_final):
        departure.watch_mpi()
        if is_shared := comm.Get_size() > 1:
            _FirstCall(comm).complete(comm.Ibarrier(), None)
        team = Team(comm.Dup() if is_shared else None)
        comm.Set_attr(_team_key(), team)
    return team
