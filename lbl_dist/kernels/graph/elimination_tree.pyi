import numpy as np

def elimination_tree(
    row_starts: np.ndarray, neighbours: np.ndarray, given_order: np.ndarray, twins: np.ndarray
) -> tuple[np.ndarray, np.ndarray]: ...
def first_in_halo(
    starts: np.ndarray, adjacent: np.ndarray, order: np.ndarray, start: np.ndarray, parent: np.ndarray
) -> np.ndarray: ...
