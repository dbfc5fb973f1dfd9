"""How a run ends: the exit statuses, and one message however many ranks meet the error."""

from __future__ import annotations

import signal
import sys
import time
import traceback
from contextlib import suppress
from typing import TYPE_CHECKING

from lbl_dist.cli.launch import task_number
from lbl_dist.errors import InputError, LBLError, RankError
from lbl_dist.parallel import launcher
from lbl_dist.parallel.channels import Channel
from lbl_dist.parallel.departure import fail_before_mpi
from lbl_dist.parallel.headroom import address_limits

if TYPE_CHECKING:
    from lbl_dist.parallel.team import Team

SUCCESS, FELL_SHORT, BAD_INPUT, FAILED = range(4)

_PATIENCE = 5.0  # seconds that a rank waits for another to speak, or to meet the same error
_MOMENT = 0.25  # seconds for a notice, a line of output, or the abort, to arrive
# A rank listens for so long before it speaks. A lower rank that fails too late to be heard listens as long,
# and so is aborted before it can speak too.
_LISTENING = 2 * _MOMENT


def say(message: str) -> None:
    sys.stderr.write(f"lbl_dist: {message}\n")  # one write, which a launcher cannot cut in two
    sys.stderr.flush()


def die_on_interrupt() -> None:
    """KeyboardInterrupt would wait for compiled code to return, and print a traceback on every rank."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)


def after(error: Exception, team: Team | None) -> int:
    """Tells of `error` once and returns the status; aborts the job if other ranks may not know of it."""
    status = BAD_INPUT if isinstance(error, InputError) else FAILED
    if team is None or team.size == 1:
        defers = team is None and task_number() > 0 and isinstance(error, LBLError)
        if defers:
            time.sleep(_PATIENCE / 2)  # a launcher may kill the first task as soon as this one exits
        if not defers or status == FAILED:  # all tasks have the same input, but not the same limits
            _tell(error)
        if team is None and status == FAILED:
            fail_before_mpi()
        return status
    if isinstance(error, RankError):
        if not team.has_announced or _lower_rank_failed(team, _LISTENING):
            _lower_rank_failed(team, _PATIENCE)
    elif isinstance(error, LBLError) and _everyone_comes(team):
        if team.rank == 0:
            _tell(error)
        return status
    try:
        if _another_speaks(team):
            time.sleep(_PATIENCE)  # until its abort
        else:
            _tell(error)
            time.sleep(_MOMENT)
    finally:
        team.abort(status)
    return status


def _tell(error: BaseException) -> None:
    cause = error.__cause__ if isinstance(error, RankError) else error
    if cause is not None and not isinstance(cause, LBLError | MemoryError | OSError):
        sys.stderr.write("".join(traceback.format_exception(cause)))  # a defect: its report needs this
    message = str(error) if isinstance(error, LBLError) else f"{type(error).__name__}: {error}"
    if isinstance(cause, MemoryError) and "not enough memory:" not in message:  # which has its own advice
        message = f"{message.rstrip(': ')}. Out of memory: use more nodes, or ask for more on each"
    if isinstance(cause, ImportError) and (limits := address_limits()):
        message = f"{message}. The address space may be too small: {limits}"
    say(f"error: {message}")


def _another_speaks(team: Team) -> bool:
    """Notices can come too late, so the launcher decides if it can. MPICH's keeps the first of all posts."""
    speaker, own = None, str(team.rank)
    with suppress(Exception):  # such as a lack of memory, of which this rank must still tell
        if (speaker := launcher.look_up("speaker")) is None:
            launcher.post("speaker", own)
            speaker = launcher.look_up("speaker")
    return speaker not in (None, own)


def _lower_rank_failed(team: Team, seconds: float) -> bool:
    """Passes notices on for so long. Ranks tend to run out of memory together, and the lowest speaks."""
    deadline, found, is_last = time.monotonic() + seconds, False, False
    while not is_last:
        is_last = time.monotonic() >= deadline  # a rank that was held up has yet to see what came meanwhile
        try:
            team.poll()
        except RankError:
            found = True
        except Exception:  # a mailbox that was cut off in mid-call
            pass
        time.sleep(0.005)
    return found


def _everyone_comes(team: Team) -> bool:
    """Whether all ranks have met an error. One that had alone would wait in MPI_Finalize for ever."""

    def give_up(*_: object) -> None:
        raise TimeoutError

    previous = signal.signal(signal.SIGALRM, give_up)
    signal.setitimer(signal.ITIMER_REAL, _PATIENCE + team.size / 16)
    try:
        team.combine(None, lambda *_: None, Channel.FAREWELL)  # no collective of the others can match it
    except (TimeoutError, RankError):
        return False
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    return True
