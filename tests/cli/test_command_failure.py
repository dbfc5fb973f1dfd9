"""Whatever stops one rank ends the job, with one message and no process left behind."""

import os
import re
import signal
import sys
from pathlib import Path

import pytest
import scipy.io
from command_line import (
    FAULTY,
    SECONDS,
    eventually,
    finished,
    is_running,
    needs_mpirun,
    started,
    strict_json,
    the_error,
)

from lbl_dist import gallery

pytestmark = [needs_mpirun, pytest.mark.skipif(sys.platform != "linux", reason="watches processes in /proc")]


def processes():
    """Those of the ranks that have met their fault, each followed by its parent."""
    return [int(pid) for path in sorted(Path().glob("*.pid")) for pid in path.read_text().split()]


def all_have_ended():
    return processes() and eventually(lambda: not any(map(is_running, processes())))


@pytest.mark.parametrize(
    "faults",
    [
        "1=error@io/matrix_market",
        "0=error@symbolic/ordering",
        "1=error@numeric/,0=compute@numeric/",
        "0=error@accuracy/recovery",
        "1=error@io/writing",
    ],
)
def test_an_exception_in_any_phase_ends_the_job(faults):
    scipy.io.mmwrite("A.mtx", gallery.matrix("helmholtz3d:12"))
    Path("x.txt").write_text("older")
    done = finished(*FAULTY, faults, "solve", "A.mtx", "-o", "x.txt", ranks=2)
    assert done.returncode == 3 and f"rank {faults[0]} failed: RuntimeError: injected" in the_error(
        done.stderr
    )
    assert all_have_ended() and Path("x.txt").read_text() == "older"


def test_ranks_that_fail_together_give_one_message():
    done = finished(*FAULTY, "*=memory@numeric/", "solve", ranks=3)
    assert done.returncode == 3 and "Out of memory" in the_error(done.stderr)


DEAF = """
from lbl_dist.cli import ending
from lbl_dist.errors import RankError
from lbl_dist.parallel import launcher
from lbl_dist.parallel.team import team_of

team = team_of()
if team.sum(int(launcher.post("trial", "text"))) == 1:
    ending._PATIENCE, ending._lower_rank_failed, team.abort = 0, lambda *_: False, lambda _: None
    ending.after(RankError(f"rank {team.rank} failed", team.rank), team)
    print("tried")
"""


def test_so_do_ranks_that_never_hear_of_each_other_or_of_an_abort():
    done = finished(sys.executable, "-c", DEAF, ranks=2)
    assert done.returncode == 0, done.stderr
    if "tried" not in done.stdout:
        pytest.skip("this launcher does not keep the first of several posts")
    assert "failed" in the_error(done.stderr)


def test_an_input_error_on_one_rank_alone_does_not_hang():
    done = finished(*FAULTY, "1=input@numeric/", "solve", ranks=2)
    assert done.returncode == 2 and "injected" in the_error(done.stderr)


def test_memory_really_runs_out():
    done = finished(*FAULTY, "1=limit@numeric/factorization", "solve", "--gallery", "helmholtz3d:36", ranks=2)
    assert done.returncode == 3 and re.search("rank 1 failed: .*Out of memory", the_error(done.stderr))
    assert "Traceback" not in done.stderr and all_have_ended()


def test_a_limit_is_noticed_before_factoring():
    done = finished(*FAULTY, "1=tight@cli/sources", "solve", "--gallery", "helmholtz3d:40", ranks=2)
    assert done.returncode == 3 and re.search(r"but ulimit -v is .* about \d+ ranks", the_error(done.stderr))


def test_a_full_disk_keeps_the_older_file_and_the_report():
    Path("x.npy").write_text("older")
    done = finished(*FAULTY, "0=disk@stored/sweeps", "solve", "-o", "x.npy", "--json", "r.json", ranks=2)
    assert done.returncode == 2 and "x.npy: cannot write it" in the_error(done.stderr)
    assert Path("x.npy").read_text() == "older" and strict_json("r.json")["converged"]
    assert sorted(os.listdir()) == ["0.pid", "r.json", "x.npy"]


@pytest.mark.parametrize(
    ("whom", "number"), [("rank", signal.SIGKILL), ("mpirun", signal.SIGINT), ("mpirun", signal.SIGTERM)]
)
def test_a_signal_leaves_no_process(whom, number):
    with started(*FAULTY, "0=compute@numeric/,1=sleep@numeric/", "solve", "-o", "x.npy", ranks=2) as launcher:
        assert eventually(lambda: len(processes()) == 4)
        os.kill(processes()[2] if whom == "rank" else launcher.pid, number)
        output, errors = launcher.communicate(timeout=SECONDS)
    assert all_have_ended() and launcher.returncode != 0 and "Traceback" not in output + errors
    assert sorted(os.listdir()) == ["0.pid", "1.pid"]
