import pyomo.core as pyo
import pytest
from pyomo.opt import SolverResults, TerminationCondition
from small_models import covering, mix

from gridbound import InputError
from gridbound.models.solver import MilpRequest, SolverError, find_solver


def test_what_cannot_be_solved_is_refused():
    with pytest.raises(InputError, match="unknown to Pyomo or not installed"):
        find_solver("no-such-solver")
    with pytest.raises(InputError, match="rejects the option presolv"):
        find_solver("highs", {"presolv": "off"})(mix())
    model = mix()
    model.curved = pyo.Constraint(expr=model.x * model.y <= 3)
    with pytest.raises(InputError, match="curved is not linear"):
        find_solver()(model)


def test_the_thread_count_can_change_between_solves():
    for threads in (0, 1, 2, 1):
        for model in (mix(), mix(domain=pyo.Integers)):
            assert find_solver("highs", {"threads": threads})(model).solve().status == "optimal"


def test_another_algorithm_is_tried_where_one_gives_up():
    model = covering(8, 30)
    model.x.domain, model.x[:].bounds = pyo.Reals, (0, 1)
    solver = find_solver("highs", {"simplex_iteration_limit": 1})(model)
    assert solver.solve().objective == pytest.approx(find_solver()(model).solve().objective)
    hopeless = {"simplex_iteration_limit": 1, "ipm_iteration_limit": 1}
    with pytest.raises(SolverError, match="by interior point"):
        find_solver("highs", hopeless)(model).solve()


@pytest.mark.parametrize(
    ("second", "status"),
    [
        ("maxTimeLimit", "time_limit"),
        ("optimal", "unbounded"),
        ("infeasible", "infeasible"),
        ("infeasibleOrUnbounded", "infeasible"),
        ("error", None),
    ],
)
def test_infeasible_or_unbounded_is_settled_only_by_a_finished_solve(monkeypatch, second, status):
    solver, endings = (
        find_solver("appsi_highs")(mix(domain=pyo.Integers)),
        iter(["infeasibleOrUnbounded", second]),
    )

    def run(*_):
        results = SolverResults()
        results.solver.termination_condition = TerminationCondition[next(endings)]
        return results

    monkeypatch.setattr(solver._backend, "_call", run)
    if status:
        assert solver.solve_milp(MilpRequest(100)).solution.status == status
    else:
        with pytest.raises(SolverError):
            solver.solve_milp(MilpRequest(100))
