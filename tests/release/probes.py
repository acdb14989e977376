"""Finds out what the installed gridbound takes and hands out, by using it as a program would.

Paths start in a release's folder of records.
"""

import re
import typing
from contextlib import suppress
from importlib import import_module

from pydantic import BaseModel
from python_surface import is_plain
from typer.main import get_command

import gridbound
from gridbound.cli import app
from gridbound.studies import STUDIES, InputError, Options, StudyFile


class _StopError(BaseException):
    """Ends a run once it has shown what was wanted."""


def _stop(_):
    raise _StopError


def begin(study, file, **options):
    """Reads a study file whole, and stops at the first sign of progress."""
    with suppress(_StopError):
        STUDIES[study](file, Options(max_evaluations=1, workers=1, progress=_stop, **options))


def starter(study):
    return f"inputs/{study}.toml"


def refusal(study, **choice):
    """Why a study does not take this method or formulation, or None if it does."""
    settings = {"indivisible": True} if "time-indexed" in choice.values() else {}
    try:
        begin(study, StudyFile(starter(study), settings), **choice)
    except InputError as error:
        return str(error)
    return None


def choices(study, option):
    """The names that the message about an unknown one lists."""
    return re.search("choose from (.*)", refusal(study, **{option: "?"}))[1].split(", ")


def handed_to_a_method(study):
    """What a user's method gets, by name. It registers one, so it needs a process of its own."""
    module, handed = import_module(f"gridbound.studies.{study}.methods"), {}

    def probe(problem, seed, keys=None):
        handed.update({"problem": problem} | ({"keys": keys} if keys else {}))
        raise _StopError

    module.METHODS.register("probe", module.Method(probe) if study == "transfer" else probe)
    settings = {"intact": True} if study == "quake" else {}
    with suppress(_StopError):
        gridbound.solve(study, starter(study), method="probe", workers=1, settings=settings)
    return handed


def commands():
    """Each command's arguments as a signature, and its flags."""
    found = {}
    for name, command in get_command(app).commands.items():
        arguments, flags = [], {}
        for each in command.params:
            if each.param_type_name == "argument":
                arguments.append(each.name if each.required else f"{each.name}={each.default!r}")
                continue
            takes = "nothing" if each.is_flag else "values" if each.multiple else "a value"
            about = {"required": True} if each.required else {"default": each.default}
            flags |= dict.fromkeys(each.opts, {"takes": takes} | about)
        found[name] = {"call": f"({', '.join([*arguments, '/'] if arguments else [])})"}
        found[name]["keys"] = flags
    return found


def schemas_read(study, instance):
    """The schemas that a study reads a file with: of its `keys`, and of each table by name."""
    seen = {}

    class Watched(StudyFile):
        def settings(self, schema, *rest, **named):
            seen.setdefault("keys", {})[schema] = None
            return super().settings(schema, *rest, **named)

        def table(self, key, schema, *rest, **named):
            seen.setdefault(f"table {key}", {})[schema] = None
            return super().table(key, schema, *rest, **named)

    begin(study, Watched(instance))
    return seen


def keys_of(*schemas, lead=""):
    """Each key as a user writes it, with its default and any words to choose from."""
    keys = {}
    for name, field in (item for schema in schemas for item in schema.model_fields.items()):
        about = keys[key := lead + (field.alias or name)] = {}
        if field.is_required():
            about["required"] = True
        elif is_plain(field.default):
            about["default"] = repr(field.default)
        parts = list(_parts(field.annotation))
        if words := [each for each in parts if isinstance(each, str)]:
            about["entries"] = words
        keys |= keys_of(*filter(is_schema, parts), lead=f"{key}.")
    return keys


def is_schema(kind):
    return not typing.get_origin(kind) and isinstance(kind, type) and issubclass(kind, BaseModel)


def _parts(annotation):
    yield annotation
    for part in typing.get_args(annotation):
        yield from _parts(part)
