"""Reads a bench's spec, and lists its runs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError

from gridbound.api import decompose
from gridbound.benchmark.isolation import BenchRun
from gridbound.decomposition.algorithm import Algorithm
from gridbound.decomposition.parameters import call_text
from gridbound.instances.files.study_file import is_model
from gridbound.studies import SOLVED, InputError, Schema, digest, explain, methods_of, read_toml

FORMAT_VERSION = 1

_BUNDLED = Path(__file__).parent
_MOST_RUNS = 1_000_000
_MEASURE_SECONDS = 60.0
# A check is never cut short, so a run may pass its limit by far and still end.
_OVERRUN_TIMES, _OVERRUN_SECONDS = 5, 120


def _listed(value: Any) -> Any:
    if is_model(value):
        return [value]
    return (
        [value]
        if isinstance(value, str | Path | Mapping | Algorithm) or hasattr(value, "study_objective")
        else value
    )


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    names = [getattr(each, "label", getattr(each, "name", each)) for each in values]
    if len(set(names)) < len(names):
        raise ValueError("it names one twice")
    return values


def _seeds(value: Any) -> Any:
    if type(value) is int and not 1 <= value <= _MOST_RUNS:
        raise ValueError(f"give a list, or a count from 1 to {_MOST_RUNS:,}")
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


Text = Annotated[Any, AfterValidator(_instance)]
Seconds = Annotated[float, Field(gt=0, le=1e8, strict=True)]
Many = BeforeValidator(_listed), Field(min_length=1), AfterValidator(_distinct)


class MethodKeys(Schema):
    """A method of a bench. In Python, `method` may be an algorithm."""

    method: Annotated[Any, AfterValidator(_method)]
    name: str | None = None
    params: dict[str, Any] = Field(default_factory=dict)
    settings: dict[str, Any] = Field(default_factory=dict)

    @property
    def label(self) -> str:
        if self.name or isinstance(self.method, str):
            return self.name or call_text(self.method, self.params)
        return call_text(self.method.name, self.method.given_params | self.params)


Method = Annotated[
    MethodKeys,
    BeforeValidator(lambda each: {"method": each} if isinstance(each, str | Algorithm) else each),
]


class GroupKeys(Schema):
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


@dataclass(frozen=True)
class Run:
    """`instance` and `method` are as the report calls them."""

    cell: BenchRun
    instance: str
    method: str
    group: GroupKeys
    plain: BenchRun
    """The instance with no method's settings, which its hash is of."""
    seed_index: int = 0
    """Where its seed stands in the group's list."""

    @property
    def problem(self) -> tuple[str, str]:
        return self.cell.study, self.instance


@dataclass(frozen=True)
class Spec:
    name: str
    runs: list[Run]
    measures: list[Run]
    """One for each instance and each formulation that is named for it."""


def read_spec(spec: str | Path | Mapping[str, Any]) -> Spec:
    """A file, the name of a bundled spec, or the keys themselves."""
    if isinstance(spec, Mapping):
        name, place, folder, keys = "bench", "the spec", Path(), dict(spec)
    else:
        bundled = {each.stem: each for each in _BUNDLED.glob("*.toml")}
        path = bundled.get(str(spec), Path(spec).expanduser())
        name, place, folder, keys = path.stem, str(spec), path.parent, read_toml(path)
    if (version := keys.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"{place}: format_version is {version!r}; this release reads {FORMAT_VERSION}"
        )
    groups, start = _groups(keys, place), str(folder.resolve())
    if (count := sum(map(_count, groups))) > _MOST_RUNS:
        raise InputError(f"{place}: {count:,} runs pass the limit of {_MOST_RUNS:,}")
    runs = [run for group in groups for run in _runs(group, start)]
    _require_comparable(runs, place)
    measures = {(*run.problem, run.method): run for g in groups for run in _measures(g, start)}
    return Spec(name, runs, list(measures.values()))


def _groups(keys: dict[str, Any], place: str) -> list[GroupKeys]:
    """Keys at the top hold for each group that does not give its own."""
    has_groups, rows = "groups" in keys, _listed(keys.pop("groups", [{}]))
    if not rows or not isinstance(rows, list) or not all(isinstance(each, dict) for each in rows):
        raise InputError(f"{place}: 'groups' must be a list of tables, each under [[groups]]")
    groups, problems = [], []
    for number, row in enumerate(rows, 1):
        own = f"{place}, group {number}" if has_groups else place
        try:
            group = GroupKeys.model_validate(keys | row | _merged_settings(keys, row))
        except ValidationError as error:
            for key, cause in explain(error, GroupKeys):
                problems.append(f"{place if key in keys and key not in row else own}: {cause}")
            continue
        if group.time_limit is None and group.max_evaluations is None:
            problems.append(f"{own}: give the budget of a run, as time_limit or max_evaluations")
        problems += [f"{own}: {each}" for each in _bad_params(group)]
        groups.append(group)
    used = {solver for group in groups for solver in group.solvers}
    for name in {name for group in groups for name in group.solver_options} - used:
        problems.append(f"{place}: there are solver_options for {name}, which is in no 'solvers'")
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return groups


