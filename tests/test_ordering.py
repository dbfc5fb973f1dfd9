"""The assembly tree of every ordering, against dense boolean elimination."""

import pytest
from ordering_checks import check_tree, magnitudes_of, random_symmetric

from lbl_dist.options import Options
from lbl_dist.parallel.team import Team
from lbl_dist.symbolic.ordering import assembly_tree

ORDERINGS = ["auto", "amd", "metis", "natural"]


def tree_of(magnitudes, parts=None, **options):
    return assembly_tree(Team(None), magnitudes, Options(**options), parts=parts)


@pytest.mark.parametrize("ordering", ORDERINGS)
@pytest.mark.parametrize("n", [0, 1, 2, 3, 10, 60, 300])
def test_random_patterns(ordering, n):
    for seed, (degree, zero_share) in enumerate([(0, 0.5), (1, 0), (2, 1), (3, 0.4), (8, 0.2), (400, 0.5)]):
        magnitudes = magnitudes_of(random_symmetric(seed, n, degree, zero_share))
        check_tree(tree_of(magnitudes, ordering=ordering), magnitudes)
