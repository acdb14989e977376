"""Two plain ways to enumerate a stage's states. Both solve one weighted LP for each state."""

from itertools import product

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.solvers.highs import Highs
from scipy import sparse

from gridbound.instances.plan.planning import PlanningCase

SHEDDING_WEIGHT = 1000


class Stage:
    """The existing network. The last unit is the one wind farm."""

    def __init__(self, case: PlanningCase, stage: int) -> None:
        network = case.network_at(stage)
        lines, position = network.branches.take(network.live_branches()), network.buses.positions
        self.start, self.end = position(lines.from_bus).tolist(), position(lines.to_bus).tolist()
        self.susceptance, self.rating_mw = (1 / lines.x_pu).tolist(), lines.rating_mw.tolist()
        self.unit_bus = position(network.generators.bus).tolist()
        self.max_mw = network.generators.max_mw.tolist()
        self.load_mw = network.buses.load_mw.tolist()
        shares, chances = case.wind.model.levels()
        winds = (shares * self.max_mw[-1]).tolist(), (chances / len(self.start)).tolist()
        self.winds = list(zip(*winds, strict=True))


class WarmHighs:
    """A hand-built matrix on one Highs object. Columns: flows, angles, shedding, outputs."""

    def __init__(self, stage: Stage) -> None:
        self.stage, lines, buses = stage, len(stage.start), len(stage.load_mw)
        at = np.eye(buses)
        across, units = at[stage.start] - at[stage.end], at[stage.unit_bus].T
        drops = -np.array(stage.susceptance)[:, None] * across
        ohm = np.hstack([np.eye(lines), drops, np.zeros((lines, buses + units.shape[1]))])
        matrix = sparse.csr_array(np.vstack([ohm, np.hstack([-across.T, 0 * at, at, units])]))
        swing = np.concatenate([stage.rating_mw, [0], np.full(buses - 1, np.inf)])
        upper = np.concatenate([swing, stage.load_mw, stage.max_mw])
        lower, costs = np.zeros((2, len(upper)))
        lower[: len(swing)] = -swing
        costs[len(swing) : len(swing) + buses], costs[-1] = SHEDDING_WEIGHT, -1
        sides = np.append(np.zeros(lines), stage.load_mw)
        self.highs, self.farm = highspy.Highs(), len(upper) - 1
        self.highs.setOptionValue("output_flag", False)
        self.highs.addVars(len(upper), lower, upper)
        self.highs.changeColsCost(len(costs), np.arange(len(costs)), costs)
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        self.highs.addRows(len(sides), sides, sides, *entries)

    def expect(self) -> tuple[float, float]:
        highs, shedding, curtailment = self.highs, 0.0, 0.0
        for line, rating_mw in enumerate(self.stage.rating_mw):
            highs.changeColBounds(line, 0, 0)
            highs.changeRowBounds(line, -np.inf, np.inf)
            for wind_mw, chance in self.stage.winds:
                highs.changeColBounds(self.farm, 0, wind_mw)
                highs.run()
                taken_mw = highs.getSolution().col_value[self.farm]
                shedding += chance * (highs.getObjectiveValue() + taken_mw) / SHEDDING_WEIGHT
                curtailment += chance * (wind_mw - taken_mw)
            highs.changeColBounds(line, -rating_mw, rating_mw)
            highs.changeRowBounds(line, 0, 0)
        return shedding, curtailment


def expect_by_rebuilding(stage: Stage) -> tuple[float, float]:
    total = np.zeros(2)
    for out, (wind_mw, chance) in product(range(len(stage.start)), stage.winds):
        total += chance * np.array(_rebuild(stage, out, wind_mw))
    return total[0], total[1]


def _rebuild(stage: Stage, out: int, wind_mw: float) -> tuple[float, float]:
    model, max_mw = pyo.ConcreteModel(), [*stage.max_mw[:-1], wind_mw]
    buses, units = range(len(stage.load_mw)), range(len(max_mw))
    lines = [line for line in range(len(stage.start)) if line != out]
    model.flow = pyo.Var(lines, bounds=lambda _, k: (-stage.rating_mw[k], stage.rating_mw[k]))
    model.angle = pyo.Var(buses, bounds=lambda _, bus: (None, None) if bus else (0, 0))
    model.shed = pyo.Var(buses, bounds=lambda _, bus: (0, stage.load_mw[bus]))
    model.output = pyo.Var(units, bounds=lambda _, unit: (0, max_mw[unit]))
    model.ohm, model.balance = pyo.ConstraintList(), pyo.ConstraintList()
    net = [model.shed[bus] for bus in buses]
    for unit in units:
        net[stage.unit_bus[unit]] += model.output[unit]
    for line in lines:
        start, end, flow = stage.start[line], stage.end[line], model.flow[line]
        model.ohm.add(flow == stage.susceptance[line] * (model.angle[start] - model.angle[end]))
        net[start], net[end] = net[start] - flow, net[end] + flow
    for bus in buses:
        model.balance.add(net[bus] == stage.load_mw[bus])
    shed, taken = pyo.quicksum(model.shed.values()), model.output[units[-1]]
    model.goal = pyo.Objective(expr=SHEDDING_WEIGHT * shed - taken)
    Highs().solve(model)
    return pyo.value(shed), wind_mw - taken.value
