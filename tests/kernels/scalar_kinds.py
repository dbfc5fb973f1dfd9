"""Random dense operands of each scalar type, and the bound on rounding to which the kernels are held."""

from typing import NamedTuple

import numpy as np
import pytest


class Kind(NamedTuple):
    dtype: type
    hermitian: bool

    @property
    def is_complex(self):
        return np.issubdtype(self.dtype, np.complexfloating)

    def random(self, rng, *shape):
        """Column-major, with real and imaginary parts in (−1, 1)."""
        real, imaginary = rng.uniform(-1, 1, (2, *shape))
        return np.asfortranarray(real + 1j * imaginary if self.is_complex else real, self.dtype)

    def mirror(self, a):
        return a.conj().T if self.hermitian else a.T

    def symmetric(self, rng, n):
        a = self.random(rng, n, n)
        return np.asfortranarray((a + self.mirror(a)) / 2)

    def rule(self, **changes):
        zeros = dict.fromkeys(["negligible", "floor", "perturbation"], 0.0)
        thresholds = {"threshold": 0.1, "allowance": 0, "last_resort": 1.0}
        return {"in_order": False, "hermitian": self.hermitian, **thresholds, **zeros, **changes}

    def block_diagonal(self, diagonal, below):
        lower = np.diag(exact(below), -1)[:-1, :-1]
        return np.diag(exact(diagonal)) + lower + self.mirror(lower)

    def assert_close(self, found, expected, sizes, terms):
        """As close as sums of so many terms must be in any order, if their magnitudes add up to `sizes`.

        The margin covers complex products, 2x2 inverses, and the rounding of `expected` itself.
        """
        assert found.shape == expected.shape
        assert (abs(found - expected) <= 8 * (terms + 8) * np.finfo(self.dtype).eps * sizes).all()


KINDS = {
    "float": Kind(np.float32, True),
    "double": Kind(np.float64, True),
    "float-hermitian": Kind(np.complex64, True),
    "double-hermitian": Kind(np.complex128, True),
    "float-complex-symmetric": Kind(np.complex64, False),
    "double-complex-symmetric": Kind(np.complex128, False),
}
TYPES = {name: kind for name, kind in KINDS.items() if kind.hermitian}
each_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
each_type = pytest.mark.parametrize("kind", TYPES.values(), ids=TYPES)


def exact(a):
    return np.asarray(a, np.complex128)


def magnitude(a):
    return np.maximum(abs(a.real), abs(a.imag))


def product(a, b):
    """a b, as a sum of outer products in double precision, without the BLAS."""
    total = np.zeros((a.shape[0], b.shape[1]), np.complex128)
    for column, row in zip(exact(a).T, exact(b), strict=True):
        total += column[:, None] * row
    return total
