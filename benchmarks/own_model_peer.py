"""mpi-sppy's L-shaped method on the model of `examples/facility_location.py`, as an outside peer.

Needs `pip install mpi-sppy mpi4py mpich`. It runs in one process and adds one cut per scenario.
Pyomo's `highs` interface needs no shim, and keeps each model in HiGHS between solves.

The method gives only a lower bound until it converges: mpi-sppy leaves upper bounds to a second
process. Here `Recourse` evaluates each master solution instead, within the measured time.
"""

import time
from importlib.util import find_spec
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

NAME = "mpi-sppy L-shaped"
GAP = 1e-4


def is_installed() -> bool:
    return all(find_spec(package) for package in ("mpisppy", "mpi4py"))


class Facility:
    """The coefficients of the model. Second-stage costs include the scenario's probability."""

    def __init__(self, m: Any) -> None:
        def coefficients(expression: Any) -> Any:
            terms = generate_standard_repn(expression)
            return pyo.ComponentMap(zip(terms.linear_vars, terms.linear_coefs, strict=True))

        cost = coefficients(m.cost.expr)
        self.fixed_cost = [cost[m.open[i]] for i in m.sites]
        self.price = [[cost[m.ship[0, i, j]] for j in m.customers] for i in m.sites]
        self.penalty = [cost[m.unmet[0, j]] for j in m.customers]
        self.capacity = [-coefficients(m.within_capacity[0, i].body)[m.open[i]] for i in m.sites]
        self.demand = [[m.demand_met[s, j].ub for j in m.customers] for s in m.scenarios]

    def scenario(self, name: str) -> Any:
        """The model of one scenario, in the form that mpi-sppy asks for."""
        from mpisppy.utils.sputils import attach_root_node

        demand, count = self.demand[int(name)], len(self.demand)
        sites, customers = range(len(self.capacity)), range(len(demand))
        m = pyo.ConcreteModel(name)
        m.open = pyo.Var(sites, domain=pyo.Binary)
        m.ship = pyo.Var(sites, customers, domain=pyo.NonNegativeReals)
        m.unmet = pyo.Var(customers, domain=pyo.NonNegativeReals)

        @m.Constraint(customers)
        def demand_met(m: Any, j: int) -> Any:
            return sum(m.ship[i, j] for i in sites) + m.unmet[j] == demand[j]

        @m.Constraint(sites)
        def within_capacity(m: Any, i: int) -> Any:
            return sum(m.ship[i, j] for j in customers) <= self.capacity[i] * m.open[i]

        opening = sum(self.fixed_cost[i] * m.open[i] for i in sites)
        shipping = sum(count * self.price[i][j] * m.ship[i, j] for i, j in m.ship)
        shortage = sum(count * self.penalty[j] * m.unmet[j] for j in customers)
        m.cost = pyo.Objective(expr=opening + shipping + shortage)
        m._mpisppy_probability = 1 / count
        attach_root_node(m, opening, [m.open])
        return m


class Recourse:
    """The second-stage LP on one Highs object. Unmet demand ships from one more, unlimited site."""

    def __init__(self, data: Facility) -> None:
        self.data, self.highs = data, highspy.Highs()
        costs = np.vstack([data.price, data.penalty])
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("threads", 1)
        self.highs.addVars(costs.size, np.zeros(costs.size), np.full(costs.size, np.inf))
        self.highs.changeColsCost(costs.size, np.arange(costs.size), costs.ravel())
        columns = np.arange(costs.size).reshape(costs.shape)
        for row in [*columns.T, *columns[:-1]]:
            self.highs.addRow(0, 0, len(row), row, np.ones(len(row)))

    def costs(self, opened: list[int]) -> list[float]:
        """The optimal second-stage cost of each scenario, given which sites are open."""
        limits, costs = np.multiply(self.data.capacity, opened), []
        for demand in self.data.demand:
            lower, upper = np.append(demand, 0 * limits), np.append(demand, limits)
            self.highs.changeRowsBounds(len(lower), np.arange(len(lower)), lower, upper)
            self.highs.run()
            costs.append(self.highs.getObjectiveValue())
        return costs


class Stopping:
    """An mpi-sppy converger: keeps the best bounds, and stops at the gap or the deadline."""

    def __init__(self, method: Any, recourse: Recourse, deadline: float) -> None:
        self.method, self.recourse, self.deadline = method, recourse, deadline
        self.upper, self.lower = np.inf, -np.inf

    def convergence_value(self) -> None:
        opened = [round(site.value) for site in self.method.root_vars]
        cost = np.dot(self.recourse.data.fixed_cost, opened) + sum(self.recourse.costs(opened))
        self.upper = min(self.upper, float(cost))
        self.lower = max(self.lower, float(self.method._LShaped_bound))

    def is_converged(self) -> bool:
        return self.upper - self.lower <= GAP * self.upper or time.perf_counter() >= self.deadline


def solve(model: Any, seconds: float) -> tuple[float, float | None, float | None]:
    """Returns the wall seconds, the best feasible objective and the lower bound.

    Building the scenario models and the lower bounds on eta (every site open) is not timed. The
    limit is checked after each iteration, so the run can exceed `seconds` by one iteration.
    """
    from mpisppy.opt.lshaped import LShapedMethod

    data = Facility(model)
    recourse, names = Recourse(data), [str(s) for s in model.scenarios]
    # HiGHS refuses `threads=1` if an earlier solve in this process used more.
    highspy.Highs.resetGlobalScheduler(True)
    all_open = recourse.costs([1] * len(model.sites))
    options = {
        "root_solver": "highs",
        "root_solver_options": {"threads": 1, "mip_rel_gap": GAP / 2},
        "sp_solver": "highs",
        "sp_solver_options": {"threads": 1},
        "valid_eta_lb": dict(zip(names, all_open, strict=True)),
        "max_iter": 10**6,
        "verbose": False,
    }
    method = LShapedMethod(options, names, data.scenario)
    start = time.perf_counter()
    stopping = Stopping(method, recourse, start + seconds)
    method.lshaped_algorithm(converger=lambda *_: stopping)
    stopping.convergence_value()  # The converger is not called after an iteration without cuts.
    return time.perf_counter() - start, stopping.upper, stopping.lower
