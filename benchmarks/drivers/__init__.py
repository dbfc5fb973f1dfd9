"""One driver for each solver, all with the face of `Driver`."""

from __future__ import annotations

import ctypes
import os
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
PEERS_FOLDER = Path(os.environ.get("LBL_DIST_PEERS") or _CACHE / "lbl_dist" / "peers")
MUMPS_SHIM = PEERS_FOLDER / "libmumps_shim.so"
MKL_RUNTIME = min(PEERS_FOLDER.glob("mkl/lib/libmkl_rt.so*"), default=PEERS_FOLDER / "mkl/lib/libmkl_rt.so")


def return_freed_memory() -> None:
    """Keep what the benchmark itself has freed out of a solver's resident size."""
    getattr(ctypes.CDLL(None), "malloc_trim", int)(0)  # only glibc has it


class TryAgain(Exception):
    """The driver has corrected a setting: repeat the call, and do not count the time lost."""


class Driver(ABC):
    """A solver as one rank sees it. Every method but `own_rows` is collective."""

    block_order = "F"  # the layout in which it likes several right-hand sides

    def __init__(self, rank: int, ranks: int) -> None:
        self.rank, self.ranks = rank, ranks

    def own_rows(self, n: int) -> slice:
        """The rows of A, b and x that this rank holds."""
        return slice(0, n if self.rank == 0 else 0)

    def largest(self, value: float) -> float:
        """The maximum over the ranks, and so a barrier too."""
        return value

    @abstractmethod
    def load(self, rows: sp.csr_matrix) -> None:
        """Put this rank's rows in the solver's own form. Not timed."""

    @abstractmethod
    def analyze(self) -> None: ...

    @abstractmethod
    def factorize(self) -> None:
        """Factor on the last analysis, replacing any earlier factor."""

    @abstractmethod
    def sweep(self, b: np.ndarray) -> np.ndarray:
        """One forward and backward pass, without refinement."""

    @abstractmethod
    def solve(self, b: np.ndarray) -> tuple[np.ndarray, int]:
        """The refined solution and the number of refinement steps."""

    @abstractmethod
    def figures(self) -> dict[str, Any]:
        """At least the `version`, and the factor's `flops` and `entries`."""

    @abstractmethod
    def release(self) -> None:
        """Free the analysis and the factor."""

    def stop(self) -> None:  # noqa: B027
        """The last call of the process."""
