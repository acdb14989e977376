"""Results, tables and benches in a notebook."""

import pickle
import re
import subprocess
import sys
from base64 import b64decode
from dataclasses import asdict, replace
from xml.etree import ElementTree

import pyomo.environ as pyo
import pytest
from benches import bench_of

import gridbound
from gridbound.instances.files.sources import starter
from gridbound.reports import charts
from gridbound.studies import Table


@pytest.fixture(scope="module")
def result():
    return gridbound.solve("dispatch", starter("dispatch"))


def figures_in(shown):
    """The text of each figure. It asserts that nothing in the HTML can reach another cell."""
    html = shown._repr_html_()
    (style,) = re.findall("(?s)<style>(.*?)</style>", html)
    selectors = [each for rule in re.findall(r"([^{}]+)\{", style) for each in rule.split(",")]
    assert {each.split()[0] for each in selectors} == {"div.gridbound-output"}
    assert not re.search(r" id=|<svg|<script", html)
    images = re.findall(r'src="data:image/svg\+xml;base64,(.*?)"', html)
    return [" ".join(ElementTree.fromstring(b64decode(each)).itertext()) for each in images]


def test_a_result_shows_its_answer_its_network_and_its_charts(result):
    network, prices, congestion = figures_in(replace(result, message="a copy keeps the network"))
    assert ("loading" in network, "energy" in prices, "rent" in congestion) == (True, True, True)
    assert f"{result.objective:,.4f}" in result._repr_html_()


def test_the_study_file_is_no_part_of_a_result(result):
    assert "study_file" not in {*result.to_dict(), *asdict(result)}
    copy = pickle.loads(pickle.dumps(result))
    assert (copy, copy.study_file) == (result, None)


def test_a_result_that_cannot_be_drawn_still_shows_its_tables(result, monkeypatch):
    monkeypatch.setattr(charts, "dispatch_charts", lambda _: 1 / 0)
    html = replace(result, study_file=None)._repr_html_()
    assert "cannot be drawn (ZeroDivisionError" in html
    assert "<th>lmp</th>" in html


def test_a_decomposed_model_shows_its_variables():
    model = pyo.ConcreteModel()
    model.build, model.flow = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(3, None))
    model.capacity = pyo.Constraint(expr=model.flow <= 5 * model.build)
    model.cost = pyo.Objective(expr=7 * model.build + model.flow)
    html = gridbound.decompose(model).solve("exact", workers=1)._repr_html_()
    assert all(each in html for each in ("10.0000", ">flow</td>"))
    assert "cannot be drawn" not in html


def test_a_long_table_is_cut_short_and_its_names_stay_text():
    table = Table(["name"], ({"name": f"<b>{number}"} for number in range(1000)))
    assert figures_in(table) == []
    assert re.findall(r"&lt;b&gt;(\d+)", table._repr_html_()) == [str(n) for n in range(20)]
    assert "1,000 rows" in table._repr_html_()
    assert "<th>name</th>" in Table(["name"])._repr_html_()


def test_a_bench_shows_its_report():
    bench = bench_of({"first": [1, 2], "second": [3, 4]})
    assert ["second" in each for each in figures_in(bench)] == [True, True]
    assert "<td>3.5</td>" in bench._repr_html_()


def test_a_result_that_is_read_back_displays_with_no_other_import():
    code = "import gridbound; assert gridbound.Result.renderer"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
