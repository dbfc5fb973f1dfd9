"""Prints and plots time and memory against ranks, from the --json reports of one system."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from lbl_dist import io


def peak_mebibytes(report: dict[str, Any]) -> float:
    return max(rank["peak_bytes"] for rank in report["per_rank"]) / 2**20


def tabulate(reports: list[dict[str, Any]]) -> None:
    print("ranks  factor seconds  speed-up  MiB per rank")
    for report in reports:
        seconds = report["seconds"]["factor"]
        speed_up = reports[0]["seconds"]["factor"] / seconds
        remark = "" if report["converged"] else "  NOT SOLVED"
        print(f"{report['ranks']:5} {seconds:15.3f} {speed_up:9.2f} {peak_mebibytes(report):13.1f}{remark}")


def draw(reports: list[dict[str, Any]]) -> Figure:
    figure, ranks = Figure((10, 4), dpi=110, layout="constrained"), [report["ranks"] for report in reports]
    figure.suptitle(f"{reports[0]['matrix']}, order {reports[0]['n']:,}", parse_math=False)
    phases = ("factor", "analyze", "solve", "read")
    panels = {
        "seconds": {phase: [report["seconds"][phase] for report in reports] for phase in phases},
        "MiB on the busiest rank": {"peak memory": [peak_mebibytes(report) for report in reports]},
    }
    for axes, (unit, curves) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for name, values in curves.items():
            axes.loglog(ranks, values, "o-", label=name)
        start = next(iter(curves.values()))[0]
        axes.loglog(ranks, [start * ranks[0] / count for count in ranks], "--", color="grey", label="ideal")
        axes.set(xlabel="ranks", ylabel=unit, xticks=ranks, xticklabels=ranks)
        axes.xaxis.set_minor_locator(NullLocator())
        axes.legend(frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reports", nargs="+", type=Path)
    parser.add_argument("-o", "--output", type=Path, default=Path("scaling.png"))
    arguments = parser.parse_args()
    try:
        reports = sorted(
            (json.loads(path.read_text()) for path in arguments.reports), key=lambda r: r["ranks"]
        )
        tabulate(reports)
        with io.atomic_write(arguments.output) as file:
            draw(reports).savefig(file, format=arguments.output.suffix[1:])
    except (OSError, ValueError, KeyError) as error:
        parser.error(f"{type(error).__name__}: {error}")


if __name__ == "__main__":
    main()
