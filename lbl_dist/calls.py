"""What every public call does on entry: agree on the options, guard against failure, limit threads."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lbl_dist.errors import InputError
from lbl_dist.options import Options
from lbl_dist.parallel.team import Team
from lbl_dist.parallel.threads import blas_threads


@contextmanager
def collective_call(
    team: Team, defaults: Options, keywords: dict[str, Any] | None = None
) -> Iterator[Options]:
    """Yields `defaults` with the caller's `keywords` laid over them."""
    with team.guarded():
        options = defaults
        if keywords is not None:
            options = agreed(team, "the options", lambda: defaults.updated(keywords))
        with blas_threads(team, options.threads):
            yield options


def agreed(team: Team, name: str, make: Any) -> Any:
    """make(), which must give the same on every rank: ranks that disagreed would wait for each other."""
    values = team.allgather_checked(make)
    for rank, value in enumerate(values):
        if value != values[0]:
            first = values[0]
            if isinstance(value, Options):
                keys = [key for key in vars(value) if vars(value)[key] != vars(first)[key]]
                first, value = ({key: vars(options)[key] for key in keys} for options in (first, value))
            raise InputError(
                f"{name} must be the same on every rank: rank 0 has {first}, rank {rank} {value}"
            )
    return values[0]
