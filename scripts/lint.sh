#!/usr/bin/env bash
# ruff on all Python, cython-lint on the kernels, and mypy on the source.
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/setup.sh mpich,test,lint
export PATH=$PWD/.venv/bin:$PATH  # cython-lint looks for pycodestyle there
ruff check .
ruff format --check .
cython-lint lbl_dist/kernels/*.pyx lbl_dist/kernels/*.pxd
mypy
