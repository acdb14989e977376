"""The network under a plan, stage by stage."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...instances.arrays import Floats
from ...instances.errors import InputError
from ...instances.files.study_file import StudyFile
from ...instances.network.costs import PolynomialCost
from ...instances.network.network import Network
from ...instances.operation.devices import plain_operation
from ...instances.operation.operation import Operation
from ...instances.operation.representative import representative_hours
from ...instances.operation.security import Security
from ...instances.plan.planning import PlanningCase
from ...instances.plan.planning_file import read_planning_case
from ...instances.plan.stage_operation import operation_at
from ...models.dc.dispatch.pricing import Market
from ...models.dc.formulations import AngleFormulation
from ...models.dc.hourly.dispatcher import Dispatcher
from ...models.dc.hourly.window import HourlyGrid
from ...models.errors import SolverError
from ...models.solver import find_solver
from ..checking.claim import Claim
from ..diagram import Diagram, View, diagram_of, network_view, roles_of, with_links
from .recheck import plan_in

_MOST_VIEWS = 6
_MOST_BUS_HOURS, _FEWEST_HOURS, _MOST_HOURS = 12_000, 8, 96


def diagram(file: StudyFile, solution: Mapping[str, Any]) -> Diagram:
    case = read_planning_case(file)
    plan, views, stages = plan_in(case, solution, "the plan"), [], case.rules.stages
    for stage in np.unique(np.linspace(0, stages - 1, _MOST_VIEWS).round().astype(int)).tolist():
        network, before = case.network_at(stage, plan), case.network.carries()
        carries = network.carries()
        states = np.select([carries[: len(before)], before], ["in", "retired"], "open").tolist()
        states += ["built"] * (len(carries) - len(before))
        title = f"stage {stage + 1}" * (stages > 1)
        roles = _roles(case, network)
        if case.operation is None:
            views.append(network_view(title, network, states, _flows_mw(case, network), roles))
        else:
            views.append(_operated_view(case, stage, network, title, states, roles))
    return diagram_of(file, case.network.buses.number, views)


def network_after(file: StudyFile, solution: Mapping[str, Any], stage: int | None) -> Network:
    Claim({"solution": solution}, "the answer").require("build", "retire")
    case = read_planning_case(file)
    stage = case.rules.stages if stage is None else stage
    return case.whole_network(stage, plan_in(case, solution, "the plan"))


def _roles(case: PlanningCase, network: Network) -> Any:
    """Marks the buses of the wind farms, and of other generators whose availability varies."""
    units, live = network.generators, network.live_generators()
    sites = units.bus[live[case.is_variable[live] & (units.max_mw[live] > 0)]]
    return np.where(np.isin(network.buses.number, sites), "wind", roles_of(network))


def _operated_view(
    case: PlanningCase, stage: int, network: Network, title: str, states: list[str], roles: Any
) -> View:
    """Returns the view with the links dispatched: by its means over the hours, or at rated wind."""
    operation, weight = _drawn_hours(case, stage, network)
    flow_mw, prices = np.full(len(states), np.nan), np.empty(0)
    link_mw = np.full(len(operation.links.from_bus), np.nan)
    for priced in (network, _at_even_costs(network)):
        with suppress(InputError, SolverError):
            grid = HourlyGrid.of(priced, case.susceptance, operation, Security.none())
            lost_load = case.rules.value_of_lost_load
            dispatcher = Dispatcher(grid, find_solver(), AngleFormulation, lost_load)
            run = dispatcher.solve(operation)
            own, is_solved = run.schedule, np.array(run.endings) == "solved"
            if (shares := weight * is_solved).any():
                shares /= shares.sum()
                flow_mw[network.carries()] = shares @ np.nan_to_num(np.abs(own.flow_mw))
                link_mw = shares @ np.nan_to_num(np.abs(own.link_mw))
                if case.has_hours and priced is network:
                    price = shares @ np.nan_to_num(own.energy + own.congestion)
                    prices = np.where(network.buses.in_service, price, np.nan)
            break
    shade = "mean price, $/MWh" if case.has_hours else "", prices
    view = network_view(title, network, states, flow_mw, roles, shade)
    return with_links(view, network, operation.links, link_mw)


def _drawn_hours(case: PlanningCase, stage: int, network: Network) -> tuple[Operation, Floats]:
    """Returns the stage's hours, or as many as are quick to dispatch, with their weights."""
    assert case.operation is not None
    plain = plain_operation(network)
    if not case.has_hours:
        return replace(plain, links=case.operation.links), np.ones(1)
    operation = replace(operation_at(case, stage), rating_mw=plain.rating_mw)
    most = max(_MOST_BUS_HOURS // len(network.buses.number), _FEWEST_HOURS)
    if len(operation.hours.weight) <= most:
        return operation, operation.hours.weight
    rows, weight = representative_hours(network, operation, min(most, _MOST_HOURS))
    return operation.take(rows), weight


def _at_even_costs(network: Network) -> Network:
    costs = (PolynomialCost((0, 1)),) * len(network.generators.bus)
    return replace(network, generators=replace(network.generators, costs=costs))


def _flows_mw(case: PlanningCase, network: Network) -> Floats:
    """Of the cheapest dispatch with nothing out, at rated wind. Any will do if it has no costs."""
    flow_mw = np.full(len(network.branches.tap), np.nan)
    for priced in (network, _at_even_costs(network)):
        with suppress(InputError, SolverError):
            if clearing := Market.of(priced, case.susceptance).clear(find_solver()).clearing:
                flow_mw[network.carries()] = clearing.flow_mw
            break
    return flow_mw
