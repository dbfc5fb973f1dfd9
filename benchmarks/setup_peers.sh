#!/bin/sh
# Installs the peers of compare.py on Debian or Ubuntu: MUMPS from apt, PARDISO from PyPI's mkl.
# Nothing enters the Python environment: MKL and the MUMPS shim go to $LBL_DIST_PEERS.
set -eu

here=$(dirname "$0")
peers=${LBL_DIST_PEERS:-${XDG_CACHE_HOME:-$HOME/.cache}/lbl_dist/peers}
packages="gcc libmumps-ptscotch-dev libopenblas-dev libopenmpi-dev openmpi-bin"
mkdir -p "$peers"

if ! dpkg -s $packages >/dev/null 2>&1; then
    apt="apt-get -o DPkg::Lock::Timeout=600"
    [ "$(id -u)" = 0 ] || apt="sudo $apt"
    $apt update
    $apt install -y --no-install-recommends $packages
fi
mpicc.openmpi -O2 -Wall -shared -fPIC "$here/drivers/mumps_shim.c" -o "$peers/libmumps_shim.so" \
    -ldmumps_ptscotch

if ! ls "$peers"/mkl/lib/libmkl_rt.so* >/dev/null 2>&1; then
    "${PYTHON:-python3}" -m pip install --ignore-installed --prefix "$peers/mkl" mkl
fi
echo "The peers are in $peers"
