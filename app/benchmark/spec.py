"""Reads a bench's spec, and lists its runs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gridbound.benchmark import grids
from gridbound.benchmark.grids import Point
from gridbound.benchmark.isolation import BenchRun
from gridbound.benchmark.keys import MOST_RUNS, GroupKeys, MethodKeys, dotted, listed
from gridbound.instances.errors import raise_if_any
from gridbound.instances.files.study_file import is_model
from gridbound.studies import InputError, digest, explain, read_toml

FORMAT_VERSION = 1

_BUNDLED = Path(__file__).parent
_MEASURE_SECONDS = 60.0
# A check is never cut short, so a run may pass its limit by far and still end.
_OVERRUN_TIMES, _OVERRUN_SECONDS = 5, 120


@dataclass(frozen=True)
class Run:
    """A benchmark run and its place in the spec. `instance` and `method` are the report's names."""

    cell: BenchRun
    instance: str
    method: str
    group: GroupKeys
    plain: BenchRun
    """The run without its method's settings. Its hash is that of the instance."""
    seed_index: int = 0
    """Where its seed stands in the group's list."""
    param_point: Point = field(default_factory=Point)
    settings_point: Point = field(default_factory=Point)

    @property
    def problem(self) -> tuple[str, str]:
        return self.cell.study, self.instance


@dataclass(frozen=True)
class Spec:
    """All that a bench has to run."""

    name: str
    runs: list[Run]
    measures: list[Run]
    """One for each instance and each formulation that is named for it."""


def read_spec(spec: str | Path | Mapping[str, Any]) -> Spec:
    """Reads a file, the name of a bundled spec, or the keys themselves."""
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
    start = str(folder.resolve())
    groups = _groups(keys, place, start)
    runs = [run for group in groups for run in _runs(group, start)]
    _require_comparable(runs, place)
    measures = {(*run.problem, run.method): run for g in groups for run in _measures(g, start)}
    return Spec(name, runs, list(measures.values()))


def _groups(keys: dict[str, Any], place: str, folder: str) -> list[GroupKeys]:
    """The validated groups. Keys at the top hold for each group that does not give its own."""
    has_groups, rows = "groups" in keys, listed(keys.pop("groups", [{}]))
    if not rows or not isinstance(rows, list) or not all(isinstance(each, dict) for each in rows):
        raise InputError(f"{place}: 'groups' must be a list of tables, each under [[groups]]")
    groups, problems, count = [], [], 0
    for number, row in enumerate(rows, 1):
        own = f"{place}, group {number}" if has_groups else place
        try:
            group = GroupKeys.model_validate(keys | row | _merged_settings(keys, row))
        except ValidationError as error:
            for key, cause in explain(error, GroupKeys):
                problems.append(f"{place if key in keys and key not in row else own}: {cause}")
            continue
        groups.append(group)
        count += _count(group)
        if count <= MOST_RUNS:  # the checks list the points of the grids
            problems += [f"{own}: {each}" for each in _problems(group, row, folder)]
    if count > MOST_RUNS:
        problems.append(f"{place}: {count:,} runs pass the limit of {MOST_RUNS:,}")
    used = {name for g in groups for name in (*g.solvers, *g.subproblem_solvers)}
    for name in {name for group in groups for name in group.solver_options} - used:
        problems.append(f"{place}: there are solver_options for {name}, which is in no 'solvers'")
    raise_if_any(list(dict.fromkeys(problems)))
    return groups


def _problems(group: GroupKeys, own_keys: Mapping[str, Any], folder: str) -> Iterator[str]:
    if group.time_limit is None and group.max_evaluations is None:
        yield "give the budget of a run, as time_limit or max_evaluations"
    yield from grids.grid_problems(group, own_keys)
    yield from grids.param_problems(group)
    yield from grids.settings_problems(group, folder)


def _merged_settings(keys: dict[str, Any], row: dict[str, Any]) -> dict[str, Any]:
    common, own = keys.get("settings"), row.get("settings")
    return {"settings": common | own} if isinstance(common, dict) and isinstance(own, dict) else {}


def _count(group: GroupKeys) -> int:
    instances = len(group.instances) * grids.size_of(group.settings_grid)
    methods = sum(grids.size_of(grids.param_grid_of(group, each)) for each in group.methods)
    choices = instances * methods * (len(group.formulations) or 1)
    return choices * len(group.solver_pairs()) * len(group.seeds)


