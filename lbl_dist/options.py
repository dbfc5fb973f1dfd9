"""The options: one record, with the same names in Python, on the command line and in PETSc."""

from __future__ import annotations

import difflib
import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Literal, TypedDict

import numpy as np

from lbl_dist.errors import InputError

DEFAULT_ZERO_TOL = 1e-14
_SINGLE_TOLERANCE = 1e-6  # about what rounding in single precision adds to a large front
_SYMMETRIZED_MAX_ITER = 500  # the default where GMRES may have to make up for a whole skew part
_SIZE = re.compile(r"\s*(\d+\.?\d*(?:e\+?\d+)?|\.\d+)\s*(?:([kmgt])i?)?b?\s*", re.IGNORECASE)


class Chosen(float):
    """A pivot threshold that is the solver's own choice, and that it may therefore lower."""


class OptionKeywords(TypedDict, total=False):
    """The options as keyword arguments, for editors and type checkers. `factorize` describes them."""

    max_iter: int
    stop_tol: float
    pivoting: Literal["threshold", "static"] | None
    diag_perturb: float | None
    pivot_threshold: float
    ordering: Literal["auto", "metis", "amd", "natural"]
    scaling: Literal["auto", "none"]
    zero_tol: float
    quasi_definite: bool
    precision: Literal["double", "single"]
    threads: int | None
    symmetrize: bool
    compression: float | None
    factorizations: int
    memory: int | float | str | None
    scratch: str | os.PathLike[str] | None


def _bytes_in(value: Any) -> int:
    """The units are powers of 1024, as in SLURM."""
    count = value if isinstance(value, Real) and not isinstance(value, bool) else 0.0
    if isinstance(value, str) and (found := _SIZE.fullmatch(value)):
        count = float(found[1]) * 1024 ** " kmgt".index((found[2] or " ").lower())
    if not 1 <= float(count) < math.inf:
        raise InputError(f"memory must be a positive number of bytes, or a size such as '6G', not {value!r}")
    return int(float(count))


def _folder_in(value: Any) -> str:
    name = os.fsdecode(value) if isinstance(value, str | bytes | os.PathLike) else ""
    if not name or "\0" in name:
        raise InputError(f"scratch must be the name of a folder, not {value!r}")
    return os.path.abspath(os.path.expanduser(name))


def option_field(default: Any, kind: type, text: str, **limits: Any) -> Any:
    """A field whose metadata (kind, help, and choices or range) the front ends turn into flags."""
    return field(default=default, metadata={"kind": kind, "help": text, **limits})


