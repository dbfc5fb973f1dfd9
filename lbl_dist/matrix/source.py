"""How a caller stored the matrix that was analysed, so that new values need no new look at their indices."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from lbl_dist.errors import InputError
from lbl_dist.kernels.sparse import intake
from lbl_dist.matrix.inputs import Rows, as_rows, as_vectors
from lbl_dist.matrix.pattern import Pattern

_INDICES = {"csr": ("indptr", "indices"), "csc": ("indptr", "indices"), "coo": ("row", "col")}
_NO_VALUES = np.empty(0)


class GivenIndices:
    """The indices of the matrix that this rank has passed, which has been checked. Nothing is collective.

    `rows` are those that the checks have made of it.
    """

    _names: tuple[str, str] | None

    def __init__(self, matrix: Any, pattern: Pattern | None = None, rows: Rows | None = None) -> None:
        self._type = type(matrix)
        self._is_as_given = rows is not None and rows.columns is getattr(matrix, "indices", None)
        if rows is not None and self._is_as_given:  # whose starts are a copy already
            self._format, self._names, self._targets = "csr", _INDICES["csr"], None
            first, second, values, width, _ = rows
            self._shape, self._length = (len(first) - 1, width), len(values)
        else:
            self._format = matrix.format if sp.issparse(matrix) else ""
            self._names = _INDICES.get(self._format)
            if self._names is None:
                return
            first, second = np.array(getattr(matrix, self._names[0])), getattr(matrix, self._names[1])
            self._shape, self._length = matrix.shape, len(matrix.data)
        is_shared = pattern is not None and intake.same_indices(second, pattern.columns)
        self._indices = first, pattern.columns if pattern and is_shared else np.array(second)

    def values_of(self, given: Any) -> np.ndarray | None:
        """The real values of the sorted rows, from a matrix that is stored alike or its `data`; else None."""
        if self._names is None:
            return _NO_VALUES if given is None and type(given) is self._type else None
        if type(given) is not np.ndarray:
            (first, second), (one, other), same = self._names, self._indices, intake.same_indices
            if type(given) is not self._type and getattr(given, "format", "") != self._format:
                return None
            if given.shape != self._shape:
                return None
            if not (same(getattr(given, first), one) and same(getattr(given, second), other)):
                return None
            given = given.data
        values = intake.real_values(given, self._length)
        if values is None or self._targets is None:
            return values
        return np.bincount(self._targets, values[: len(self._targets)]).astype(float, copy=False)

    def as_matrix(self, given: Any) -> Any:
        """`given`, or if it has one dimension, the matrix with these values for its `data`."""
        if given is None or sp.issparse(given) or not _is_flat(given):
            return given
        if self._names is None:
            raise InputError(
                "values alone need an analysis of a sparse matrix in CSR, CSC or COO format, which a loaded "
                "or copied factor has not; pass the whole matrix"
            )
        if len(given) != self._length:
            raise InputError(f"{len(given)} values were given, but the analysed matrix has {self._length}")
        as_vectors(given, "the array of values")
        values = np.asarray(given)
        kind = np.promote_types(values.dtype, np.int16)  # SciPy takes no float16 and no foreign byte order
        return stored_matrix(self._format, self._shape, *self._indices, values.astype(kind, copy=False))

    @property
    def storage(self) -> tuple[Any, ...] | None:
        """The arguments of `stored_matrix` but for the values."""
        return self._names and (self._format, self._shape, *self._indices)

    def sorted_rows(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The starts and columns of `Rows`; None if new values cannot be told to be alike."""
        if self._names is None:
            return None
        if self._is_as_given:
            return self._indices
        return as_rows(stored_matrix(self._format, self._shape, *self._indices))[:2]

    @cached_property
    def _targets(self) -> np.ndarray | None:
        """The entry of `rows` to which each value adds; None if they are in that order already."""
        first, second = self._indices
        if self._format == "coo":
            rows, columns = first, second
        elif self._format == "csr" and _is_sorted(first, second, self._length, self._shape[1]):
            return None
        else:
            lines = np.repeat(np.arange(len(first) - 1), np.diff(first)), second[: first[-1]]
            rows, columns = lines if self._format == "csr" else lines[::-1]
        return np.unique(rows.astype(np.int64) * self._shape[1] + columns, return_inverse=True)[1]


def stored_matrix(
    form: str, shape: tuple[int, int], first: np.ndarray, second: np.ndarray, values: np.ndarray | None = None
) -> Any:
    """A SciPy matrix with these two arrays of indices. Without `values`, it stores zeros."""
    values = np.zeros(len(second)) if values is None else values
    if form == "coo":
        return sp.coo_matrix((values, (first, second)), shape)
    return (sp.csr_matrix if form == "csr" else sp.csc_matrix)((values, second, first), shape)


def _is_sorted(starts: np.ndarray, columns: np.ndarray, count: int, width: int) -> bool:
    found = intake.inspect_indices(
        starts.astype(np.int64), columns.astype(np.int32, copy=False), count, width
    )
    return found == intake.SORTED and count == len(columns) == starts[-1]


def _is_flat(given: Any) -> bool:
    try:
        return np.ndim(given) == 1
    except ValueError:  # a ragged list, which the checks of a matrix will name
        return False
