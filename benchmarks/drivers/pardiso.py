"""MKL's PARDISO in one process with threads: type −2, with scaling and matching."""

from __future__ import annotations

import ctypes
import re
from typing import Any

import numpy as np

from drivers import MKL_RUNTIME
from drivers.peer import Peer, address

_SYMMETRIC_INDEFINITE = -2
_ANALYZE, _FACTORIZE, _SOLVE, _RELEASE = 11, 22, 33, -1
_FORWARD, _DIAGONAL, _BACKWARD = 331, 332, 333
# Places in iparm, from zero.
_ORDERING, _REFINEMENT_STEPS, _SCALING, _MATCHING, _PERTURBED = 1, 7, 10, 12, 13
_ENTRIES, _MEGAFLOPS, _ZERO_BASED = 17, 18, 34
_METIS, _THREADED_METIS = 2, 3


def _integer(value: int) -> Any:
    return ctypes.byref(ctypes.c_int(value))


class Pardiso(Peer):
    def __init__(self, threads: int) -> None:
        super().__init__(rank=0, ranks=1)
        self.threads = threads
        self.mkl = ctypes.CDLL(str(MKL_RUNTIME))
        self.mkl.MKL_Set_Num_Threads(threads)
        self.handle = np.zeros(64, np.int64)
        self.iparm = np.zeros(64, np.int32)

    def analyze(self) -> None:
        self.mkl.pardisoinit(address(self.handle), _integer(_SYMMETRIC_INDEFINITE), address(self.iparm))
        self.iparm[_ORDERING] = _THREADED_METIS if self.threads > 1 else _METIS
        self.iparm[[_SCALING, _MATCHING, _ZERO_BASED]] = 1
        self.iparm[[_ENTRIES, _MEGAFLOPS]] = -1
        self.iparm[_REFINEMENT_STEPS] = 0
        self._run(_ANALYZE)

    def factorize(self) -> None:
        self._run(_FACTORIZE)

    def default_solve(self, b: np.ndarray) -> np.ndarray:
        return self._run(_SOLVE, b)

    def sweep(self, b: np.ndarray) -> np.ndarray:
        # After a perturbed pivot the whole solve phase refines unasked, but its three parts do not.
        for phase in (_FORWARD, _DIAGONAL, _BACKWARD) if self.iparm[_PERTURBED] else (_SOLVE,):
            b = self._run(phase, b)
        return b

    def figures(self) -> dict[str, Any]:
        banner = ctypes.create_string_buffer(256)
        self.mkl.MKL_Get_Version_String(banner, len(banner) - 1)
        return {
            "version": "MKL " + re.findall(r"\d{4}\.\d+", banner.value.decode())[0],
            "flops": 1e6 * int(self.iparm[_MEGAFLOPS]),
            "entries": int(self.iparm[_ENTRIES]),
            "perturbed_pivots": int(self.iparm[_PERTURBED]),
        }

    def release(self) -> None:
        self._run(_RELEASE)

    def _run(self, phase: int, b: np.ndarray | None = None) -> np.ndarray:
        b = np.zeros(1) if b is None else np.asfortranarray(b)
        x = np.empty_like(b)
        status = ctypes.c_int()
        self.mkl.pardiso(
            address(self.handle), _integer(1), _integer(1), _integer(_SYMMETRIC_INDEFINITE), _integer(phase),
            _integer(self.n), address(self.upper.data), address(self.upper.indptr),
            address(self.upper.indices), None, _integer(b.shape[1] if b.ndim == 2 else 1),
            address(self.iparm), _integer(0), address(b), address(x), ctypes.byref(status),
        )  # fmt: skip
        if status.value:
            raise RuntimeError(f"PARDISO error {status.value} in phase {phase}")
        return x
