"""The active rows and columns of a matrix, kept equilibrated as they change.

A dropped row stays in the pattern. It is empty in the values that residuals use, and has a lone diagonal
entry, its stand-in, in those that are factored.
"""

from __future__ import annotations

import numpy as np

from lbl_dist.errors import InputError
from lbl_dist.matrix import Matrix
from lbl_dist.modification.paths import spans
from lbl_dist.options import Options

_SMALLEST, _LARGEST = 1 / 64, 8  # a row whose largest scaled entry leaves this range is scaled again
_ROUNDS = 3  # in which that may spread to the row's neighbours


class ActiveMatrix:
    """`active` is a mask of all rows, the same on every rank. Places are those of the pattern."""

    scale: np.ndarray
    stand_in: float  # a dropped row's diagonal entry, which is positive

    def __init__(self, whole: Matrix, active: np.ndarray, options: Options) -> None:
        self.whole, self.pattern, self.team = whole, whole.pattern, whole.team
        self.active, self._options, pattern = active, options, whole.pattern
        self.own = slice(pattern.first, pattern.first + pattern.height)
        self._values, self._symmetric = whole.values.copy(), whole.symmetric.copy()
        self._by_column = np.argsort(pattern.local_columns, kind="stable")
        self._column_starts = np.append(0, np.cumsum(np.bincount(pattern.local_columns)))
        self.stand_in, self._nonzeros = 1.0, int(np.count_nonzero(self._values))
        self._row_sums = np.add.reduceat(abs(self._values), pattern.starts[:-1])
        self._refresh(self._cross(~active[self.own]))

    def matrix(self) -> Matrix:
        """A new Matrix on arrays that the next change overwrites."""
        matrix = self.whole.with_values(self._values, (self._nonzeros, float(self._row_sums.max(initial=0))))
        matrix.symmetric = self._symmetric
        return matrix

    def equilibrate(self) -> None:
        """Chooses the whole scaling afresh."""
        if self._options.scaling == "none":
            self.stand_in = float(self.team.max(abs(self._values).max(initial=0))) or 1.0
            self._refresh(self.pattern.diagonal)
        self.scale = self.matrix().scale(self._options)

    def toggle(self, rows: np.ndarray) -> np.ndarray:
        """Adds those of `rows` that were dropped, and drops the others. Returns the places that changed."""
        self.active[rows] ^= True
        toggled = np.zeros(self.pattern.height, bool)
        toggled[rows[(self.own.start <= rows) & (rows < self.own.stop)] - self.own.start] = True
        places = self._cross(toggled)
        self._refresh(places)
        self._rescale(toggled)
        return self._settle(places)

    def add(self, change: np.ndarray) -> np.ndarray:
        """Adds values on the pattern to the whole matrix. Returns the places that changed."""
        places, whole = np.flatnonzero(change), self.whole
        with self.team.agreeing(), np.errstate(all="ignore"):
            values, symmetric = (old[places] + change[places] for old in (whole.values, whole.symmetric))
            if not np.isfinite(values).all():
                raise InputError("the changed matrix overflows")
        whole.values[places], whole.symmetric[places] = values, symmetric
        self._refresh(places)
        return self._settle(places)

    def scaled(self, places: np.ndarray) -> np.ndarray:
        """The values of S A S at `places`. Collective."""
        right = self.pattern.extend(self.scale)[self.pattern.local_columns[places]]
        return self.scale[self._rows_at(places)] * self._symmetric[places] * right

    def _rows_at(self, places: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.pattern.starts, places, "right") - 1

    def _cross(self, marked: np.ndarray) -> np.ndarray:
        """This rank's places in the rows and columns that their owners have `marked`. Collective."""
        pattern, rows = self.pattern, np.flatnonzero(marked)
        columns = np.flatnonzero(pattern.extend(marked))
        first = self._column_starts[columns]
        down = self._by_column[spans(first, self._column_starts[columns + 1] - first)]
        return np.union1d(self._along(rows)[0], down)

    def _refresh(self, places: np.ndarray) -> None:
        """Copies entries from the whole matrix, so that no error passes from one change to the next."""
        rows, columns = self._rows_at(places), self.pattern.columns[places]
        present = self.active[self.own][rows] & self.active[columns]
        values = np.where(present, self.whole.values[places], 0)
        self._nonzeros += int(np.count_nonzero(values)) - int(np.count_nonzero(self._values[places]))
        self._values[places] = values
        self._symmetric[places] = np.where(
            present, self.whole.symmetric[places], self.stand_in * (rows + self.own.start == columns)
        )
        rows = np.unique(rows)
        along, starts = self._along(rows)
        self._row_sums[rows] = np.add.reduceat(abs(self._values[along]), starts)

    def _along(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The places in `rows`, and where each row starts among them."""
        counts = self.pattern.row_lengths[rows]
        return spans(self.pattern.starts[rows], counts), np.cumsum(counts) - counts

    def _maxima(self, rows: np.ndarray, *weights: np.ndarray) -> list[np.ndarray]:
        """For each vector w of `weights`, the largest |A[i, j]| w[j] of each of `rows`. Collective."""
        pattern, (places, starts) = self.pattern, self._along(rows)
        sizes, columns = abs(self._symmetric[places]), pattern.local_columns[places]
        return [np.maximum.reduceat(sizes * pattern.extend(w)[columns], starts) for w in weights]

    def _rescale(self, marked: np.ndarray) -> None:
        """Gives the marked rows a largest entry near 1, or below. Other rows keep their scale."""
        if self._options.scaling != "none":
            rows = np.flatnonzero(marked)
            outside, inside = self._maxima(rows, np.where(marked, 0, self.scale), marked)
            size = np.maximum(outside, np.sqrt(inside))
            self.scale[rows] = np.ldexp(1.0, -np.rint(np.log2(np.where(size > 0, size, 1))).astype(int))

    def _settle(self, places: np.ndarray) -> np.ndarray:
        """Scales the rows again that a change at `places` unbalanced. Returns all changed places."""
        for _ in range(0 if self._options.scaling == "none" else _ROUNDS):
            rows = np.unique(self._rows_at(places))
            size = self._maxima(rows, self.scale)[0] * self.scale[rows]
            unbalanced = np.zeros(self.pattern.height, bool)
            unbalanced[rows] = (size > _LARGEST) | ((size > 0) & (size < _SMALLEST))
            if not self.team.max(int(unbalanced.any())):
                break
            self._rescale(unbalanced)
            places = np.union1d(places, self._cross(unbalanced))
        return places
