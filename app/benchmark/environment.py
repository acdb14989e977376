"""The machine and the versions that a bench runs on."""

import os
import platform
from contextlib import suppress
from importlib.metadata import version
from typing import Any

from gridbound.benchmark.isolation import processor
from gridbound.benchmark.spec import Spec
from gridbound.studies import InputError, Options, SolverError, solver_version, solver_warnings

_PACKAGES = "gridbound", "pyomo", "highspy", "deap", "numpy", "scipy"


def machine() -> dict[str, Any]:
    return {
        "processor": processor(),
        "cores": os.cpu_count(),
        "memory_gb": _memory_gb(),
        "system": f"{platform.system()} {platform.machine()}",
    }


def library_versions() -> dict[str, str | None]:
    return {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}


def solver_versions(spec: Spec) -> dict[str, str | None]:
    """The version of each solver of the spec, or None for one that is missing."""
    solvers = dict.fromkeys(name for run in spec.runs for name in run.cell.solvers)
    return {name: solver_version(name) for name in solvers}


def limit_warnings(spec: Spec) -> list[str]:
    """Says which budgets a solver cannot keep. A solver that is missing is left to its runs."""
    alike = {(run.cell.solver, run.group.max_evaluations): run.cell for run in spec.runs}
    warnings: list[str] = []
    for job in alike.values():
        with suppress(InputError, SolverError):
            warnings += solver_warnings(Options(**job.options))
    return list(dict.fromkeys(warnings))


def _memory_gb() -> float | None:
    try:
        return round(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9, 1)
    except (AttributeError, ValueError, OSError):
        return None