def _bad_params(group: GroupKeys) -> Iterator[str]:
    """An unknown study or method is left to its runs, which then fail."""
    for each in group.methods if group.study in SOLVED else ():
        if params := _dotted(group.params) | _dotted(each.params):
            methods = methods_of(group.study)
            algorithm = (
                methods.algorithms().get(each.method)
                if isinstance(each.method, str)
                else each.method
            )
            try:
                if algorithm is not None:
                    algorithm.with_params(params, methods.named)
            except InputError as error:
                yield str(error)


def _merged_settings(keys: dict[str, Any], row: dict[str, Any]) -> dict[str, Any]:
    common, own = keys.get("settings"), row.get("settings")
    return {"settings": common | own} if isinstance(common, dict) and isinstance(own, dict) else {}


def _count(group: GroupKeys) -> int:
    choices = len(group.instances) * len(group.methods) * (len(group.formulations) or 1)
    return choices * len(group.solvers) * len(group.seeds)


def _runs(group: GroupKeys, folder: str) -> Iterator[Run]:
    limit = group.time_limit
    most_seconds = group.timeout or (limit and _OVERRUN_TIMES * limit + _OVERRUN_SECONDS)
    choices = group.instances, group.methods, group.formulations or [None], group.solvers
    for instance, method, formulation, solver, (index, seed) in product(
        *choices, enumerate(group.seeds)
    ):
        options: dict[str, Any] = {
            "method": method.method,
            "formulation": formulation,
            "solver": solver,
        }
        options |= {"solver_options": group.solver_options.get(solver, {}), "seed": seed}
        options |= {"time_limit": limit, "max_evaluations": group.max_evaluations}
        # Only where there are any, so that a released checkpoint knows the same runs.
        options |= (
            {"params": own} if (own := _dotted(group.params) | _dotted(method.params)) else {}
        )
        source, common = instance, _dotted(group.settings)
        if not (isinstance(instance, str) or is_model(instance)):
            options |= instance.options_for(
                group.study, formulation, common | _dotted(method.settings)
            )
            source, common = str(instance.instance), instance.settings | common
        settings = common | _dotted(method.settings)
        name = f"{group.study} {_name(group, instance)}, {method.label}"
        cell = BenchRun(name, group.study, source, settings, options, folder, most_seconds)
        plain = replace(cell, settings=common)
        yield Run(cell, _name(group, instance), method.label, group, plain, index)


def _measures(group: GroupKeys, folder: str) -> Iterator[Run]:
    named = (each for each in group.instances if isinstance(each, str) and not is_model(each))
    for instance, formulation in product(named, group.formulations):
        options = {"formulation": formulation, "time_limit": group.time_limit or _MEASURE_SECONDS}
        name = f"{group.study} {_name(group, instance)}"
        cell = BenchRun(
            name, group.study, instance, _dotted(group.settings), options, folder, group.timeout
        )
        yield Run(cell, _name(group, instance), formulation, group, cell)


def _name(group: GroupKeys, instance: Any) -> str:
    if is_model(instance) and not isinstance(instance, str):
        instance = instance.name
    elif not isinstance(instance, str):
        instance = (
            f"{instance.instance} changed {digest((instance.settings, instance.constraints()))[:6]}"
        )
    return f"{instance} ({group.label})" if group.label else instance


def _dotted(settings: Mapping[str, Any], lead: str = "") -> dict[str, Any]:
    """TOML makes a table of `wind.bins = 3`, which must not replace the file's whole `wind`."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        is_table = isinstance(value, dict) and value
        flat |= _dotted(value, f"{lead}{key}.") if is_table else {f"{lead}{key}": value}
    return flat


def _require_comparable(runs: list[Run], place: str) -> None:
    first: dict[tuple[str, str], GroupKeys] = {}
    seen = set()
    for run in runs:
        other, options = first.setdefault(run.problem, run.group), run.cell.options
        for key in ("time_limit", "max_evaluations", "settings", "target", "target_gap"):
            if other is not run.group and getattr(other, key) != getattr(run.group, key):
                raise InputError(
                    f"{place}: two groups differ in '{key}' for {run.instance}, so their runs "
                    "cannot be compared; give one of them a 'label'"
                )
        choices = (options[key] for key in ("formulation", "solver", "seed"))
        if (own := (run.problem, run.method, *choices)) in seen:
            raise InputError(f"{place}: two groups run {run.method} on {run.instance} alike")
        seen.add(own)
