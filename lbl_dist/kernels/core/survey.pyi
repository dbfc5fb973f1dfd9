from numpy import ndarray

class Compressed:
    def __init__(
        self,
        starts: ndarray,
        diagonal: ndarray,
        columns: ndarray,
        local_columns: ndarray,
        first_row: int,
        width: int,
    ) -> None: ...

class Survey:
    values: ndarray
    scale: ndarray | None
    nonzeros: int
    checksum: int
    is_finite: bool
    misfit: float

def survey(pattern: Compressed, values: ndarray, scale: ndarray | None) -> Survey: ...
def extremes(scale: ndarray) -> tuple[float, float]: ...

class Intake:
    is_triangle: bool
    def __init__(
        self, pattern: Compressed, row_starts: ndarray, row_columns: ndarray, is_whole: bool
    ) -> None: ...
    def take(self, given: ndarray, shift: float, scale: ndarray | None, adjusts: bool) -> Survey | None: ...
    def glance(self, given: ndarray, start: ndarray) -> Survey | None: ...
