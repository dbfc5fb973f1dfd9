"""Keeps ranks times BLAS threads within the cores of a node, for the length of one call."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import scipy.linalg.cython_blas  # noqa: F401  (loads the library that is to be limited)
import threadpoolctl

from lbl_dist.parallel.team import Team, usable_cores

_USER_SETTINGS = {
    "openblas": ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "OMP_NUM_THREADS"),
    "mkl": ("MKL_NUM_THREADS", "OMP_NUM_THREADS"),
    "blis": ("BLIS_NUM_THREADS", "OMP_NUM_THREADS"),
}


@functools.cache
def _libraries() -> list[tuple[Any, int]]:
    """Each BLAS library, with the threads that it had when first seen."""
    found = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
    return [(library, library.get_num_threads()) for library in found]


def _chosen_by_user(library: Any, current: int, first_seen: int) -> bool:
    names = _USER_SETTINGS.get(library.internal_api, ("OMP_NUM_THREADS",))
    return any(os.environ.get(name) for name in names) or current not in (first_seen, len(usable_cores()))


@contextmanager
def blas_threads(team: Team, threads: int | None) -> Iterator[None]:
    """Sets `threads`, or else lowers the count to this rank's share unless the user has chosen one."""
    changed = []
    try:
        for library, first_seen in _libraries():
            current, wanted = library.get_num_threads(), threads
            if wanted is None and current > team.cores_per_rank:
                wanted = None if _chosen_by_user(library, current, first_seen) else team.cores_per_rank
            if wanted not in (None, current):
                changed.append((library, current))
                library.set_num_threads(wanted)
        yield
    finally:
        for library, current in changed:
            library.set_num_threads(current)
