"""Iterations against fill, for MINRES and GMRES with an incomplete L D Lᵀ.

    mpirun -n 2 python examples/minres_ildl.py

MINRES needs a positive definite preconditioner, so it gets L |D| Lᵀ. GMRES takes L D Lᵀ as it is.
"""

import inspect
from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from scipy.sparse.linalg import gmres, minres, spsolve

import lbl_dist
from lbl_dist import gallery
from lbl_dist.preconditioners import IncompleteFactor, Preconditioner

A = gallery.matrix("helmholtz2d:60")
b = np.random.default_rng(0).standard_normal(A.shape[0])
expected = spsolve(A.tocsc(), b)


def iterations(method: Callable, **keywords: object) -> int:
    """Solves, checks the answer against SuperLU's, and returns the number of steps."""
    tolerance = "rtol" if "rtol" in inspect.signature(method).parameters else "tol"  # SciPy before 1.12
    steps = []
    x, _ = method(A, b, callback=lambda _: steps.append(None), **{tolerance: 1e-11}, **keywords)
    assert np.linalg.norm(x - expected) < 1e-6 * np.linalg.norm(expected)
    return len(steps)


complete = lbl_dist.factorize(A)
factors = {tol: IncompleteFactor(A, drop_tol=tol, fill_limit=10) for tol in (3e-2, 1e-2, 1e-3, 1e-4)}
table = []
for name, factor in [*factors.items(), ("complete", complete)]:
    entries = complete.stats.factor_nnz if factor is complete else factor.factor_nnz
    by_minres = iterations(minres, M=Preconditioner(factor, definite=True))
    by_gmres = iterations(gmres, M=Preconditioner(factor), restart=200, atol=0, callback_type="pr_norm")
    table.append((name, entries, by_minres, by_gmres))

if MPI.COMM_WORLD.rank == 0:
    for row in [("drop_tol", "entries", "MINRES", "GMRES"), *table]:
        print("".join(f"{cell:>10}" for cell in row))
    print(f"MINRES takes {iterations(minres)} steps without a preconditioner")
_, entries, by_minres, by_gmres = np.transpose(np.array(table, object))
assert (np.diff(entries) > 0).all() and (np.diff(by_minres) < 0).all() and (np.diff(by_gmres) < 0).all()
