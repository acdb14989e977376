"""Writes the files of a bench."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridbound.output import as_csv, free_name, listed_files, write_new
from gridbound.reports import latex, markup
from gridbound.reports.markdown import markdown_of
from gridbound.reports.style import figure_files, styled

if TYPE_CHECKING:
    from gridbound.benchmark.result import Bench

_INDEX = "bench.json"


def _write_index(folder: Path, content: Mapping[str, Any], files: set[str]) -> None:
    """Writes bench.json. It lists the bench's own files, which a later bench may replace."""
    text = json.dumps({**content, "files": sorted(files)}, indent=1, allow_nan=False)
    write_new(folder / _INDEX, f"{text}\n", force=True)


def write_files(folder: Path, bench: "Bench", reserved: set[str]) -> list[str]:
    """Writes the tables and then the report, and returns warnings.

    It replaces only the `reserved` files and those that bench.json lists.
    """
    earlier, warnings = listed_files(folder / _INDEX), list[str]()
    tables = {f"{name}.csv": each for name, each in bench.named_tables.items() if each}
    # These two come first, so that no failure in the report can lose the results.
    write_new(folder / "runs.csv", as_csv(bench.named_tables["runs"]), force=True)
    _write_index(folder, content := bench.to_dict(), earlier)
    tables.pop("runs.csv", None)
    document = bench.document()
    wanted = [
        *(*tables, "report.md", "report.html", latex.MAIN_FILE),
        *map(latex.table_file, document.tables),
        *(f"{each.name}.{kind}" for each in document.drawings for kind in ("svg", "pdf")),
    ]
    names = {
        each: free_name(folder / each, earlier | reserved, "bench", warnings) for each in wanted
    }
    own = {"runs.csv", *names.values()}
    for stale in folder.iterdir():
        if stale.name in earlier - own - {_INDEX, "checkpoint.jsonl"} and stale.is_file():
            stale.unlink()
    _write_index(folder, content, own)

    def write(files: Mapping[str, str | bytes]) -> None:
        for name, each in files.items():
            write_new(folder / names[name], each, force=True)

    write({name: as_csv(each) for name, each in tables.items()})
    write({"report.md": markdown_of(document, names.__getitem__)})
    write(latex.latex_files(document, names.__getitem__))
    figures = {}
    for drawing in document.drawings:
        with styled():
            write(files := figure_files(drawing.name, drawing.draw(), warnings))
        svg = files[f"{drawing.name}.svg"].decode()
        figures[drawing.name] = markup.inline_figure(drawing.name, drawing.caption, svg)
    parts = markup.document_parts(document, figures)
    write({"report.html": markup.whole_page(document.title, parts)})
    return warnings
