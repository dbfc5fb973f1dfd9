from typing import Protocol

import numpy as np

class Costs(Protocol):
    @property
    def flop(self) -> float: ...
    @property
    def factor_entry(self) -> float: ...
    @property
    def stored_zero(self) -> float: ...
    @property
    def update_entry(self) -> float: ...
    @property
    def front(self) -> float: ...

def fronts_of(
    row_starts: np.ndarray,
    neighbours: np.ndarray,
    order: np.ndarray,
    parent: np.ndarray,
    count: np.ndarray,
    partner: np.ndarray,
    twin: np.ndarray | None,
    costs: Costs,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
def front_totals(starts: np.ndarray, boundaries: np.ndarray) -> tuple[float, float, float]: ...
def has_crowded_front(
    starts: np.ndarray, boundaries: np.ndarray, parents: np.ndarray, times: float, least_order: float
) -> bool: ...
