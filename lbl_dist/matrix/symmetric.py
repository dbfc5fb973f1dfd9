"""The solver's own checked copy of the caller's matrix, in blocks of rows."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np

from lbl_dist.errors import InputError
from lbl_dist.kernels.core.survey import Survey, survey
from lbl_dist.kernels.sparse.doubled import look_exact
from lbl_dist.matrix.inputs import Rows
from lbl_dist.matrix.pattern import Pattern
from lbl_dist.matrix.scaling import equilibrate
from lbl_dist.matrix.symmetrization import Symmetrization, gaps_between, symmetrized
from lbl_dist.memory.budget import require
from lbl_dist.options import Options

_ASYMMETRY = 4096  # roundoffs, relative to the equilibrated matrix, that count as rounding
_MOST_ASYMMETRY = 2e-5  # for values that came in single precision, where that many would hide real faults

_COMPARED_COPIES, _SYMMETRIZED_COPIES = 6, 14  # of the values, that these steps take with their indices
_ROW_BYTES = 48


def copy_bytes(entries: float, rows: float, item: int) -> float:
    """That taking values onto a pattern needs, with their scaling."""
    return entries * (2 * item + 2) + rows * _ROW_BYTES


class Matrix:
    """A real symmetric, Hermitian or complex symmetric matrix on a pattern.

    `values` are the caller's, which residuals use. `symmetric` are those that are factored: the same
    array, unless rounding had left the two triangles apart, or there is a `symmetrization`.

    `symmetrize` is None for a caller that has no such option. The symmetrization of an `earlier` matrix on
    this pattern is tried before any other.
    """

    symmetrization: Symmetrization | None = None
    surveyed: Survey | None = None  # under a scaling, if the checks have had one at hand
    is_complex, hermitian = False, True
    completed = False  # only one triangle was given

    def __init__(
        self,
        pattern: Pattern,
        rows: Rows,
        hermitian: bool | None,
        shift: complex = 0,
        symmetrize: bool | None = None,
        earlier: Symmetrization | None = None,
    ) -> None:
        self.pattern, self.team, self.shift = pattern, pattern.team, shift
        entries, item = len(pattern.columns), 16 if shift.imag else rows.values.itemsize
        require(self.team, copy_bytes(entries, pattern.height, item), "checking the matrix")
        with self.team.agreeing():
            values = pattern.embed(rows)
            if shift:
                values = values.astype(np.result_type(values, shift), copy=False)
                values[pattern.diagonal] -= shift
            self.values = self.symmetric = values
            self.is_complex = values.dtype.kind == "c"
            found = survey(pattern.compressed, abs(values) if self.is_complex else values, None)
            self.nonzeros = found.nonzeros  # of this rank's rows
            if not found.is_finite:
                raise _not_finite(pattern, values)
        if self.is_complex or not pattern.checksums_cancel(found.checksum):
            tolerance = min(_ASYMMETRY * rows.roundoff, _MOST_ASYMMETRY)
            require(self.team, _COMPARED_COPIES * values.nbytes, "comparing the matrix's triangles")
            turned, hermitian = self._complete_a_triangle(hermitian, tolerance)
            is_open = hermitian is None and self.is_complex
            senses = [True, False] if is_open else [hermitian or not self.is_complex]
            worst = self._reconcile_triangles(turned, senses, tolerance)
            if worst is not None and symmetrize:
                require(self.team, _SYMMETRIZED_COPIES * values.nbytes, "making the matrix symmetric")
                route, self.symmetric = symmetrized(pattern, self.values, senses, tolerance, earlier)
                self.symmetrization, self.hermitian = route, route.hermitian
            elif worst is not None:
                with self.team.agreeing():
                    for place in worst:
                        raise self._asymmetry(place, turned, senses, is_optional=symmetrize is not None)

    @classmethod
    def of_survey(cls, pattern: Pattern, found: Survey, shift: float, completed: bool) -> Matrix:
        """Of real values that have passed the checks as they are."""
        matrix = cls.__new__(cls)
        matrix.pattern, matrix.team, matrix.shift, matrix.completed = pattern, pattern.team, shift, completed
        matrix.values = matrix.symmetric = found.values
        matrix.nonzeros, matrix.surveyed = found.nonzeros, found
        return matrix

    @property
    def is_approximated(self) -> bool:
        """Whether `symmetric` only resembles A, so that its factor is no more than a preconditioner."""
        return self.symmetrization is not None and not self.symmetrization.is_exact

    def solve_by(
        self, inverse: Callable[[np.ndarray], np.ndarray], b: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        """A⁻¹ b or A⁻ᵀ b, as nearly as the `inverse` of `symmetric` gives it. Collective."""
        own = (lambda r: inverse(r.conj()).conj()) if transposed and self.conjugates else inverse
        return self.symmetrization.solve(own, b, transposed) if self.symmetrization else own(b)

    @property
    def nbytes(self) -> int:
        return self.values.nbytes * (1 if self.symmetric is self.values else 2)

    @property
    def conjugates(self) -> bool:
        """Whether an entry's mirror image is its complex conjugate, and not itself."""
        return self.is_complex and self.hermitian

    @property
    def diagonal(self) -> np.ndarray:
        """Of the matrix that is factored."""
        return self.symmetric[self.pattern.diagonal]

    def with_values(self, values: np.ndarray, nonzeros: int | None = None) -> Matrix:
        """A matrix of the same kind and pattern; `values` must be symmetric in the same sense.
        A caller who knows how many of them are not zero passes that."""
        other = copy.copy(self)
        other._set(values, nonzeros)
        other.symmetrization = None
        return other

    def scale(self, options: Options) -> np.ndarray:
        """This rank's rows of the S that the options ask for. Collective."""
        if options.scaling == "none":
            return np.ones(self.pattern.height)
        return equilibrate(self.pattern, self.symmetric)

    def multiply(self, x: np.ndarray) -> np.ndarray:
        """A x, for this rank's rows of a matrix x."""
        return self.pattern.multiply(self.values, x)

    def multiply_sizes(self, x: np.ndarray) -> np.ndarray:
        """|A| |x|"""
        return self.pattern.multiply_sizes(self.values, x)

    def looks_exact(self) -> bool:
        """Whether no entry, nor the shift, seems to have been rounded. Collective."""
        return not self._anywhere(self.has_rounded_shift or not look_exact(self.symmetric.view(float)))

    @property
    def has_rounded_shift(self) -> bool:
        """The subtraction may have cancelled the digits that would show this in the entries."""
        return bool(self.shift) and not look_exact(np.array([self.shift], complex).view(float))

    def _set(self, values: np.ndarray, nonzeros: int | None = None) -> None:
        self.values = self.symmetric = values
        self.nonzeros, self.surveyed = int(np.count_nonzero(values)) if nonzeros is None else nonzeros, None

    def _anywhere(self, condition: bool | np.bool_) -> bool:
        return bool(self.team.max(int(condition)))

    def _complete_a_triangle(
        self, hermitian: bool | None, tolerance: float
    ) -> tuple[np.ndarray, bool | None]:
        """Returns the values of Aᵀ, and `hermitian` as far as a lone triangle has settled it."""
        pattern, values = self.pattern, self.values
        turned = pattern.transposed(values)
        below = np.arange(len(values)) - pattern.at_rows(pattern.diagonal)
        if all(self._anywhere(values[side].any()) for side in (below < 0, below > 0)):
            return turned, hermitian
        diagonal = values[pattern.diagonal]
        if hermitian is None:
            hermitian = not self._anywhere((abs(diagonal.imag) > tolerance * abs(diagonal)).any())
        values = values + (turned.conj() if hermitian else turned)
        values[pattern.diagonal] = diagonal
        self._set(values)
        self.completed = self._anywhere(values[below != 0].any())
        return pattern.transposed(values) if self.is_complex else values, hermitian

    def _reconcile_triangles(
        self, turned: np.ndarray, senses: list[bool], tolerance: float
    ) -> list[int] | None:
        """Finds the sense in which they agree. If there is none, lists the worst entry on its rank."""
        values = self.values
        mirrors = {sense: turned.conj() if sense else turned for sense in senses}
        for sense, mirror in mirrors.items():
            if not self._anywhere(not np.array_equal(values, mirror)):
                self.hermitian = sense
                return None
        gaps = {sense: gaps_between(self.pattern, values, mirror)[0] for sense, mirror in mirrors.items()}
        widest = {sense: self.team.max(gap.max(initial=0)) for sense, gap in gaps.items()}
        self.hermitian = sense = min(senses, key=lambda sense: max(widest[sense], tolerance))
        if widest[sense] > tolerance:
            return np.flatnonzero(gaps[sense] == widest[sense])[:1].tolist()
        self.symmetric = values / 2 + mirrors[sense] / 2
        return None

    def _asymmetry(self, place: int, turned: np.ndarray, senses: list[bool], is_optional: bool) -> InputError:
        i, j = self.pattern.entry(place)
        kind = "not Hermitian" if self.is_complex and senses == [True] else "not symmetric"
        remedy = "; if it is nearly so, or becomes so when its rows are scaled, give symmetrize=True"
        return InputError(
            f"the matrix is {kind if len(senses) == 1 else 'not symmetric and not Hermitian'}: "
            f"A[{i}, {j}] = {self.values[place]} but A[{j}, {i}] = {turned[place]} (indices from 0)"
            + remedy
            * is_optional,
            (i, j),
        )


def _not_finite(pattern: Pattern, values: np.ndarray) -> InputError:
    finite = np.isfinite(values)
    if finite.all():
        return InputError("the matrix is too large for double precision: the sum of a row overflows")
    place = int(finite.argmin())
    i, j = pattern.entry(place)
    return InputError(
        f"the matrix holds a NaN or an infinity: A[{i}, {j}] = {values[place]} (indices from 0)", (i, j)
    )
