"""The keys of a bench's spec."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from gridbound.api import decompose
from gridbound.decomposition.algorithm import Algorithm
from gridbound.decomposition.parameters import call_text
from gridbound.instances.files.study_file import is_model
from gridbound.studies import Schema

MOST_RUNS = 1_000_000


def dotted(settings: Mapping[str, Any], lead: str = "") -> dict[str, Any]:
    """Flattens nested tables, so that `wind.bins = 3` does not replace the file's whole `wind`."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        is_table = isinstance(value, dict) and value
        flat |= dotted(value, f"{lead}{key}.") if is_table else {f"{lead}{key}": value}
    return flat


def listed(value: Any) -> Any:
    """Puts a single value into a list."""
    if is_model(value):
        return [value]
    return (
        [value]
        if isinstance(value, str | Path | Mapping | Algorithm) or hasattr(value, "study_objective")
        else value
    )


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    # A method with a grid is named by its points, which are compared once they are listed.
    named = (each for each in values if not getattr(each, "param_grid", None))
    names = [getattr(each, "label", getattr(each, "name", each)) for each in named]
    if len(set(names)) < len(names):
        raise ValueError("it names one twice")
    return values


def _seeds(value: Any) -> Any:
    if type(value) is int and not 1 <= value <= MOST_RUNS:
        raise ValueError(f"give a list, or a count from 1 to {MOST_RUNS:,}")
    return list(range(value)) if type(value) is int else value


def _method(value: Any) -> Any:
    if not isinstance(value, str | Algorithm):
        raise ValueError("give the name of a method")
    return value


def _instance(value: Any) -> Any:
    """A name or a path, a changed model of one, or a user's own model."""
    if isinstance(value, str | Path):
        return str(value)
    if is_model(value):
        return value if hasattr(value, "master_vars") else decompose(value)
    if not isinstance(getattr(value, "instance", None), str | Path):
        raise ValueError("give a name, a file, or a model from `formulate` or `decompose`")
    return value


def _grid(grid: dict[str, Any]) -> dict[str, Any]:
    """Flattens the keys of a grid. Its values stay as they are, since a range may be huge."""
    flat = dotted(grid)
    for key, values in flat.items():
        if not isinstance(values, list | tuple | range) and not getattr(values, "ndim", 0):
            raise ValueError(f"'{key}' is {values!r:.60}; give a list of the values to try")
        if not len(values[:1]):
            raise ValueError(f"'{key}' has no values")
        if len(values[MOST_RUNS:][:1]):
            raise ValueError(f"'{key}' has more values than the limit of {MOST_RUNS:,} runs")
    return flat


Grid = Annotated[dict[str, Any], AfterValidator(_grid)]
Text = Annotated[Any, AfterValidator(_instance)]
Seconds = Annotated[float, Field(gt=0, le=1e8, strict=True)]
Many = BeforeValidator(listed), Field(min_length=1), AfterValidator(_distinct)


class MethodKeys(Schema):
    """A method of a bench. In Python, `method` may be an algorithm."""

    method: Annotated[Any, AfterValidator(_method)]
    name: str | None = None
    params: dict[str, Any] = Field(default_factory=dict)
    settings: dict[str, Any] = Field(default_factory=dict)
    param_grid: Grid = Field(default_factory=dict)

    @property
    def label(self) -> str:
        """What the report calls it, apart from the values of a grid."""
        if self.name or isinstance(self.method, str):
            return self.name or call_text(self.method, self.params)
        return call_text(self.method.name, self.method.given_params | self.params)


Method = Annotated[
    MethodKeys,
    BeforeValidator(lambda each: {"method": each} if isinstance(each, str | Algorithm) else each),
]


class GroupKeys(Schema):
    """A group of a spec, which runs every combination of its choices."""

    study: str
    instances: Annotated[tuple[Text, ...], *Many]
    methods: Annotated[tuple[Method, ...], *Many]
    formulations: Annotated[tuple[str, ...], *Many] = ()
    solvers: Annotated[tuple[str, ...], *Many] = ("highs",)
    seeds: Annotated[
        tuple[Annotated[int, Field(ge=0, strict=True)], ...], BeforeValidator(_seeds), *Many[1:]
    ] = (0,)
    time_limit: Seconds | None = None
    max_evaluations: Annotated[int, Field(ge=1, strict=True)] | None = None
    timeout: Seconds | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    params: dict[str, Any] = Field(default_factory=dict)
    solver_options: dict[str, dict[str, bool | int | float | str]] = Field(default_factory=dict)
    label: str = ""
    target: Annotated[float, Field(strict=True)] | None = None
    target_gap: float = Field(default=1e-4, ge=0, le=1, strict=True)
    param_grid: Grid = Field(default_factory=dict)
    settings_grid: Grid = Field(default_factory=dict)
    subproblem_solvers: Annotated[tuple[str, ...], *Many] = ()

    def solver_pairs(self) -> list[tuple[str, str]]:
        """Each solver of the master with each solver of the subproblems."""
        return [
            (each, other) for each in self.solvers for other in self.subproblem_solvers or [each]
        ]
