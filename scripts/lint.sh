#!/usr/bin/env bash
# ruff on all Python, cython-lint on the kernels, and mypy on the source.
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/setup.sh mpich,test,lint
.venv/bin/ruff check .
.venv/bin/ruff format --check .
.venv/bin/cython-lint lbl_dist/kernels/*.pyx lbl_dist/kernels/*.pxd
.venv/bin/mypy
