"""Starts the command line in processes of its own, with or without mpirun."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

import lbl_dist

ROOT = Path(__file__).resolve().parents[1]
PROGRAM = (sys.executable, "-m", "lbl_dist")
FAULTY = (sys.executable, ROOT / "tests/faulty_command.py")
SEARCH_PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
SECONDS = 90

needs_mpirun = pytest.mark.skipif(not shutil.which("mpirun", path=SEARCH_PATH), reason="needs mpirun")


def environment(**variables):
    """Lets Open MPI run as root and on few cores, and finds the lbl_dist that the tests import."""
    allowed = (
        "OMPI_ALLOW_RUN_AS_ROOT",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM",
        "OMPI_MCA_rmaps_base_oversubscribe",
    )
    open_mpi = dict.fromkeys(allowed, "1") | {"PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
    ours = {"PATH": SEARCH_PATH, "PYTHONPATH": str(Path(lbl_dist.__file__).parents[1])}
    return open_mpi | dict(os.environ) | ours | {name: str(value) for name, value in variables.items()}


@contextmanager
def started(*words, ranks=None, stderr=subprocess.PIPE, **variables):
    command = [str(word) for word in (("mpirun", "-n", ranks, *words) if ranks else words)]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": stderr}
    process = subprocess.Popen(command, env=environment(**variables), text=True, **streams)
    try:
        yield process
    finally:
        if process.poll() is None:
            process.terminate()  # mpirun then ends its ranks
            try:
                process.communicate(timeout=10)
            finally:
                process.kill()


def finished(*words, **keywords):
    with started(*words, **keywords) as process:
        output, errors = process.communicate(timeout=SECONDS)
    return subprocess.CompletedProcess(words, process.returncode, output, errors)


def the_error(text):
    """The one error message in `text`."""
    messages = [line for line in text.splitlines() if line.startswith("lbl_dist: error: ")]
    assert len(messages) == 1, text
    return messages[0]


def strict_json(path):
    return json.loads(Path(path).read_text(), parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def eventually(condition):
    deadline = time.monotonic() + SECONDS
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True
