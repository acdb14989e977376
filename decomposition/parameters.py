"""Validates the parameters of an algorithm against their annotations, and describes them."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import lru_cache, partial
from math import isfinite
from typing import Annotated, Any, get_type_hints

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from ..instances.errors import InputError, suggest

Population = Annotated[int, Field(ge=2, le=100_000)]
Count = Annotated[int, Field(ge=1, le=10**9)]
Rate = Annotated[float, Field(ge=0, le=1)]
NonNegative = Annotated[float, Field(ge=0)]

_CONFIG = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)
_DEPTH = 3


def names_of(kind: type) -> list[str]:
    """The parameters of an algorithm's class, in their order."""
    return [each.name for each in fields(kind) if each.init] if is_dataclass(kind) else []


def unknown_parameter(method: str, key: str, known: Iterable[str]) -> InputError:
    known = list(known)
    if not known:
        return InputError(f"{method} takes no parameters, but got '{key}'")
    return InputError(
        f"{method} has no parameter '{key}'{suggest(key, known)}. It takes {', '.join(known)}"
    )


def validated(kind: Any, method: str, key: str, value: Any) -> Any:
    """The value as the parameter's annotation wants it. Raises InputError if it cannot be."""
    if (adapter := _adapter(kind, key)) is None:
        return value
    is_number = hasattr(value, "dtype") and getattr(value, "ndim", 1) == 0
    try:
        value = value.item() if is_number else value
        # Lax validation would take `true` for 1.
        return adapter.validate_python(value, strict=isinstance(value, bool) or None)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].replace("Input should", "it must")
        raise InputError(f"{method}: {key} = {value!r:.60}: {cause}") from None


@lru_cache(1000)
def _adapter(kind: type, key: str) -> TypeAdapter[Any] | None:
    """None where the annotation cannot be resolved, or is nothing that pydantic knows."""
    with suppress(Exception):
        return TypeAdapter(get_type_hints(kind, include_extras=True)[key], config=_CONFIG)
    return None


def described(value: Any, depth: int = _DEPTH) -> Any:
    """A parameter as JSON data that is the same in every process. A function becomes its name."""
    value = value.tolist() if hasattr(value, "dtype") else value
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if isfinite(value) else str(value)
    if isinstance(value, list | tuple):
        return [described(each, depth) for each in value]
    if isinstance(value, set | frozenset):
        return sorted((described(each, depth) for each in value), key=str)
    if isinstance(value, Mapping):
        return {str(key): described(each, depth) for key, each in value.items()}
    if isinstance(value, partial):
        return call_text(described(value.func), value.keywords, value.args, depth)
    if hasattr(value, "__qualname__"):
        return value.__qualname__
    own = {key: each for key, each in getattr(value, "__dict__", {}).items() if key[0] != "_"}
    return call_text(type(value).__name__, own if depth else {}, (), depth - 1)


def call_text(
    name: str, keywords: Mapping[str, Any], arguments: Iterable[Any] = (), depth: int = _DEPTH
) -> str:
    """Such as `ga(population=80)`, or the name alone if there is nothing to add."""
    parts = [str(described(each, depth)) for each in arguments]
    parts += [f"{key}={described(each, depth)}" for key, each in keywords.items()]
    return f"{name}({', '.join(parts)})" if parts else name
