"""Describes functions, classes and live objects as plain data, with their signatures."""

import ast
import inspect
import pkgutil
import re
import sys
import textwrap
import typing
from contextlib import suppress
from functools import cache
from importlib import import_module
from inspect import Parameter

import gridbound


def resolve(path):
    """The object at `module.name`, found as `from module import name` finds it."""
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


def modules():
    found = pkgutil.walk_packages(gridbound.__path__, "gridbound.")
    names = {each.name for each in found}
    # An editable install maps these packages from other folders, where no walk finds them.
    for layer in ("decomposition", "heuristics", "instances", "models", "studies"):
        package = import_module(f"gridbound.{layer}")
        found = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        names |= {package.__name__, *(each.name for each in found)}
    return [gridbound, *(import_module(name) for name in sorted(names) if "._" not in name)]


def defined_names(module):
    """The public names that a module defines itself, and does not import."""
    names = []
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            stored = (each for each in ast.walk(node) if isinstance(each, ast.Name))
            names += [each.id for each in stored if isinstance(each.ctx, ast.Store)]
    return sorted({name for name in names if name[0] != "_" and hasattr(module, name)})


def is_ours(kind):
    return isinstance(kind, type) and kind.__module__.partition(".")[0] == "gridbound"


def path_of(kind):
    return f"{kind.__module__}.{kind.__qualname__}"


def describe(thing):
    if isinstance(thing, type):
        abstract = sorted(getattr(thing, "__abstractmethods__", ()))
        return {"call": _call(thing), "abstract": abstract, "members": members(thing)}
    if inspect.isroutine(thing):
        return {"call": _call(thing)}
    if is_ours(type(thing)) and hasattr(thing, "register"):
        return {"entries": list(thing), "members": members(type(thing))}
    return {}


def members(kind, instance=None):
    """Each public member: the signature of a method, or else `attribute`."""
    own = [each for each in kind.__mro__ if is_ours(each)]
    names = {name for each in own for name in (*vars(each), *_attributes(each))}
    names |= set(getattr(instance, "__dict__", ()))
    found = {}
    for name in sorted(names):
        if name not in ("__call__", "__getitem__", "__iter__", "__len__") and (
            name.startswith("_") or (name.startswith("model_") and hasattr(kind, "model_fields"))
        ):
            continue
        member = inspect.getattr_static(kind, name, None)
        is_field = name in getattr(kind, "__dataclass_fields__", ())
        if isinstance(member, classmethod | staticmethod):
            found[name] = _call(getattr(kind, name))
        elif inspect.isfunction(member) and not is_field:
            found[name] = _call(member.__get__(kind))
        else:
            found[name] = "attribute"
    return found


@cache
def _attributes(kind):
    """Those that it annotates, or that its methods assign."""
    names = set(inspect.get_annotations(kind))
    with suppress(OSError, TypeError):
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(kind)))):
            is_stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            if is_stored and getattr(node.value, "id", "") == "self":
                names.add(node.attr)
    return names


def _call(function):
    """The signature, without annotations. A default that is no plain value shows as `...`."""
    if hasattr(function, "model_fields"):  # pydantic's own differs between its versions
        parameters = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=_default_of_field(field))
            for name, field in function.model_fields.items()
        ]
    elif function.__name__ == "<lambda>":
        parameters = _parameters_behind(function)
    else:
        try:
            parameters = inspect.signature(function).parameters.values()
        except ValueError:  # an exception with no constructor of its own
            return "(*arguments)"
    plain = [each.replace(annotation=each.empty, default=_shown(each)) for each in parameters]
    return str(inspect.Signature(plain))


def _parameters_behind(lazy):
    """Of the function that a lambda imports on first use, and passes its positionals to."""
    place = inspect.getclosurevars(lazy).nonlocals
    function = getattr(import_module(place["module"], lazy.__module__), place["name"])
    parameters = inspect.signature(function).parameters.values()
    return [each.replace(kind=each.POSITIONAL_ONLY) for each in parameters]


def _default_of_field(field):
    return Parameter.empty if field.is_required() else field.default


def is_plain(value):
    if isinstance(value, tuple):
        return all(map(is_plain, value))
    return value is None or type(value) in (bool, int, float, str, bytes)


class _Opaque:
    def __repr__(self):
        return "..."


def _shown(parameter):
    default = parameter.default
    return default if default is parameter.empty or is_plain(default) else _Opaque()


def classes_named_by(thing):
    """Our classes in the annotations of a function, or of a class's public members."""
    holders = [thing] if inspect.isfunction(thing) else []
    for kind in filter(is_ours, getattr(thing, "__mro__", ())):
        holders.append(kind)
        for name, member in vars(kind).items():
            for wrapper in ("fget", "func", "__func__"):
                member = getattr(member, wrapper, member)
            if inspect.isfunction(member) and (name == "__init__" or name[0] != "_"):
                holders.append(member)
    for holder in holders:
        for name, annotation in inspect.get_annotations(holder).items():
            if name[0] != "_":
                yield from _classes_in(annotation, vars(sys.modules[holder.__module__]))


def _classes_in(annotation, scope):
    annotation = getattr(annotation, "__forward_arg__", annotation)
    if isinstance(annotation, str):
        yield from filter(is_ours, map(scope.get, re.findall(r"\w+", annotation)))
        return
    if is_ours(kind := typing.get_origin(annotation) or annotation):
        yield kind
    for part in annotation if isinstance(annotation, list) else typing.get_args(annotation):
        yield from _classes_in(part, scope)
