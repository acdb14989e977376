"""One sub-package a study. This module is all that the application sees of the layers below.

It imports each name on first use: NumPy, pydantic, SciPy and Pyomo take a second between them.
"""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..instances.errors import InputError
from ..instances.registry import Registry
from ..models.errors import LicenceError, SolverError

if TYPE_CHECKING:
    from ..decomposition.contract import Progress
    from ..decomposition.execution.executors import WorkerError
    from ..decomposition.execution.signals import interruptible, on_interrupt
    from ..decomposition.execution.streams import guarded_streams
    from ..decomposition.storage.checkpoint import Checkpoint, CheckpointError
    from ..decomposition.storage.journal import Journal
    from ..decomposition.storage.serialisation import digest
    from ..instances.files.schema import Schema, explain
    from ..instances.files.sources import read_json, read_toml
    from ..instances.files.study_file import Instance, StudyFile, parse_override
    from ..instances.files.text import replacing
    from ..instances.formats.matpower import (
        from_pypower,
        matpower_text,
        read_matpower,
        write_matpower,
    )
    from ..instances.formats.pandapower.conversion import from_pandapower
    from ..instances.formats.powsybl.conversion import from_pypowsybl
    from ..instances.formats.pypsa.conversion import from_pypsa
    from ..instances.network.network import Network
    from .checking.claim import Claim
    from .checking.rechecking import opened, recheck
    from .core.identity import instance_hash, run_identity, stale_work
    from .core.methods import Methods
    from .core.options import Options
    from .core.result import MEASURES, OPTIMAL_GAP, Answer, Check, Result, Table, gap_between
    from .core.running import run_study, solver_warnings
    from .diagram import Diagram, View
    from .experiments.formulated import Formulated
    from .experiments.study_model import StudyModel
    from .networks import applied_to, network_of
    from .templates import write_template

_EXPORTS = {
    "..decomposition.storage.checkpoint": "Checkpoint CheckpointError",
    "..decomposition.contract": "Progress",
    "..decomposition.execution.executors": "WorkerError",
    "..decomposition.storage.journal": "Journal",
    "..decomposition.storage.serialisation": "digest",
    "..decomposition.execution.signals": "interruptible on_interrupt",
    "..decomposition.execution.streams": "guarded_streams",
    "..instances.formats.pandapower.conversion": "from_pandapower",
    "..instances.formats.powsybl.conversion": "from_pypowsybl",
    "..instances.formats.pypsa.conversion": "from_pypsa",
    "..instances.formats.matpower": "from_pypower matpower_text read_matpower write_matpower",
    "..instances.network.network": "Network",
    "..instances.files.schema": "Schema explain",
    "..instances.files.sources": "read_json read_toml",
    "..instances.files.study_file": "Instance StudyFile parse_override",
    "..instances.files.text": "replacing",
    ".checking.claim": "Claim",
    ".diagram": "Diagram View",
    ".core.identity": "instance_hash run_identity stale_work",
    ".networks": "applied_to network_of",
    ".core.options": "Options",
    ".core.running": "run_study solver_warnings",
    ".checking.rechecking": "opened recheck",
    ".core.result": "MEASURES OPTIMAL_GAP Answer Check Result Table gap_between",
    ".templates": "write_template",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}

__all__ = [
    "DIAGRAMS", "MEASURES", "MODELS", "NETWORKS_AFTER", "OPTIMAL_GAP", "RECHECKS", "STUDIES",
    "Answer", "Check", "Checkpoint", "CheckpointError", "Claim", "Diagram", "InputError",
    "Instance", "Journal", "LicenceError", "Network", "Options", "Progress", "Result", "Schema",
    "SolverError", "StudyFile", "Table", "View", "WorkerError", "applied_to", "dc_flows",
    "describe_cases", "describe_solvers", "digest", "explain", "formulate", "from_pandapower",
    "from_pypower", "from_pypowsybl", "from_pypsa", "gap_between", "guarded_streams",
    "hypervolumes", "instance_hash", "interruptible", "matpower_text", "network_of", "on_interrupt",
    "opened", "parse_override", "read_json", "read_matpower", "read_toml", "recheck", "replacing",
    "run_identity", "run_study", "solver_version", "solver_warnings", "stale_work",
    "write_matpower", "write_template",
]  # fmt: skip

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        return getattr(import_module(_HOMES[name], __name__), name)


