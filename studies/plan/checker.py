"""Checks a plan from its reported entries, independently of the search's models and shortcuts."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import product
from time import monotonic
from typing import Any

import numpy as np

from ...decomposition.sampling.states import Estimate
from ...instances.arrays import Floats, Ints
from ...instances.errors import InputError, list_some
from ...instances.network.notes import Data
from ...instances.plan.entries import Entry, from_entries
from ...instances.plan.planning import UNCONGESTED_SPREAD, Plan, PlanningCase
from ...models.dc.dispatch.opf import Clearing
from ...models.dc.dispatch.pricing import Market
from ...models.errors import SolverError
from ...models.solver import find_solver
from .enumeration import OperatingState, PlainEnumeration
from .states import StateSpace

_TIMED_STATES = 30


@dataclass
class PlanVerdict:
    stages: list[dict[str, Any]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def cost(self) -> float:
        return sum(stage["cost"] for stage in self.stages)


def check_plan(case: PlanningCase, entries: dict[str, list[Entry]]) -> PlanVerdict:
    plan, verdict = from_entries(case, entries, "the plan"), PlanVerdict()
    for stage in range(case.rules.stages):
        StageCheck(case, plan, stage).run(verdict)
    return verdict


def estimate_seconds(case: PlanningCase) -> float:
    """Estimates the run time of `check_plan` by timing a few of its states."""
    started, nothing = monotonic(), from_entries(case, {}, "no plan")
    check = StageCheck(case, nothing, case.rules.stages - 1)
    states, enumeration = check.states(), check.enumeration()
    enumeration.outcomes(states[-1:], False)
    warm = monotonic()
    enumeration.outcomes(states[:_TIMED_STATES], False)
    solving = (monotonic() - warm) * max(len(states) / _TIMED_STATES, 1)
    return case.rules.stages * (3 * (warm - started) + solving)


class StageCheck:
    def __init__(self, case: PlanningCase, plan: Plan, stage: int) -> None:
        self._case, self._plan, self._stage = case, plan, stage
        self.network = case.network_at(stage, plan)
        self._kinds = case.kinds_at(stage, plan)

    def run(self, verdict: PlanVerdict) -> None:
        case, stage, self._verdict = self._case, self._stage, verdict
        if len(cut_off := self.buses_cut_off()):
            buses = self.network.buses
            self._fail(f"the plan cuts off bus {buses.listed(buses.positions(cut_off))}")
        self._verdict.stages.append(
            {
                "stage": stage + 1,
                "circuits": len(self._kinds),
                "load_mw": case.total_load_mw(stage),
                "wind_mw": float(case.wind.capacity_mw[stage].sum()),
                **self._expectations(),
                "lmp_spread": self._spread(),
                **stage_costs(case, self._plan, stage),
            }
        )

    def enumeration(self) -> PlainEnumeration:
        return PlainEnumeration(self.network, self._case.susceptance, len(self._case.wind.bus))

    def states(self) -> list[OperatingState]:
        case = self._case
        capacity_mw = case.wind.capacity_mw[self._stage]
        if case.rules.samples:
            return self._sampled_states(capacity_mw)
        winds = [(capacity_mw, 1.0)]
        if capacity_mw.any():
            levels = list(zip(*case.wind.model.levels(), strict=True))
            draws = product(levels, repeat=len(capacity_mw) if case.wind.model.independent else 1)
            winds = [(capacity_mw * s, p.prod()) for s, p in (np.transpose(d) for d in draws)]
        outages: dict[tuple[int, ...], float] = {(): 1.0}
        if case.rules.outages == "single" and len(self._kinds):
            outages = {(circuit,): 1.0 for circuit in range(len(self._kinds))}
        elif case.rules.outages == "probability":
            chances = case.circuits.outage_probability[self._kinds].tolist()
            outages |= {(circuit,): p / (1 - p) for circuit, p in enumerate(chances) if p}
        total = sum(outages.values())
        return [
            OperatingState(out, wind_mw, weight / total * chance)
            for out, weight in outages.items()
            for wind_mw, chance in winds
        ]

    def _sampled_states(self, capacity_mw: Floats) -> list[OperatingState]:
        """Returns the sampled states. The draws define the problem, so the search shares them."""
        space, size = StateSpace(self._case), self._case.rules.samples
        counts = np.bincount(self._kinds, minlength=len(self._case.circuits))
        states = []
        for (failure, levels), times in sorted(Counter(space.samples(counts)).items()):
            out = [np.flatnonzero(self._kinds == k)[:n] for k, n in Counter(failure).items()]
            circuits = tuple(int(circuit) for each in out for circuit in each)
            states.append(
                OperatingState(circuits, capacity_mw * space.shares[list(levels)], times / size)
            )
        return states

    def _fail(self, problem: str) -> None:
        self._verdict.problems.append(f"stage {self._stage + 1}: {problem}")

    def buses_cut_off(self) -> Ints:
        """Returns the buses no longer in the largest part of their original island."""
        before, now = self._case.network.islands().tolist(), self.network.islands().tolist()
        main = {
            a: b for (a, b), _ in reversed(Counter(zip(before, now, strict=True)).most_common())
        }
        return self.network.buses.number[[main[a] != b for a, b in zip(before, now, strict=True)]]

    def _expectations(self) -> dict[str, float | None]:
        rules = self._case.rules
        states = [state for state in self.states() if state.probability > 0]
        outcomes = self.enumeration().outcomes(states, rules.wind_rule == "must-take")
        if stuck := [states[index] for index in np.flatnonzero(np.isinf(outcomes[0]))]:
            self._fail(f"no shedding can balance the network {self._describe(stuck)}")
        weights, figures = np.array([state.probability for state in states]), {}
        limits = self._case.limits_mw(self._stage)
        for name, values, limit in zip(("shedding", "curtailment"), outcomes, limits, strict=True):
            estimate = Estimate.of(values, weights, rules.samples)
            figures[f"expected_{name}_mw"] = None if stuck else estimate.mean
            figures[f"{name}_limit_mw"] = limit
            if rules.samples:
                figures[f"{name}_standard_error_mw"] = None if stuck else estimate.standard_error
            if not stuck and estimate.mean > limit + self._case.tolerance_mw:
                worst = self._describe([states[int((weights * values).argmax())]])
                self._fail(
                    f"expected {name} is {estimate.mean:.6g} MW, over the limit of {limit:.6g} MW "
                    f"(the largest share {worst})"
                )
        return figures

    def _describe(self, states: list[OperatingState]) -> str:
        rows = self.network.live_branches()
        ends = [
            "+".join(self.network.corridor(rows[each]) for each in out)
            for out in dict.fromkeys(state.out for state in states)
        ]
        return "with nothing out" if "" in ends else f"with {list_some(dict.fromkeys(ends))} out"

    def _spread(self) -> float | None:
        spread, cause = None, "the generators have no costs"
        if self.network.generators.costs is not None:
            try:
                network = self.network.checked(Data.RESISTANCES)
                spread, cause = _congestion_spread(Market.of(network, self._case.susceptance))
            except InputError as error:  # the plan itself needs no costs
                cause = error.problems[0]
        if not self._case.rules.no_congestion:
            if spread is None and self.network.generators.costs is not None:
                self._verdict.warnings.append(f"stage {self._stage + 1} has no LMP spread: {cause}")
        elif spread is None:
            self._fail(f"congestion cannot be ruled out: {cause}")
        elif spread > UNCONGESTED_SPREAD:
            self._fail(f"the congestion price spreads over {spread:.4g} $/MWh")
        return spread


def stage_costs(case: PlanningCase, plan: Plan, stage: int) -> dict[str, float]:
    rules, price = case.rules, case.circuits.cost
    amounts = {
        "build_cost": price @ plan.built[stage],
        "removal_cost": rules.removal_cost_share * price @ plan.retired[stage],
        "upkeep_cost": rules.upkeep_cost_share * price[case.kinds_at(stage, plan)].sum(),
    }
    growth = (1 + rules.discount_rate) ** (rules.years_per_stage * stage)
    costs = {key: float(each) / growth for key, each in amounts.items()}
    return {**costs, "cost": sum(costs.values())}


def checked_prices(market: Market) -> tuple[Clearing | None, str]:
    """Returns the checked market clearing with losses, or None and the reason for failure."""
    try:
        run = market.clear(find_solver(role="check"), losses=True)
    except SolverError as error:
        return None, str(error)
    if run.ending == "iteration_limit":
        return None, "the losses do not converge"
    if run.ending == "infeasible" or run.clearing is None:
        return None, "the intact network cannot serve all load and losses at rated wind"
    if problems := market.check(run.clearing, losses=True).problems:
        return None, f"the prices fail their check, as {problems[0]}"
    return run.clearing, ""


def _congestion_spread(market: Market) -> tuple[float | None, str]:
    clearing, cause = checked_prices(market)
    if clearing is None:
        return None, cause
    spread = float(np.ptp(clearing.congestion))
    return (spread if spread > 1e-9 else 0.0), ""
