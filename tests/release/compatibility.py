"""Compares what was offered, stored or found with what is now, and names each difference."""

import ast
from math import isclose
from typing import NamedTuple


def breaks(was, now):
    """What would stop a program. Both map names to descriptions, and `now` may offer more."""
    for name, old in was.items():
        if name not in now:
            yield f"{name} is gone"
        else:
            yield from (f"{name}: {each}" for each in _entry_breaks(old, now[name]))


def _entry_breaks(old, new):
    if "call" in old:
        yield from _call_breaks(old["call"], new.get("call", "attribute"))
    for listed in ("entries", "bases"):
        lost = [each for each in old.get(listed, ()) if each not in new.get(listed, ())]
        yield from (f"{each} is no longer among its {listed}" for each in lost)
    for name in new.get("abstract", ()):
        if name not in old.get("abstract", ()):
            yield f"a subclass must now define {name}"
    for name, member in old.get("members", {}).items():
        if name not in new.get("members", {}):
            yield f"{name} is gone"
        else:
            yield from (f"{name}: {each}" for each in _call_breaks(member, new["members"][name]))
    if "keys" in old:
        yield from breaks(old["keys"], new["keys"])
        yield from _newly_required(old["keys"], new["keys"])
    for fact in ("default", "takes"):
        if fact in old and old[fact] != new.get(fact):
            yield f"'{fact}' was {old[fact]}, and is {new.get(fact)}"


def _newly_required(old, new):
    for key, about in new.items():
        table = key.rpartition(".")[0]
        is_in_a_new_table = table and table not in old
        if about.get("required") and not old.get(key, {}).get("required") and not is_in_a_new_table:
            yield f"{key} is now required"


class _Signature(NamedTuple):
    positional: list
    by_name: set
    defaults: dict
    """Of every parameter, with None for one that is required."""
    takes_more: tuple
    """Whether it has `*arguments`, and whether `**keywords`."""


def _parsed(text):
    given = ast.parse(f"def f{text}: pass").body[0].args
    positional = [each.arg for each in (*given.posonlyargs, *given.args)]
    names = positional + [each.arg for each in given.kwonlyargs]
    values = [None] * (len(positional) - len(given.defaults)) + given.defaults + given.kw_defaults
    defaults = {name: each and ast.unparse(each) for name, each in zip(names, values, strict=True)}
    by_name = set(names[len(given.posonlyargs) :])
    return _Signature(positional, by_name, defaults, (bool(given.vararg), bool(given.kwarg)))


def _call_breaks(was, now):
    if "attribute" in (was, now):
        if was != now:
            yield f"it was {was}, and is {now}"
        return
    old, new = _parsed(was), _parsed(now)
    placed = dict(zip(old.positional, new.positional, strict=False))
    kept = set()
    for name, default in old.defaults.items():
        own = name if name in old.by_name else placed.get(name)
        kept.add(own)
        if own is None or (name in old.by_name and name not in new.by_name):
            yield f"the parameter {name} is gone"
        elif name in old.positional and placed.get(name) != own:
            yield f"the parameter {name} has moved"
        elif default is not None and new.defaults[own] != default:
            yield f"the default of {name} was {default}, and is {new.defaults[own] or 'gone'}"
    for name, default in new.defaults.items():
        if default is None and name not in kept:
            yield f"the new parameter {name} is required"
    for stars, had, has in zip(("*", "**"), old.takes_more, new.takes_more, strict=True):
        if had and not has:
            yield f"the parameter with {stars} is gone"


def json_keys(content, lead=""):
    """The kind of value under each key. `[]` stands for the rows of a table."""
    keys = {}
    if isinstance(content, list):
        for row in content:
            keys |= {k: v for k, v in json_keys(row, f"{lead}[]").items() if v or k not in keys}
    for key, value in content.items() if isinstance(content, dict) else ():
        path = f"{lead}.{key}" if lead else key
        keys |= {path: _KINDS[type(value)]} | json_keys(value, path)
    return keys


_KINDS = {bool: "boolean", int: "number", float: "number", str: "text", list: "list"}
_KINDS |= {dict: "object", type(None): None}


def result_keys(content):
    """As `json_keys` for a result.json, with its CSV files and the columns of empty tables."""
    columns = {
        f"solution.{table}[].{column}": None
        for table, (names, *_) in content["layouts"].items()
        for column in names
    }
    files = {f"the file {name}": None for name in content["files"]}
    return columns | json_keys(content | {"diagram": None}) | files


def json_breaks(was, now):
    """A null, or an empty table's column, says nothing of the kind."""
    for key, kind in was.items():
        if key not in now:
            yield f"{key} is gone"
        elif kind and now[key] and kind != now[key]:
            yield f"{key} was {kind}, and is {now[key]}"


def changes(was, now, tolerance=0.0, place=""):
    """Where `now` lacks or alters a value of `was`. It may have more keys, but no more rows."""
    if isinstance(was, dict) and isinstance(now, dict):
        for key, value in was.items():
            inner = f"{place}.{key}" if place else key
            if key in now:
                yield from changes(value, now[key], tolerance, inner)
            else:
                yield f"{inner} is gone"
    elif isinstance(was, list) and isinstance(now, list) and len(was) == len(now):
        for index, pair in enumerate(zip(was, now, strict=True)):
            yield from changes(*pair, tolerance, f"{place}[{index}]")
    elif isinstance(was, float) and isinstance(now, int | float):
        if not isclose(was, now, rel_tol=tolerance, abs_tol=tolerance):
            yield f"{place} was {was}, and is {now}"
    elif was != now:
        yield f"{place} was {was!r:.200}, and is {now!r:.200}"
