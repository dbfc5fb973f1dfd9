#!/bin/bash
# Runs an unchanged PETSc program with lbl_dist as its direct solver.
#
#   sbatch slurm/petsc.sbatch PROGRAM [its arguments and PETSc options]
#
# Activate the environment that has lbl_dist and petsc4py first, or name its interpreter in LBL_PYTHON.
#SBATCH --job-name=lbl_dist-petsc
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --time=01:00:00
set -euo pipefail
python=${LBL_PYTHON:-python3}
mpi=${SLURM_MPI_TYPE:-$("$python" -m lbl_dist doctor --srun-mpi)}
: "${1:?give the program as the first argument}"

# The plugin is compiled here, once, and not by every rank. Options that come later override these.
plugin=$("$python" -m lbl_dist petsc-plugin)
export PETSC_OPTIONS="$plugin -ksp_type preonly -pc_type lbl ${PETSC_OPTIONS:-}"

# --wait ends the job if a task dies. --kill-on-bad-exit would too, but can replace the status with 137.
exec srun --mpi="$mpi" --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --kill-on-bad-exit=0 --wait=10 "$@"