@dataclass(frozen=True)
class Options:
    """Every option with its default. None leaves the choice to the solver."""

    max_iter: int = option_field(
        100, int, "most GMRES steps in all; 0 turns refinement off", range=(0, math.inf)
    )
    stop_tol: float = option_field(1e-14, float, "bound on the backward error", range=(0, math.inf))
    pivoting: str | None = option_field(
        None, str, "threshold (the default) delays a poor pivot, static perturbs it",
        choices=("threshold", "static"),
    )  # fmt: skip
    diag_perturb: float | None = option_field(
        None, float, "size given to a pivot that is too small; selects static pivoting", range=(1e-30, 1)
    )
    pivot_threshold: float = option_field(
        Chosen(0.01),
        float,
        "no entry of L exceeds its inverse; unless given, it may be lowered",
        range=(0, 0.5),
    )
    ordering: str = option_field(
        "auto", str, "fill-reducing order", choices=("auto", "metis", "amd", "natural")
    )
    scaling: str = option_field("auto", str, "symmetric diagonal scaling", choices=("auto", "none"))
    zero_tol: float = option_field(
        DEFAULT_ZERO_TOL, float, "an eigenvalue of the scaled matrix below this counts as zero", range=(0, 1)
    )
    quasi_definite: bool = option_field(
        False, bool, "the matrix is quasi-definite: take 1x1 pivots in order, with the diagonal's signs"
    )
    precision: str = option_field(
        "double", str, "precision of the factor; refinement is always in double", choices=("double", "single")
    )
    threads: int | None = option_field(None, int, "threads of each rank", range=(1, math.inf))
    symmetrize: bool = option_field(
        False, bool, "accept a matrix that is nearly symmetric, or symmetric once its rows are scaled"
    )
    compression: float | None = option_field(
        None,
        float,
        "tolerance of low-rank blocks in the large fronts, such as 1e-5",
        range=(0, 1),
        below=True,
    )
    factorizations: int = option_field(
        1, int, "about so many will share one analysis, which may then search longer", range=(1, math.inf)
    )
    memory: int | None = option_field(
        None, str, "most resident memory of each rank, in bytes or as in 6G", parse=_bytes_in, metavar="SIZE"
    )
    scratch: str | None = option_field(
        None, str, "folder for what does not fit in memory", parse=_folder_in, metavar="FOLDER"
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if value is not option.default:
                object.__setattr__(self, option.name, _checked(option.name, value, option.metadata))
        if self.pivoting == "threshold" and self.diag_perturb is not None:
            raise InputError(
                "diag_perturb selects static pivoting, so it cannot go with pivoting='threshold'"
            )
        if self.compression and self.zeros_are_binding:
            raise InputError("a compressed factor cannot tell which eigenvalues are below a raised zero_tol")

    @cached_property
    def static(self) -> bool:
        """Whether pivots stay in their front and small ones are perturbed."""
        return self.pivoting == "static" or self.diag_perturb is not None

    @cached_property
    def perturbs(self) -> bool:
        """Whether no pivot is ever delayed, so that one may have to be perturbed."""
        return self.static or self.quasi_definite

    @cached_property
    def working_precision(self) -> str:
        """That of the fronts and of L. A coarse compression of a scaled matrix has no use for double."""
        is_coarse = (self.compression or 0) >= _SINGLE_TOLERANCE and self.scaling == "auto"
        return "single" if is_coarse else self.precision

    @cached_property
    def is_rough(self) -> bool:
        """Whether the factor gives up digits for speed and memory."""
        return self.precision == "single" or bool(self.compression)

    @cached_property
    def threshold_is_chosen(self) -> bool:
        return isinstance(self.pivot_threshold, Chosen)

    @cached_property
    def is_loosened(self) -> bool:
        """Whether the solver has lowered the threshold, to avoid delays."""
        return self.threshold_is_chosen and self.pivot_threshold < Options.pivot_threshold

    @cached_property
    def zeros_are_binding(self) -> bool:
        """A caller who raises zero_tol wants those eigenvalues left out, whatever b is."""
        return self.zero_tol > DEFAULT_ZERO_TOL

    def updated(self, keywords: Mapping[str, Any]) -> Options:
        """These options with a caller's keywords laid over them."""
        is_changed = False
        for name, value in keywords.items():
            if name not in _NAMES:
                raise _unknown(name)
            present = getattr(self, name)
            is_changed = is_changed or type(value) is not type(present) or value != present
        if not is_changed:
            return self
        implied: dict[str, Any] = {}
        if keywords.get("pivoting") == "threshold":
            implied["diag_perturb"] = None
        if keywords.get("diag_perturb") is not None:
            implied["pivoting"] = None
        if keywords.get("symmetrize") is True and not self.symmetrize and self.max_iter == Options.max_iter:
            implied["max_iter"] = _SYMMETRIZED_MAX_ITER
        return replace(self, **{**implied, **keywords})


_NAMES = dict.fromkeys(option.name for option in fields(Options))


def _unknown(name: str) -> InputError:
    if name == "order":
        return InputError("only analyze takes an order: call analyze(A, order=...).factorize(A)")
    close = difflib.get_close_matches(name, _NAMES, n=1)
    hint = f"did you mean {close[0]}?" if close else f"the options are {', '.join(_NAMES)}"
    return InputError(f"unknown option {name}: {hint}")


def spelled(text: str, flag: Callable[[str], str]) -> str:
    """`text` with the options that it names as a front end spells them. A name counts if it has an
    underscore or stands in name=True, since the others are also plain words."""
    names = "|".join(f.name + ("" if "_" in f.name else "(?==True)") for f in fields(Options))
    return re.sub(rf"\b({names})\b(=True)?", lambda found: flag(found[1]), text)


def refuse_symmetrize(options: Options, user: str) -> None:
    if options.symmetrize:
        raise InputError(f"symmetrize does not apply to {user}, which needs a symmetric matrix")


def refuse_compression(options: Options, user: str) -> None:
    if options.compression:
        raise InputError(f"compression does not apply to {user}")


def _checked(name: str, value: Any, about: Any) -> Any:
    if "parse" in about:
        return about["parse"](value)
    kind = about["kind"]
    is_flag = isinstance(value, bool | np.bool_)
    if kind is bool:
        if not is_flag:
            raise InputError(f"{name} must be True or False, not {value!r}")
    elif kind is str:
        if not isinstance(value, str) or value not in about["choices"]:
            raise InputError(f"{name} must be one of {', '.join(about['choices'])}, not {value!r}")
    else:
        low, high = about["range"]
        is_number = isinstance(value, Integral if kind is int else Real) and not is_flag
        if about.get("below") and not (is_number and low <= value < high):
            raise InputError(f"{name} must be a number of at least {low} and below {high}, not {value!r}")
        if not (is_number and math.isfinite(value) and low <= value <= high):
            noun = "a whole number" if kind is int else "a number"
            span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
            raise InputError(f"{name} must be {noun} {span}, not {value!r}")
    return value if isinstance(value, Chosen) else kind(value)
