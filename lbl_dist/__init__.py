"""A distributed sparse direct solver for symmetric indefinite systems."""

from lbl_dist.errors import ConvergenceError, InputError, LBLError, RankError, SingularMatrixError

__all__ = ["ConvergenceError", "InputError", "LBLError", "RankError", "SingularMatrixError"]