def _on_first_use(module: str, name: str, about: str = "") -> Callable[..., Any]:
    lazy = lambda *arguments: getattr(import_module(module, __name__), name)(*arguments)  # noqa: E731
    lazy.__doc__ = about
    return lazy


BUNDLED = "dispatch", "plan", "restore", "pickup", "transfer", "quake"
SOLVED = (*BUNDLED, "model")
"""The bundled studies, and that of a user's own Pyomo model."""


def _of_each(
    home: str, module: str, name: str, studies: tuple[str, ...] = BUNDLED
) -> Registry[Any]:
    entries = {each: _on_first_use(f".{each}.{module}", name) for each in studies}
    return Registry("study", entries, f"{__name__}:{home}")


def methods_of(study: str) -> "Methods":
    """The methods of one of the bundled studies."""
    Registry("study", {}).require(study, *SOLVED)
    return import_module(f".{study}.methods", __name__).METHODS


STUDIES: "Registry[Callable[[StudyFile, Options], Answer]]" = _of_each(
    "STUDIES", "study", "solve", SOLVED
)

RECHECKS: "Registry[Callable[[StudyFile, Claim], Answer]]" = _of_each(
    "RECHECKS", "recheck", "recheck", SOLVED
)
"""Each checks a stated answer. Its `check` lists the limits that are broken."""
STUDIES.replaceable = RECHECKS.replaceable = {"model"}

TEMPLATES: "Registry[Callable[[StudyFile, str], str]]" = _of_each(
    "TEMPLATES", "template", "write_template"
)
"""Each writes a study file's text, given a bare network and the name to refer to it by."""

MODELS: "Registry[Callable[[StudyFile, str | None], StudyModel]]" = _of_each(
    "MODELS", "study", "formulate"
)
"""Each writes a study's Pyomo model, in a formulation or by default."""

DIAGRAMS: "Registry[Callable[[StudyFile, Mapping[str, Any]], Diagram]]" = _of_each(
    "DIAGRAMS", "drawing", "diagram", tuple(each for each in BUNDLED if each != "pickup")
)
"""Each says what a picture of the network shows, given a result's `solution`."""

NETWORKS_AFTER: "Registry[Callable[[StudyFile, Mapping[str, Any], int | None], Network]]" = (
    _of_each("NETWORKS_AFTER", "drawing", "network_after", ("plan", "restore", "quake"))
)
"""Each applies a `solution` to the network, as of a stage or in the end."""

dc_flows = _on_first_use(
    ".dispatch.drawing", "dc_flows", "The DC power flow of a study file, as a table."
)
trial_settings = _on_first_use(
    ".quake.kept_trials", "trial_settings", "The settings that apply a seismic trial's outages."
)
describe_solvers = _on_first_use(
    ".catalogue", "describe_solvers", "A table of the solvers, and what each can do."
)
describe_methods = _on_first_use(".catalogue", "describe_methods")
solver_version = _on_first_use(
    ".catalogue", "version_of", "The version of a solver, or None if it is missing."
)
hypervolumes = _on_first_use(
    "..decomposition.front", "hypervolumes", "Of each front, and their common reference point."
)


def formulate(study: str, file: "StudyFile", formulation: str | None) -> "Formulated":
    """A study's Pyomo model for an opened study file."""
    from .experiments.formulated import Formulated

    own = None if study in MODELS else getattr(STUDIES.added.get(study), "formulate", None)
    return Formulated(study, file, (own or MODELS[study])(file, formulation))


def describe_cases() -> "Table":
    """The bundled cases."""
    from ..instances.files.sources import bundled_cases, read_toml
    from .core.result import Table

    columns = ("name", "study", "description")
    cases = [{"name": name, **read_toml(path)} for name, path in bundled_cases().items()]
    return Table(columns, ({key: case[key] for key in columns} for case in cases))
