"""The planning problem as a Pyomo MILP, with any of its states written out.

It is a relaxation even with all of them: the operator may here trade shedding against curtailment,
and nothing is said of congestion.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby, pairwise
from time import monotonic
from typing import Any

import numpy as np
import pyomo.core as pyo

from ....decomposition.bounding.master_model import MasterModel, Reader
from ....instances.arrays import Floats
from ....instances.errors import InputError
from ....instances.plan.planning import BUDGET_TOLERANCE, PlanningCase
from ....models.dc.formulations import weighted_sum
from ....models.dc.switched import SwitchedGrid, TransportState
from ....models.errors import OutOfTimeError
from ..encoding import Encoding, Topologies
from .cuts import Cut, State
from .expectation import Contingency, StageExpectation

MAX_LINE_STATES = 200_000
# Compiling the model and starting the solver cannot be cut short, and outlast writing it.
_SHARE_FOR_WRITING = 0.15


def require_small(case: PlanningCase, stages: Iterable[StageExpectation]) -> None:
    """Refuses a case whose states are too many to write out."""
    states = sum(len(c.winds.chances) for each in stages for c in each.outages.contingencies)
    if states * len(case.circuits) > MAX_LINE_STATES:
        raise InputError(
            f"{states:,} states times {len(case.circuits):,} kinds of circuit pass the limit "
            f"of {MAX_LINE_STATES:,} for the extensive MILP; use exact"
        )


def require_time_to_write(started: float, deadline: float | None) -> None:
    """Gives up on an extensive MILP that has taken too much of the time since it was `started`."""
    if deadline and monotonic() - started > _SHARE_FOR_WRITING * (deadline - started) + 0.2:
        raise OutOfTimeError("the extensive MILP cannot be written within the time limit")


def stage_cost(code: Encoding, switched: SwitchedGrid, stage: int) -> tuple[float, Floats]:
    """A stage's share of a plan's cost, as a constant and a cost for each level.

    It pays its upkeep, and what it costs to have each change made by now and not a stage later.
    The shares sum to the cost of any plan that undoes no change, and to less for one that does.
    """
    build, removal = (
        -np.diff(cost, axis=0, append=0)[stage, switched.level_line]
        for cost in (code.build_cost, code.removal_cost)
    )
    upkeep, exists = code.upkeep_cost[stage], switched.levels_of(code.existing)
    constant = float(removal @ exists + upkeep @ switched.least)
    return constant, upkeep[switched.level_line] + np.where(exists, -removal, build)


class PlanModel(MasterModel[Topologies]):
    """The master model of all the stages, or of one alone at its share of the cost."""

    caveat = "a relaxation: a state may trade shedding against curtailment, and may be congested"

    def __init__(
        self,
        case: PlanningCase,
        stages: Sequence[StageExpectation],
        formulation: type[TransportState],
    ) -> None:
        self._case, self._code, self._formulation = case, Encoding(case), formulation
        self._written: set[Hashable] = set()
        self._stages = {each.stage: each for each in stages}
        self._switched = switched = stages[0].switched
        self._line = switched.level_line.tolist()
        self.model = model = pyo.ConcreteModel(name="plan")
        model.stages = pyo.Set(initialize=list(self._stages))
        model.levels = pyo.Set(initialize=range(len(self._line)))

        model.in_service = pyo.Var(model.stages, model.levels, domain=pyo.Binary)
        model.in_order = pyo.ConstraintList()
        for stage in model.stages:
            for lower, upper in pairwise(model.levels):
                if self._line[lower] == self._line[upper]:
                    model.in_order.add(
                        model.in_service[stage, upper] <= model.in_service[stage, lower]
                    )
        model.nothing = pyo.Var(bounds=(0, 0))  # no row or objective may be without a variable
        shares = pyo.quicksum(self._share(stage) for stage in model.stages)
        model.cost = pyo.Objective(expr=model.nothing + shares + self._write_reversals())
        self._write_budget()
        self._write_must_build()
        model.cuts, model.limits = pyo.ConstraintList(), pyo.ConstraintList()
        self._limits: list[Any] = []
        model.state, model.outage_list = pyo.Block(pyo.Any), pyo.Block(pyo.Any)
        model.repeated = pyo.VarList(domain=pyo.NonNegativeReals)
        self.variables = [*model.in_service.values(), *model.undone.values(), model.nothing]

    @property
    def decisions(self) -> list[dict[str, Any]]:
        lines, existing = self._case.circuits.lines, self._case.circuits.existing
        kind, count = self._line, self._switched.level_count
        return [
            {
                "stage": stage + 1,
                "from_bus": int(lines.from_bus[kind[level]]),
                "to_bus": int(lines.to_bus[kind[level]]),
                "circuit": int(count[level]),
                "is_new": bool(count[level] > existing[kind[level]]),
                "variable": variable,
            }
            for (stage, level), variable in self.model.in_service.items()
        ]

    def decode(self, values: Reader) -> Topologies:
        levels = np.split(values(self.model.in_service), len(self._stages))
        return self._code.layout(np.array([*map(self._switched.counts_of, levels)]))

    def start(self, candidate: Topologies) -> Floats:
        counts = self._code.counts(candidate)[list(self._stages)]
        levels = np.array([self._switched.levels_of(row) for row in counts], dtype=float)
        is_changed = np.abs(levels - self._switched.levels_of(self._code.existing))
        return np.concatenate([*levels, *np.maximum(-np.diff(is_changed, axis=0), 0), [0]])

    def add_cuts(self, cuts: Sequence[Hashable]) -> list[Any] | None:
        new = [each for each in dict.fromkeys(cuts) if each not in self._written]
        self._written.update(new)
        rows = [self._add_cut(each) for each in new if isinstance(each, Cut)]
        if len(rows) == len(new):
            return rows
        self._write_states(sorted(each for each in self._written if isinstance(each, State)))
        return None

    def complete(self, deadline: float | None = None) -> None:
        """Writes every state of every stage: the extensive form."""
        require_small(self._case, self._stages.values())
        if self._case.circuits.max_retired.any():
            self._keep_connected()
        self._write_states(self._every_state(deadline))

    def _every_state(self, deadline: float | None) -> Iterator[State]:
        started = monotonic()
        for stage, each in self._stages.items():
            for index, contingency in enumerate(each.outages.contingencies):
                for wind in range(len(contingency.winds.chances)):
                    require_time_to_write(started, deadline)
                    self._written.add(state := State(stage, index, wind))
                    yield state

    def _add_cut(self, cut: Cut) -> Any:
        taken = [self.model.in_service[cut.stage, level] for level in cut.levels]
        terms = [(0, self.model.nothing), *zip(cut.weights, taken, strict=True)]
        return self.model.cuts.add((cut.least, weighted_sum(terms), None))

    def _write_states(self, states: Iterable[State]) -> None:
        """In order, and in place of any others. The limits 4.1.12 and 4.1.13 hold over them."""
        self.model.state.clear()
        self.model.outage_list.clear()
        while self._limits:
            self._limits.pop().deactivate()
        for stage, in_stage in groupby(states, lambda state: state.stage):
            expectation, totals = self._stages[stage], [self.model.nothing] * 2
            weighting, has = expectation.outages, partial(self._has, stage)
            weights, listed = weighting.per_circuit[self._line].tolist(), weighting.listed
            least_weight = float(weighting.base + weighting.per_circuit @ self._switched.least)
            total_weight = least_weight + self._sum(stage, weights)
            counted = listed.write(self.model.outage_list[stage], has) if listed else {}
            for owner, occurs in counted.items():
                total_weight = total_weight + occurs - (0 if owner is None else has(owner, 1))
            for index, winds in groupby(in_stage, lambda state: state.contingency):
                contingency = weighting.contingencies[index]
                owner = contingency.owner
                occurs = counted.get(owner, 1 if owner is None else has(owner, 1))
                means = self._mean_losses(stage, contingency, winds, occurs)
                for loss, limit_mw in enumerate(expectation.limits_mw[: len(means)]):
                    most_mw = limit_mw * weighting.total(self._switched.most) / contingency.weight
                    times = self._times_circuits(means[loss], stage, owner, most_mw)
                    totals[loss] = totals[loss] + contingency.weight * times
            for total, limit_mw in zip(totals, expectation.limits_mw, strict=True):
                self._limits.append(self.model.limits.add(total <= limit_mw * total_weight))

    def _keep_connected(self) -> None:
        """In each stage, every bus draws one unit from the first bus of the island it began in."""
        model, grid = self.model, self._switched.grid
        root = grid.references(self._code.existing)
        model.reach = pyo.Var(model.stages, range(grid.line_count))
        model.connected = pyo.ConstraintList()
        for stage in model.stages:
            drawn = [model.nothing] * grid.bus_count
            for line in range(grid.line_count):
                flow, most = model.reach[stage, line], grid.bus_count * self._has(stage, line, 1)
                model.connected.add(flow <= most)
                model.connected.add(flow >= -most)
                drawn[grid.from_index[line]] = drawn[grid.from_index[line]] - flow
                drawn[grid.to_index[line]] = drawn[grid.to_index[line]] + flow
            for bus, amount in enumerate(1 - np.bincount(root, minlength=grid.bus_count)):
                model.connected.add(drawn[bus] == int(amount))

    def _share(self, stage: int) -> Any:
        constant, costs = stage_cost(self._code, self._switched, stage)
        return constant + self._sum(stage, costs.tolist())

    def _sum(self, stage: int, weights: list[float]) -> Any:
        taken = (self.model.in_service[stage, level] for level in self.model.levels)
        return weighted_sum(zip(weights, taken, strict=True))

    def _write_reversals(self) -> Any:
        """Returns their cost. To undo a change takes one build and one removal more."""
        model, code, stages = self.model, self._code, list(self._stages)
        exists = self._switched.levels_of(code.existing).tolist()

        def is_changed(stage: int, level: int) -> Any:
            return (1 - 2 * exists[level]) * (model.in_service[stage, level] - exists[level])

        model.undone = pyo.Var(stages[1:], model.levels, bounds=(0, 1))
        model.undoing = pyo.Constraint(
            stages[1:],
            model.levels,
            rule=lambda _, t, i: model.undone[t, i] >= is_changed(t - 1, i) - is_changed(t, i),
        )
        model.allowance = pyo.ConstraintList()
        for line, group in groupby(model.levels if stages[1:] else (), self._line.__getitem__):
            levels = list(group)
            undone = sum(model.undone[stage, level] for stage in stages[1:] for level in levels)
            for side, most in enumerate((code.max_new[line], code.max_retired[line])):
                kept = sum(is_changed(stages[-1], each) for each in levels if exists[each] == side)
                model.allowance.add(undone + kept <= int(most))
        cost = (code.build_cost + code.removal_cost).tolist()  # Pyomo may not know NumPy's floats
        return weighted_sum((cost[t][self._line[i]], each) for (t, i), each in model.undone.items())

    def _write_budget(self) -> None:
        """Limits what is built: new levels as they rise, and a circuit for each change undone.

        A stage alone must have paid for its new levels from the budgets up to its own.
        """
        model, budget, cost = self.model, self._case.budget, self._case.circuits.cost
        model.budget = pyo.ConstraintList()
        if not budget:
            return
        # In units of the dearest circuit, so that the solver's tolerance suits any currency.
        unit = float(cost.max()) or 1.0
        price, stages = cost[self._line] / unit, list(self._stages)
        new_price = (price * (1 - self._switched.levels_of(self._code.existing))).tolist()
        spent, paid_for = [], model.nothing
        for stage in stages:
            standing = model.nothing + self._sum(stage, new_price)
            undone = [
                (float(price[i]), model.undone[stage, i])
                for i in model.levels
                if stage != stages[0]
            ]
            spent.append(standing - paid_for + weighted_sum(undone))
            paid_for = standing
        most = [sum(budget[: stages[0] + 1]), *budget[stages[0] + 1 : stages[-1] + 1]]
        for amount, limit in zip(spent if len(budget) > 1 else [sum(spent)], most, strict=True):
            if limit < np.inf:
                model.budget.add(amount <= limit * (1 + BUDGET_TOLERANCE) / unit)

    def _write_must_build(self) -> None:
        """Takes the levels that `must_build` asks for, as no circuit of their kinds is retired."""
        self.model.must_build = pyo.ConstraintList()
        if (built := self._case.must_build) is None:
            return
        for stage in self._stages:
            for line in np.flatnonzero(built[stage]).tolist():
                count = int(self._code.existing[line] + built[stage, line])
                self.model.must_build.add(self.model.nothing + self._has(stage, line, count) >= 1)

    def _has(self, stage: int, line: int, count: int) -> Any:
        """1 if the line has at least `count` circuits."""
        least, most = self._switched.least[line], self._switched.most[line]
        if not least < count <= most:
            return int(count <= least)
        return self.model.in_service[stage, self._switched.first_level[line] + count - least - 1]

    def _counts(self, stage: int) -> list[dict[int, Any]]:
        """By line and count: 1 if the line has exactly so many circuits."""
        ranges = zip(self._switched.least, self._switched.most, strict=True)
        return [
            {n: self._has(stage, line, n) - self._has(stage, line, n + 1) for n in range(a, b + 1)}
            for line, (a, b) in enumerate(ranges)
        ]

    def _mean_losses(
        self, stage: int, contingency: Contingency, states: Iterable[State], occurs: Any
    ) -> list[Any]:
        switched, winds, has = self._switched, contingency.winds, self._counts(stage)
        means: list[Any] = [0, 0]
        for state in states:
            block = self.model.state[stage, state.contingency, state.wind]
            writer = self._formulation(block, switched, has, contingency.lost)
            losses = writer.write(winds.sources.at(state.wind), winds.mw[state.wind], occurs)
            chance = float(winds.chances[state.wind])
            means = [mean + chance * loss for mean, loss in zip(means, losses, strict=True)]
        return means[: 1 + contingency.counts_curtailment]

    def _times_circuits(self, loss: Any, stage: int, owner: int | None, most_mw: float) -> Any:
        """The loss, which is 0 without the owner's first circuit, times the number of them."""
        total = loss
        for count in range(2, 0 if owner is None else self._switched.most[owner] + 1):
            assert owner is not None
            again = self.model.repeated.add()
            is_absent = 1 - self._has(stage, owner, count)
            self._limits.append(self.model.limits.add(again >= loss - most_mw * is_absent))
            total = total + again
        return total
