from typing import Any, NamedTuple

from numpy import ndarray

from lbl_dist.kernels.core.inspection import Inspection
from lbl_dist.kernels.core.refinement import Refiner
from lbl_dist.kernels.core.survey import Survey
from lbl_dist.kernels.dense.bunch_kaufman import Rule
from lbl_dist.kernels.frontal.fronts import Subtrees
from lbl_dist.kernels.frontal.panels import Panels

PROBES: int

class Findings(NamedTuple):
    unit: float
    largest: float
    flops: float
    entries: int
    delayed: int
    largest_met: float
    nonzero: int
    negative: int
    two_by_two: int
    logarithm: float
    perturbed: int
    squares: float
    surplus: float

class Recipe:
    def __init__(
        self,
        forest: Any,
        rows: ndarray,
        places: ndarray,
        rule: Rule,
        has_unit: bool,
        width: int,
        expected_bytes: int,
    ) -> None: ...

class WholeFactor(Refiner):
    tree: Subtrees
    panels: Panels
    peak_bytes: int
    is_small: bool
    def pivots(self) -> tuple[ndarray, ndarray, ndarray, ndarray]: ...
    def null_forms(self, symmetric: ndarray) -> tuple[ndarray, ndarray]: ...
    def inspection(self, symmetric: ndarray) -> Inspection: ...
    def divide_by(self, diagonal: ndarray, coupling: ndarray) -> None: ...

def sizes_of_forms(forms: ndarray) -> tuple[float, float, float]: ...
def factor_whole(
    recipe: Recipe, matrix: Survey, symmetric: ndarray, threads: int, patience: float, tree: Subtrees | None
) -> tuple[WholeFactor, Findings]: ...
