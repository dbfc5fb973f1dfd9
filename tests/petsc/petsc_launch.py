"""Starts programs under the MPI of PETSc. The test process itself starts neither."""

import contextlib
import importlib.util
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]

FORMS = {
    "pc": "-ksp_type preonly -pc_type lbl",
    "ksp": "-ksp_type lbl",
    "cholesky": "-ksp_type preonly -pc_type cholesky -pc_factor_mat_solver_type lbl",
}

# With LBL_REQUIRE_PETSC, a missing PETSc makes the tests fail instead.
needs_petsc = pytest.mark.skipif(
    importlib.util.find_spec("petsc4py") is None and not os.environ.get("LBL_REQUIRE_PETSC"),
    reason="needs petsc4py: run tests/petsc/run.sh",
)

# Ranks may outnumber the cores, so a waiting one must give way.
_CROWDED = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "20",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",  # no probing for networks
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}


def launch(ranks, command, timeout=90, **variables):
    """The finished process, with both streams in `stdout`. One rank needs no launcher."""
    beside_python = Path(sys.executable).with_name("mpiexec")
    launcher = [beside_python if beside_python.exists() else "mpiexec", "-n", ranks] if ranks > 1 else []
    words = [str(word) for word in (*launcher, *command)]
    environment = _CROWDED | dict(os.environ) | variables
    with subprocess.Popen(
        words, env=environment, cwd=ROOT, text=True, start_new_session=True,
        stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
    ) as process:  # fmt: skip
        try:
            output, _ = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.terminate()  # a launcher passes this on to its ranks
            time.sleep(3)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            pytest.fail(f"{words} hung:\n{process.communicate(timeout=30)[0]}")
    return subprocess.CompletedProcess(words, process.returncode, output)


def succeeded(process):
    """The output of a process that must have ended cleanly."""
    assert process.returncode == 0, process.stdout
    return process.stdout
