from typing import Any

from lbl_dist.kernels.core.refinement import Refiner
from lbl_dist.kernels.core.survey import Survey
from lbl_dist.kernels.shared.routing import Halo

class Through(Refiner):
    def __init__(self, matrix: Survey, halo: Halo, stored: Any, middle: Any) -> None: ...
