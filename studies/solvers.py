"""The solvers on this machine, and what each can do."""

from ..instances.errors import InputError
from ..models.solver import SOLVERS, find_solver
from ..models.solver.through_pyomo import HOW_TO_INSTALL
from ..models.solver.trials import abilities, tiny_model
from .result import Table

# Pyomo knows many more, but as other interfaces to these, or for no linear model.
_OTHERS = "gurobi", "cplex", "xpress", "mosek"
_COLUMNS = ("name", "found", "version", "milp", "duals", "quadratic", "warm", "to_install")


def describe_solvers() -> Table:
    rows = [_row(name) for name in dict.fromkeys((*SOLVERS, *HOW_TO_INSTALL, *_OTHERS))]
    listed = (row for row in rows if row["found"] or row["to_install"])
    return Table(_COLUMNS, listed)


def version_of(name: str) -> str | None:
    try:
        return find_solver(name)(tiny_model()).version
    except InputError:
        return None


def _row(name: str) -> dict[str, object]:
    row = dict.fromkeys(_COLUMNS) | {"name": name, "found": False}
    try:
        factory = find_solver(name)
    except InputError:
        return row | {"to_install": HOW_TO_INSTALL.get(name)}
    solver, can = factory(tiny_model()), abilities(factory)
    return row | {"found": True, "version": solver.version, **can, "warm": solver.is_warm}
