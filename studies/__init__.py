"""One sub-package a study. This module is all that the application sees of the layers below."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..decomposition.checkpoint import Checkpoint, CheckpointError
from ..decomposition.contract import Progress
from ..decomposition.executors import WorkerError
from ..decomposition.journal import Journal
from ..decomposition.plain import digest
from ..instances.errors import InputError
from ..instances.matpower import read_matpower
from ..instances.network import Network
from ..instances.registry import Registry
from ..instances.schema import Schema, explain
from ..instances.sources import bundled_cases, name_from, read_toml
from ..instances.study_file import Instance, StudyFile, parse_override
from ..models.errors import SolverError
from .identity import instance_hash, run_identity
from .options import Options
from .result import MEASURES, OPTIMAL_GAP, Answer, Check, Result, Table, gap_between

if TYPE_CHECKING:
    from .formulated import Formulated
    from .study_model import StudyModel

__all__ = [
    "MEASURES",
    "MODELS",
    "OPTIMAL_GAP",
    "STUDIES",
    "Answer",
    "Check",
    "Checkpoint",
    "CheckpointError",
    "InputError",
    "Instance",
    "Journal",
    "Network",
    "Options",
    "Progress",
    "Result",
    "Schema",
    "SolverError",
    "StudyFile",
    "Table",
    "WorkerError",
    "describe_cases",
    "describe_solvers",
    "digest",
    "explain",
    "formulate",
    "gap_between",
    "hypervolumes",
    "instance_hash",
    "parse_override",
    "read_matpower",
    "read_toml",
    "run_identity",
    "solver_version",
    "write_template",
]


def _on_first_use(module: str, name: str) -> Callable[..., Any]:
    """Pyomo and SciPy take most of a second to import."""
    return lambda *arguments: getattr(import_module(module, __name__), name)(*arguments)


STUDIES: Registry[Callable[[StudyFile, Options], Answer]] = Registry(
    "study",
    {
        name: _on_first_use(f".{name}.study", "solve")
        for name in ("dispatch", "plan", "restore", "pickup", "transfer", "quake")
    },
)

TEMPLATES: Registry[Callable[[StudyFile, str], str]] = Registry(
    "study",
    {name: _on_first_use(f".{name}.template", "write_template") for name in ("plan", "restore")},
)
"""Each writes a study file's text, given a bare network and the name to refer to it by."""


MODELS: Registry[Callable[[StudyFile, str | None], "StudyModel"]] = Registry(
    "study", {name: _on_first_use(f".{name}.editable", "Editable") for name in STUDIES}
)
"""Each writes a study's Pyomo model, in a formulation or by default."""

describe_solvers = _on_first_use(".solvers", "describe_solvers")
solver_version = _on_first_use(".solvers", "version_of")
hypervolumes = _on_first_use("..decomposition.front", "hypervolumes")


def formulate(study: str, file: StudyFile, formulation: str | None) -> "Formulated":
    from .formulated import Formulated

    return Formulated(study, file, MODELS[study](file, formulation))


def write_template(study: str, network: str, folder: Path) -> str:
    write, file = TEMPLATES[study], StudyFile(network)
    if not file.is_bare_network:
        raise InputError(f"{network} is a study already; give a MATPOWER case")
    return write(file, name_from(network, folder))


def describe_cases() -> Table:
    """The bundled cases."""
    columns = ("name", "study", "description")
    cases = [{"name": name, **read_toml(path)} for name, path in bundled_cases().items()]
    return Table(columns, ({key: case[key] for key in columns} for case in cases))
