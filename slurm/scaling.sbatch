#!/bin/bash
# Solves one system on 1, 2, 4, ... and all of the job's tasks, and plots the reports in scaling-JOB/.
#
#   [LBL_RANKS="16 32 64"] sbatch slurm/scaling.sbatch MATRIX [RHS] [flags of lbl-dist solve]
#
# Activate the environment that has lbl_dist first, or name its interpreter in LBL_PYTHON.
#SBATCH --job-name=lbl_dist-scaling
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --mem=0
#SBATCH --time=02:00:00
set -euo pipefail
python=${LBL_PYTHON:-python3}
mpi=${SLURM_MPI_TYPE:-$("$python" -m lbl_dist doctor --srun-mpi)}
: "${1:?give the matrix as the first argument}"

# sbatch runs a copy of this script, so the way to its neighbour leads through the controller.
submitted=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=\(.*\)\/scaling\.sbatch.*/\1/p')
plotter=${LBL_PLOTTER:-$submitted/plot_scaling.py}
if [ ! -f "$plotter" ]; then
    echo "plot_scaling.py is not beside scaling.sbatch: name it in LBL_PLOTTER" >&2
    exit 2
fi

tasks=${SLURM_NTASKS:-$((SLURM_JOB_NUM_NODES * SLURM_NTASKS_PER_NODE))}
per_node=$(((tasks + SLURM_JOB_NUM_NODES - 1) / SLURM_JOB_NUM_NODES))
read -ra counts <<<"${LBL_RANKS:-$(for ((k = 1; k < tasks; k *= 2)); do printf '%s ' $k; done; echo "$tasks")}"
folder=scaling-$SLURM_JOB_ID
mkdir -p "$folder"

# A run that fails, say for lack of memory on few ranks, does not stop the others. Bad input does.
worst=0
for ranks in "${counts[@]}"; do
    status=0
    srun --mpi="$mpi" --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --kill-on-bad-exit=0 --wait=10 \
        --ntasks="$ranks" --nodes=$(((ranks + per_node - 1) / per_node)) \
        "$python" -m lbl_dist solve "$@" --json "$folder/ranks-$ranks.json" || status=$?
    [ "$status" != 2 ] || exit 2
    worst=$((status > worst ? status : worst))
done
"$python" "$plotter" "$folder"/ranks-*.json -o "$folder/scaling.png" || worst=$((worst ? worst : $?))
exit "$worst"
