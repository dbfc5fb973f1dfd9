#!/usr/bin/env bash
# Installs what the tests need and runs them. Name some of the parts to run only those.
#
#   serial    one process, and the command line and examples under mpirun
#   mpi       pytest-mpi on 2, 3, 4, 6 and 7 ranks, and on 4 with synchronous sends
#   petsc     Debian's PETSc (installs packages, so it needs root or sudo)
#   oldest    Debian's numpy, scipy and mpi4py, with Open MPI over TCP on loopback
#   slurm     the batch scripts on a private SLURM (needs root or sudo)
set -euo pipefail
cd "$(dirname "$0")/.."
[ $# -gt 0 ] || set -- serial mpi petsc oldest slurm
bash scripts/setup.sh mpich,test

# on_ranks N PYTHON MPIRUN...: only rank 0 reports; a failure on any rank is printed and ends the job.
on_ranks() {
    local ranks=$1 python=$2
    shift 2
    echo "== $ranks ranks${LBL_TEST_SYNCHRONOUS:+, synchronous sends}"
    timeout 900 "$@" -n "$ranks" "$python" -m pytest -q -p no:cacheprovider --with-mpi tests/mpi </dev/null
}

in_venv() {
    PATH=$PWD/.venv/bin:$PATH "$@"
}

for part in "$@"; do
    echo "==== $part"
    case $part in
    serial)
        in_venv python -m pytest -q --ignore tests/mpi --ignore tests/petsc --ignore tests/slurm
        ;;
    mpi)
        for ranks in 2 3 4 6 7; do
            in_venv on_ranks $ranks python mpirun
        done
        LBL_TEST_SYNCHRONOUS=1 in_venv on_ranks 4 python mpirun
        ;;
    petsc)
        bash tests/petsc/run.sh -q
        ;;
    oldest)
        bash tests/petsc/run.sh -q --collect-only >/dev/null  # makes .venv-petsc
        .venv-petsc/bin/python -m pytest -q tests/test_{properties,pivoting,singular,refinement,inputs,read_matrix}.py
        OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 on_ranks 3 .venv-petsc/bin/python \
            /usr/bin/mpirun.openmpi --oversubscribe --mca pml ob1 --mca btl tcp,self --mca btl_tcp_if_include lo
        ;;
    slurm)
        in_venv bash tests/slurm/run.sh
        ;;
    *)
        echo "$0: there is no part $part; the parts are serial, mpi, petsc, oldest and slurm" >&2
        exit 2
        ;;
    esac
done
