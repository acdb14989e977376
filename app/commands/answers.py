"""The commands around a run: init, check, report and convert."""

from pathlib import Path
from typing import Annotated, Any

import typer

import gridbound
from gridbound.commands import arguments as given
from gridbound.commands.arguments import argument, option
from gridbound.studies import InputError
from gridbound.terminal import printable, warn

_NETWORK = "A network's file, matpower:NAME, pglib:NAME or a bundled case. With none, an example."


def init(
    study: given.Study,
    network: Annotated[str | None, argument(_NETWORK, "[FILE]")] = None,
    out: Annotated[Path | None, option("By default NAME-STUDY.toml, here.", "FILE")] = None,
    force: given.Force = False,
) -> None:
    """Write a commented study file to edit."""
    from gridbound.output import refuse_existing, write_new

    if network and not out and network.lower().endswith(".toml"):
        out, network = Path(network), None  # no network is TOML, so this names what to write
    path = out or Path(f"{given.stem(network)}-{study}.toml" if network else f"{study}.toml")
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: the name of a study file must end in .toml")
    refuse_existing(path, force)
    write_new(path, gridbound.template(study, network, path.parent), force)
    typer.echo(printable(f"Wrote {path}. Edit it, then run: gridbound {study} {path}"))


@given.with_options_of("restore", "transfer")
def check(
    instance: given.Instance,
    answer: Annotated[Path, argument("A result, or an answer typed as JSON.", "RESULT.json")],
    overrides: given.Overrides = None,
    out: Annotated[Path | None, option("For the verdict and its report.", "FOLDER")] = None,
    force: given.Force = False,
    plugins: given.Plugins = None,
    as_json: given.Json = False,
    **own: Any,
) -> None:
    """Check an answer, and name each limit that it breaks."""
    given.run_plugins(plugins)
    settings = given.study_settings("restore", instance, overrides, own)
    result = gridbound.check(instance, answer, settings=settings, out=out, force=force)
    warn(result.warnings)
    given.show(result, as_json)
    raise typer.Exit(0 if result.has_answer else 1)


def report(
    result: Annotated[Path, argument("A result, or its folder.", "RESULT.json")],
    out: Annotated[Path | None, option("By default that of the result.", "FOLDER")] = None,
    instance: Annotated[
        str | None, option("For the network, if --out did not save it.", "X")
    ] = None,
    overrides: given.Overrides = None,
    force: given.Force = False,
) -> None:
    """Draw a result's tables, figures and report.html again."""
    settings = given.settings_of(overrides)
    warn(gridbound.report(result, out, instance=instance, settings=settings, force=force))
    folder = out or (result if result.is_dir() else result.parent)
    typer.echo(printable(f"The report is in {folder}."))


def convert(
    instance: given.Instance,
    out: Annotated[Path, argument("FILE.m or FILE.mat.", "OUT")],
    result: Annotated[Path | None, option("Apply its plan or switching.", "RESULT.json")] = None,
    stage: Annotated[int | None, option("Of a plan; the last with --result.", "N")] = None,
    overrides: given.Overrides = None,
    force: given.Force = False,
) -> None:
    """Write a network as MATPOWER: as it is, planned or switched."""
    from gridbound.output import refuse_existing

    refuse_existing(out, force)
    network = gridbound.read_network(
        instance, result, stage=stage, settings=given.settings_of(overrides)
    )
    # A MATPOWER case keeps what the studies leave out.
    warn(network.left_out if network.labels() else ())
    warn(gridbound.write_matpower(network, out))
    typer.echo(printable(f"Wrote {out}."))
