"""A distributed sparse direct solver for symmetric indefinite systems."""

from lbl_dist.errors import ConvergenceError, InputError, LBLError, RankError, SingularMatrixError
from lbl_dist.factor import Factor
from lbl_dist.records import Inertia, Solution, Stats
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
