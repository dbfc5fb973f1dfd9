"""The symmetric pattern of a matrix held in blocks of rows, and the exchanges that it needs."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lbl_dist.errors import InputError
from lbl_dist.kernels.core.survey import Compressed
from lbl_dist.kernels.shared.routing import Halo, sorted_by_rank
from lbl_dist.kernels.sparse import intake
from lbl_dist.kernels.sparse import rows as kernels
from lbl_dist.matrix.inputs import Rows
from lbl_dist.matrix.layout import Layout
from lbl_dist.memory.budget import current_budget, require
from lbl_dist.parallel.channels import Channel
from lbl_dist.parallel.lookup import owners
from lbl_dist.parallel.route import split_by_rank

_ENTRY_BYTES, _MIRRORED_ENTRY_BYTES, _ROW_BYTES = 12, 100, 40  # that making a pattern takes
_NO_HALO = Halo(None, np.empty(0, np.int64), {}, {}, Channel.ROUTE)


def pattern_bytes(entries: float, rows: float) -> float:
    return _ENTRY_BYTES * entries + _ROW_BYTES * rows


def real_sizes(array: np.ndarray) -> np.ndarray:
    """A real array with the same magnitudes, for kernels that take absolute values themselves."""
    return abs(array) if array.dtype.kind == "c" else array


class Pattern:
    """This rank's rows of the pattern of A + Aᵀ + I.

    `local_columns` index a vector that `extend` has lengthened to `width`, by the entries held elsewhere.
    """

    def __init__(self, layout: Layout, rows: Rows) -> None:
        self.team, self.offsets, self.first = layout.team, layout.offsets, layout.first
        self.n, self.height = layout.n, len(rows.starts) - 1
        if current_budget():
            require(self.team, pattern_bytes(len(rows.columns), self.height), "checking the matrix")
        starts, columns, diagonal, checksum = intake.with_diagonal(rows.starts, rows.columns, self.first)
        if not self.checksums_cancel(checksum):
            del starts, columns, diagonal
            require(self.team, _MIRRORED_ENTRY_BYTES * len(rows.columns), "completing the matrix's pattern")
            starts, columns, diagonal, _ = intake.with_diagonal(*self._symmetrized(rows), self.first)
        self.starts, self.columns, self.diagonal = starts, columns, diagonal
        self.local_columns, self.width, self.halo = columns, self.height, _NO_HALO
        if self.height < self.n:
            self.local_columns = self._numbered_locally()
            self.width = max(self.height, int(self.local_columns.max(initial=-1)) + 1)
            self.halo = self._found_halo()
        self.compressed = Compressed(starts, diagonal, columns, self.local_columns, self.first, self.width)

    def within(self, layout: Layout) -> Pattern:
        """One that a process has made alone, as its part of a layout that gives rank 0 all the rows."""
        part = Pattern.__new__(Pattern)
        vars(part).update(vars(self))  # copy.copy would take as long as making a small one
        part.team, part.offsets, part.first, part.n = layout.team, layout.offsets, layout.first, layout.n
        vars(part).pop("nnz", None)
        return part

    def checksums_cancel(self, checksum: int) -> bool:
        """Whether the ranks' checksums of kernels/sparse/intake.pyx show symmetry."""
        if self.team.size == 1:
            return checksum == 0
        high, low = self.team.sum(np.array(divmod(checksum, 1 << 32))).tolist()
        return ((high << 32) + low) % (1 << 64) == 0

    @cached_property
    def nnz(self) -> int:
        """On all ranks. The first use is collective."""
        return int(self.team.sum(len(self.columns)))

    @cached_property
    def row_lengths(self) -> np.ndarray:
        return self.starts[1:] - self.starts[:-1]

    def extend(self, vector: np.ndarray) -> np.ndarray:
        """This rank's rows of a vector or matrix, followed by the other rows that its columns name.

        Its type and its width must be the same on every rank.
        """
        return self.halo.extend(vector)

    def at_rows(self, vector: np.ndarray) -> np.ndarray:
        """vector[i] for each entry (i, j). Not collective."""
        return np.repeat(vector, self.row_lengths)

    def at_columns(self, vector: np.ndarray) -> np.ndarray:
        """vector[j] for each entry (i, j)."""
        return self.extend(vector)[self.local_columns]

    def transposed(self, values: np.ndarray) -> np.ndarray:
        """The values of Aᵀ."""
        result = values.copy()
        kernels.mirror_block(self.starts, self.local_columns, self.diagonal, result)
        outgoing = {rank: [values[sent]] for rank, (sent, _) in self._mirrors_elsewhere.items()}
        for rank, (piece,) in self.team.exchange_with(outgoing, list(outgoing)).items():
            result[self._mirrors_elsewhere[rank][1]] = piece
        return result

    def embed(self, rows: Rows) -> np.ndarray:
        """A new array of the values of `rows` on this pattern. Not collective."""
        values = intake.embed(rows.starts, rows.columns, rows.values, self.starts, self.columns)
        if isinstance(values, tuple):
            entry = (values[0] + self.first, values[1])
            raise InputError(f"entry {entry} (from 0) lies outside the pattern that was analysed", entry)
        return values

    def multiply(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """A x, for this rank's rows of a matrix x."""
        return self._product(values, self.extend(x))

    def multiply_sizes(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """|A| |x|"""
        return self._product_of_sizes(values, self.extend(real_sizes(x)))

    def multiply_both(self, values: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A x and |A| |x|, for one exchange."""
        extended = self.extend(x)
        return self._product(values, extended), self._product_of_sizes(values, real_sizes(extended))

    def scaled(self, values: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The values of S A S."""
        result = np.empty_like(values)
        kernels.scaled(self.starts, self.local_columns, values, scale, self.extend(scale), result)
        return result

    def as_scipy(self, values: np.ndarray) -> sp.csr_matrix:
        """This rank's rows, with global columns. Not collective."""
        return sp.csr_matrix((values, self.columns, self.starts), (self.height, self.n))

    def entry(self, place: int) -> tuple[int, int]:
        """The row and column of values[place]."""
        return self.first + int(np.searchsorted(self.starts, place, "right")) - 1, int(self.columns[place])

    def _product(self, values: np.ndarray, extended: np.ndarray) -> np.ndarray:
        dtype = values.dtype if extended.dtype == values.dtype else np.result_type(values, extended)
        extended = np.ascontiguousarray(extended, dtype).view(values.dtype)
        product = np.empty((self.height, extended.shape[1]), values.dtype)
        kernels.multiply(self.starts, self.local_columns, values, extended, product)
        return product.view(dtype)

    def _product_of_sizes(self, values: np.ndarray, extended: np.ndarray) -> np.ndarray:
        sizes = np.ascontiguousarray(extended)
        return kernels.multiply_sizes(self.starts, self.local_columns, real_sizes(values), sizes)

    def _symmetrized(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        first = np.int32(self.first)
        outgoing = {
            rank: [rows.columns[places], kernels.rows_of(rows.starts, places) + first]
            for rank, places in self._remote(rows.columns).items()
        }
        incoming = self.team.exchange(outgoing).values()
        extra_rows, extra_columns = (
            np.concatenate([np.empty(0, np.int32), *(pair[side] for pair in incoming)]) for side in (0, 1)
        )
        return kernels.symmetrized(rows.starts, rows.columns, self.first, extra_rows - first, extra_columns)

    def _numbered_locally(self) -> np.ndarray:
        columns, stop = self.columns, self.first + self.height
        if self.n <= len(columns):  # a table by column is then no larger than this rank's share
            return intake.number_by_table(columns, self.first, stop, self.n)
        local, remote = columns - np.int32(self.first), (columns < self.first) | (columns >= stop)
        local[remote] = self.height + np.unique(columns[remote], return_inverse=True)[1]
        return local

    def _found_halo(self) -> Halo:
        """By symmetry, the rows that a neighbour needs are those with entries in its columns."""
        ranks, needed = intake.rows_by_neighbour(self.starts, self.columns, self.offsets, self.team.rank)
        order, sent = sorted_by_rank(ranks)
        remote, columns = self.local_columns >= self.height, np.empty(self.width - self.height, np.int64)
        columns[self.local_columns[remote] - self.height] = self.columns[remote]
        received = sorted_by_rank(owners(self.offsets, columns))[1]
        return Halo(self.team, needed[order], sent, received, Channel.ROUTE)

    @cached_property
    def _mirrors_elsewhere(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """By neighbour: the entries in its columns, in this rank's order and in that of their mirrors."""
        return {
            rank: (places, kernels.by_column(self.columns, places, *self.offsets[rank : rank + 2]))
            for rank, places in self._remote(self.columns).items()
        }

    def _remote(self, columns: np.ndarray) -> dict[int, np.ndarray]:
        if self.height == self.n:
            return {}
        places = np.flatnonzero((columns < self.first) | (columns >= self.first + self.height))
        ranks = owners(self.offsets, columns[places])
        return {rank: places[among] for rank, among in split_by_rank(ranks).items()}
