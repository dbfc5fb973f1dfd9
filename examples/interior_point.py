"""A primal-dual interior-point method: one analysis, many factorizations, and inertia correction.

    mpirun -n 2 python examples/interior_point.py

Two liquids separate under gravity. With x as the fraction of the heavier one in each cell,

    minimise ½ xᵀ H x + cᵀ x   subject to   A x = b,  0 ≤ x ≤ 1.

H is indefinite. Newton's step goes downhill only if the KKT matrix has n positive and m negative
eigenvalues, so H is shifted until it has.
"""

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from mpi4py import MPI

import lbl_dist

n, m = 60, 1
difference = sp.diags([-1.0, 1.0], [0, 1], (n - 1, n))
H = 40 * difference.T @ difference - 2 * sp.identity(n)  # surface tension, and the cost x (1 − x) of mixing
c = 1 + np.linspace(0, 1, n)
A = sp.csr_matrix(np.ones((m, n)))  # the amount of each liquid is fixed
start = np.full(n, 0.4)
SIDES = np.array([[1], [-1]])  # how the distances to the two bounds change with x


def energy(x: np.ndarray) -> float:
    return x @ (H @ x) / 2 + c @ x


def kkt_matrix(diagonal: np.ndarray) -> sp.spmatrix:
    return sp.bmat([[H + sp.diags(diagonal), A.T], [A, None]])


def longest_step(values: np.ndarray, changes: np.ndarray) -> float:
    """The fraction-to-the-boundary rule."""
    return 1 / max(1, (-changes / values).max() / 0.995)


analysis = lbl_dist.analyze(kkt_matrix(np.ones(n)))
x, z, mu = start, np.full((2, n), 0.1), 0.05
factorizations = corrections = 0
while mu > 1e-10:
    slacks, shift = np.array([x, 1 - x]), 0.0
    while True:
        factor = analysis.factorize(kkt_matrix((z / slacks).sum(axis=0) + shift))
        factorizations += 1
        if factor.inertia == (n, m, 0):
            break
        shift, corrections = max(4 * shift, 0.1), corrections + 1
    gradient = H @ x + c - (SIDES * mu / slacks).sum(axis=0)
    dx = factor.solve(np.append(-gradient, A @ (start - x)))[:n]
    dz = (mu - z * SIDES * dx) / slacks - z
    x, z = x + longest_step(slacks, SIDES * dx) * dx, z + longest_step(z, dz) * dz
    if -gradient @ dx < 10 * mu:  # near enough to the central path
        mu /= 10

reference = scipy.optimize.minimize(
    energy,
    start,
    jac=lambda x: H @ x + c,
    method="SLSQP",
    bounds=[(0, 1)] * n,
    constraints={"type": "eq", "fun": lambda x: A @ (x - start), "jac": lambda x: A.toarray()},
    options={"ftol": 1e-12, "maxiter": 500},
)
if MPI.COMM_WORLD.rank == 0:
    print(f"1 analysis, {factorizations} factorizations, {corrections} of them for a wrong inertia")
    print(f"energy {energy(x):.8f}; SciPy's SLSQP finds {reference.fun:.8f}")
assert corrections > 0 and abs(energy(x) - reference.fun) < 1e-6 and abs(x - reference.x).max() < 1e-4
