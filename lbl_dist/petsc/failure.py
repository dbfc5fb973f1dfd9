"""A numerical failure, which PETSc reports as a reason for divergence rather than as an error."""

from __future__ import annotations

from typing import Any

from lbl_dist.errors import LBLError

# PETSc's PCFailedReason.
NO_ERROR, ZERO_PIVOT, OUT_OF_MEMORY, OTHER = 0, 2, 3, 4


class Failure(LBLError):
    """A factorization or a solve gave no answer. The caller may go on, with a shorter time step say."""

    def __init__(self, message: str, reason: int) -> None:
        super().__init__(message)
        self.reason = reason

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.reason)
