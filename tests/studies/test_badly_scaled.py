"""A quick share of the differential test. `make test-scaling` runs 2,000 instances."""

import pytest
from badly_scaled import KINDS, faults_of
from commands import require_solver

# Those on which a solver's word, or a tolerance in absolute units, once gave a wrong result.
ONCE_WRONG = [("dispatch", 25), ("pickup", 22), ("restore_sections", 32), ("restore_sections", 39)]


@pytest.mark.parametrize(
    ("kind", "seed"), [*((k, s) for k in KINDS for s in range(8)), *ONCE_WRONG]
)
def test_exact_methods_agree_with_an_oracle_and_no_bound_passes_it(kind, seed, tmp_path):
    assert faults_of(kind, seed, tmp_path) == []


@pytest.mark.parametrize(
    ("kind", "seed", "solver"), [("plan", 1, "cbc"), ("restore_buses", 11, "cplex")]
)
def test_a_solvers_doubtful_optimum_does_not_end_the_run(kind, seed, solver, tmp_path):
    require_solver(solver)
    assert faults_of(kind, seed, tmp_path, solver) == []
