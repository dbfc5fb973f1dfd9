"""The petsc-plugin command. It prints the option alone, so that a shell can substitute it."""

from __future__ import annotations

from argparse import Namespace

from lbl_dist.cli import ending
from lbl_dist.parallel.team import Team
from lbl_dist.petsc import plugin_options


def run(arguments: Namespace, team: Team) -> int:
    print(plugin_options())
    return ending.SUCCESS
