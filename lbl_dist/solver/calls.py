"""What every public call does on entry: agree on the call and its options, guard it, and set its limits."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

import numpy as np

from lbl_dist.errors import RankError
from lbl_dist.memory.arrays import WatchedArrays
from lbl_dist.memory.budget import check_system, current_budget, limited
from lbl_dist.options import Options
from lbl_dist.parallel.team import Team
from lbl_dist.parallel.threads import ThreadLimit, reserve_blas_buffers

_UNLIMITED = nullcontext()


def collective_call(
    team: Team,
    defaults: Options,
    keywords: Mapping[str, object] | None = None,
    *,
    call: str = "a call",
    is_light: bool = False,
    check: Callable[[], object] = object,
) -> AbstractContextManager[Options]:
    """Yields `defaults` with the caller's `keywords` laid over them.

    `call` names the call and the object that it is made on, and must be the same on every rank. If this
    rank's part `is_light`, it has no work for a second thread, and the BLAS's counts are left alone. On
    several ranks, an error that `check` raises on one is raised on all.
    """
    entered: AbstractContextManager[Options]
    if team.size == 1:
        entered = _Call(_chosen(team, defaults, keywords, is_light))
    else:
        choose = partial(_checked, check, team, defaults, keywords, is_light)
        entered = _GuardedCall(team.calling(call, "the options", choose))
    if is_light and not (defaults.memory or (keywords and keywords.get("memory")) or current_budget()):
        return entered
    return _within_limits(team, entered)


def _chosen(team: Team, defaults: Options, keywords: Mapping[str, object] | None, is_light: bool) -> Options:
    options = defaults.updated(keywords) if keywords else defaults
    if keywords and (options.memory or options.scratch):
        check_system(options.scratch)
    reserve_blas_buffers(team, options.threads, is_light)
    return options


def _checked(check: Callable[[], object], *arguments: Any) -> Options:
    check()
    return _chosen(*arguments)


class _Call:
    """Releases the frames of a call that fails."""

    def __init__(self, options: Options) -> None:
        self._options = options

    def __enter__(self) -> Options:
        return self._options

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, trace: Any) -> None:
        if error is not None:
            release_frames(error)


class _GuardedCall:
    """The same on several ranks, once the team has done with the error."""

    def __init__(self, guard: AbstractContextManager[Options]) -> None:
        self._guard = guard

    def __enter__(self) -> Options:
        try:
            return self._guard.__enter__()
        except BaseException as error:
            release_frames(error)
            raise

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, trace: Any) -> None:
        try:
            self._guard.__exit__(kind, error, trace)
        except BaseException as replacement:
            release_frames(replacement)
            raise
        if error is not None:
            release_frames(error)


@contextmanager
def _within_limits(team: Team, entered: AbstractContextManager[Options]) -> Iterator[Options]:
    """Results are checked for overflow, so NumPy is not to warn of it, nor to raise as np.seterr may ask."""
    with (
        entered as options,
        ThreadLimit(team, options.threads),
        _memory_limit(team, options),
        np.errstate(all="ignore"),
    ):
        yield options


def _memory_limit(team: Team, options: Options) -> AbstractContextManager[None]:
    if options.memory:
        return _watched(team, limited(options.memory, options.scratch))
    outer = current_budget()  # which is set anew for this call's threads
    return _watched(team, limited(outer.limit, outer.scratch, outer.origin)) if outer else _UNLIMITED


@contextmanager
def _watched(team: Team, limit: AbstractContextManager[None]) -> Iterator[None]:
    with limit, WatchedArrays(team):
        yield


def release_frames(error: BaseException) -> None:
    """Frees what a failed call has allocated, although the caller, or the team, still holds its error.

    The frames of nested functions cannot be emptied. Where no fault is to be traced, they are dropped.
    """
    cause = error.__cause__ if isinstance(error, RankError) and error.__cause__ else error
    for entry in error.__traceback__, cause.__traceback__:
        while entry is not None:
            if entry.tb_frame.f_globals.get("__name__", "").startswith("lbl_dist."):
                with suppress(RuntimeError):  # the frame still runs
                    entry.tb_frame.clear()
            inner = entry.tb_next
            if isinstance(cause, MemoryError | KeyboardInterrupt | RankError):
                entry.tb_next = None
            entry = inner


def call_name(method: str, subject: str, **switches: bool) -> str:
    """Such as "apply (transposed) of factor 2"."""
    chosen = ", ".join(name for name, is_on in switches.items() if is_on)
    return f"{method} ({chosen}) of {subject}" if chosen else f"{method} of {subject}"


def seconds_since(team: Team, began: float) -> float:
    """On the slowest rank. Collective."""
    seconds = time.perf_counter() - began
    return seconds if team.size == 1 else float(team.max(seconds))
