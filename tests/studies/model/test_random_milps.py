import pytest
from random_milps import faults_of

# 170 is infeasible only by integrality. 220 and 398 have their optimum on a feasibility cut.
SEEDS = [*range(20, 50), 170, 220, 398]


@pytest.mark.parametrize("seed", SEEDS)
def test_each_method_agrees_with_scip(seed):
    assert list(faults_of(seed)) == []
