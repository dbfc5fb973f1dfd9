"""Makes sure that mpi4py and PETSc use one MPI library, and finds the team of a PETSc object."""

from __future__ import annotations

import ctypes
import functools
import importlib.util
import sys
from typing import Any

from petsc4py import PETSc

from lbl_dist.errors import LBLError
from lbl_dist.parallel.team import Team, team_of


class _SymbolInfo(ctypes.Structure):
    _fields_ = [("file", ctypes.c_char_p)] + [(name, ctypes.c_void_p) for name in ("base", "name", "address")]


def _mpi_library_of(extension: str) -> str | None:
    """The MPI library that an extension module is linked to. The module is not initialized."""
    function = getattr(ctypes.CDLL(extension), "PMPI_Init", None)
    if function is None:
        return None
    info = _SymbolInfo()
    ctypes.CDLL(None).dladdr(ctypes.cast(function, ctypes.c_void_p), ctypes.byref(info))
    return info.file.decode()


@functools.cache
def share_mpi(embedded: bool = False) -> None:
    """Raises LBLError on a mismatch, before mpi4py can hand one library's handles to the other."""
    ours = _mpi_library_of(PETSc.__file__)
    if ours is None:  # a PETSc built without MPI
        return
    ctypes.CDLL(ours, ctypes.RTLD_GLOBAL)  # a wheel of mpi4py adapts to the MPI that it finds loaded
    remedy = (
        "Build mpi4py with PETSc's mpicc: MPICC=... pip install --force-reinstall --no-binary mpi4py mpi4py"
    )
    try:
        found = importlib.util.find_spec("mpi4py.MPI")
        theirs = _mpi_library_of(found.origin) if found and found.origin else None
    except (ImportError, OSError, RuntimeError) as error:
        raise LBLError(f"PETSc uses the MPI library {ours}, but mpi4py fails: {error}. {remedy}") from error
    if theirs != ours:
        raise LBLError(f"MPI mismatch: PETSc uses {ours}, but mpi4py uses {theirs}. {remedy}")
    if embedded:
        sys.modules["mpi4py"].rc.errors = "default"  # the host's MPI errors stay fatal


def team_of_object(owner: Any) -> Team:
    """The team of the ranks that share a PETSc object."""
    comm = owner.getComm()
    return team_of(comm) if comm.getSize() > 1 else _alone()


@functools.cache
def _alone() -> Team:
    return Team(None)
