"""A factor, complete or incomplete, as the preconditioner of a Krylov method."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lbl_dist.calls import agreed, collective_call
from lbl_dist.errors import InputError
from lbl_dist.factor import Factor
from lbl_dist.numeric.incomplete import IncompleteDecomposition
from lbl_dist.options import Options
from lbl_dist.parallel.team import team_of
from lbl_dist.solver import _read

__all__ = ["IncompleteFactor", "Preconditioner"]

_INCOMPLETE_DEFAULTS = Options(pivot_threshold=0.5)
_INCOMPLETE_OPTIONS = ("ordering", "pivot_threshold", "scaling", "threads")


class IncompleteFactor:
    """An incomplete S A S ≈ P L D Lᴴ Pᵀ with Bunch-Kaufman pivots, for use in a `Preconditioner`.

    Entries of L no larger than `drop_tol` are dropped, and so are the smallest of a column where L would
    otherwise exceed `fill_limit` times the entries of A's lower triangle, diagonals included. A column
    that has become zero gets a unit pivot, so the factor is never singular.

    A, `comm`, `shift` and `hermitian` are as for `factorize`. The options that apply are `ordering`,
    `pivot_threshold` (0.5 here), `scaling` and `threads`. Collective.
    """

    hermitian: bool  # true for a real matrix too
    factor_nnz: int  # entries of L, with its diagonal
    two_by_two_pivots: int
    replaced_pivots: int  # zero columns that were given a unit pivot

    def __init__(
        self,
        A: Any,
        *,
        drop_tol: float = 1e-3,
        fill_limit: float = 5,
        comm: Any = None,
        shift: complex = 0,
        hermitian: bool | None = None,
        **options: Any,
    ) -> None:
        team = team_of(comm)
        with collective_call(team, _INCOMPLETE_DEFAULTS, options) as self._options:
            limits = agreed(team, "drop_tol and fill_limit", lambda: _checked(drop_tol, fill_limit, options))
            self._layout, matrix, scale = _read(team, A, hermitian, shift, self._options)
            self._core = core = IncompleteDecomposition(matrix, scale, self._options, *limits)
        self.hermitian, self.factor_nnz = matrix.hermitian, core.entries
        self.two_by_two_pivots, self.replaced_pivots = core.two_by_two, core.replaced

    def _take(self, b: Any) -> tuple[np.ndarray, bool]:
        rows, single = self._layout.take(b)
        return rows.astype(np.result_type(rows, self._core.dtype), copy=False), single


class Preconditioner(LinearOperator):
    """The inverse of a `Factor` or an `IncompleteFactor`: a fixed linear operator, without refinement.

    With `definite`, D is replaced by |D|, which has the same eigenvectors and the moduli of its
    eigenvalues, with ones for zeros. That makes it positive definite, as MINRES requires.

    `apply` works in every layout. SciPy's solvers need whole vectors, so as a LinearOperator it works
    on one rank, or where every rank passed the whole matrix and runs the same iteration.
    """

    def __init__(self, factor: Factor | IncompleteFactor, *, definite: bool = False) -> None:
        if not isinstance(factor, Factor | IncompleteFactor):
            raise InputError(f"a preconditioner needs a Factor or an IncompleteFactor, not {type(factor)}")
        if definite and not factor.hermitian:
            raise InputError("the positive definite form needs a real symmetric or Hermitian matrix")
        self._factor, self._definite = factor, bool(definite)
        dtype = factor._core.matrix.values.dtype if isinstance(factor, Factor) else factor._core.dtype
        super().__init__(dtype, (factor._layout.n, factor._layout.n))

    def apply(self, b: Any) -> Any:
        """The preconditioned b, which is (n,) or (n, k) in the matrix's layout. Collective."""
        factor = self._factor
        with collective_call(factor._layout.team, factor._options):
            rows, single = factor._take(b)
            return factor._layout.give(factor._core.apply(rows, self._definite), single)

    def _matmat(self, b: np.ndarray) -> np.ndarray:
        layout = self._factor._layout
        if layout.team.size > 1 and layout.kind != "copy":
            raise InputError("as a LinearOperator this needs the whole matrix on every rank; use apply")
        return self.apply(b)

    def _rmatmat(self, b: np.ndarray) -> np.ndarray:
        return self._matmat(b) if self._factor.hermitian else self._matmat(b.conj()).conj()

    _matvec, _rmatvec = _matmat, _rmatmat


def _checked(drop_tol: Any, fill_limit: Any, options: dict[str, Any]) -> tuple[float, float]:
    if not isinstance(drop_tol, Real) or not 0 <= float(drop_tol) < math.inf:
        raise InputError(f"drop_tol must be a number of at least 0, not {drop_tol!r}")
    if not isinstance(fill_limit, Real) or not float(fill_limit) >= 1:
        raise InputError(f"fill_limit must be a number of at least 1, not {fill_limit!r}")
    for name in options:
        if name not in _INCOMPLETE_OPTIONS and options[name] != getattr(Options(), name):
            raise InputError(f"{name} does not apply to an incomplete factor")
    return float(drop_tol), float(fill_limit)
