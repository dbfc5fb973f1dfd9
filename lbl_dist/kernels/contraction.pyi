import numpy as np

def contract(
    starts: np.ndarray,
    adjacent: np.ndarray,
    weight: np.ndarray,
    leaders: np.ndarray,
    partner: np.ndarray,
    strength: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
