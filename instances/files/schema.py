"""The base class of the study-file schemas, and readable messages for validation errors."""

import re
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Annotated, Any, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
)

from ..errors import suggest
from ..network.names import Kind, Names, is_digits
from .text import known_code_page

NonNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Voltage = Annotated[float, Field(ge=0, le=2)]
Identifier = Annotated[int, Field(gt=-(10**15), lt=10**15)]


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Lowercase = BeforeValidator(_lower)
"""Lower-cases a keyword, which a spreadsheet may have capitalised."""


def as_series(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split("/")]
    return value if hasattr(value, "__len__") else [value]


Series = Annotated[tuple[NonNegative, ...], BeforeValidator(as_series), Field(min_length=1)]
"""One number, a list of them, or `60/55/50` in a spreadsheet's cell."""


def as_list(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in re.split("[,/]", value)]
    values = value.tolist() if hasattr(value, "tolist") else value
    values = values if hasattr(values, "__len__") else [values]
    if any(isinstance(each, bool) for each in values):
        raise ValueError("true and false name nothing")
    return values


Numbers = Annotated[tuple[Identifier, ...], BeforeValidator(as_list)]
"""One bus or row, a list of them, `3,7` or, in a spreadsheet's cell, `3/7`."""


def _numbered(kind: Kind, follows_merge: bool = True) -> BeforeValidator:
    """Reads an element's name as its number. The context of the validation holds the names."""

    def number(value: Any, info: ValidationInfo) -> Any:
        return info.context.number(kind, value, follows_merge) if info.context else value

    return BeforeValidator(number)


Bus = Annotated[Identifier, _numbered("bus")]
"""A bus of the study's network, by number or by name."""
UnmergedBus = Annotated[Identifier, _numbered("bus", follows_merge=False)]
"""For a table of data by bus, where a bus that was merged into another cannot stand for it."""
Generator = Annotated[Identifier, _numbered("generator")]
Branch = Annotated[Identifier, _numbered("branch")]


def as_numbers(texts: list[Any]) -> list[Any]:
    """Reads parts of a text as numbers if all are digits. Beside a name, digits are a name too."""
    are_digits = all(isinstance(each, str) and is_digits(each) for each in texts)
    return list(map(int, texts)) if are_digits else texts


def as_elements(kind: Kind, value: Any, names: Names | None) -> Any:
    """Splits a list of elements such as `3,7`, unless it is one name with a comma or a slash."""
    if not isinstance(value, str):
        return as_list(value)
    is_one = names is not None and not is_digits(value) and names.knows(kind, value)
    return [value] if is_one else as_numbers(as_list(value))


def _listed(kind: Kind) -> BeforeValidator:
    return BeforeValidator(lambda value, info: as_elements(kind, value, info.context))


Buses = Annotated[tuple[Bus, ...], _listed("bus")]
Branches = Annotated[tuple[Branch, ...], _listed("branch")]
Generators = Annotated[tuple[Generator, ...], _listed("generator")]


def _as_name(value: Any) -> Any:
    """Normalises a name. A bus number is accepted, even if pandas has turned 5 into 5.0."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return str(value).removesuffix(".0")
    if not isinstance(value, str):
        return value
    name = " ".join(value.split())
    if re.search(r"[\x00-\x1f\x7f]", name):
        raise ValueError("a name cannot hold control characters")
    if name.casefold() in ("total", "totals", "sum", "合計"):
        raise ValueError("this looks like a row of totals; delete it, or give it another name")
    return name


Name = Annotated[str, Field(min_length=1), BeforeValidator(_as_name)]


class Schema(BaseModel):
    """The keys of a study file, or the columns of a table. An unknown one is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @classmethod
    def amounts(cls) -> list[str]:
        """Returns the keys that hold quantities, not names or lists of names."""
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        keys = cls.keys()
        return [key for key in keys if key not in fields or _is_amount(fields[key].annotation)]

    @classmethod
    def cosmetic_keys(cls) -> list[str]:
        """Returns the keys that no result depends on."""
        return []

    @classmethod
    def required_keys(cls) -> list[str]:
        return [
            field.alias or name for name, field in cls.model_fields.items() if field.is_required()
        ]


class StudyKeys(Schema):
    """The keys that every study file may contain."""

    description: str = ""
    code_page: Annotated[str, AfterValidator(known_code_page)] | None = None


class LoadKeys(Schema):
    """The key by which a study of one load level scales its load."""

    load_scale: NonNegative = 1


class Drawn(Schema):
    """A row with optional bus coordinates. They are validated only when a drawing is made."""

    x: Any = None
    y: Any = None
    longitude: Any = None
    latitude: Any = None

    @classmethod
    def cosmetic_keys(cls) -> list[str]:
        return Drawn.keys()


def _is_amount(kind: Any) -> bool:
    if get_origin(kind) is tuple:
        return _is_amount(part := get_args(kind)[0]) and int not in (part, *get_args(part))
    return kind in (int, float) or any(map(_is_amount, get_args(kind)))


def explain(error: ValidationError, schema: type[Schema]) -> Iterator[tuple[str, str]]:
    """Yields each validation error as (top-level key, message)."""
    explained = set()
    for detail in error.errors():
        path = [part for part in detail["loc"] if isinstance(part, str)]
        key = ".".join(path)
        if key in explained:  # a list with a bad item is also reported as too short
            continue
        explained.add(key)
        cause = detail["msg"].removeprefix("Value error, ")
        if detail["type"] == "extra_forbidden":
            message = f"unknown key '{key}'{suggest(key, _dotted_keys(schema))}"
        elif detail["type"] == "missing":
            message = f"'{key}' is missing"
        elif isinstance(detail["input"], dict) and detail["type"] == "value_error":
            message = f"{key}: {cause}" if key else cause
        else:
            message = f"{key} = {detail['input']!r:.60}: {cause[0].lower()}{cause[1:]}"
            message += _as_share(detail)
        yield (path[0] if path else ""), message


def _as_share(detail: Mapping[str, Any]) -> str:
    """Returns a hint for a share or probability that seems to be given as a percentage."""
    context, given = detail.get("ctx", {}), str(detail["input"]).strip()
    is_past_a_share = 0 < context.get("le", context.get("lt", 0)) <= 1
    has_percent_sign = detail["type"] == "float_parsing" and given.endswith("%")
    number = re.fullmatch(r"(\d+\.?\d*) ?%?", given)
    if not number or not (has_percent_sign or (is_past_a_share and 1 < float(number[1]) <= 100)):
        return ""
    return f"; for {float(number[1]):g}%, write {float(number[1]) / 100:g}"


def _dotted_keys(kind: Any) -> Iterator[str]:
    """Yields the dotted keys of a schema, or of those in a type such as `Schema | None`."""
    if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, Schema):
        for name, field in kind.model_fields.items():
            yield (key := field.alias or name)
            yield from (f"{key}.{inner}" for inner in _dotted_keys(field.annotation))
    for part in get_args(kind):
        yield from _dotted_keys(part)
