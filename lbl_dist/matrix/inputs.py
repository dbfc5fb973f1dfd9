"""Turns what a caller passed into arrays of one known form, or says what is wrong with it."""

from __future__ import annotations

import copy
import os
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lbl_dist.errors import InputError
from lbl_dist.hints import RowNumbers
from lbl_dist.kernels.sparse import intake

LARGEST_ORDER = 2**31 - 2
_BY_ROWS = sp.csr_matrix, sp.csr_array
_EPSILON = float(np.finfo(float).eps)


class Rows(NamedTuple):
    """Sparse rows with sorted, distinct columns. The arrays may be the caller's: never write to them."""

    starts: np.ndarray  # int64, from 0
    columns: np.ndarray  # int32
    values: np.ndarray  # float64 or complex128
    width: int
    roundoff: float  # of the type in which the values came

    @property
    def height(self) -> int:
        return len(self.starts) - 1

    def cut(self, start: int, stop: int) -> Rows:
        first, last = self.starts[start], self.starts[stop]
        starts = self.starts[start : stop + 1] - first
        return Rows(starts, self.columns[first:last], self.values[first:last], self.width, self.roundoff)


def _numbers(data: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        cause = f"not a {type(data).__name__}" if array.ndim == 0 else f"but it holds {array.dtype}"
        hint = "; lbl_dist.io reads files" if isinstance(data, str | os.PathLike) else ""
        raise InputError(f"{name} must be an array of numbers, {cause}{hint}")
    if np.ma.is_masked(data):
        raise InputError(f"{name} has masked entries")
    return array


def _working_type(dtype: np.dtype) -> type:
    return np.complex128 if dtype.kind == "c" else np.float64


def as_rows(matrix: Any) -> Rows:
    """Any SciPy sparse matrix or array, or a dense one."""
    if type(matrix) in _BY_ROWS and len(shape := matrix.shape) == 2:
        (height, width), columns, values = shape, matrix.indices, matrix.data
        starts = intake.sound_starts(matrix.indptr, columns, values, height, width)
        if starts is not None and height <= LARGEST_ORDER and width <= LARGEST_ORDER:
            return Rows(starts, columns, values, int(width), _EPSILON)  # there is nothing to convert
    if not sp.issparse(matrix):
        matrix = _numbers(matrix, "the matrix")
    if len(matrix.shape) != 2:
        raise InputError(f"the matrix must have two dimensions, but its shape is {matrix.shape}")
    if matrix.dtype.kind not in "biufc":
        raise InputError(f"the matrix must hold numbers, not {matrix.dtype}")
    if max(matrix.shape) > LARGEST_ORDER:
        raise InputError(f"the matrix is {matrix.shape[0]} x {matrix.shape[1]}; the limit is {LARGEST_ORDER}")
    given, dtype = matrix.dtype, _working_type(matrix.dtype)
    form = getattr(matrix, "format", "")
    is_sorted = form in ("csr", "csc", "bsr") and _check_indices(matrix)
    if given != dtype or form != "csr":
        try:
            if given != dtype:  # first, so that duplicates are summed without overflow or rounding
                matrix = _converted(matrix, dtype)
            matrix = sp.csr_matrix(matrix)
        except ValueError as error:
            raise InputError(f"the sparse matrix is malformed: {error}") from None
        is_sorted = _check_indices(matrix)
    count = matrix.indptr[-1]
    starts, columns, values = matrix.indptr, matrix.indices[:count], matrix.data[:count]
    if not is_sorted:
        matrix = sp.csr_matrix((values, columns, starts), matrix.shape, copy=True)
        matrix.sum_duplicates()
        starts, columns, values = matrix.indptr, matrix.indices, matrix.data
    return Rows(
        np.ascontiguousarray(starts, np.int64),
        np.ascontiguousarray(columns, np.int32),
        np.ascontiguousarray(values),
        int(matrix.shape[1]),
        max(float(np.finfo(given).eps), _EPSILON) if given != dtype and given.kind in "fc" else _EPSILON,
    )


def _converted(matrix: Any, dtype: type) -> Any:
    if not sp.issparse(matrix):
        return matrix.astype(dtype)
    is_foreign = not matrix.dtype.isnative or matrix.dtype == np.float16  # SciPy can only store these
    if is_foreign and matrix.format not in ("lil", "dok"):
        matrix = copy.copy(matrix)
        matrix.data = matrix.data.astype(dtype)
    entries = matrix.tocoo()  # SciPy's own astype may sort the caller's arrays
    return sp.coo_matrix((entries.data.astype(dtype), (entries.row, entries.col)), entries.shape)


def _check_indices(matrix: Any) -> bool:
    """SciPy accepts compressed arrays unchecked, and compiled loops would then read out of bounds.

    Returns whether the indices are sorted and distinct. SciPy's flag for that can be stale.
    """
    (height, width), (tall, wide) = matrix.shape, getattr(matrix, "blocksize", (1, 1))
    lines, limit = (width, height) if matrix.format == "csc" else (height // tall, width // wide)
    starts, indices = np.ascontiguousarray(matrix.indptr, np.int64), matrix.indices
    if indices.dtype != np.int32:
        indices = indices.clip(-1, limit)
    room, found = min(len(indices), len(matrix.data)), intake.BAD_STARTS
    if len(starts) == lines + 1:
        found = intake.inspect_indices(starts, np.ascontiguousarray(indices, np.int32), room, limit)
    if found == intake.BAD_STARTS:
        raise InputError("the sparse matrix is malformed: indptr does not match its indices and data")
    if found == intake.BAD_INDEX:
        raise InputError(f"the sparse matrix is malformed: it has an index outside 0 to {limit - 1}")
    return found == intake.SORTED


def as_vectors(vectors: Any, name: str) -> np.ndarray:
    """One vector or several columns, dense or sparse, as float64 or complex128. It may be the caller's."""
    if getattr(vectors, "format", "") in ("csr", "csc", "bsr") and len(vectors.shape) == 2:
        _check_indices(vectors)
    array = _numbers(vectors.toarray() if sp.issparse(vectors) else vectors, name)
    if array.ndim not in (1, 2):
        raise InputError(f"{name} must have one or two dimensions, but its shape is {array.shape}")
    array = np.ascontiguousarray(array, _working_type(array.dtype))
    finite = np.isfinite(array)
    if np.count_nonzero(finite) < finite.size:
        place = tuple(np.argwhere(~finite)[0])
        raise InputError(f"{name} holds a NaN or an infinity: {array[place]} in row {place[0]} (from 0)")
    return array


def by_columns(vectors: Any) -> Any:
    """Several vectors in a form whose columns can be sliced, without a dense copy. None if they have none."""
    try:
        if not sp.issparse(vectors):
            array = vectors if isinstance(vectors, np.ndarray) else np.asarray(vectors)
            return array if array.ndim == 2 else None
        if len(vectors.shape) != 2:
            return None
        if vectors.format in ("csr", "csc", "bsr"):
            _check_indices(vectors)
        return vectors.tocsc()
    except (TypeError, ValueError):  # `as_vectors` will say what is wrong
        return None


def distinct_numbers(given: RowNumbers, name: str, count: int) -> np.ndarray:
    """A copy of numbers from 0 to count − 1, none of which may repeat."""
    if isinstance(given, set | frozenset):
        raise InputError(f"{name} must have an order, which a set has not; pass sorted({name})")
    try:
        numbers = np.atleast_1d(np.asarray(given))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold row numbers: {error}") from None
    if numbers.ndim > 1:
        raise InputError(f"{name} must be a list of row numbers, but its shape is {numbers.shape}")
    if len(numbers) and numbers.dtype.kind not in "iu":
        hint = "; np.flatnonzero gives those of a mask" if numbers.dtype == bool else ""
        found = type(given).__name__ if numbers.dtype == object else numbers.dtype
        raise InputError(f"{name} must hold row numbers in a list or an array, not {found}{hint}")
    if len(numbers) and not 0 <= numbers.min() <= numbers.max() < count:
        stray = numbers[(numbers < 0) | (numbers >= count)][0]
        raise InputError(f"{name} holds {stray}, but the rows are 0 to {count - 1}")
    rising = np.sort(numbers)
    for repeated in rising[1:][rising[1:] == rising[:-1]][:1]:
        raise InputError(f"{name} holds row {repeated} more than once")
    return numbers.astype(np.int64)
