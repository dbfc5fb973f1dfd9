from numpy import ndarray

LEAST_LOAD: float

class Refiner:
    def apply(self, b: object) -> ndarray | None: ...
    def solve(
        self, b: object, stop_tol: float, may_step: bool
    ) -> tuple[ndarray, bool, float, tuple[float, ...]] | None: ...
