"""One sub-package a study. This module is all that the application sees of the layers below."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from ..decomposition.checkpoint import Checkpoint, CheckpointError
from ..decomposition.contract import Progress
from ..decomposition.executors import WorkerError
from ..decomposition.journal import Journal
from ..instances.errors import InputError
from ..instances.matpower import read_matpower
from ..instances.network import Network
from ..instances.registry import Registry
from ..instances.sources import bundled_cases, name_from, read_toml
from ..instances.study_file import Instance, StudyFile, parse_override
from ..models.errors import SolverError
from .identity import instance_hash, run_identity
from .options import Options
from .result import Answer, Check, Result, Table

__all__ = [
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
    "SolverError",
    "StudyFile",
    "Table",
    "WorkerError",
    "describe_cases",
    "instance_hash",
    "parse_override",
    "read_matpower",
    "run_identity",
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
