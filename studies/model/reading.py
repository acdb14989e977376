"""Opens a user's model: an object, a Python file that builds one, or an LP or MPS file."""

import inspect
import runpy
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from traceback import extract_tb
from typing import Any
from weakref import WeakKeyDictionary

from pyomo.core.base.block import BlockData

from ...decomposition.model.given import GivenModel
from ...decomposition.model.scaled import Snapshot
from ...instances.errors import InputError, suggest
from ...instances.files.study_file import StudyFile
from ...instances.files.text import read_bytes
from .files import read_model

_KEYS = {"master": "master_vars", "objectives": "objectives", "unit": "unit"}
_BUILDERS = "build", "build_model", "create_model", "pyomo_create_model"
_SNAPSHOTS: WeakKeyDictionary[StudyFile, Snapshot] = WeakKeyDictionary()


def snapshot_of(file: StudyFile) -> Snapshot:
    """The file's model, compiled. It is built only once for a run."""
    if file not in _SNAPSHOTS:
        try:
            _SNAPSHOTS[file] = Snapshot(_given(file))
        except InputError as error:
            if not isinstance(file.instance, str | Path) or str(error).startswith(file.label):
                raise
            raise InputError(*(f"{file.label}: {each}" for each in error.problems)) from None
    return _SNAPSHOTS[file]


def _given(file: StudyFile) -> GivenModel:
    if not file.is_model:
        raise InputError(f"{file.label}: give a Python file that builds a model, or LP or MPS")
    own = {name: file.keys[key] for key, name in _KEYS.items() if key in file.keys}
    arguments = {k: v for k, v in file.keys.items() if k not in (*_KEYS, "study")}
    file.known_keys |= set(file.keys)
    source = file.instance
    if isinstance(source, str | Path):
        own["name"], path = file.name, Path(source).expanduser()
        if path.suffix.lower() == ".py":
            source, arguments = _from_script(path, arguments), {}
        else:
            source, remarks = read_model(path)
            file.warnings += remarks
    for key in arguments:
        raise InputError(f"unknown key '{key}'{suggest(key, _KEYS)}")
    if isinstance(source, GivenModel):
        return replace(source, **own) if own else source
    return GivenModel(source, **own)


def _from_script(path: Path, arguments: Mapping[str, Any]) -> Any:
    """What its function `build` returns, or else the one problem or model that it defines."""
    read_bytes(path)  # for its message
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    names = _reporting_errors(path, lambda: runpy.run_path(str(path)))
    problems, models = (
        {id(each): name for name, each in names.items() if isinstance(each, kind)}
        for kind in (GivenModel, BlockData)
    )
    build = next((names[name] for name in _BUILDERS if callable(names.get(name))), None)
    if build is not None and (arguments or not (problems or models)):
        _require_arguments(build, arguments)
        return _reporting_errors(path, lambda: build(**arguments))
    for key in arguments:
        raise InputError(f"unknown key '{key}', and no function `build` that could take it")
    found = [*problems.values()] or [n for n in models.values() if names[n].parent_block() is None]
    if len(found) == 1 or "model" in found:
        return names[found[0] if len(found) == 1 else "model"]
    defined = f"defines the models {', '.join(found)}" if found else "defines no Pyomo model"
    raise InputError(f"{defined}; name one `model`, or return one from a function `build`")


def _require_arguments(build: Callable[..., Any], arguments: Mapping[str, Any]) -> None:
    signature = inspect.signature(build)
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise InputError(
            f"{build.__name__}{signature}: {error}; --set KEY=VALUE gives an argument"
        ) from None


def _reporting_errors(path: Path, run: Callable[[], Any]) -> Any:
    """Runs the user's code. Its error is bad input, with the line in the user's file."""
    try:
        return run()
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        lines = [
            each.lineno for each in extract_tb(error.__traceback__) if each.filename == str(path)
        ]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        place = f"line {line}: " if line else ""
        raise InputError(f"{place}{type(error).__name__}: {error}") from error
