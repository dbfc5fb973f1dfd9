"""NumPy's .npy and .npz and MATLAB's .mat: arrays with names, of which one is A and one may be b."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from types import SimpleNamespace
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from lbl_dist.errors import InputError
from lbl_dist.io.matlab_tags import check_tags
from lbl_dist.io.source import Source, length_of

_MATRIX_NAMES = ("A",)
_VECTOR_NAMES = ("b", "rhs", "RHS")  # not B, which is as often a block of constraints


def load_system(source: Source, with_vectors: bool) -> tuple[Any, Any]:
    arrays = _load(source)
    square = [name for name, array in arrays.items() if array.ndim == 2 and array.shape[0] == array.shape[1]]
    sparse = [name for name in square if sp.issparse(arrays[name])]
    fitting = sparse or [name for name in square if arrays[name].size > 1]
    name = _chosen(source, arrays, _named(arrays, _MATRIX_NAMES) or fitting, "matrix")
    vectors = [other for other in _named(arrays, _VECTOR_NAMES) if with_vectors and other != name]
    if len(vectors) > 1:
        raise source.error(f"{' and '.join(vectors)} may each be the right-hand side: give it as FILE:NAME")
    return arrays[name], arrays[vectors[0]] if vectors else None


def load_vectors(source: Source, n: int) -> Any:
    arrays = _load(source)
    fitting = [name for name, array in arrays.items() if n in array.shape and array.shape != (n, n)]
    if [(sp.issparse(array), array.shape) for array in arrays.values()] == [(True, (n, n))]:
        raise source.error("the file holds a sparse matrix, but no right-hand side")
    return arrays[_chosen(source, arrays, _named(arrays, _VECTOR_NAMES) or fitting, "right-hand side")]


def _named(arrays: dict[str, Any], names: tuple[str | None, ...]) -> list[str]:
    return [name for name in arrays if name in names or name.rpartition(".")[2] in names]


def _chosen(source: Source, arrays: dict[str, Any], candidates: list[str], role: str) -> str:
    if source.variable is not None:
        candidates = [source.variable] if source.variable in arrays else _named(arrays, (source.variable,))
    elif len(arrays) == 1:
        candidates = list(arrays)
    if len(candidates) == 1:
        return candidates[0]
    if not arrays:
        raise source.error("the file holds no array of numbers")
    held = ", ".join(f"{name} {array.shape}" for name, array in list(arrays.items())[:12])
    raise source.error(f"choose the {role} with FILE:NAME; the file holds {held}")


def _load(source: Source) -> dict[str, Any]:
    load = {"npy": _load_npy, "npz": _load_npz, "matlab": _load_matlab}[source.format]
    with source.open() as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            arrays = load(source, stream)
            for array in arrays.values():
                _check_structure(array)
        except InputError:
            raise
        except MemoryError:
            raise source.error("the sizes that it claims are absurd, or exceed the memory here") from None
        except Exception as error:  # on a damaged file, these libraries raise nearly anything
            detail = str(error).partition("\n")[0][:120] or type(error).__name__
            raise source.error(f"the file is damaged or cut short ({detail})") from None
    return arrays


def _check_structure(array: Any) -> None:
    """SciPy trusts stored indices, and would crash on wrong ones."""
    if hasattr(array, "indptr"):
        array.check_format(full_check=True)
        if (np.diff(array.indptr) < 0).any():
            raise ValueError("the index pointers decrease")


def _check_npy_header(source: Source, stream: IO[bytes], length: int) -> None:
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise source.error(
            "it holds pickled Python objects, which are never loaded: "
            "save numbers with numpy.save, and a sparse matrix with scipy.sparse.save_npz"
        )
    if math.prod(shape) * dtype.itemsize > length - stream.tell():
        raise source.error(f"the file is cut short, or the shape {shape} is absurd for its {length} bytes")


def _load_npy(source: Source, stream: IO[bytes]) -> dict[str, Any]:
    _check_npy_header(source, stream, length_of(stream))
    stream.seek(0)
    # Given a decompressing stream itself, NumPy may read from the compressed file beneath it.
    return {"array": np.lib.format.read_array(SimpleNamespace(read=stream.read), allow_pickle=False)}


def _load_npz(source: Source, stream: IO[bytes]) -> dict[str, Any]:
    import zipfile

    with zipfile.ZipFile(stream) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                raise source.error("this zip file is no .npz: unpack it, or save a spreadsheet as CSV")
            with archive.open(member) as part:
                _check_npy_header(source, part, member.file_size)
    stream.seek(0)
    with np.load(stream, allow_pickle=False) as stored:
        if not {"format", "shape", "data"} <= set(stored.files):
            return {name: stored[name] for name in stored.files}
    stream.seek(0)
    return {"matrix": sp.load_npz(stream)}


def _load_matlab(source: Source, stream: IO[bytes]) -> dict[str, Any]:
    from scipy.io import loadmat

    check_tags(stream)
    variables = loadmat(stream)
    return dict(found for name in variables if name[:2] != "__" for found in _numeric(name, variables[name]))


def _numeric(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The arrays of numbers in a variable, or in the fields of a struct such as SuiteSparse's Problem."""
    if sp.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc"):
        yield name, value
    elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _numeric(f"{name}.{field}", value[field].item())
