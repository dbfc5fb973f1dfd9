"""A primal active-set method, in which each step adds or drops one row of a factored KKT matrix.

    mpirun -n 2 python examples/active_set_qp.py

The smoothest rising curve near noisy data:  minimise ½ xᵀ H x − yᵀ x  subject to  G x ≥ 0.
"""

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from mpi4py import MPI

from lbl_dist.modification import ModifiableFactor

n = 80
t = np.linspace(0, 1, n)
y = t + 0.2 * np.sin(15 * t) + 0.1 * np.random.default_rng(0).standard_normal(n)
G = sp.diags([-1.0, 1.0], [0, 1], (n - 1, n))
H = sp.identity(n) + 2 * G.T @ G

# Constraint i has the row n + i in the one analysis. The start is a staircase, active on its treads.
x, added, dropped = np.floor(20 * t) / 20, 0, 0
factor = ModifiableFactor(sp.bmat([[H, G.T], [G, None]]), dropped=n + np.flatnonzero(G @ x > 0))
while True:
    solution = factor.solve(np.append(y, np.zeros(n - 1)))
    step, multipliers = solution[:n] - x, -solution[n:]
    slopes = G @ step
    approaching = np.flatnonzero(~factor.active[n:] & (slopes < 0))
    distances = (G @ x)[approaching] / -slopes[approaching]
    if distances.min(initial=1) < 1:  # a constraint blocks the step
        x = x + distances.min() * step
        factor.modify(add=n + approaching[distances.argmin()])
        added += 1
        continue
    x = x + step
    if multipliers.min() >= 0:
        break
    factor.modify(drop=n + multipliers.argmin())
    dropped += 1

# The dual problem is a nonnegative least-squares problem, with H = R Rᵀ.
root = np.linalg.cholesky(H.toarray())
dual = scipy.optimize.nnls(np.linalg.solve(root, G.T.toarray()), -np.linalg.solve(root, y))[0]
error = abs(x - np.linalg.solve(H.toarray(), y + G.T @ dual)).max()
if MPI.COMM_WORLD.rank == 0:
    print(f"{added} rows added and {dropped} dropped; {factor.inertia.negative} constraints are active")
    print(f"x is within {error:.0e} of the solution by way of SciPy's nnls")
assert error < 1e-10 and factor.inertia == (n, np.count_nonzero(dual), 0)
