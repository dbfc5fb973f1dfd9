from typing import Any

from numpy import ndarray

def front_boundaries(
    first_slots: ndarray,
    pivots: ndarray,
    family: tuple[ndarray, ndarray],
    entry_starts: ndarray,
    entry_stops: ndarray,
    entry_slots: ndarray,
    bounds: ndarray,
    given: list[ndarray],
) -> tuple[ndarray, ndarray]: ...
def whole_forest(
    row_starts: ndarray, row_columns: ndarray, tree: Any
) -> tuple[tuple[ndarray, ...], ndarray, ndarray, ndarray]: ...
def unit_weights(count: int) -> ndarray: ...
def children_of(parents: ndarray) -> tuple[ndarray, ndarray]: ...
def places_among(distinct_numbers: ndarray, wanted_numbers: ndarray) -> ndarray: ...
def rows_reaching(
    graph: Any, tree: Any, nearest_junction: ndarray, is_above: ndarray
) -> tuple[ndarray, ndarray]: ...
