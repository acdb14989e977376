import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import gridbound
from gridbound.instances.files.sources import starter
from gridbound.reports.layout import positions

NAMES = ["<script>alert(1)</script>", "=1+$x$ [red]", "病院 & \u202eb\x9b"]
NAMED = {f"loads.{at}.name": name for at, name in enumerate(NAMES, 1)}
RUNS = {
    "dispatch": ({}, {"network", "prices", "congestion"}),
    "plan": ({"method": "nsga2", "max_evaluations": 30}, {"network", "front"}),
    "restore": ({}, {"network"}),
    "pickup": ({"settings": NAMED}, {"timeline"}),
    "transfer": ({"settings": {"outages": "4"}}, {"network", "outages"}),
    "quake": ({"settings": {"trials": 200, "rank": True}}, {"network", "risk", "ranking"}),
}
# Put into a copy of the page, to write down what the browser made of it.
PROBE = """<script>onload = () => document.body.textContent = JSON.stringify({
  text: document.body.innerText, scripts: document.scripts.length,
  loaded: performance.getEntriesByType("resource").length,
  overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  verdict: document.getElementById("verdict").getBoundingClientRect().bottom,
  figures: Object.fromEntries([...document.querySelectorAll("figure")].map(
    each => [each.id, each.querySelector("svg").getBoundingClientRect().height])),
  broken: [...document.querySelectorAll("use")].filter(
    each => !document.querySelector(each.href.baseVal)).length,
})</script>"""


def in_browser(page):
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    text = re.sub("<meta http-equiv[^>]*>", "", page.read_text("utf-8"))
    (probed := page.with_name("probed.html")).write_text(text + PROBE, "utf-8")
    flags = "--headless --disable-gpu --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --disable-quic --window-size=800,600 --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        chromium,
        *flags.split(),
        f"--user-data-dir={page.parent / 'profile'}",
        probed.as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    return json.loads(html.unescape(re.search("(?s)<body>(.*)</body>", dom)[1]))


def diagram_of(folder):
    return json.loads((folder / "result.json").read_text())["diagram"]


@pytest.mark.parametrize("study", RUNS)
def test_each_report_shows_its_verdict_and_figures_in_a_browser(study, tmp_path):
    options, figures = RUNS[study]
    result = gridbound.solve(study, starter(study), workers=1, out=tmp_path, **options)
    for name in figures:
        assert ElementTree.parse(tmp_path / f"{name}.svg").getroot().tag.endswith("svg")
        pdf = (tmp_path / f"{name}.pdf").read_bytes()
        assert (pdf[:4], b"/Type3" in pdf) == (b"%PDF", False)
    assert not re.search(r'(src|href)="(?!#|data:)', (tmp_path / "report.html").read_text("utf-8"))
    seen = in_browser(tmp_path / "report.html")
    assert re.match(
        rf"(?s){study} {study}\s+Answer\s+{result.objective:,.4f}.*?Check\s+passed.*?Gap",
        seen["text"],
    )
    assert seen["figures"].keys() - {"progress"} == figures
    assert min(seen["figures"].values()) > 100
    assert (seen["scripts"], seen["loaded"], seen["broken"], seen["overflow"]) == (1, 0, 0, 0)
    assert seen["verdict"] < 400
    assert (NAMES[0] in seen["text"]) == (study == "pickup")


def test_names_stay_text_everywhere(run, tmp_path):
    settings = " ".join(f"--set '{key}={name}'" for key, name in NAMED.items())
    status, out, _ = run(f"pickup {starter('pickup')} {settings} --out saved")
    shown = [*NAMES[:2], r"病院 & \u202eb\x9b"]
    assert (status, all(name in out for name in shown)) == (0, True)
    assert set(shown) <= set(ElementTree.parse("saved/timeline.svg").getroot().itertext())
    assert set(pd.read_csv("saved/schedule.csv").load) == {NAMES[0], f"'{NAMES[1]}", NAMES[2]}
    assert Path("saved/schedule.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert "\x1b" not in run("pickup nara4 --set 'policy=\x1b[2J'")[2]


def test_a_report_is_drawn_again_alike_and_replaces_only_its_own(run):
    assert run("dispatch triangle.m --out saved")[0] == 0
    first = {path: path.read_bytes() for path in Path("saved").iterdir()}
    Path("triangle.m").unlink()
    Path("saved/prices.pdf").unlink()
    Path("saved/report.html").write_text("stale")
    assert run("report saved/result.json")[0] == 0
    assert {path: path.read_bytes() for path in Path("saved").iterdir()} == first
    Path("report.html").write_text("mine")
    assert (run("report saved --out .")[0], Path("report.html").read_text()) == (2, "mine")


def test_a_result_without_the_keys_of_a_report_opens_whole(run):
    """This file of format 1 has no `settings`, `layouts` or `diagram`."""
    shutil.copy(Path(__file__).parents[1] / "support/result_1.json", "result.json")
    status, _, err = run("report result.json")
    assert (status, "--instance" in err, Path("network.svg").exists()) == (0, True, False)
    assert pd.read_csv("buses.csv").lmp.tolist() == pytest.approx([10, 30, 50])
    assert run("check triangle.m result.json")[0] == 0
    assert run("report result.json --instance triangle.m --force")[0] == 0
    assert Path("network.svg").exists()
    Path("typed.json").write_text('{"study": "plan", "build": []}')
    assert "not a whole result" in run("report typed.json")[2]


def test_the_picture_has_what_the_plan_builds_and_retires_at_the_given_places(tmp_path):
    plan = {
        "build": [{"from": 1, "to": 4, "stage": 2}],
        "retire": [{"from": 2, "to": 3, "stage": 2}],
    }
    (tmp_path / "places.csv").write_text("Bus;X;Y;note\n1;0;0;\n2;1,5;0;\n3;0;2;hill\n")
    settings = {"coordinates": tmp_path / "places.csv", "buses.2.x": 7, "buses.2.y": 7}
    gridbound.check(starter("plan"), plan, settings=settings, out=tmp_path)
    diagram = diagram_of(tmp_path)
    assert (diagram["x"], diagram["y"]) == ([0, 1.5, 0, None], [0, 0, 2, None])
    first, second = diagram["views"]
    assert (first["states"], second["states"]) == (
        ["in"] * 4,
        ["in", "in", "retired", "in", "built"],
    )
    assert (first["flow"][3], first["loading"][3]) == (30, 0.6)


def test_a_grid_is_laid_out_as_a_grid():
    for side in (5, 25):
        at = np.arange(side**2).reshape(side, side)
        start, end = np.append(at[:-1], at[:, :-1]), np.append(at[1:], at[:, 1:])
        points, true = positions(side**2, start, end), np.column_stack(np.divmod(at.ravel(), side))
        assert np.corrcoef(pdist(points), pdist(true))[0, 1] > 0.99


@given(st.integers(1, 12), st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11))))
def test_no_two_buses_of_any_network_share_a_place(count, lines):
    ends = np.array([each for each in lines if max(each) < count and each[0] != each[1]], dtype=int)
    assert pdist(positions(count, *ends.reshape(-1, 2).T)).min(initial=1) > 0.3
