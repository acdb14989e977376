"""Parallel branches, branch shunts and open ends on synthetic feeders, against pandapower."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from feeders import CRITERIA
from switched_nets import NetOracle, loss_if_within_limits, random_net, switched

import gridbound
from gridbound import InputError
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.restore.restoration_file import read_restoration_case
from gridbound.models.solver import MilpRequest, find_solver
from gridbound.studies.restore.checker import RestoreChecker
from gridbound.studies.restore.study import problem_of

pytestmark = pytest.mark.filterwarnings("ignore")
CABLE, TRANSFORMER = "NA2XS2Y 1x185 RM/25 12/20 kV", "25 MVA 110/20 kV"


@pytest.fixture
def pp():
    import pandapower

    return pandapower


@pytest.fixture(scope="module", params=[6, 11, 14, 16, 17, 19, 25, 47])
def drawn(request):
    net, keys = random_net(request.param)
    network = gridbound.from_pandapower(net)
    problem = problem_of(read_restoration_case(StudyFile(network, keys)))
    return network, keys, problem, NetOracle(net, keys)


def each_switching(problem):
    free = np.flatnonzero(problem.outage.can_switch).tolist()
    return (frozenset(some) for size in range(len(free) + 1) for some in combinations(free, size))


def test_the_sweep_and_the_checker_allow_what_brute_force_does_at_its_figures(drawn):
    *_, problem, oracle = drawn
    checker = RestoreChecker(problem.case)
    assert oracle.scores
    for switching in each_switching(problem):
        rows = problem.outage.open_rows(switching)
        score, verdict = oracle.scores.get(frozenset(rows)), checker.check(rows)
        assert problem.evaluate(switching).is_feasible == (not verdict.problems) == bool(score)
        if score:
            assert problem.state(switching).score == pytest.approx(score, rel=1e-6, abs=1e-8)
            assert verdict.state.loss_kw == pytest.approx(score[2], rel=1e-6, abs=1e-8)
            assert not problem.check(switching).problems  # with its sequence


def test_the_milp_allows_each_feasible_switching_at_just_under_its_losses(drawn):
    *_, problem, _ = drawn
    feasible = [each for each in each_switching(problem) if problem.evaluate(each).is_feasible]
    master = problem.master_model()
    master.complete()
    for switching in feasible:
        master.add_tangents(switching)
    solver = find_solver(role="check")(master.model)
    solver.set_costs(solver.columns(master.criteria), np.array([0, 0, 1.0]))
    for switching in feasible:
        values, loss_kw = master.start(switching)[:-3], problem.state(switching).score.losses
        solver.set_bounds(solver.columns(master.variables[:-3]), values, values)
        priced_kw = solver.solve_milp(MilpRequest()).solution.objective
        assert loss_kw * (1 - 1e-3) <= priced_kw <= loss_kw * (1 + 1e-6)


@pytest.mark.parametrize("method", ["exact", "milp"])
def test_the_proven_optimum_is_that_of_brute_force(drawn, method):
    network, keys, _, oracle = drawn
    result = gridbound.solve("restore", network, method=method, settings=keys)
    best = oracle.best(CRITERIA if keys else ("losses",))
    assert result.status == "optimal"
    for column in ("value", "bound"):
        assert list(result.tables["criteria"][column]) == pytest.approx(best, rel=1e-4)


def twins(pp, loads_mw=(6, 4)):
    """Lines 0 and 1 feed a load each. Two transformers join two pairs of coupled busbars."""
    net = pp.create_empty_network()
    pp.create_buses(net, 6, [110, 110, 20, 20, 20, 20], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [2, 3], [4, 5], 1, CABLE, parallel=2)
    pp.create_switches(net, [2, 3], [0, 1], "l")
    pp.create_loads(net, [4, 5], loads_mw)
    pp.create_transformer(net, 0, 2, TRANSFORMER)
    pp.create_transformer(net, 1, 3, "40 MVA 110/20 kV")
    pp.create_switches(net, [0, 2, 1, 3], [0, 0, 1, 1], "t")
    pp.create_switches(net, [0, 2], [1, 3], "b")
    return net


def as_it_stands(net):
    return gridbound.check(net, {"study": "restore", "open_branches": []})


@pytest.mark.parametrize("tap", [0, 2])
def test_each_parallel_transformer_has_its_own_loading(pp, tap):
    net = twins(pp)
    net.trafo.loc[1, "tap_pos"] = tap
    result = as_it_stands(net)
    assert result.objective == pytest.approx(loss_if_within_limits(net), rel=1e-7)
    loading = list(100 * result.tables["branches"].loading[2:4])
    assert loading == pytest.approx(list(net.res_trafo.loading_percent), rel=1e-7)
    assert not any("left out" in each for each in result.warnings)


def test_a_transformer_is_switched_off_where_its_iron_costs_more_than_it_saves(pp):
    result = gridbound.solve("restore", net := twins(pp), method="exact")
    least_kw = min(loss_if_within_limits(switched(net, [row])) for row in (3, 4))
    assert (result.status, result.objective) == ("optimal", pytest.approx(least_kw))
    assert least_kw < loss_if_within_limits(net)


@pytest.mark.parametrize(("loads_mw", "unserved_kw"), [((12, 8), 0), ((18, 12), 12_000)])
def test_after_a_fault_on_one_the_other_carries_what_its_rating_allows(pp, loads_mw, unserved_kw):
    net = twins(pp, loads_mw)
    result = gridbound.solve("restore", net, method="exact", settings={"fault_branches": 4})
    assert (result.status, result.objective) == ("optimal", unserved_kw)
    assert len(result.tables["sequence"]) == bool(unserved_kw)
    after = switched(net, result.solution["open_branches"])
    assert result.solution["loss_kw"] == pytest.approx(loss_if_within_limits(after), rel=1e-7)


def test_a_coupler_keeps_its_rating_with_the_flow_that_the_parallel_branches_leave_it(pp):
    net = twins(pp, (10, 0))
    loss_if_within_limits(net)
    for margin, passes in ((1.001, True), (0.999, False)):
        # With no load beyond it, the coupler carries the transformer's current and some charging.
        through = complex(*net.res_trafo.loc[1, ["p_lv_mw", "q_lv_mvar"]])
        through += complex(*net.res_line.loc[1, ["p_from_mw", "q_from_mvar"]])
        net.switch.loc[7, "in_ka"] = margin * abs(through) / net.res_bus.vm_pu[3] / 20 / 3**0.5
        problem = problem_of(read_restoration_case(StudyFile(gridbound.from_pandapower(net))))
        assert as_it_stands(net).check.passed == problem.evaluate(frozenset()).is_feasible == passes


def test_a_spare_line_is_never_put_in_parallel(pp):
    net = twins(pp)
    pp.create_switch(net, 2, pp.create_line(net, 2, 4, 1, CABLE), "l", closed=False)
    assert "not radial" in as_it_stands(net).check.problems[0]
    opened = gridbound.solve("restore", net, method="exact").solution["open_branches"]
    assert len({1, 3} & set(opened)) == 1


def test_what_is_not_modelled_is_refused(pp):
    net = twins(pp)
    net.trafo.loc[1, "shift_degree"] += 5
    with pytest.raises(InputError, match=r"trafo 0.*trafo 1.* differ in phase shift"):
        as_it_stands(net)
    net = twins(pp)
    net.line.loc[1, "g_us_per_km"] = -1
    with pytest.raises(InputError, match=r"line 1.*the shunt conductance is negative"):
        as_it_stands(net)


@pytest.mark.parametrize("has_switches", [True, False])
def test_a_line_to_a_bus_out_of_service_stays_energised_and_a_transformer_does_not(
    pp, has_switches
):
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [20, 20, 20, 0.4], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 1], [1, 2], [5, 30], CABLE)
    pp.create_transformer(net, 1, 3, "0.4 MVA 20/0.4 kV")
    net.bus.loc[[2, 3], "in_service"] = False
    if has_switches:
        pp.create_switch(net, 0, 0, "l")
    result = gridbound.solve("restore", net, method="exact")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(loss_if_within_limits(net), rel=1e-6)


def test_an_open_cable_is_held_to_its_rating(pp):
    net = twins(pp)
    spare = pp.create_line_from_parameters(net, 4, 5, 30, 0.1, 0.1, 300, 1)
    pp.create_switch(net, 5, spare, "l", closed=False)
    loss_if_within_limits(net)
    for margin, status in ((1.05, "optimal"), (0.95, "infeasible")):
        net.line.loc[spare, "max_i_ka"] = margin * net.res_line.i_ka[spare]
        assert gridbound.solve("restore", net, method="exact").status == status


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("row", "opened"), [(3, [3]), (4, [4]), (1, None)])
def test_a_branch_rated_at_zero_carries_no_load(pp, row, opened):
    network = gridbound.from_pandapower(twins(pp)).source.switched
    rating_mw = np.where(np.arange(1, 7) == row, 0, network.branches.rating_mw)
    network = replace(network, branches=replace(network.branches, rating_mw=rating_mw))
    result = gridbound.solve("restore", network, method="exact")
    assert result.status == ("optimal" if opened else "infeasible")
    assert result.solution["open_branches"] == opened
    assert not opened or result.tables["branches"].loading[row - 1] == 0


def test_messages_use_the_names_of_the_net(pp):
    net = twins(pp, (18, 12))
    pp.create_load(net, 3, 0.1)  # so that the coupler stays closed
    net.bus.loc[5, "name"], net.trafo.loc[0, "name"] = "Mill", "North"
    result = gridbound.solve("restore", net, method="exact", settings={"fault_branches": 4})
    assert "stay dark (bus 5 (Mill))" in result.message
    why = result.solution["dark"][-1]["why"]
    assert why.startswith("fed through line 1")
    assert "trafo 0 (North)" in why
    every = gridbound.solve("restore", net, settings={"all_faults": True}, max_evaluations=20)
    assert {"bank at bus 0", "switch 7"} <= set(every.tables["faults"].fault)
