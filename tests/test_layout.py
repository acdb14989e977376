import ast
import tomllib

import pytest
from public_data import ROOT

LAYERS = "instances", "models", "decomposition", "heuristics", "studies", "app"
# What these hold knows nothing about grids.
GENERAL = "instances.errors", "instances.registry", "models.errors", "models.solver"
MAY_IMPORT = {
    "instances": (),
    "models": ("instances",),
    "decomposition": GENERAL,
    "heuristics": ("decomposition", *GENERAL),
    "studies": LAYERS[:4],
    "app": LAYERS,
}


def imports_of(path):
    """The dotted path of each name that it imports from gridbound."""
    package = ["gridbound", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text())):
        names = []
        if isinstance(node, ast.Import):
            names = [each.name for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) + 1 - node.level] if node.level else []
            module = [node.module] if node.module else []
            names = [".".join([*start, *module, each.name]) for each in node.names]
        for top, _, rest in (name.partition(".") for name in names):
            if top == "gridbound":
                yield rest if rest.startswith(LAYERS) else f"app.{rest}"


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    used = {each for path in (ROOT / layer).rglob("*.py") for each in imports_of(path)}
    assert any(each.startswith(layer) for each in used)
    assert {each for each in used if not each.startswith((layer, *MAY_IMPORT[layer]))} == set()


STUDIES = "plan", "restore", "pickup", "transfer", "quake"
SEARCH = "problem", "encoding", "neighbourhood", "methods", "master", "subproblems"


@pytest.mark.parametrize("study", STUDIES)
def test_the_studies_have_one_shape(study):
    parts = {path.stem for path in (ROOT / "studies" / study).iterdir()}
    assert {*SEARCH, "study", "checker", "report", "recheck", "template"} - parts == set()


@pytest.mark.parametrize("study", STUDIES)
def test_no_checker_imports_the_search_that_it_checks(study):
    folder = ROOT / "studies" / study
    used = {
        each
        for n in ("checker.py", "enumeration.py", "checking/*.py")
        for path in folder.rglob(n)
        for each in imports_of(path)
    }
    own = {f"studies.{study}.{package}{part}." for part in SEARCH for package in ("", "pareto.")}
    assert used
    assert {each for each in used if each.startswith((*own, "heuristics"))} == set()


def test_the_checker_of_a_dispatch_imports_no_model():
    paths = (ROOT / "models" / "dc" / "checking").glob("*.py")
    used = {each for path in paths for each in imports_of(path) if each.startswith("models")}
    assert used
    assert all(each.startswith(("models.dc.checking", "models.dc.schedule")) for each in used)


@pytest.mark.parametrize("study", STUDIES)
def test_a_study_searches_only_through_the_driver(study):
    used = {each for path in (ROOT / "studies" / study).rglob("*.py") for each in imports_of(path)}
    assert "studies.core.driver.Driver" in used
    assert "decomposition.search.search" not in used


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent for layer in MAY_IMPORT for path in (ROOT / layer).rglob("*.py")}
    names = {".".join(["gridbound", *each.relative_to(ROOT).parts]) for each in folders}
    assert set(listed) == {name.replace(".app", "") for name in names}
