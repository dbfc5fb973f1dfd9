"""This rank's share of a PETSc matrix, vector or null space, as arrays in double precision."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from lbl_dist.errors import InputError
from lbl_dist.kernels.sparse.intake import same_indices

SCALAR = np.result_type(PETSc.ScalarType, np.float64)
_WITH_ENTRIES = ("aij", "dense", "sell")  # parts of the names of types
_TRANSPOSES = ("transpose", "hermitiantranspose")


def local_rows(mat: Any, like: scipy.sparse.csr_matrix | None = None) -> scipy.sparse.csr_matrix:
    """This rank's rows, with both triangles and global columns. If they have the indices of `like`, they
    share those, which spares SciPy's checks."""
    (rows, order), (_, width) = mat.getSizes()
    if order != width:
        raise InputError(f"the matrix is {order} by {width}, which is not square")
    with ExitStack() as temporaries:
        starts, indices, values = _as_aij(mat, temporaries).getValuesCSR()
    values = values.astype(SCALAR, copy=False)
    if (
        like is None
        or like.shape[1] != order
        or not (same_indices(starts, like.indptr) and same_indices(indices, like.indices))
    ):
        return scipy.sparse.csr_matrix((values, indices, starts), shape=(rows, order))
    same = object.__new__(type(like))
    vars(same).update(vars(like), data=values)
    return same


def _as_aij(mat: Any, temporaries: ExitStack, role: str = "the matrix") -> Any:
    kind = mat.getType()
    if kind.startswith(("seqaij", "mpiaij")):
        return mat
    if "diagonal" in kind:  # not every version of PETSc can convert these
        diagonal = mat.getDiagonal()
        mat = PETSc.Mat().createAIJ(mat.getSizes(), nnz=(1, 0), comm=mat.getComm())
        temporaries.callback(mat.destroy)
        temporaries.callback(diagonal.destroy)
        rows = np.arange(*mat.getOwnershipRange(), dtype=PETSc.IntType)
        mat.setValuesCSR(np.arange(len(rows) + 1, dtype=rows.dtype), rows, diagonal.getArray(readonly=True))
        mat.assemble()
        return mat
    if kind == "nest":
        # PETSc's own conversion of a nest does not take every type of block.
        height, width = mat.getNestSize()
        given = [[mat.getNestSubMatrix(i, j) for j in range(width)] for i in range(height)]
        role = "a block of the nest matrix"
        blocks = [[_as_aij(block, temporaries, role) if block else None for block in row] for row in given]
        mat = PETSc.Mat().createNest(blocks, *mat.getNestISs(), comm=mat.getComm())
        temporaries.callback(mat.destroy)
    elif not (kind in ("is", *_TRANSPOSES) or any(part in kind for part in _WITH_ENTRIES)):
        raise InputError(
            f"{role} has type {kind}, and a shell or matrix-free operator has no entries to factor. "
            "Give an assembled matrix as the second operator of the KSP"
        )
    converted = mat.convert("aij", PETSc.Mat())
    temporaries.callback(converted.destroy)
    return converted


def read_values(source: Any) -> np.ndarray:
    """A copy of the local part of a Vec, or of a dense Mat."""
    if isinstance(source, PETSc.Vec):
        return np.array(source.getArray(readonly=True), SCALAR)
    return np.array(source.getDenseArray(readonly=True), SCALAR)


def read_right_hand_sides(b: Any, x: Any) -> np.ndarray:
    """The rows of a Vec or a Mat b that this rank has of x. A sparse b may be divided in any way."""
    if isinstance(b, PETSc.Vec):
        return read_values(b)
    if "dense" not in x.getType():
        raise InputError(f"a block of solutions must be a dense matrix, not {x.getType()}")
    if "dense" in b.getType():
        return read_values(b)
    with ExitStack() as temporaries:
        sparse = _as_aij(b, temporaries, "the right-hand side")
        own = PETSc.IS().createGeneral(np.arange(*x.getOwnershipRange(), dtype=PETSc.IntType), x.getComm())
        temporaries.callback(own.destroy)
        moved = sparse.createSubMatrix(own)
        temporaries.callback(moved.destroy)
        starts, indices, values = moved.getValuesCSR()
    shape = len(starts) - 1, b.getSize()[1]
    return scipy.sparse.csr_matrix((values, indices, starts), shape, SCALAR).toarray()


def write_values(target: Any, values: np.ndarray | float) -> None:
    """Sets the local part of a Vec, or of a dense Mat."""
    if isinstance(target, PETSc.Vec):
        with target as array:
            array[...] = values
    else:
        target.getDenseArray()[...] = values
        target.assemble()


def attached_null_vectors(matrix: Any, operator: Any) -> np.ndarray:
    """The columns that span the null spaces of A and of Aᵀ that the user attached, to the matrix that is
    factored or else to the operator of its KSP."""
    rows, columns = matrix.getLocalSize()[0], []
    for space in (
        matrix.getNullSpace() or operator.getNullSpace(),
        matrix.getTransposeNullSpace() or operator.getTransposeNullSpace(),
    ):
        if space:
            columns += [np.ones(rows)] * space.hasConstant() + [read_values(vec) for vec in space.getVecs()]
    return np.array(columns, SCALAR).reshape(len(columns), rows).T
