"""What the peers share: an upper triangle on the first rank, and refinement to lbl_dist's tolerance."""

from __future__ import annotations

import ctypes

import numpy as np
import scipy.sparse as sp

from drivers import Driver

STOP_TOLERANCE = 1e-14
MOST_STEPS = 20


def address(array: np.ndarray) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


class Peer(Driver):
    def load(self, rows: sp.csr_matrix) -> None:
        self.n = rows.shape[1]
        if self.rank == 0:
            self.norm = abs(rows).sum(axis=1).max()
            self.diagonal = rows.diagonal()
            # PARDISO needs every diagonal entry stored, even a zero.
            self.upper = (sp.triu(rows, 1) + sp.identity(self.n)).tocsr()
            self.upper.sort_indices()
            self.upper.indptr = self.upper.indptr.astype(np.int32, copy=False)
            self.upper.indices = self.upper.indices.astype(np.int32, copy=False)
            self.upper.data[self.upper.indptr[:-1]] = self.diagonal

    def default_solve(self, b: np.ndarray) -> np.ndarray:
        """The peer's solve phase with its default settings."""
        return self.sweep(b)

    def solve(self, b: np.ndarray) -> tuple[np.ndarray, int]:
        """Classical refinement. The peers' own loops stop on other tests, so would do other work."""
        x = self.default_solve(b)
        residual, error = self._residual(x, b)
        steps = 0
        while error > STOP_TOLERANCE and steps < MOST_STEPS:
            steps += 1
            candidate, previous = x + self.default_solve(residual), error
            residual, error = self._residual(candidate, b)
            if error < previous:
                x = candidate
            if not error < previous / 2:
                break
        return x, steps

    def _residual(self, x: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, float]:
        """b − Ax on the first rank, and the backward error on all."""
        if self.rank:
            return b, self.largest(0.0)
        residual = b - self.upper @ x - self.upper.T @ x + self.diagonal * x
        error = abs(residual).max() / (self.norm * abs(x).max() + abs(b).max())
        return residual, self.largest(float(error) if np.isfinite(error) else np.inf)
