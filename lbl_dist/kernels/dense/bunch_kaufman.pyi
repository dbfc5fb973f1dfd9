from typing import TypedDict, type_check_only

import numpy as np

@type_check_only
class Rule(TypedDict):
    threshold: float
    allowance: int
    last_resort: float
    negligible: float
    floor: float
    perturbation: float
    in_order: bool
    hermitian: bool

def eliminate_panel(
    entries: np.ndarray, rule: Rule, signs: np.ndarray, last: bool, root: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]: ...
