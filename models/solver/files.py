"""Writes a Pyomo model as an LP or MPS file, for any solver."""

from pathlib import Path
from typing import Any

from ...instances.errors import InputError
from ...instances.files.text import replacing

_FORMATS = {".lp": "lp", ".mps": "mps"}


def format_of(path: Path) -> str:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: the name of a model's file must end in .lp or .mps")
    return _FORMATS[path.suffix.lower()]


def write_model(model: Any, path: Path) -> None:
    """Writes the model with its own names. The file is written atomically."""
    import pyomo.environ

    kind, options = format_of(path), {"symbolic_solver_labels": True}
    if kind == "mps":  # GLPK cannot read OBJSENSE, so write it only for a maximisation
        objective = next(model.component_data_objects(pyomo.environ.Objective, active=True))
        options["skip_objective_sense"] = objective.is_minimizing()
    with replacing(path) as partial:
        model.write(str(partial), io_options=options)
