"""The programs in examples/ check their own results, and the guide's code holds its own assertions."""

import re
import runpy
import sys

import pytest
from command_line import ROOT, finished, needs_mpirun

PROGRAMS = [path for path in sorted(ROOT.glob("examples/*.py")) if "petsc" not in path.name]
programs = pytest.mark.parametrize("path", PROGRAMS, ids=lambda path: path.stem)


@programs
def test_example_on_one_rank(path, capsys):
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out


@needs_mpirun
@programs
def test_example_on_two_ranks(path):
    process = finished(sys.executable, "-m", "mpi4py", path, ranks=2)
    assert process.returncode == 0, process.stderr
    lines = process.stdout.splitlines()
    assert len(set(lines)) == len(lines) > 0  # one job of two ranks, not two jobs of one


def test_the_code_in_the_guide():
    guide = (ROOT / "docs" / "using-the-factor.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```", guide, re.DOTALL)
    assert len(blocks) >= 5
    exec("\n".join(blocks), {})
