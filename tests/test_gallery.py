import numpy as np
import pytest
import scipy.sparse as sp

from lbl_dist import InputError, gallery

SMALL = ["helmholtz2d:1", "helmholtz2d:7", "helmholtz3d:4", "stokes3d:2", "stokes3d:4", "control3d:3"]


def laplacian(side, dimensions):
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    return line if dimensions == 1 else sp.kronsum(line, laplacian(side, dimensions - 1))


@pytest.mark.parametrize("spec", SMALL)
def test_inertia_is_that_of_the_dense_eigenvalues(spec):
    dense = gallery.matrix(spec).toarray()
    eigenvalues = np.linalg.eigvalsh(dense)
    assert np.array_equal(dense, dense.T)
    assert gallery.problem(spec).inertia == ((eigenvalues > 1e-9).sum(), (eigenvalues < -1e-9).sum(), 0)


@pytest.mark.parametrize(("dimensions", "side", "shift"), [(2, 150, 0.01), (3, 17, 0.1), (3, 40, 0.1)])
def test_helmholtz_is_indefinite_on_finer_grids(dimensions, side, shift):
    line = np.linalg.eigvalsh(laplacian(side, 1).toarray())
    negative = (sum(np.meshgrid(*[line] * dimensions)) < shift).sum()
    problem = gallery.problem(f"helmholtz{dimensions}d:{side}")
    assert negative > 0
    assert problem.inertia == (side**dimensions - negative, negative, 0)
    assert abs(problem.rows() - laplacian(side, dimensions) + shift * sp.identity(problem.n)).max() < 1e-15


def test_control_has_its_blocks():
    stiffness, identity = laplacian(3, 3), sp.identity(27)
    blocks = [[identity, None, stiffness], [None, 0.01 * identity, -identity], [stiffness, -identity, None]]
    assert abs(gallery.matrix("control3d:3") - sp.bmat(blocks)).max() == 0


@pytest.mark.parametrize("spec", SMALL)
def test_blocks_of_rows_stack_to_the_whole(spec):
    problem = gallery.problem(spec)
    cuts = [0, 0, problem.n // 3, problem.n - 1, problem.n, problem.n]
    blocks = [problem.rows(cuts[block], cuts[block + 1]) for block in range(5)]
    assert (sp.vstack(blocks) != problem.rows()).nnz == 0


def test_a_few_rows_of_a_huge_problem_are_cheap():
    problem = gallery.problem("helmholtz3d:2000")
    assert problem.rows(problem.n - 1).indices.max() == 2000**3 - 1


@pytest.mark.parametrize("spec", ["", "stokes3d", "stokes:4", "stokes3d:0", "stokes3d:-2", "stokes3d:2.5"])
def test_a_bad_name_lists_the_choices(spec):
    with pytest.raises(InputError, match="helmholtz2d, helmholtz3d, stokes3d, control3d"):
        gallery.problem(spec)


def test_sizes_out_of_range_are_refused():
    with pytest.raises(InputError, match="at least 2"):
        gallery.problem("stokes3d:1")
    with pytest.raises(InputError, match="too large"):
        gallery.problem("control3d:1000000")
    with pytest.raises(InputError, match="no rows 3:99"):
        gallery.problem("helmholtz2d:2").rows(3, 99)
