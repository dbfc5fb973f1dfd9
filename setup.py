"""Compiles each .pyx under lbl_dist/kernels; all other metadata is in pyproject.toml."""

import multiprocessing
import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("lbl_dist/kernels")
SANITIZED = os.environ.get("LBL_DIST_SANITIZE") == "1"  # for scripts/sanitized.sh
JOBS = min(os.cpu_count() or 1, 8)

# No -march and no -ffast-math: a wheel runs on any CPU of its architecture, and NaN stays NaN.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-wrapv", "-fno-plt", "-fopenmp-simd"]
EXTRA_FLAGS = {"doubled": ["-ffp-contract=off"]}
HEADERS = sorted(map(str, KERNELS.glob("*.h")))  # Cython does not see which of them another includes
LINK_FLAGS = ["-fsanitize=address"] if SANITIZED else []
if SANITIZED:  # compiling takes longer than the tests, so nothing is optimised
    FLAGS += ["-O0", "-g1", "-fsanitize=address"]
multiprocessing.set_start_method("fork", force=True)  # a worker of any other kind would run this file again

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=[str(KERNELS), numpy.get_include()],
        depends=HEADERS,
        extra_compile_args=FLAGS + EXTRA_FLAGS.get(source.stem, []),
        extra_link_args=LINK_FLAGS,
    )
    for source in sorted(KERNELS.rglob("*.pyx"))
]
# Cython's memoryview support is compiled once, not into every kernel.
SUPPORT = "lbl_dist.kernels._support"
SUPPORT_FLAGS = ["-O0" if SANITIZED else "-O1", "-g0"]
extensions.append(Extension(SUPPORT, [str(KERNELS / "_support.c")], extra_compile_args=SUPPORT_FLAGS))
directives = {
    "language_level": 3,
    "boundscheck": SANITIZED,
    "wraparound": False,
    "initializedcheck": SANITIZED,
    "cdivision": True,
    "auto_pickle": False,
    "binding": False,  # the interpreter calls built-in functions faster
}
setup(
    ext_modules=cythonize(
        extensions,
        compiler_directives=directives,
        shared_utility_qualified_name=SUPPORT,
        nthreads=JOBS,
    ),
    options={"build_ext": {"parallel": JOBS}},
)
