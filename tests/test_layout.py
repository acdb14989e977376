import ast
import tomllib

import pytest
from public_data import ROOT

MAY_IMPORT = {
    "instances": set(),
    "models": {"instances"},
    "decomposition": set(),
    "heuristics": {"decomposition"},
    "studies": {"instances", "models", "decomposition", "heuristics"},
    "app": {"studies"},
}


def imported_layers(path):
    package = ["gridbound", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text())):
        names = []
        if isinstance(node, ast.Import):
            names = [each.name for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) + 1 - node.level] if node.level else []
            module = [node.module] if node.module else []
            names = [".".join([*start, *module, each.name]) for each in node.names]
        for top, layer, *_ in (f"{name}.".split(".") for name in names):
            if top == "gridbound":
                yield layer if layer in MAY_IMPORT else "app"


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    used = {each for path in (ROOT / layer).rglob("*.py") for each in imported_layers(path)}
    assert used - {layer} == MAY_IMPORT[layer]


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent for layer in MAY_IMPORT for path in (ROOT / layer).rglob("*.py")}
    names = {".".join(["gridbound", *each.relative_to(ROOT).parts]) for each in folders}
    assert set(listed) == {name.replace(".app", "") for name in names}
