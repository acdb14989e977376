"""The docs' examples run, and they name every key."""

import re
import shutil
import tomllib

import pytest
from public_data import MATPOWER, ROOT

import gridbound
from gridbound.benchmark import spec
from gridbound.instances.dispatch import dispatch_file
from gridbound.instances.files.schema import Schema
from gridbound.instances.network import ac_tables, network_file
from gridbound.instances.operation import devices_file, hours_file
from gridbound.instances.pickup import loads, pickup_file, units
from gridbound.instances.plan import classic, front_file, planning_file, wind
from gridbound.instances.plan.reading import requirements
from gridbound.instances.quake import (
    fragility_file,
    hazard,
    layout_file,
    measure_file,
    quake_file,
    site_file,
)
from gridbound.instances.registry import Registry
from gridbound.instances.restore import bus_feeder, restoration_file, section_file
from gridbound.instances.transfer import groups, pairs, transfer_file

PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
SCRIPTS = [
    pytest.param(blocks, id=path.stem)
    for path, text in sorted(PAGES.items())
    if (blocks := re.findall(r"(?s)```python\n(.*?)```", text))
]
FILES = [
    pytest.param(code, id=path.stem)
    for path, text in sorted(PAGES.items())
    for code in re.findall(r"(?s)```toml\n(.*?)```", text)
]
ERRORS = [
    pair
    for text in PAGES.values()
    for pair in re.findall(r"```console\n\$ gridbound (.*)\n(error: .*\n)```", text)
]
COMMANDS = [
    pytest.param(re.findall(r"(?m)^gridbound (.*?)(?: +#.*)?$", code), id=path.stem)
    for path, text in sorted(PAGES.items())
    for code in re.findall(r"(?s)```sh\n(.*?)```", text)
]
BUDGETS = dict.fromkeys(("plan", "pickup", "transfer", "quake"), "--time-limit 0.2 --workers 1")
BUDGETS["restore"] = "--time-limit 1 --workers 1"


@pytest.fixture(autouse=True)
def _own_registries():
    """What a page registers does not reach another test."""
    before = {home: set(each.added) for home, each in Registry.shared.items()}
    yield
    for home, each in Registry.shared.items():
        for name in each.added.keys() - before.get(home, set()):
            del each.added[name], each._entries[name]


@pytest.mark.parametrize("blocks", SCRIPTS)
def test_the_python_of_a_page_runs(blocks, tmp_path, monkeypatch):
    """Its blocks run in order, as the cells of a notebook do."""
    shutil.copy(ROOT / "examples/triangle.m", tmp_path)
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for code in blocks:
        exec(code, names)


@pytest.mark.parametrize("page", ["tutorial", "decompose"])
def test_a_decomposed_model_prints_what_is_shown(page, capsys, tmp_path, monkeypatch):
    """The bench is left out, since its heuristics' rows depend on the libraries' versions."""
    monkeypatch.chdir(tmp_path)
    names, pattern = {}, r"(?s)```python\n(.*?)```(?:\n\n```text\n(.*?)```)?"
    for code, shown in re.findall(pattern, PAGES[ROOT / f"docs/{page}.md"]):
        if "gridbound.bench" not in code:
            exec(code, names)
            assert capsys.readouterr().out == shown


@pytest.mark.parametrize("code", FILES)
def test_a_study_file_or_spec_opens(code, tmp_path, monkeypatch):
    shutil.copy(ROOT / "examples/triangle.m", tmp_path)
    monkeypatch.chdir(tmp_path)
    if "groups" in tomllib.loads(code):
        assert spec.read_spec(tomllib.loads(code)).runs
    else:
        (tmp_path / "study.toml").write_text(code)
        result = gridbound.solve(tomllib.loads(code)["study"], "study.toml", max_evaluations=200)
        assert (result.has_answer, result.warnings) == (True, ())


@pytest.mark.parametrize("commands", COMMANDS)
def test_the_commands_run(commands, run, tmp_path):
    """A search gets a token budget, so it may end with no answer, but never with bad input."""
    for name, case in (("grid.m", "case30.m"), ("feeder.m", "case33bw.m")):
        shutil.copy(MATPOWER / case, tmp_path / name)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "farms.csv").write_text("bus,capacity_mw\n7,20\n")
    for command in commands:
        budget = BUDGETS.get(command.split()[0], "")
        status, _, err = run(
            f"{command} {budget}{' --no-report' * ('--out' in command and bool(budget))}"
        )
        assert status in ((0, 1) if budget else (0,)), (command, err)


@pytest.mark.parametrize(("command", "message"), ERRORS)
def test_an_error_reads_as_shown(command, message, run):
    assert run(command) == (2, "", message)


@pytest.mark.parametrize("name", ["own_algorithm", "own_formulation"])
def test_the_tutorial_shows_an_example_as_it_is(name):
    code = (ROOT / f"examples/{name}.py").read_text("utf-8").split('"""', 2)[2]
    assert code.partition("if __name__")[0].strip() in PAGES[ROOT / "docs/extending.md"]


def test_every_key_is_documented():
    modules = classic, dispatch_file, front_file, network_file, planning_file, wind
    modules += bus_feeder, restoration_file, section_file, pickup_file, loads, units
    modules += requirements, ac_tables, transfer_file, pairs, groups, devices_file, hours_file
    modules += fragility_file, hazard, layout_file, measure_file, quake_file, site_file, spec
    classes = [
        each for module in modules for each in vars(module).values() if isinstance(each, type)
    ]
    keys = {key for each in classes if issubclass(each, Schema) for key in list(each.keys())}
    assert keys - set(re.findall(r"`(\w+)`", "".join(PAGES.values()))) == set()


def test_every_link_leads_somewhere():
    for path, text in PAGES.items():
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            content = (path.parent / (target or path.name)).read_text("utf-8")
            headings = re.findall(r"(?m)^#+ (.*)", content)
            assert anchor in ["", *(each.lower().replace(" ", "-") for each in headings)]
