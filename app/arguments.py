"""The arguments and options that several commands take."""

import runpy
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from gridbound.studies import InputError

Pairs = list[str] | None


def option(description: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=description, metavar=metavar, show_default=False)


def argument(description: str, metavar: str) -> Any:
    return typer.Argument(help=description, metavar=metavar)


_INSTANCE = "A bundled name, matpower:NAME, pglib:NAME, a MATPOWER file or a TOML study file."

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


def stem(instance: str) -> str:
    return Path(instance.rpartition(":")[2]).stem


def run_plugins(scripts: list[Path] | None) -> None:
    """Not as `__main__`, so that a script can keep its own use under that guard."""
    for script in scripts or ():
        if not script.is_file():
            raise InputError(f"{script}: no such script")
        sys.path.append(str(script.resolve().parent))
        with redirect_stdout(sys.stderr):
            runpy.run_path(str(script))
