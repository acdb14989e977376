"""A bench's report, as Markdown, HTML and LaTeX."""

import json
import re
import shutil
import subprocess
from dataclasses import replace
from html import escape

import pytest
from benches import bench_of, made_up
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from gridbound.benchmark.report.content import report_of
from gridbound.benchmark.report.figures import convergence_svg, profiles_svg
from gridbound.reports.document import Document, Paragraph, TextTable
from gridbound.reports.latex import escaped, table_text
from gridbound.reports.markdown import markdown_of

NAMES = [
    "[a] 50% & $x$ #1 {b}",
    r"*\input{x} ~^ <script>|",
    'Moré--"λ" 病院',
    "_" + "a/long/path" * 12,
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Of a bench with awkward names, both grids, a failure, and tables longer than a page."""
    methods = [{"method": "ga", "name": name} for name in NAMES]
    methods += [{"method": "pso", "param_grid": {"population": [4, 5, 6]}}, "fails"]
    keys = {"methods": methods, "seeds": 2, "settings_grid": {"compare": [True, False]}}

    def found(run):
        if run.method == "fails":
            return {"objective": None, "message": "a very long cause " * 40}
        return -1e7 * len(run.method) - run.cell.options["seed"]

    bench = replace(made_up(keys, found, unit="M$"), name=NAMES[0], warnings=(NAMES[1],))
    bench.write(path := tmp_path_factory.mktemp("report"))
    return path


def output_of(*command, cwd):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    return done.stdout


def compiled(folder, name):
    output_of("pdflatex", "-interaction=nonstopmode", "-halt-on-error", f"{name}.tex", cwd=folder)
    log = (folder / f"{name}.log").read_text(errors="replace")
    assert re.findall("Overfull.*|Float too large.*|Missing character.*", log) == []
    return output_of("pdftotext", "-layout", f"{name}.pdf", "-", cwd=folder)


def test_the_latex_compiles_fits_the_page_and_prints_each_name(folder):
    text = compiled(folder, "report")
    assert all(each in text for each in (NAMES[0], r"*\input{x}", "<script>|", "[U+75C5]"))
    assert "Continued from the table before" in text
    assert "Type 3" not in output_of("pdffonts", "report.pdf", cwd=folder)


def test_a_table_needs_only_two_packages_and_fits_a_column(folder):
    inputs = "".join(rf"\input{{table-{name}}}" for name in ("results", "effort", "ranks"))
    (folder / "paper.tex").write_text(
        r"\documentclass[twocolumn]{article}\usepackage{booktabs,graphicx}"
        rf"\begin{{document}}See table \ref{{tab:results}}.{inputs}\end{{document}}"
    )
    assert "pso(population=5)" in compiled(folder, "paper")


def test_the_page_is_offline_and_holds_every_figure(folder):
    page = (folder / "report.html").read_text("utf-8")
    assert not re.search(r'<script|(src|href)="(?!#|data:)', page)
    assert all(escape(name) in page for name in NAMES)
    ids = re.findall(r' id="([^"]*)"', page)
    assert len(ids) == len(set(ids))
    figures = re.findall('<figure id="(.*?)"', page)
    assert figures == ["tuning", "sensitivity", "ranks", "convergence", "profiles"]
    markdown = (folder / "report.md").read_text("utf-8")
    assert re.findall(r"!\[.*\]\((.*)\.svg\)", markdown) == figures
    for name in figures:
        pdf = (folder / f"{name}.pdf").read_bytes()
        assert (pdf[:4], b"/Type3" in pdf) == (b"%PDF", False)


PRINTABLE = st.text(st.characters(min_codepoint=33, max_codepoint=126), min_size=1, max_size=12)


@given(PRINTABLE)
def test_markdown_shows_any_name_as_it_is(name):
    table = TextTable("t", "caption", ["name"], [[name]])
    markdown = markdown_of(Document("title", [Paragraph(f"see {name}"), table]))
    html = MarkdownIt().enable(["table", "strikethrough"]).render(markdown)
    shown = escape(name).replace("&#x27;", "'")
    assert f"<p>see {shown}</p>" in html
    assert f">{shown}</td>" in html


@given(st.text())
def test_escaped_latex_is_ascii_with_balanced_braces(name):
    bare = re.sub(r"\\[^a-zA-Z]", "", text := escaped(name))
    assert text.isascii()
    assert bare.count("{") == bare.count("}")
    assert not set(bare.replace(r"{^\circ}", "")) & set("#$%&_~^\n")


def test_a_long_table_says_that_it_is_cut_and_keeps_its_rows_across_pages():
    table = TextTable.of("t", "Rows.", ({"row": f"r{n}", "empty": None} for n in range(600)))
    assert (table.columns, table.caption) == (["row"], "Rows. These are the first 500 of 600 rows.")
    assert re.findall(r"(?m)^r(\d+) ", table_text(table)) == [str(n) for n in range(500)]


def test_a_users_files_are_kept_and_stale_ones_of_the_bench_go(tmp_path):
    for name in ("report.tex", "summary.csv", "convergence.pdf"):
        (tmp_path / name).write_text("mine")
    warnings = bench_of({"a": [1], "b": [None]}).write(tmp_path)
    assert len(warnings) == 3
    assert (tmp_path / "table-failures.tex").exists()
    bench_of({"a": [1]}).write(tmp_path)
    assert not (tmp_path / "table-failures.tex").exists()
    assert "{bench-convergence.pdf}" in (tmp_path / "bench-report.tex").read_text()
    listed = json.loads((tmp_path / "bench.json").read_text())["files"]
    others = [each for each in tmp_path.iterdir() if each.name not in (*listed, "bench.json")]
    assert [each.read_text() for each in others] == ["mine"] * 3


def test_the_released_functions_still_give_text():
    bench = bench_of({"first": [1], "second": [2]})
    assert "| second |" in report_of("x", bench.environment, bench.named_tables, ())
    assert all("second" in svg(bench.contests) for svg in (convergence_svg, profiles_svg))