def _instances(group: GroupKeys) -> Iterator[tuple[Any, GroupKeys, Point]]:
    """Each instance at each point of the `settings_grid`, with the group as it is there."""
    for instance, (at_point, values) in product(group.instances, grids.settings_in(group)):
        yield instance, at_point, Point(_name(group, instance), values)


def _runs(whole: GroupKeys, folder: str) -> Iterator[Run]:
    limit = whole.time_limit
    most_seconds = whole.timeout or (limit and _OVERRUN_TIMES * limit + _OVERRUN_SECONDS)
    for (instance, group, settings_point), (method, param_point) in product(
        _instances(whole), grids.methods_in(whole)
    ):
        name, label = _name(group, instance), method.label
        for formulation, solvers, (index, seed) in product(
            group.formulations or [None], group.solver_pairs(), enumerate(group.seeds)
        ):
            options = _options(group, method, formulation, solvers, seed)
            source, common = instance, dotted(group.settings)
            if not (isinstance(instance, str) or is_model(instance)):
                options |= instance.options_for(
                    group.study, formulation, common | dotted(method.settings)
                )
                source, common = str(instance.instance), instance.settings | common
            settings, title = common | dotted(method.settings), f"{group.study} {name}, {label}"
            job = BenchRun(title, group.study, source, settings, options, folder, most_seconds)
            plain = replace(job, settings=common)
            yield Run(job, name, label, group, plain, index, param_point, settings_point)


def _options(
    group: GroupKeys,
    method: MethodKeys,
    formulation: str | None,
    solvers: tuple[str, str],
    seed: int,
) -> dict[str, Any]:
    """Keywords for Options. A checkpoint knows a run by them, in this order."""
    solver, of_subproblems = solvers
    options = {"method": method.method, "formulation": formulation, "solver": solver}
    options |= {"solver_options": group.solver_options.get(solver, {}), "seed": seed}
    options |= {"time_limit": group.time_limit, "max_evaluations": group.max_evaluations}
    # Only where there are any, so that a released checkpoint knows the same runs.
    if params := dotted(group.params) | dotted(method.params):
        options["params"] = params
    if of_subproblems != solver:
        options["subproblem_solver"] = of_subproblems
        options["subproblem_solver_options"] = group.solver_options.get(of_subproblems, {})
    return options


def _measures(whole: GroupKeys, folder: str) -> Iterator[Run]:
    for (instance, group, point), formulation in product(_instances(whole), whole.formulations):
        if not isinstance(instance, str) or is_model(instance):
            continue
        options = {"formulation": formulation, "time_limit": group.time_limit or _MEASURE_SECONDS}
        name, settings = _name(group, instance), dotted(group.settings)
        title = f"{group.study} {name}"
        job = BenchRun(title, group.study, instance, settings, options, folder, group.timeout)
        yield Run(job, name, formulation, group, job, settings_point=point)


def _name(group: GroupKeys, instance: Any) -> str:
    if is_model(instance) and not isinstance(instance, str):
        instance = instance.name
    elif not isinstance(instance, str):
        instance = (
            f"{instance.instance} changed {digest((instance.settings, instance.constraints()))[:6]}"
        )
    return f"{instance} ({group.label})" if group.label else instance


def _require_comparable(runs: list[Run], place: str) -> None:
    first: dict[tuple[str, str], GroupKeys] = {}
    seen: dict[tuple[Any, ...], GroupKeys] = {}
    for run in runs:
        other, options = first.setdefault(run.problem, run.group), run.cell.options
        for key in ("time_limit", "max_evaluations", "settings", "target", "target_gap"):
            if other is not run.group and getattr(other, key) != getattr(run.group, key):
                raise InputError(
                    f"{place}: two groups differ in '{key}' for {run.instance}, so their runs "
                    "cannot be compared; give one of them a 'label'"
                )
        choices = options["formulation"], run.cell.solver, options["seed"]
        if (own := (run.problem, run.method, *choices)) in seen:
            who = "two methods of a group" if seen[own] is run.group else "two groups"
            raise InputError(f"{place}: {who} run {run.method} on {run.instance} alike")
        seen[own] = run.group
