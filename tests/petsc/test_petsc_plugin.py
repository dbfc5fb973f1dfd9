"""Building and caching the registration library."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from petsc_launch import ROOT, launch, needs_petsc, succeeded

from lbl_dist import LBLError
from lbl_dist.petsc import plugin_options

_ASK = """
import sys
from lbl_dist.petsc import plugin_options
print(plugin_options())
assert not {"petsc4py.PETSc", "mpi4py.MPI"} & set(sys.modules), "MPI may have been started"
"""


def test_the_package_imports_without_petsc():
    script = "import sys; sys.modules['petsc4py'] = None; import lbl_dist.petsc as p; p.plugin_options()"
    last_line = launch(1, [sys.executable, "-c", script]).stdout.splitlines()[-1]
    assert last_line.startswith("lbl_dist.errors.LBLError: petsc4py cannot be imported")


@needs_petsc
def test_many_processes_ask_at_once(tmp_path):
    environment = os.environ | {"LBL_DIST_CACHE": str(tmp_path)}
    command = [sys.executable, "-c", _ASK]
    askers = [subprocess.Popen(command, env=environment, cwd=ROOT, stdout=subprocess.PIPE) for _ in range(4)]
    (answer,) = {asker.communicate(timeout=120)[0] for asker in askers}
    assert [asker.returncode for asker in askers] == [0] * 4
    flag, name = answer.decode().split()
    library = Path(name)
    assert flag == "-dll_append"
    assert set(tmp_path.glob("*/*")) == {library, library.with_name("lock")}
    built = library.stat().st_mtime_ns
    assert succeeded(launch(1, command, LBL_DIST_CACHE=str(tmp_path))) == answer.decode()
    assert library.stat().st_mtime_ns == built


@needs_petsc
def test_a_cache_that_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("LBL_DIST_CACHE", str(tmp_path / "file"))
    with pytest.raises(LBLError, match="set LBL_DIST_CACHE"):
        plugin_options()
