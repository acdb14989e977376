"""Reads one trial back from a result that kept its damage, for another study to take."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from ...instances.errors import InputError
from ...instances.files.sources import read_json
from ...instances.files.study_file import Instance, StudyFile
from ...instances.quake.damage_settings import ElementKind, ElementOutage, settings_after
from ..core.large_tables import read_large_tables
from ..core.result import Result


def trial_settings(
    study: str,
    instance: Instance,
    settings: Mapping[str, Any],
    result: Result | str | Path,
    trial: int,
) -> tuple[dict[str, Any], list[str]]:
    """Returns the `settings` with the outages of this trial, counted from 1, and any warnings."""
    label, solution, table = _opened(result)
    kept = solution.get("trials_kept")
    if table is None or not isinstance(kept, int):
        raise InputError(f'{label}: holds no damage; run quake with keep_trials = "damage"')
    if isinstance(trial, bool) or trial not in range(1, kept + 1):
        raise InputError(f"{label}: holds the damage of trials 1 to {kept}, and not of {trial!r}")
    labels = {
        (row["kind"], row["number"]): row["name"] for row in solution.get("element_names", ())
    }
    try:
        outages = [_outage(row) for row in table[table.index == trial].to_dict("records")]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{label}: trial {trial} of 'outages' cannot be read: {error}") from None
    named = [each._replace(label=labels.get((each.kind, each.number))) for each in outages]
    file = StudyFile(instance, settings, study)
    return {**settings, **settings_after(study, file, named)}, file.warnings


def _opened(result: Result | str | Path) -> tuple[str, dict[str, Any], pd.DataFrame | None]:
    """Returns what messages call the result, its solution, and its table of outages."""
    if isinstance(result, Result):
        return "the result", result.solution, result.large_tables.get("outages")
    path = Path(result) / "result.json" if Path(result).is_dir() else Path(result)
    if not isinstance(content := read_json(path), dict):
        raise InputError(f"{path}: is no result of quake")
    wanted = [name for name in content.get("large_tables", ()) if name == "outages"]
    tables = read_large_tables({**content, "large_tables": wanted}, path.parent)
    return str(path), content.get("solution", {}), tables.get("outages")


def _outage(row: dict[Any, Any]) -> ElementOutage:
    element, share = row["element"], float(row["left_share"])
    if element not in get_args(ElementKind) or not 0 <= share <= 1:
        raise ValueError(f"no element is a '{element}' with a left_share of {share:g}")
    to = None if pd.isna(row["to"]) else int(row["to"])
    return ElementOutage(element, int(row["number"]), int(row["bus"]), to, share)
