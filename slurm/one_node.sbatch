#!/bin/bash
# Solves one system on one node, with a rank for each core.
#
#   sbatch slurm/one_node.sbatch MATRIX [RHS] [flags of lbl-dist solve]
#
# Activate the environment that has lbl_dist first, or name its interpreter in LBL_PYTHON.
#SBATCH --job-name=lbl_dist
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --time=01:00:00
set -euo pipefail
python=${LBL_PYTHON:-python3}
mpi=${SLURM_MPI_TYPE:-$("$python" -m lbl_dist doctor --srun-mpi)}
: "${1:?give the matrix as the first argument}"

# --wait ends the job if a task dies. --kill-on-bad-exit would too, but can replace the status with 137.
exec srun --mpi="$mpi" --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --kill-on-bad-exit=0 --wait=10 \
    "$python" -m lbl_dist solve -o "x-$SLURM_JOB_ID.npy" --json "report-$SLURM_JOB_ID.json" "$@"
