"""Checks a stated dispatch: its outputs, and its prices if it gives them."""

from typing import Any

import numpy as np

from ...instances.dispatch_file import read_dispatch_case
from ...instances.errors import list_some, raise_if_any
from ...instances.schema import Identifier, Schema
from ...instances.study_file import StudyFile
from ...models.opf import Clearing
from ...models.opf_check import DispatchChecker
from ...models.pricing import Market
from ..claim import Claim
from ..result import Answer, Check, Table
from .study import CHECKED_BY
from .tables import dispatch_tables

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
    has_prices = not np.isnan([stated_mw, shadow_price]).any() and not np.isnan(parts).all()
    flow_mw = stated_mw if has_prices else checker.flows(output_mw, losses)
    energy, congestion, loss = np.nan_to_num(parts)
    duals = checker.limit_duals(flow_mw, np.nan_to_num(shadow_price))
    clearing = Clearing(output_mw, flow_mw, energy, congestion, loss, duals)
    verdict = market.check(clearing, losses)
    solution = dispatch_tables(market, clearing)
    solution["losses_mw"] = verdict.losses_mw
    solution["imbalance_mw"] = float(output_mw.sum() - market.demand_mw.sum() - verdict.losses_mw)
    if has_prices:
        claim.compare(solution, buses="bus")
    else:
        del solution["buses"]
        solution["branches"] = _without_prices(solution["branches"])
    claim.compare(solution, "losses_mw", "imbalance_mw", generators="generator", branches="branch")
    problems = verdict.problems if has_prices else verdict.breaches
    check = Check(not problems, CHECKED_BY if has_prices else "a separate power flow", problems)
    bound = verdict.bound if has_prices and not problems else None
    return Answer("check", "angle", "$/h", solution, verdict.cost, bound, check=check)


def _outputs(claim: Claim, live: list[int]) -> Any:
    table, problems = claim.rows("generators", OutputRow), list[str]()
    stated = {
        r.generator: r.output_mw for _, r in table.known_once("generator", set(live), problems)
    }
    if missing := [row for row in live if row not in stated]:
        problems.append(f"{claim.label}: there is no output for generator {list_some(missing)}")
    raise_if_any(problems)
    return np.array([stated[row] for row in live])


def _without_prices(branches: Table) -> Table:
    columns = [name for name in branches.columns if name != "shadow_price"]
    return Table(columns, ({name: row[name] for name in columns} for row in branches))
