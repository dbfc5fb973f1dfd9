"""Loads MPI, and tells what the launcher started."""

from __future__ import annotations

import ctypes
import functools
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lbl_dist.errors import LBLError

# Set by Hydra and srun --mpi=pmi2, by Open MPI, by MVAPICH, and by srun under any --mpi.
_TASK_COUNTS = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_M_PERTURB = -6  # glibc fills new memory with the complement of this setting


def launched_tasks() -> int:
    """How many processes the launcher says that it started; 1 without a launcher."""
    for name in _TASK_COUNTS:
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name])
    return 1


def tasks_on_node() -> int:
    """How many of them it put on this node."""
    for name in ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE", "SLURM_STEP_TASKS_PER_NODE"):
        if counts := re.match(r"\d+", os.environ.get(name, "")):  # SLURM writes 16(x3),15
            return max(1, int(counts.group()))
    return 1


@contextmanager
def _zeroed_allocations() -> Iterator[None]:
    """Under srun --mpi=pmi2, MPICH over UCX sends its address in a buffer whose tail it never sets, and
    shortens only runs of zeros. What Python left on the heap can make that line too long for SLURM."""
    through_slurm = "SLURM_STEP_NUM_TASKS" in os.environ and "PMI_FD" in os.environ
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if through_slurm else None
    if mallopt is not None:
        mallopt(_M_PERTURB, 0xFF)
    try:
        yield
    finally:
        if mallopt is not None:
            mallopt(_M_PERTURB, 0)


@functools.cache
def load_mpi() -> Any:
    """The module mpi4py.MPI, or None where there is no MPI library and one process needs none."""
    try:
        with _zeroed_allocations():
            from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        if launched_tasks() > 1:
            raise LBLError(
                f"{launched_tasks()} processes were started, but mpi4py finds no MPI library "
                f"({str(error).splitlines()[0]}). Load your site's MPI module, "
                "or install one with: pip install mpich"
            ) from error
        return None
    return MPI


def library_version() -> str | None:
    """What the MPI library says of itself, or None without one. If MPI has not started, it never will."""
    try:
        import mpi4py
    except ImportError:
        return None
    mpi4py.rc.initialize = False
    mpi = load_mpi()
    return None if mpi is None else str(mpi.Get_library_version()).strip("\0 \n")
