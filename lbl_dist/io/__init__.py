"""Matrices and vectors in files. See docs/files.md for the formats."""

from lbl_dist.io.atomic import atomic_write, check_writable
from lbl_dist.io.reading import read_matrix, read_system, read_vectors
from lbl_dist.io.writing import check_vectors_writable, write_vectors

__all__ = [
    "atomic_write",
    "check_vectors_writable",
    "check_writable",
    "read_matrix",
    "read_system",
    "read_vectors",
    "write_vectors",
]
