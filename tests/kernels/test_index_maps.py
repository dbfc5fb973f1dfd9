"""The kernels that the analysis reads its index maps from, beside NumPy and SciPy."""

import numpy as np
import pytest
import scipy.sparse as sp

from lbl_dist.kernels.graph.boundaries import places_among
from lbl_dist.kernels.sparse.intake import same_indices, sound_starts, with_diagonal


@pytest.mark.parametrize("share", [0, 0.05, 0.5, 0.95, 1])
def test_places_are_those_of_a_search(share):
    rng = np.random.default_rng(0)
    numbers = np.flatnonzero(rng.random(200) < share).astype(np.int32)
    wanted = rng.integers(-3, 204, 1000, np.int32)
    assert np.array_equal(places_among(numbers, wanted), np.searchsorted(numbers, wanted))


@pytest.mark.parametrize("share", [0, 0.1, 0.5, 1])
def test_a_block_of_rows_gains_its_diagonal(share):
    stored = np.random.default_rng(0).random((20, 30)) < share
    given, wanted = sp.csr_matrix(stored), sp.csr_matrix(stored | np.eye(20, 30, 7, bool))
    starts, columns, diagonal, _ = with_diagonal(given.indptr.astype(np.int64), given.indices, 7)
    assert np.array_equal(starts, wanted.indptr) and np.array_equal(columns, wanted.indices)
    assert np.array_equal(columns[diagonal], 7 + np.arange(20))
    assert np.all((starts[:-1] <= diagonal) & (diagonal < starts[1:]))


def test_only_sound_rows_are_taken_as_they_are():
    starts, columns, values = np.int32([0, 2, 3]), np.int32([0, 1, 0]), np.ones(3)
    assert sound_starts(starts, columns, values, 2, 2).tolist() == [0, 2, 3]
    for wrong in [0, 2], [1, 2, 3], [0, 4, 3], [0, 2, 2], [0, 2, 4]:
        assert sound_starts(np.int32(wrong), columns, values, 2, 2) is None
    for wrong in [1, 0, 0], [0, 0, 0], [0, 2, 0], [0, 1, -1]:
        assert sound_starts(starts, np.int32(wrong), values, 2, 2) is None
    for wrong in values[:2], np.ones(6)[::2], values.astype(np.float32), values.astype(">f8"), [1.0] * 3:
        assert sound_starts(starts, columns, wrong, 2, 2) is None


@pytest.mark.parametrize("wanted", [np.zeros(2, np.int64), np.zeros(4, np.int32)[::2], [0, 0]])
def test_a_kernel_refuses_a_vector_of_another_form(wanted):
    with pytest.raises(ValueError, match="contiguous vector"):
        places_among(np.zeros(1, np.int32), wanted)


@pytest.mark.parametrize("one", [np.int32, np.int64])
@pytest.mark.parametrize("other", [np.int32, np.int64])
def test_indices_are_compared_as_numbers(one, other):
    first, second = np.array([3, 0, 7], one), np.array([3, 0, 7], other)
    assert same_indices(first, second) and same_indices(first[:0], second[:0])
    assert not same_indices(first, second[:2]) and not same_indices(first, second ^ other([0, 0, 1]))
    assert not same_indices(first, second + np.array([0, 0, 1 << 32]))
    assert not same_indices(first, second.view(f"f{second.itemsize}")) and not same_indices(first, [3, 0, 7])
