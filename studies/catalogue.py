"""The solvers on this machine, and the methods of each study, with what each can do."""

from ..instances.errors import InputError
from ..models.solver import SOLVERS, LicenceError, find_solver
from ..models.solver.adapters.through_pyomo import HOW_TO_INSTALL
from ..models.solver.trials import abilities, tiny_model
from . import SOLVED, methods_of
from .core.result import Table

# Pyomo knows many more, but as other interfaces to these, or for no linear model.
_OTHERS = "xpress", "mosek"
_COLUMNS = ("name", "found", "version", "milp", "duals", "quadratic", "warm", "to_install")


def describe_solvers() -> Table:
    rows = [_row(name) for name in dict.fromkeys((*SOLVERS, *HOW_TO_INSTALL, *_OTHERS))]
    listed = (row for row in rows if row["found"] or row["to_install"])
    return Table(_COLUMNS, listed)


def describe_methods(study: str | None = None) -> Table:
    """A row for each study and method, with its default parameters or what it lacks there."""
    table = Table(("study", "method", "runs", "lacks", "params", "description"))
    for name in [study] if study else SOLVED:
        methods = methods_of(name)
        for method, each in methods.algorithms().items():
            lacks, about = methods.lacks(each), (type(each).__doc__ or "").partition("\n")[0]
            about = "" if about.startswith(f"{type(each).__name__}(") else about
            lacks += methods.conditions.get(lacks, "").replace(" without", ", so")
            cells = name, method, not lacks, lacks or None, methods.tuned(each).params, about
            table.append(dict(zip(table.columns, cells, strict=True)))
    return table


def version_of(name: str) -> str | None:
    try:
        return find_solver(name)(tiny_model()).version
    except (InputError, LicenceError):
        return None


def _row(name: str) -> dict[str, object]:
    row = dict.fromkeys(_COLUMNS) | {"name": name, "found": False}
    try:
        solver = (factory := find_solver(name))(tiny_model())
    except InputError:
        return row | {"to_install": HOW_TO_INSTALL.get(name)}
    except LicenceError:
        return row | {"to_install": "a valid licence"}
    can = abilities(factory)
    return row | {"found": True, "version": solver.version, **can, "warm": solver.is_warm}
