"""The analysis that a caller holds."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from lbl_dist.errors import InputError
from lbl_dist.hints import MatrixLike, Progress, Unpack
from lbl_dist.matrix.layout import Layout
from lbl_dist.numeric.whole import is_light
from lbl_dist.options import OptionKeywords, Options
from lbl_dist.solver.calls import collective_call
from lbl_dist.solver.factor import Factor
from lbl_dist.solver.handle import Handle
from lbl_dist.solver.pickled_analysis import from_state, state_of
from lbl_dist.solver.prepared import Prepared
from lbl_dist.symbolic.plan import Plan, WholePlan

# Every rank keeps the whole order if that takes at most 4 MiB on each, and 64 MiB on all together.
_ROWS_AT_HAND, _ALL_ROWS_AT_HAND = 1 << 20, 1 << 24


class Analysis:
    """An elimination order and its mapping onto the ranks. `analyze` makes it.

    An analysis on one rank can be pickled and copied.

    Examples
    --------
    >>> import lbl_dist
    >>> A = lbl_dist.gallery.matrix("stokes3d:3")
    >>> lbl_dist.analyze(A).factorize(2 * A).inertia
    Inertia(positive=54, negative=26, zero=0)
    """

    def __init__(self, prepared: Prepared, options: Options, hermitian: bool | None, seconds: float) -> None:
        self._prepared, self._options, self._hermitian, self._seconds = prepared, options, hermitian, seconds
        self._name = prepared.team.new_name("analysis")
        n = prepared.pattern.n
        is_at_hand = n <= _ROWS_AT_HAND and n * prepared.team.size <= _ALL_ROWS_AT_HAND
        self._labels = self._all_labels() if is_at_hand else None

    @property
    def order(self) -> np.ndarray:
        """A new array of all rows, in which ``order[0]`` is eliminated first unless its pivot is delayed.

        Beyond 2²⁰ rows, or 2²⁴ over the number of ranks, the first use is collective.
        """
        if self._labels is None:
            with collective_call(self._prepared.team, self._options, call=f"order of {self._name}"):
                self._labels = self._all_labels()
        order = np.empty(len(self._labels), np.int64)
        order[self._labels] = np.arange(len(order))
        return order

    def factorize(
        self,
        A: MatrixLike,
        *,
        shift: complex = 0,
        hermitian: bool | None = None,
        progress: Progress | None = None,
        **options: Unpack[OptionKeywords],
    ) -> Factor:
        """Factor A − shift I in the analysed order, with fresh pivots. The call is collective.

        The analysed matrix's scaling is kept if it still equilibrates A.

        Parameters
        ----------
        A : sparse matrix or array_like
            Its entries must lie within the analysed pattern or on the diagonal, and its rows must come
            in the same blocks.
        shift, hermitian, **options
            As for `lbl_dist.factorize`. They override those of the analysis, but `ordering` cannot change.
        progress : callable, optional
            Called now and then with the fraction of this rank's flops that is done.

        Returns
        -------
        Factor
            A new factor. Earlier ones stay valid.

        Raises
        ------
        InputError
            If A has an entry outside the pattern, or cannot be used for another reason.

        Examples
        --------
        >>> import lbl_dist
        >>> A = [[2, 1], [1, 2]]
        >>> analysis = lbl_dist.analyze(A)
        >>> [analysis.factorize(A, shift=shift).inertia.negative for shift in (0, 2, 4)]
        [0, 1, 2]
        """
        if self._prepared.is_light and not (options or progress or self._options.memory):
            return self._factorized(A, shift, hermitian, progress, self._options)
        team, plan, call = self._prepared.team, self._prepared.plan, f"factorize of {self._name}"
        light = team.size > 1 and not options and is_light(plan)
        with collective_call(team, self._options, options, call=call, is_light=light) as chosen:
            if chosen.ordering != self._options.ordering:
                raise InputError("the ordering belongs to the analysis: pass it to analyze")
            return self._factorized(A, shift, hermitian, progress, chosen)

    def __reduce__(self) -> tuple[Any, ...]:
        if (ranks := self._prepared.team.size) > 1:
            raise InputError(
                f"an analysis on {ranks} ranks cannot be pickled or copied; keep its `order` instead"
            )
        return unpickled, (state_of(self._prepared, self._options), self._hermitian, self._seconds)

    def _all_labels(self) -> np.ndarray:
        team, labels = self._prepared.team, self._prepared.plan.row_labels
        if team.size == 1:
            return labels
        if isinstance(self._prepared.plan, WholePlan):
            (labels,) = team.spread([labels], range(team.size))
            team.flush()
            return labels
        return Layout(team, self._prepared.pattern.offsets, "copy").give(labels)

    def _factorized(
        self,
        A: MatrixLike,
        shift: complex,
        hermitian: bool | None,
        progress: Progress | None,
        options: Options,
    ) -> Factor:
        began, hermitian = time.perf_counter(), self._hermitian if hermitian is None else hermitian
        layout, matrix, scale = self._prepared.scaled(A, hermitian, shift, options)
        handle = Handle(layout, options, self._seconds)
        handle.factor(self._prepared, matrix, scale, hermitian, began, progress)
        return Factor(handle)


def unpickled(state: dict[str, Any], hermitian: bool | None, seconds: float) -> Analysis:
    """Stored pickles name this function, so it must stay here."""
    return Analysis(*from_state(state), hermitian, seconds)


def plan_of(analysis: Analysis) -> Plan:
    """For the front ends, which predict and draw from it."""
    return analysis._prepared.plan


def prepared_of(analysis: Analysis) -> Prepared:
    return analysis._prepared


def matrix_of(analysis: Analysis, A: MatrixLike) -> MatrixLike:
    """A, or the matrix that has A for its values. Collective."""
    with analysis._prepared.team.agreeing():
        return analysis._prepared.source.as_matrix(A)
