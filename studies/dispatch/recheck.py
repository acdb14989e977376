"""Checks a stated dispatch: its outputs, and its prices if it gives them."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...instances.dispatch.dispatch_file import read_dispatch_case
from ...instances.errors import list_some, raise_if_any
from ...instances.files.schema import Identifier, Schema
from ...instances.files.study_file import StudyFile
from ...models.dc.dispatch.check import DispatchChecker
from ...models.dc.dispatch.opf import Clearing
from ...models.dc.dispatch.pricing import Market
from ..checking.claim import Claim
from ..core.result import Answer, Check
from .report import balance_figures, dispatch_tables, unpriced_answer
from .study import CHECKED_BY, cost_resolution

_PARTS = "energy", "congestion", "loss"
_PRICED_FLOW = "flow_mw", "shadow_price"


class OutputRow(Schema):
    generator: Identifier
    output_mw: float
    bus: Any = None
    min_mw: Any = None
    max_mw: Any = None
    cost: Any = None


def recheck(file: StudyFile, claim: Claim) -> Answer:
    claim.require("generators")
    case = read_dispatch_case(file)
    network, losses = case.network, case.rules.losses
    market, checker = (
        Market.of(network, case.susceptance),
        DispatchChecker(network, case.susceptance),
    )
    output_mw = _outputs(claim, (network.live_generators() + 1).tolist())
    rows, numbers = network.live_branches() + 1, network.buses.number
    stated_mw, shadow_price = (claim.column("branches", "branch", k, rows) for k in _PRICED_FLOW)
    parts = [claim.column("buses", "bus", key, numbers) for key in _PARTS]
    if np.isnan([stated_mw, shadow_price]).any() or np.isnan(parts).all():
        flow_mw = checker.flows(output_mw, losses)
        answer = unpriced_answer(market, output_mw, flow_mw, losses)
        claim.compare(
            answer.solution, generators="generator", branches="branch", but="shadow_price"
        )
        message = "Prices can be checked only with their parts and the branches' shadow prices."
        return replace(answer, method="check", message=message * ("buses" in claim.solution))
    duals = checker.limit_duals(stated_mw, shadow_price)
    energy, congestion, loss = np.nan_to_num(parts)
    clearing = Clearing(output_mw, stated_mw, energy, congestion, loss, duals)
    verdict = market.check(clearing, losses)
    figures = balance_figures(market, output_mw, verdict.losses_mw)
    solution = dispatch_tables(market, clearing) | figures
    claim.compare(solution, *figures, buses="bus", generators="generator", branches="branch")
    check = Check(not verdict.problems, CHECKED_BY, verdict.problems)
    bound = verdict.bound if check.passed else None
    answer = Answer("check", "angle", "$/h", solution, verdict.cost, bound, check=check)
    return replace(answer, resolution=cost_resolution(market))


def _outputs(claim: Claim, live: list[int]) -> Any:
    table, problems = claim.rows("generators", OutputRow), list[str]()
    stated = {
        r.generator: r.output_mw for _, r in table.known_once("generator", set(live), problems)
    }
    if missing := [row for row in live if row not in stated]:
        problems.append(f"{claim.label}: there is no output for generator {list_some(missing)}")
    raise_if_any(problems)
    return np.array([stated[row] for row in live])
