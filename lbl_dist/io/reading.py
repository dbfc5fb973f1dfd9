"""Reads a matrix or right-hand sides from a file of any format. Every function is collective."""

from __future__ import annotations

import importlib
import os
from contextlib import ExitStack
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from lbl_dist.io.locate import locate
from lbl_dist.io.source import Source
from lbl_dist.parallel.team import team_of

if TYPE_CHECKING:
    import scipy.sparse as sp


def read_matrix(path: str | os.PathLike[str], comm: Any = None) -> sp.csr_matrix:
    """This rank's block of rows of a square matrix, in double precision. Blocks stack in rank order.

    A file that declares itself symmetric or hermitian gives both triangles; any other is taken as stored.
    """
    team = team_of(comm)
    with team.guarded(), ExitStack() as stack:
        source = locate(path, team, stack)[0]
        return _reader(source).read_system(source, team, with_vectors=False)[0]


def read_system(path: str | os.PathLike[str], comm: Any = None) -> tuple[sp.csr_matrix, np.ndarray | None]:
    """`read_matrix`, and the same rows of the right-hand side that the file holds, or None."""
    team = team_of(comm)
    with team.guarded(), ExitStack() as stack:
        source, *beside = locate(path, team, stack)
        block, vectors = _reader(source).read_system(source, team, with_vectors=not beside)
        if beside:
            bounds = np.cumsum([0, *team.allgather(block.shape[0])])
            vectors = _reader(beside[0]).read_vectors(beside[0], team, bounds)
        return block, vectors


def read_vectors(path: str | os.PathLike[str], rows: int, comm: Any = None) -> np.ndarray:
    """This rank's `rows` rows of an (n,) or (n, k) right-hand side. Blocks stack in rank order."""
    team = team_of(comm)
    with team.guarded(), ExitStack() as stack:
        source = locate(path, team, stack)[-1]
        return _reader(source).read_vectors(source, team, np.cumsum([0, *team.allgather(rows)]))


def _reader(source: Source) -> ModuleType:
    """A module with `read_system` and `read_vectors`, imported only now: each import costs every rank."""
    in_shares = {"matrix_market": "matrix_market", "petsc": "petsc_binary"}
    return importlib.import_module(f"lbl_dist.io.{in_shares.get(source.format, 'whole')}")
