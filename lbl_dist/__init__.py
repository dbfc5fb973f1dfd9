"""A distributed sparse direct solver for symmetric indefinite systems."""

import importlib
from typing import TYPE_CHECKING, Any

from lbl_dist.errors import ConvergenceError, InputError, LBLError, RankError, SingularMatrixError
from lbl_dist.records import Inertia, Solution, Stats

if TYPE_CHECKING:
    from lbl_dist.factor import Factor
    from lbl_dist.solver import Analysis, analyze, factorize, solve

__version__ = "0.1.0"
__all__ = [
    "Analysis",
    "ConvergenceError",
    "Factor",
    "Inertia",
    "InputError",
    "LBLError",
    "RankError",
    "SingularMatrixError",
    "Solution",
    "Stats",
    "analyze",
    "factorize",
    "solve",
]


def __getattr__(name: str) -> Any:
    # NumPy starts its BLAS threads when it is imported, and the command line must size them before that.
    if name in ("gallery", "io"):
        return importlib.import_module(f"lbl_dist.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'lbl_dist' has no attribute {name!r}")
    return getattr(importlib.import_module("lbl_dist.solver"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
