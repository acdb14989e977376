"""The arguments and options that several commands take, and how they print."""

import json
import re
import runpy
import sys
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout, suppress
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from gridbound import studies
from gridbound.studies import InputError
from gridbound.terminal import warn

Pairs = list[str] | None


def option(description: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=description, metavar=metavar, show_default=False)


def argument(description: str, metavar: str) -> Any:
    return typer.Argument(help=description, metavar=metavar)


_INSTANCE = "A bundled name, matpower:NAME, pglib:NAME, a network's file or a TOML study file."

Study = Annotated[str, argument("dispatch, plan, restore, pickup, transfer or quake.", "STUDY")]
Instance = Annotated[str, argument(_INSTANCE, "INSTANCE")]
Formulation = Annotated[str | None, option("How to write the model.", "NAME")]
Overrides = Annotated[Pairs, option("A study file's key.", "KEY=VALUE", "--set")]
Workers = Annotated[int | None, option("Processes; one a core by default.", "N")]
Scheduler = Annotated[str | None, option("A Dask scheduler.", "ADDRESS")]
Plugins = Annotated[list[Path] | None, option("A script to run first.", "FILE.py", "--plugin")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
Force = Annotated[bool, typer.Option("--force", help="Replace what an earlier run wrote.")]
Resume = Annotated[bool, typer.Option("--resume", help="Continue the run in --out.")]


def _keyword(name: str, kind: Any, described: Any) -> Parameter:
    annotation = Annotated[kind, described]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _flag(name: str, description: str) -> Parameter:
    return _keyword(
        name, bool | None, typer.Option(f"--{name.replace('_', '-')}", help=description)
    )


_HOURS = _keyword("hours", str | None, option("all, 1-168, or a table's file.", "WHICH"))
_REPRESENTATIVE = _keyword(
    "representative_hours", int | None, option("Hours to stand for all.", "N")
)
_OUTAGES = _keyword("outages", Pairs, option("none, all, connected or 3,7-9.", "WHICH"))
_TRIAL = [
    _keyword("damage", Path | None, option("A result of quake that kept its damage.", "FOLDER")),
    _keyword("trial", int | None, option("The trial of --damage to apply.", "N")),
]
# A study's own options. Each but those of a trial sets the key of its name.
_OWN_OPTIONS = {
    "dispatch": [
        _HOURS,
        _OUTAGES,
        _keyword("security", str | None, option("preventive (default) or corrective.", "KIND")),
        *_TRIAL,
    ],
    "plan": [
        _keyword("objective", str | None, option("investment (default) or total.", "KIND")),
        _HOURS,
        _REPRESENTATIVE,
        _keyword(
            "outages",
            Pairs,
            option("single (default), probability, none, all, connected or 3,7-9.", "WHICH"),
        ),
        _keyword("security", str | None, option("corrective (default) or preventive.", "KIND")),
        _keyword("budget", str | None, option("For building; 60/40 is by stage.", "COST")),
    ],
    "restore": [
        _keyword(
            "fault_branches",
            Pairs,
            option("A faulted branch, by row or name.", "ROW", "--fault-branch"),
        ),
        _keyword(
            "fault_buses",
            Pairs,
            option("A bus (also by name), bank or section.", "N", "--fault-bus"),
        ),
        _flag("all_faults", "Rank each fault."),
        _HOURS,
        _REPRESENTATIVE,
        *_TRIAL,
    ],
    "transfer": [
        _keyword(
            "pairs",
            Pairs,
            option(
                "Such as 2:21, area1:area2 or 1+2:7; add :MIN:MAX in MW.", "SOURCE:SINK", "--pair"
            ),
        ),
        _keyword("pair_count", int | None, option("Pairs to search for.", "N")),
        _keyword("tcsc", int | None, option("Devices to site.", "N")),
        _OUTAGES,
        _keyword("security", str | None, option("corrective (default) or preventive.", "KIND")),
        _keyword(
            "redispatch", str | None, option("free (default), or slack to hold outputs.", "KIND")
        ),
    ],
    "model": [
        _keyword("master", Pairs, option("Master variables; by default the integers.", "PATTERN")),
        _keyword("objectives", Pairs, option("Several give a front.", "NAME", "--objective")),
        _flag("describe", "Only show the split."),
    ],
    "quake": [
        _keyword("trials", int | None, option("Earthquakes to sample.", "N")),
        _keyword("precision", float | None, option("Stop within this share of the mean.", "X")),
        _flag("compare", "Compare the countermeasures."),
        _flag("rank", "Rank components by their share of the risk."),
        _keyword("budget", float | None, option("Choose the best retrofits for it.", "COST")),
        _flag("intact", "Only solve the undamaged network."),
        _flag("ablations", "As --intact, beside the published method and its parts."),
    ],
}
_OF_A_MODEL = {
    "instance": Annotated[
        str, argument("A Python file that builds a model, or LP or MPS.", "FILE")
    ],
    "overrides": Annotated[
        Pairs, option("An argument of its function build.", "KEY=VALUE", "--set")
    ],
}


def with_options_of(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Puts those studies' own options in place of a command's last parameter, `**own`."""

    def extend(command: Callable[..., None]) -> Callable[..., None]:
        *common, _ = signature(command).parameters.values()
        command.__annotations__ |= _OF_A_MODEL if names == ("model",) else {}
        own = (each for name in names for each in _OWN_OPTIONS.get(name, ()))
        command.__signature__ = Signature([*common, *own])  # type: ignore[attr-defined]
        return command

    return extend


def settings_of(overrides: Pairs, own: Mapping[str, Any] | None = None) -> dict[str, Any]:
    settings = dict(map(studies.parse_override, overrides or []))
    given = {key: each for key, each in (own or {}).items() if each or type(each) in (int, float)}
    for key in given.keys() & {"fault_branches", "fault_buses"}:
        with suppress(ValueError):  # digits are numbers, unless a name stands beside them
            given[key] = list(map(int, given[key]))
    if twice := given.keys() & settings.keys():
        raise InputError(f"{twice.pop()} is given both by its option and by --set")
    return settings | given


def study_settings(
    study: str, instance: str, overrides: Pairs, own: Mapping[str, Any]
) -> dict[str, Any]:
    """The settings of a command, with those that --damage and --trial stand for."""
    own = dict(own)
    damage, trial = own.pop("damage", None), own.pop("trial", None)
    settings = settings_of(overrides, own)
    if damage is None and trial is None:
        return settings
    if damage is None or trial is None:
        raise InputError("--damage and --trial go together: a result of quake, and a trial of it")
    settings, warnings = studies.trial_settings(study, instance, settings, damage, trial)
    warn(warnings)
    return settings


def show(result: "studies.Result", as_json: bool) -> None:
    from gridbound.reports.summary import print_summary

    if as_json:
        typer.echo(json.dumps(result.to_dict(), allow_nan=False))
    else:
        print_summary(result)


def show_table(name: str, table: "studies.Table", as_json: bool) -> None:
    from gridbound.reports.summary import print_table

    if as_json:
        typer.echo(json.dumps({name: table}))
    else:
        print_table(table)


def stem(instance: str) -> str:
    return Path(re.sub(r"^(matpower|pglib):", "", instance)).stem


def run_plugins(scripts: list[Path] | None) -> None:
    """Not as `__main__`, so that a script can keep its own use under that guard."""
    for script in scripts or ():
        if not script.is_file():
            raise InputError(f"{script}: no such script")
        sys.path.append(str(script.resolve().parent))
        with redirect_stdout(sys.stderr):
            runpy.run_path(str(script))
