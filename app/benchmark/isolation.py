"""Whole runs as jobs. Each is alone in a process, and reports its figures as plain data."""

import json
import os
import pkgutil
import platform
from collections.abc import Mapping
from contextlib import chdir, suppress
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from traceback import extract_tb
from typing import Any

import cloudpickle

from gridbound.decomposition.execution.isolated import Failed, Isolated
from gridbound.decomposition.execution.jobs import Jobs
from gridbound.decomposition.execution.plugins import Plugins
from gridbound.decomposition.storage.serialisation import storable
from gridbound.instances.errors import InputError
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.network.network_file import import_reader
from gridbound.models.errors import SolverError
from gridbound.reports.summary import solvers_text
from gridbound.studies import STUDIES, formulate, run_study, solver_warnings
from gridbound.studies.core.identity import instance_hash
from gridbound.studies.core.options import Options

Outcome = dict[str, Any]

_FIGURES = (
    *("method", "formulation", "status", "objective", "bound", "gap", "unit", "evaluations"),
    *("seconds", "message", "warnings", "is_maximised", "is_sampled", "front"),
)


@storable("Cell")  # the name by which checkpoints know it
@dataclass(frozen=True, eq=False)
class BenchRun:
    """A benchmark run, whose paths start at `folder`. With no seed, it measures a formulation."""

    name: str
    """It tells apart two runs that differ only in their settings."""
    study: str
    instance: Any
    settings: Mapping[str, Any] = field(compare=False)
    options: Mapping[str, Any]
    """Keywords for Options."""
    folder: str = field(compare=False)
    most_seconds: float | None = field(compare=False)

    @property
    def solvers(self) -> list[str]:
        """The master's solver, and that of the subproblems if one is named."""
        return [self.options[key] for key in ("solver", "subproblem_solver") if key in self.options]

    @property
    def solver(self) -> str:
        """What the report calls its solvers."""
        return "+".join(self.solvers)

    def hash(self) -> str | None:
        """The hash of the instance and settings, or None if the instance cannot be opened."""
        with suppress(InputError), chdir(self.folder):
            return instance_hash(StudyFile(self.instance, self.settings, self.study))
        return None


def bench_jobs() -> Jobs:
    """The jobs that run each BenchRun. Their answers go through `outcome_of`."""
    cells = cloudpickle.dumps(Jobs(partial(_outcome, Plugins())))
    return Jobs(Isolated(cells, attrgetter("most_seconds")), is_slow=True)


def outcome_of(answer: Outcome | Failed) -> Outcome:
    return {"status": "failed", "message": answer.cause} if isinstance(answer, Failed) else answer


def processor() -> str:
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        return next(line for line in lines if line.startswith("model name")).split(":")[1].strip()
    return platform.processor() or platform.machine()


def _outcome(_: Plugins, cell: BenchRun, deadline: float | None) -> Outcome | Failed:
    try:
        with suppress(OSError):  # a bundled case needs no folder
            os.chdir(cell.folder)
        file = StudyFile(cell.instance, cell.settings, cell.study)
        where = {"instance_hash": instance_hash(file), "processor": processor()}
        return (_run if "seed" in cell.options else _measure)(cell, file) | where
    except (InputError, SolverError) as error:
        return Failed(str(error))
    except (Exception, SystemExit) as error:
        frame = extract_tb(error.__traceback__)[-1]
        place = f"{Path(frame.filename).name}, line {frame.lineno}"
        return Failed(f"{type(error).__name__}: {error} ({place})")


def _import_ahead(cell: BenchRun) -> None:
    """Imports all that the run needs, so that this is not counted in its time."""
    import_module("gridbound.models.solver")
    solver_warnings(Options(**cell.options))  # which loads each solver
    for name in ["heuristics"] + [f"studies.{cell.study}"] * (cell.study not in STUDIES.added):
        package = import_module(f"gridbound.{name}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            import_module(module.name)


def _run(cell: BenchRun, file: StudyFile) -> Outcome:
    STUDIES.require(cell.study)
    _import_ahead(cell)
    import_reader(file)
    began, options = sum(os.times()[:4]), Options(**cell.options, workers=1)
    result = run_study(cell.study, file, options, STUDIES[cell.study])
    return {name: getattr(result, name) for name in _FIGURES} | {
        "params": json.dumps(result.params),
        "solvers": solvers_text(result),
        "cpu_seconds": sum(os.times()[:4]) - began,
        "stopped_by": result.solution.get("stopped_by"),
        "history": tuple(tuple(row.values()) for row in result.history),
        "bound_history": tuple((row["seconds"], row["bound"]) for row in result.bound_history),
    }


def _measure(cell: BenchRun, file: StudyFile) -> Outcome:
    formulated = formulate(cell.study, file, cell.options["formulation"])
    return {"status": "measured", **formulated.measure(cell.options["time_limit"])}
