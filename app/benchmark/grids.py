"""Grids of a method's parameters and of a study's keys: their points, and what is wrong in them."""

import json
from collections.abc import Iterator, Mapping
from contextlib import chdir
from dataclasses import dataclass, field
from itertools import product
from math import prod
from pkgutil import resolve_name
from typing import Any

from gridbound.benchmark.keys import GroupKeys, MethodKeys, dotted
from gridbound.decomposition.parameters import call_text, described
from gridbound.instances.files.study_file import is_model
from gridbound.studies import SOLVED, InputError, StudyFile, methods_of

_READERS = {
    "dispatch": "gridbound.instances.dispatch.dispatch_file:read_dispatch_case",
    "plan": "gridbound.instances.plan.planning_file:read_planning_case",
    "restore": "gridbound.instances.restore.restoration_file:read_restoration_case",
    "pickup": "gridbound.instances.pickup.pickup_file:read_pickup_case",
    "transfer": "gridbound.instances.transfer.transfer_file:read_transfer_case",
    "quake": "gridbound.instances.quake.quake_file:read_quake_case",
    "model": "gridbound.studies.model.reading:snapshot_of",
}


@dataclass(frozen=True)
class Point:
    """A point of a grid. Where there is no grid, it has no values."""

    of: str = ""
    """The name of the method or the instance that the grid varies."""
    values: Mapping[str, Any] = field(default_factory=dict)

    def columns(self, kind: str) -> dict[str, Any]:
        """Its values as columns such as `param_inertia`. A list or a table becomes JSON text."""
        return {f"{kind}_{key}": _column_value(each) for key, each in self.values.items()}


def _column_value(value: Any) -> Any:
    plain = described(value)
    return json.dumps(plain, ensure_ascii=False) if isinstance(plain, list | dict) else plain


def point_text(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={described(each)}" for key, each in values.items())


def size_of(grid: Mapping[str, Any]) -> int:
    return prod(map(len, grid.values()))


def points_of(grid: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Every combination of the values. The keys are sorted, so their order in a spec is free."""
    keys = sorted(grid)
    for values in product(*(_values(grid[key]) for key in keys)):
        yield dict(zip(keys, values, strict=True))


def _values(given: Any) -> list[Any]:
    return given.tolist() if hasattr(given, "tolist") else list(given)


def param_grid_of(group: GroupKeys, method: MethodKeys) -> dict[str, Any]:
    """The method's own grid, with the keys of the group's that the method does not set itself."""
    own = dotted(method.params) | getattr(method.method, "given_params", {})
    common = {key: values for key, values in group.param_grid.items() if key not in own}
    return common | method.param_grid


def methods_in(group: GroupKeys) -> Iterator[tuple[MethodKeys, Point]]:
    """Each method of the group at each point of its grid, under the name of that contender."""
    for method in group.methods:
        if not (grid := param_grid_of(group, method)):
            yield method, Point(method.label)
            continue
        for values in points_of(grid):
            params = dict(sorted((dotted(method.params) | values).items()))
            name = method.name and call_text(method.name, values)
            at_point = method.model_copy(update={"name": name, "params": params})
            yield at_point, Point(method.label, values)


def settings_in(group: GroupKeys) -> Iterator[tuple[GroupKeys, dict[str, Any]]]:
    """The group at each point of its `settings_grid`, with that point's values in its label."""
    if not group.settings_grid:
        yield group, {}
        return
    for values in points_of(group.settings_grid):
        label = ", ".join(filter(None, (group.label, point_text(values))))
        settings = dotted(group.settings) | dotted(values)
        yield group.model_copy(update={"label": label, "settings": settings}), values


def grid_problems(group: GroupKeys, own_keys: Mapping[str, Any]) -> Iterator[str]:
    """Values that repeat, and keys that are both fixed and varied.

    `own_keys` are those in the group's own table. Its grid may vary what the top of the spec fixes.
    """

    def fixed(name: str, grid: str) -> dict[str, Any]:
        return dotted((own_keys.get(name) or {}) if grid in own_keys else getattr(group, name))

    settings = fixed("settings", "settings_grid")
    for method in group.methods:
        settings |= dotted(method.settings)
        place = f"param_grid of {method.label}"
        yield from _clashes(place, method.param_grid, "params", dotted(method.params))
    yield from _clashes("param_grid", group.param_grid, "params", fixed("params", "param_grid"))
    yield from _clashes("settings_grid", group.settings_grid, "settings", settings)
    if group.settings_grid and group.target is not None:
        yield "settings_grid: each point is another problem, so they cannot share a 'target'"


def _clashes(
    place: str, grid: Mapping[str, Any], table: str, fixed: Mapping[str, Any]
) -> Iterator[str]:
    for key, values in grid.items():
        if key in fixed:
            yield f"{place}: '{key}' is also fixed in '{table}'; give it only once"
        seen: set[object] = set()
        for value in map(described, _values(values)):
            names = {str(value), value} if type(value) in (int, float) else {str(value)}
            if names & seen:
                yield f"{place}: '{key}' has the value {value!r:.60} twice"
                break
            seen |= names


def param_problems(group: GroupKeys) -> Iterator[str]:
    """Parameters that a method refuses. An unknown study or method is left to fail in its runs."""
    if group.study not in SOLVED:
        return
    for method, point in methods_in(group):
        if params := dotted(group.params) | dotted(method.params):
            methods, algorithm = methods_of(group.study), method.method
            if isinstance(algorithm, str):
                algorithm = methods.algorithms().get(algorithm)
            try:
                if algorithm is not None:
                    algorithm.with_params(params, methods.named)
            except InputError as error:
                yield f"param_grid: {error}" if point.values else str(error)


def settings_problems(group: GroupKeys, folder: str) -> Iterator[str]:
    """Values of the `settings_grid` that the study refuses.

    Each is read once, with the other keys at their first values. What is wrong even without the
    grid, such as a missing file, is left to fail in the runs.
    """
    if not group.settings_grid or group.study not in _READERS:
        return
    grid, common = group.settings_grid, dotted(group.settings)
    first = next(points_of(grid))
    others = [first | {key: each} for key in grid for each in _values(grid[key])[1:]]
    for instance in (each for each in group.instances if isinstance(each, str) or is_model(each)):
        known = set(_reading_problems(group.study, instance, common, folder))
        for values in (first, *others):
            for problem in _reading_problems(
                group.study, instance, common | dotted(values), folder
            ):
                if problem not in known:
                    known.add(problem)
                    yield f"settings_grid at {point_text(values)}: {problem}"


def _reading_problems(
    study: str, instance: Any, settings: dict[str, Any], folder: str
) -> list[str]:
    try:
        with chdir(folder):
            resolve_name(_READERS[study])(StudyFile(instance, settings, study))
    except InputError as error:
        return list(error.problems)
    return []
