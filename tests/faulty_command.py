"""The command line, with a fault where a rank first calls into a part of the package.

    faulty_command.py RANK=FAULT@PART[,...] ARGUMENTS

RANK may be *. PART is the start of a path within lbl_dist. At its fault, a rank leaves the file RANK.pid.
"""

import importlib
import os
import re
import resource
import sys
import time
from pathlib import Path

import lbl_dist.cli
from lbl_dist.cli.memory import process_bytes
from lbl_dist.parallel.team import team_of


def throw(error):
    raise error


def limit_memory(mebibytes):
    resource.setrlimit(
        resource.RLIMIT_AS, (process_bytes("VmSize") + (mebibytes << 20), resource.RLIM_INFINITY)
    )


def warm_blas():
    """OpenBLAS reserves its buffers at the first call, and exits by itself if it cannot."""
    import numpy as np
    import scipy.linalg

    square = np.ones((300, 300))
    scipy.linalg.blas.dgemm(1.0, square @ square, square)


FAULTS = {
    "error": lambda: throw(RuntimeError("injected")),
    "input": lambda: throw(lbl_dist.InputError("injected")),
    "memory": lambda: throw(MemoryError("injected")),
    "limit": lambda: (warm_blas(), limit_memory(24)),
    "tight": lambda: limit_memory(110),
    "disk": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (8192, 8192)),
    "compute": lambda: sum(range(10**11)),  # holds the interpreter's lock, as compiled code may
    "sleep": lambda: time.sleep(300),
}


def unlink_shared_memory():
    """MPICH removes its segment only in MPI_Finalize, and these runs would slowly fill /dev/shm."""
    for name in set(re.findall(r"/dev/shm/mpich_shm_\w+", Path("/proc/self/maps").read_text())):
        Path(name).unlink(missing_ok=True)


def arm(rank, fault, part):
    prefix = str(Path(lbl_dist.__file__).parent / part)

    def watch(frame, event, _):
        if event == "call" and frame.f_code.co_filename.startswith(prefix):
            sys.setprofile(None)
            Path(f"{rank}.new").write_text(f"{os.getpid()} {os.getppid()}")
            os.rename(f"{rank}.new", f"{rank}.pid")
            FAULTS[fault]()

    sys.setprofile(watch)


if __name__ == "__main__":
    importlib.import_module("lbl_dist.cli.solve")  # an import is a call too
    own = str(team_of().rank)
    unlink_shared_memory()
    for rank, _, what in (plan.partition("=") for plan in sys.argv[1].split(",")):
        if rank in (own, "*"):
            arm(own, *what.split("@"))
    sys.exit(lbl_dist.cli.main(sys.argv[2:]))
