"""Tiny models that test what a solver can do, and whether it accepts its options."""

from collections.abc import Callable
from math import isclose
from typing import Any

from pyomo.core import ConcreteModel, Constraint, Integers, Objective, Reals, Var

from ...instances.errors import InputError
from ..errors import SolverError
from .base import Solution, Solver


def tiny_model(domain: Any = Reals, power: int = 1) -> Any:
    """Builds the model that minimises `x ** power` subject to `x >= 1.5`."""
    model = ConcreteModel()
    model.x = Var(domain=domain, bounds=(0, 10))
    model.least = Constraint(expr=2 * model.x >= 3)
    model.cost = Objective(expr=model.x**power)
    return model


def abilities(compile_model: Callable[[Any], Solver]) -> dict[str, bool]:
    """Returns whether the solver gets a MILP, a dual and a quadratic objective right."""

    def gives(
        right: float, read: Callable[[Solution], Any], model: Any, duals: bool = False
    ) -> bool:
        try:
            solution = compile_model(model).solve(duals=duals)
        except (InputError, SolverError):
            return False
        return solution.status == "optimal" and isclose(read(solution), right, rel_tol=1e-5)

    return {
        "milp": gives(2, lambda found: found.bound or 0, tiny_model(Integers)),
        "duals": gives(0.5, lambda found: found.duals[0], tiny_model(), duals=True),
        "quadratic": gives(2.25, lambda found: found.objective, tiny_model(power=2)),
    }
