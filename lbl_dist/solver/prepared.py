"""What an analysis leaves for its factorizations, and how it takes their values."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from lbl_dist.errors import InputError
from lbl_dist.hints import MatrixLike
from lbl_dist.kernels.core.survey import Intake, Survey
from lbl_dist.matrix.layout import Layout, checksum
from lbl_dist.matrix.open_layout import OpenLayout, kept_at, moved_rows
from lbl_dist.matrix.pattern import Pattern
from lbl_dist.matrix.scaling import equilibrate, misfit_of
from lbl_dist.matrix.source import GivenIndices
from lbl_dist.matrix.symmetric import Matrix, copy_bytes
from lbl_dist.matrix.symmetrization import Symmetrization
from lbl_dist.memory.budget import require
from lbl_dist.numeric.whole import is_light
from lbl_dist.options import Options
from lbl_dist.parallel.channels import Channel
from lbl_dist.solver.reading import MOST_TAKEN, are_plain, take_rows
from lbl_dist.symbolic.plan import Plan

FITTING = 8  # Ruiz's iteration and the rounding of S leave the rows' largest entries within 6 times of one
_HEADING = 3  # numbers before a rank's values: the two settings, and the checksum of a copy


class Gathering(NamedTuple):
    """Of a matrix that rank 0 of several keeps whole. The others have no rows."""

    pattern: Pattern  # as a process on its own has it
    counts: list[int]  # of the values that each rank sends; rank 0 knows all, the others theirs


class Prepared:
    """`caller` is the layout in which the analysed matrix came."""

    def __init__(
        self,
        caller: Layout,
        pattern: Pattern,
        plan: Plan,
        source: GivenIndices,
        intake: Intake | None = None,
        gathering: Gathering | None = None,
    ) -> None:
        self.team, self.pattern, self.plan, self.source = caller.team, pattern, plan, source
        self.caller, self._intake, self._gathering = caller, intake, gathering
        self.layout = caller if isinstance(caller, OpenLayout) else kept_at(caller, pattern.offsets)
        self.is_light = self.team.size == 1 and is_light(plan)
        self._is_whole = self.team.size == 1 or gathering is not None  # one process has all the rows
        # Of the analysed values. Later ones keep them where they fit.
        self.scale: np.ndarray | None = None
        self.symmetrization: Symmetrization | None = None
        self._follows = False
        self._were_plain = True  # the last values that were checked in full were real, and symmetric as given

    def remember(self, matrix: Matrix, scale: np.ndarray, options: Options) -> None:
        self.symmetrization, self._were_plain = matrix.symmetrization, _is_plain(matrix)
        if options.scaling == "auto":
            self.scale = scale

    def follow(self, scale: np.ndarray | None) -> None:
        """The next values are near those that had this S, so one process starts theirs from it."""
        self.scale, self._follows = scale, self._is_whole

    def intake(self) -> Intake | None:
        """For values in the analysed storage, if that can be told."""
        if self._intake is None and len(self.pattern.columns) <= MOST_TAKEN:
            nothing = self.pattern.starts, self.pattern.columns  # of a rank that may have passed None
            given = self.source.sorted_rows() if self.pattern.height else nothing
            self._intake = given and Intake(self.pattern.compressed, given[0], given[1], self._is_whole)
        return self._intake

    def scaled(
        self, A: MatrixLike, hermitian: bool | None, shift: complex, options: Options
    ) -> tuple[Layout, Matrix, np.ndarray]:
        """New values, checked, with their layout and their S. Collective."""
        if options.memory:
            wanted = copy_bytes(len(self.pattern.columns), self.pattern.height, 8)
            require(self.team, wanted, "checking the matrix")
        may_take = self._is_whole or (self._were_plain and self._keeps_its_blocks() and not options.memory)
        if may_take and (taken := self._taken(A, hermitian, shift)):
            return self.layout, taken[0], self._scale_for(taken[0], options, taken[1])
        layout, matrix = self.checked(A, hermitian, shift, options)
        self._were_plain = _is_plain(matrix)
        return layout, matrix, self._scale_for(matrix, options, None)

    def checked(
        self, A: MatrixLike, hermitian: bool | None, shift: complex, options: Options
    ) -> tuple[Layout, Matrix]:
        """New values of any kind and in any storage. Collective."""
        with self.team.agreeing():
            A = self.source.as_matrix(A)
        caller, rows, hermitian, shift = take_rows(self.team, A, hermitian, shift)
        self._require_same_rows(caller)
        rows = moved_rows(self.team, rows, caller.offsets, self.pattern.offsets)
        matrix = Matrix(self.pattern, rows, hermitian, shift, options.symmetrize, self.symmetrization)
        is_open = isinstance(self.layout, OpenLayout)
        return self.layout if is_open else kept_at(caller, self.pattern.offsets), matrix

    def _scale_for(self, matrix: Matrix, options: Options, misfit: float | None) -> np.ndarray:
        """The analysed matrix's, if that equilibrates this one about as well as a fresh one would."""
        if options.scaling == "none":
            return matrix.scale(options)
        if self._follows and matrix.surveyed and matrix.surveyed.scale is not None:
            return matrix.surveyed.scale
        pattern = self._gathering.pattern if self._gathering else self.pattern
        if self.scale is not None and (misfit or misfit_of(pattern, matrix.symmetric, self.scale)) <= FITTING:
            return self.scale
        return equilibrate(pattern, matrix.symmetric)

    def _keeps_its_blocks(self) -> bool:
        return self.caller.kind == "blocks" and self.layout is self.caller

    def _taken(self, A: Any, hermitian: Any, shift: Any) -> tuple[Matrix, float] | None:
        """Real symmetric values in the analysed storage, and their misfit under the present S; or else None
        on every rank, for the full checks."""
        values, scale = self.source.values_of(A) if are_plain(hermitian, shift) else None, self.scale
        team, pattern, sense = self.team, self.pattern, -1 if hermitian is None else hermitian
        if self._gathering:
            values = self._gathered(values, self._gathering.counts, (sense, shift))
        elif team.size > 1 and scale is not None:
            scale = pattern.extend(scale)
        found, is_triangle = None, False
        if values is not None and (intake := self._intake or self.intake()):
            found = intake.take(values, shift if pattern.height else 0, scale, self._follows)
            is_triangle = intake.is_triangle
        if not self._is_whole:
            return self._agreed_on(found, sense, shift)
        if self._gathering:
            is_taken, is_triangle = map(bool, team.share((found is not None, is_triangle)))
            found = found if is_taken else None
        return (Matrix.of_survey(pattern, found, shift, is_triangle), found.misfit) if found else None

    def _agreed_on(self, block: Survey | None, sense: Any, shift: Any) -> tuple[Matrix, float] | None:
        """`_taken`, if each rank has taken its block with the same settings, and the blocks are symmetric."""
        words = [block.misfit, shift, sense, -shift, -sense] if block else 5 * [math.nan]
        misfit, most_shift, most_sense, *negated = self.team.max(words).tolist()
        if not (block and [-most_shift, -most_sense] == negated):
            return None
        if not self.pattern.checksums_cancel(block.checksum):
            return None
        matrix = Matrix.of_survey(self.pattern, block, shift, False)
        matrix.surveyed = None  # a solve takes another, so that this one adds nothing to the peak of memory
        return matrix, misfit

    def _gathered(
        self, values: np.ndarray | None, counts: list[int], settings: tuple[Any, Any]
    ) -> np.ndarray | None:
        """All ranks' values on rank 0, if they agree on the `settings` and on any copies. Others get none."""
        team, is_copy = self.team, self.caller.kind == "copy"
        heading = [math.nan] * _HEADING if values is None else [*settings, is_copy and checksum(values)]
        if team.rank:
            message = np.zeros(_HEADING + counts[team.rank])
            message[:_HEADING] = heading
            if values is not None and not is_copy:
                message[_HEADING:] = values
            team.post(0, message, Channel.ROUTE)
            return np.empty(0)
        messages = [team.fetch(r, np.empty(_HEADING + counts[r]), Channel.ROUTE) for r in range(1, team.size)]
        if values is None or any(message[:_HEADING].tolist() != heading for message in messages):
            return None
        return np.concatenate([values, *(message[_HEADING:] for message in messages)])

    def _require_same_rows(self, given: Layout) -> None:
        if given.n != self.caller.n:
            raise InputError(f"the matrix has order {given.n}, but the one analysed had {self.caller.n}")
        if given.offsets.tolist() != self.caller.offsets.tolist() and not isinstance(self.caller, OpenLayout):
            raise InputError("the matrix must come in the same blocks of rows as the one analysed")


def _is_plain(matrix: Matrix) -> bool:
    return matrix.symmetric is matrix.values and not (matrix.is_complex or matrix.completed)
