#!/usr/bin/env bash
# Installs lbl_dist with its own MPI into .venv, and solves a Stokes problem on 4 ranks.
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/setup.sh mpich
set -x
.venv/bin/mpirun -n 4 .venv/bin/python -m lbl_dist solve --gallery stokes3d:20
