"""Shows on standard error how far a run is: a bar on a terminal, or occasional lines in a log."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from lbl_dist.cli.units import duration

_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prterun")
_BAR_WIDTH = 30
_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 5.0  # a shorter run leaves no line, and no two lines of one phase come closer


class Progress:
    """Prints nothing if `stream` is None."""

    def __init__(self, stream: TextIO | None, clock: Callable[[], float] = time.monotonic) -> None:
        self._stream, self._clock = stream, clock
        self._is_bar = stream is not None and (
            stream.isatty() or (stream is sys.stderr and _relayed_to_tty())
        )
        self._began = self._shown_at = clock()
        self._fraction, self._width = 0.0, 0

    def phase(self, name: str) -> None:
        self._fraction = 0.0
        if self._is_bar or self._clock() - self._began >= _LOG_SECONDS:
            self._show(name)

    def factored(self, fraction: float) -> None:
        """`fraction` of the flops is done. It falls back if the matrix is factored again."""
        waited = self._clock() - self._shown_at
        if self._is_bar and waited >= _REDRAW_SECONDS:
            self._show(f"factoring [{'#' * int(fraction * _BAR_WIDTH):.<{_BAR_WIDTH}}] {fraction:4.0%}")
        elif waited >= _LOG_SECONDS and abs(fraction - self._fraction) >= 0.05:
            self._fraction = fraction
            self._show(f"factoring, {fraction:.0%} of the flops")

    def close(self) -> None:
        """Wipes the bar, so that other output starts on a clean line."""
        if self._width:
            self._write(f"\r{'':{self._width}}\r")
            self._width = 0

    def _show(self, text: str) -> None:
        self._shown_at = self._clock()
        line = f"{duration(self._shown_at - self._began):>9}  {text}"
        if self._is_bar:
            self._width = max(self._width, len(line))
            self._write(f"\r{line:{self._width}}")
        else:
            self._write(f"lbl_dist: {line}\n")

    def _write(self, text: str) -> None:
        if self._stream is not None:
            with suppress(OSError):  # a lost terminal must not cost the run
                self._stream.write(text)
                self._stream.flush()


def _relayed_to_tty() -> bool:
    """Under mpirun a rank writes to a pipe, so what counts is where mpirun itself writes."""
    process = os.getppid()
    with suppress(OSError):
        for _ in range(2):  # a proxy may stand between them
            name, _, rest = Path(f"/proc/{process}/stat").read_text().partition("(")[2].rpartition(")")
            if name.startswith(_LAUNCHERS):
                return os.readlink(f"/proc/{process}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
            process = int(rest.split()[1])
    return False
