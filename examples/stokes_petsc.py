"""Stokes flow in a closed square, on a staggered grid, with petsc4py.

    mpirun -n 4 python examples/stokes_petsc.py [-cells 64] [-ksp_view] [-ksp_type lbl -ksp_monitor]

−Δu + ∇p = f and div u = 0 give a symmetric indefinite matrix. It is singular too, since the walls fix
the pressure only up to a constant. The force is that of a known flow, so the error can be measured.
"""

import sys

import numpy as np
import petsc4py

petsc4py.init(sys.argv)

from petsc4py import PETSc  # noqa: E402

import lbl_dist.petsc  # noqa: E402

PI = np.pi


def velocity(along: float, across: float) -> float:
    """u(x, y) = velocity(x, y) and v(x, y) = −velocity(y, x): one vortex, at rest on the walls."""
    return np.sin(PI * along) ** 2 * np.sin(2 * PI * across)


def viscous_force(along: float, across: float) -> float:
    """−Δ velocity."""
    return 2 * PI**2 * (1 - 2 * np.cos(2 * PI * along)) * np.sin(2 * PI * across)


def pressure(x: float, y: float) -> float:
    return np.cos(PI * x) * np.cos(PI * y)


def assemble(cells: int) -> tuple[PETSc.Mat, PETSc.Vec, PETSc.Vec]:
    """The matrix, the force and the exact solution. The unknowns are u, then v, then p."""
    h, faces = 1 / cells, (cells - 1) * cells

    def face(axis: int, along: int, across: int) -> int:
        """PETSc ignores the index −1, which stands for a wall."""
        inside = 0 < along < cells and 0 <= across < cells
        return axis * faces + across * (cells - 1) + along - 1 if inside else -1

    def cell(axis: int, along: int, across: int) -> int:
        return 2 * faces + (along * cells + across if axis else across * cells + along)

    A = PETSc.Mat().createAIJ(2 * faces + cells**2, nnz=(7, 7))
    exact, force = A.createVecs()
    for row in range(*A.getOwnershipRange()):
        if row < 2 * faces:
            axis, (j, i) = row // faces, divmod(row % faces, cells - 1)
            i, sign = i + 1, -1 if axis else 1
            point = (i * h, (j + 0.5) * h)
            neighbours = [face(axis, *at) for at in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1))]
            mirrored = j in (0, cells - 1)  # no slip: beyond a wall, the velocity is minus this one
            A.setValues(row, [row, *neighbours], np.array([4 + mirrored, -1, -1, -1, -1]) / h**2)
            A.setValues(row, [cell(axis, i - 1, j), cell(axis, i, j)], [-1 / h, 1 / h])
            force[row] = sign * viscous_force(*point) - PI * np.sin(PI * point[0]) * np.cos(PI * point[1])
            exact[row] = sign * velocity(*point)
        else:
            j, i = divmod(row - 2 * faces, cells)
            sides = [face(0, i, j), face(0, i + 1, j), face(1, j, i), face(1, j + 1, i)]
            A.setValues(row, sides, [1 / h, -1 / h, 1 / h, -1 / h])
            exact[row] = pressure((i + 0.5) * h, (j + 0.5) * h)
    for assembled in (A, force, exact):
        assembled.assemble()

    constant = force.duplicate()
    constant.setArray((np.arange(*A.getOwnershipRange()) >= 2 * faces) / cells)
    A.setNullSpace(PETSc.NullSpace().create(vectors=[constant]))
    return A, force, exact


def error_on(cells: int) -> float:
    """The root mean square error of velocity and pressure."""
    A, force, exact = assemble(cells)
    ksp = PETSc.KSP().create()
    ksp.setOperators(A)
    ksp.setType("preonly")
    ksp.getPC().setType("lbl")
    ksp.setFromOptions()
    x = force.duplicate()
    ksp.solve(force, x)
    if ksp.getConvergedReason() < 0:
        sys.exit(f"the solve failed with reason {ksp.getConvergedReason()}")
    error = (x - exact).norm() / np.sqrt(x.getSize())
    PETSc.Sys.Print(f"{cells} x {cells} cells, {x.getSize()} unknowns: error {error:.3e}")
    return error


def main() -> None:
    lbl_dist.petsc.register()
    cells = PETSc.Options().getInt("cells", 32)
    ratio = error_on(cells) / error_on(2 * cells)
    if not 3.5 < ratio < 4.5:
        sys.exit(f"the error fell by {ratio:.2f}, not by 4")
    PETSc.Sys.Print(f"the error fell by {ratio:.2f}: second order")


if __name__ == "__main__":
    main()
