"""The critical load of a column, and its unstable modes, by counting eigenvalues.

    mpirun -n 2 python examples/buckling.py

Under the load P the stiffness is K − P G, with one negative eigenvalue for each unstable mode. For a
column with pinned ends, Euler found that mode k buckles at k² π² E I / L².
"""

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from lbl_dist.spectrum import EigenvalueCounter

RIGIDITY, LENGTH, ELEMENTS = 210e9 * 8e-6, 5.0, 24  # E I in N m², and L in m
h = LENGTH / ELEMENTS


def assembled(element: list[list[float]]) -> sp.csr_matrix:
    """From the matrix of a cubic beam element. Each node has a deflection, and h times a rotation."""
    unknowns = 2 * np.arange(ELEMENTS)[:, None] + np.arange(4)
    rows, columns = np.repeat(unknowns, 4, axis=1).ravel(), np.tile(unknowns, 4).ravel()
    matrix = sp.csr_matrix((np.tile(np.ravel(element), ELEMENTS), (rows, columns)))
    free = np.delete(np.arange(2 * ELEMENTS + 2), [0, 2 * ELEMENTS])
    return matrix[free][:, free]


K = RIGIDITY / h**3 * assembled([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
G = 1 / (30 * h) * assembled([[36, 3, -36, 3], [3, 4, -3, -1], [-36, -3, 36, -3], [3, -1, -3, 4]])
counter = EigenvalueCounter(K, G)

stable, unstable = 0.0, 1e3
while counter.below(unstable) == 0:
    stable, unstable = unstable, 4 * unstable
while unstable - stable > 1e-5 * unstable:
    load = (stable + unstable) / 2
    stable, unstable = (load, unstable) if counter.below(load) == 0 else (stable, load)

euler = np.pi**2 * RIGIDITY / LENGTH**2
modes = {multiple: counter.below(multiple * euler) for multiple in (0.5, 2, 5, 10, 30)}
if MPI.COMM_WORLD.rank == 0:
    print(f"critical load {unstable / 1e3:.2f} kN; Euler's formula gives {euler / 1e3:.2f} kN")
    for multiple, count in modes.items():
        print(f"unstable modes at {multiple} times that load: {count}")
assert abs(unstable / euler - 1) < 2e-5
assert all(count == int(np.sqrt(multiple)) for multiple, count in modes.items())
