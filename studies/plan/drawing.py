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
from ...instances.plan.planning import PlanningCase
from ...instances.plan.planning_file import read_planning_case
from ...models.dc.dispatch.pricing import Market
from ...models.errors import SolverError
from ...models.solver import find_solver
from ..checking.claim import Claim
from ..diagram import Diagram, diagram_of, network_view
from .recheck import plan_in

_MOST_VIEWS = 6


def diagram(file: StudyFile, solution: Mapping[str, Any]) -> Diagram:
    case = read_planning_case(file)
    plan, views, stages = plan_in(case, solution, "the plan"), [], case.rules.stages
    for stage in np.unique(np.linspace(0, stages - 1, _MOST_VIEWS).round().astype(int)).tolist():
        network, before = case.network_at(stage, plan), case.network.carries()
        carries = network.carries()
        states = np.select([carries[: len(before)], before], ["in", "retired"], "open").tolist()
        states += ["built"] * (len(carries) - len(before))
        title = f"stage {stage + 1}" * (stages > 1)
        views.append(network_view(title, network, states, _flows_mw(case, network)))
    return diagram_of(file, case.network.buses.number, views)


def network_after(file: StudyFile, solution: Mapping[str, Any], stage: int | None) -> Network:
    Claim({"solution": solution}, "the answer").require("build", "retire")
    case = read_planning_case(file)
    stage = case.rules.stages if stage is None else stage
    return case.whole_network(stage, plan_in(case, solution, "the plan"))


def _flows_mw(case: PlanningCase, network: Network) -> Floats:
    """Of the cheapest dispatch with nothing out, at rated wind. Any will do if it has no costs."""
    flow_mw, units = np.full(len(network.branches.tap), np.nan), network.generators
    even = replace(units, costs=(PolynomialCost((0, 1)),) * len(units.bus))
    for priced in (network, replace(network, generators=even)):
        with suppress(InputError, SolverError):
            if clearing := Market.of(priced, case.susceptance).clear(find_solver()).clearing:
                flow_mw[network.carries()] = clearing.flow_mw
            break
    return flow_mw
