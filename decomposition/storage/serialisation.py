"""Safe serialisation to JSON. Decoding never imports or calls anything that the data names."""

import json
import zlib
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from hashlib import blake2b
from math import isfinite
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T", bound=type)

_KINDS: dict[str, type] = {}
_NAMES: dict[type, str] = {}
_AS_THEY_ARE = {type(None), bool, int, str}
_COLLECTIONS = {"list": list, "set": set, "frozenset": frozenset}


class NotSerialisableError(TypeError):
    """The value cannot be serialised, or the data names a class that is not registered."""


def storable(name: str) -> Callable[[T], T]:
    """Returns a class decorator that lets checkpoints store instances of the class.

    A dataclass or named tuple is stored by its fields, and any other class by `vars()`. These must
    be serialisable too. Except for named tuples, instances are restored without calling `__init__`.

    Parameters
    ----------
    name : str
        A unique name, which alone identifies the class in stored files. The class can thus be
        renamed or moved, but changing this name makes its stored instances unreadable.

    Examples
    --------
    >>> @storable("line-loading")
    ... @dataclass(frozen=True)
    ... class LineLoading:
    ...     flow_mw: float
    """

    def register(kind: T) -> T:
        _KINDS[name], _NAMES[kind] = kind, name
        return kind

    return register


def encode(value: Any) -> Any:
    """Converts a value to JSON data, which `decode` reads back.

    A tuple becomes a list. Lists, dicts and types that JSON lacks become objects with one key.
    """
    return _encode(value, _record)


def digest(value: Any) -> str:
    """Returns a hash of the value that is the same in every process.

    Unlike `encode`, it also accepts functions and any dataclass, using the fields that `==` uses.
    """
    text = json.dumps(_encode(value, _description), separators=(",", ":"))
    return blake2b(text.encode(), digest_size=12).hexdigest()


def decode(data: Any) -> Any:
    if isinstance(data, list):
        return tuple(map(decode, data))
    if not isinstance(data, dict):
        return data
    ((tag, content),) = data.items()
    if tag in _COLLECTIONS:
        return _COLLECTIONS[tag](map(decode, content))
    match tag:
        case "float":
            return float(content)
        case "bytes":
            return b64decode(content)
        case "dict":
            return dict(map(decode, content))
        case "array":
            kind, shape, packed = content
            return np.frombuffer(zlib.decompress(b64decode(packed)), kind).reshape(shape).copy()
    if tag != "record" or content[0] not in _KINDS:
        raise NotSerialisableError(
            f"'{content[0] if tag == 'record' else tag}' is no storable kind"
        )
    return _restored(_KINDS[content[0]], {key: decode(each) for key, each in content[1].items()})


def _encode(value: Any, other: Callable[[Any], tuple[str, Mapping[str, Any]]]) -> Any:
    kind = type(value)
    if kind in _AS_THEY_ARE:
        return value
    if kind is float:
        return value if isfinite(value) else {"float": str(value)}
    if kind is tuple:
        return [_encode(each, other) for each in value]
    if kind is bytes:
        return {"bytes": b64encode(value).decode()}
    if kind in _COLLECTIONS.values():
        items = [_encode(each, other) for each in value]
        return {kind.__name__: items if kind is list else sorted(items, key=json.dumps)}
    if kind is dict:
        return {"dict": _encode(tuple(value.items()), other)}
    if isinstance(value, np.generic) and value.dtype.kind in "biufUS":
        return _encode(value.item(), other)
    if kind is np.ndarray and value.dtype.kind in "biufcU":
        packed = value.tobytes() if other is _description else zlib.compress(value.tobytes(), 1)
        return {"array": [value.dtype.str, list(value.shape), b64encode(packed).decode()]}
    name, parts = other(value)
    return {"record": [name, {key: _encode(each, other) for key, each in parts.items()}]}


def _record(value: Any) -> tuple[str, Mapping[str, Any]]:
    if type(value) not in _NAMES:
        raise NotSerialisableError(f"{type(value).__name__} is not marked as storable")
    if is_dataclass(value):
        return _NAMES[type(value)], _attributes(value, fields(value))
    return _NAMES[type(value)], value._asdict() if hasattr(value, "_asdict") else vars(value)


def _description(value: Any) -> tuple[str, Mapping[str, Any]]:
    if isinstance(value, partial):
        return "partial", {"of": value.func, "arguments": value.args, "keywords": value.keywords}
    if hasattr(value, "__qualname__"):
        return value.__qualname__, {}
    name = _NAMES.get(type(value), type(value).__name__)
    if hasattr(value, "given_params"):  # an algorithm, whose parameters may be any objects
        return name, value.given_params
    if is_dataclass(value):
        return name, _attributes(value, (each for each in fields(value) if each.compare))
    return (name, {"items": tuple(value)}) if isinstance(value, tuple) else _record(value)


def _attributes(value: Any, wanted: Iterable[Any]) -> dict[str, Any]:
    return {each.name: getattr(value, each.name) for each in wanted}


def _restored(kind: type, parts: dict[str, Any]) -> Any:
    if issubclass(kind, tuple):
        return kind(**parts)
    record: Any = object.__new__(kind)
    for name, part in parts.items():
        object.__setattr__(record, name, part)
    return record
