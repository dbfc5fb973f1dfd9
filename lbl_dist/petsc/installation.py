"""Finds the PETSc that petsc4py uses, without starting PETSc or MPI."""

from __future__ import annotations

import os
import re
import shlex
from dataclasses import dataclass
from pathlib import Path

from lbl_dist.errors import LBLError


@dataclass(frozen=True)
class Installation:
    """What it takes to compile against a PETSc and its petsc4py."""

    root: Path
    compiler: list[str]
    includes: list[str]
    library: Path
    petsc4py: Path


def find_installation() -> Installation:
    """Reads the configuration that PETSc wrote when it was built."""
    try:
        import petsc4py
    except ImportError as error:
        raise LBLError(
            f"petsc4py cannot be imported ({error}). Install it against the PETSc of your simulation: "
            "PETSC_DIR=... pip install petsc4py"
        ) from error
    config = petsc4py.get_config()
    # A petsc4py built for several architectures lists them, and takes the one in the environment.
    architectures = config["PETSC_ARCH"].split(os.pathsep)
    wanted = os.environ.get("PETSC_ARCH", "")
    root = Path(config["PETSC_DIR"], wanted if wanted in architectures else architectures[0])
    try:
        text = (root / "lib/petsc/conf/petscvariables").read_text()
    except OSError as error:
        raise LBLError(f"PETSc's development files are not in {root}: {error}") from error
    variables = dict(re.findall(r"^(\w+)[ \t]*=[ \t]*(.*)$", text, re.MULTILINE))
    folders = [root / "include", Path(config["PETSC_DIR"], "include"), petsc4py.get_include()]
    return Installation(
        root=root,
        compiler=shlex.split(variables["CC"]),
        includes=[f"-I{folder}" for folder in folders] + shlex.split(variables.get("PETSC_CC_INCLUDES", "")),
        library=_shared_library(root, variables),
        petsc4py=Path(petsc4py.__file__).parent,
    )


def _shared_library(root: Path, variables: dict[str, str]) -> Path:
    names = re.findall(r"-l(petsc\S*)", variables.get("PETSC_WITH_EXTERNAL_LIB", "")) or ["petsc"]
    library = root / "lib" / f"lib{names[0]}.{variables.get('SL_LINKER_SUFFIX', 'so')}"
    if not library.exists():
        raise LBLError(f"{library} is missing: the plugin needs a PETSc built as one shared library")
    return library
