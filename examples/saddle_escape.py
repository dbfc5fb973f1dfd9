"""Newton's method leaves a saddle point along a direction of negative curvature.

    mpirun -n 2 python examples/saddle_escape.py

The Ginzburg-Landau energy ½ uᵀ K u + ¼ Σ u⁴ has a saddle at u = 0. The gradient vanishes there, so
Newton's step is zero, and only the Hessian shows the way down.
"""

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from mpi4py import MPI

import lbl_dist
from lbl_dist.curvature import negative_curvature
from lbl_dist.preconditioners import Preconditioner

side = 20
second_difference = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
K = 10 * sp.kronsum(second_difference, second_difference) - sp.identity(side**2)


def energy(u: np.ndarray) -> float:
    return u @ (K @ u) / 2 + (u**4).sum() / 4


def gradient(u: np.ndarray) -> np.ndarray:
    return K @ u + u**3


analysis = lbl_dist.analyze(K)
u = np.zeros(side**2)
for iteration in range(50):
    factor, slope = analysis.factorize(K + sp.diags(3 * u**2)), gradient(u)
    downward = negative_curvature(factor)
    if MPI.COMM_WORLD.rank == 0:
        figures = f"energy {energy(u):12.8f}  gradient {abs(slope).max():.1e}"
        print(f"{iteration:2}  {figures}  negative eigenvalues {factor.inertia.negative}")
    if downward is None and abs(slope).max() < 1e-7:
        break
    # With |D| for D, Newton's step goes downhill. Moré and Sorensen search along t² step + t turn.
    step = -Preconditioner(factor, definite=True).apply(slope)
    turn = 0 if downward is None else np.copysign(side, -slope @ downward.direction) * downward.direction
    t = 1.0
    while energy(u + t * t * step + t * turn) > energy(u) + 1e-12:
        t /= 2
    u = u + t * t * step + t * turn

# The minima are ±u. A quasi-Newton method finds one, if it is started away from the saddle.
reference = scipy.optimize.minimize(energy, np.ones(side**2), jac=gradient, method="L-BFGS-B", tol=1e-14)
if MPI.COMM_WORLD.rank == 0:
    print(f"SciPy's L-BFGS-B finds {reference.fun:.8f}")
assert abs(energy(u) - reference.fun) < 1e-8 and abs(abs(u) - abs(reference.x)).max() < 1e-4
