"""The API reference and the tables of algorithms say what the code does."""

import dataclasses
import inspect
import re
from functools import reduce
from importlib import import_module

import pytest
from public_data import ROOT

import gridbound
from gridbound import algorithms
from gridbound.decomposition.parameters import names_of
from gridbound.studies import methods_of

EXPORTING = [
    f"gridbound{each}"
    for each in ("", ".algorithms", ".decomposition", ".heuristics", ".studies", ".models.solver")
]
STUDIES = "plan", "restore", "pickup", "transfer", "quake", "model"
CLASSES = {
    name: kind
    for name in algorithms.__all__
    if dataclasses.is_dataclass(kind := getattr(algorithms, name))
    and issubclass(kind, algorithms.Algorithm)
}


def rows_of(page):
    """Each row of a table, as its section's heading and its cells by column."""
    for section in (ROOT / "docs" / page).read_text("utf-8").split("\n## ")[1:]:
        for table in re.findall(r"(?m)(?:^\|.*\n)+", section):
            head, _, *rows = (re.split(r" *\| *", line)[1:-1] for line in table.splitlines())
            for row in rows:
                yield section.partition("\n")[0], dict(zip(head, row, strict=True))


def quoted(cell):
    return re.findall(r"`([^`]+)`", cell)


def listed():
    """The module, name and stated parameters of each entry. A blank module is that above."""
    module = None
    for heading, row in rows_of("reference.md"):
        module = row.get("module", heading).strip("`") or module
        for entry in quoted(row["name"]):
            name, bracket, parameters = entry.partition("(")
            yield module, name, bracket + parameters


LISTED = list(listed())
ALGORITHM_ROWS = [row for _, row in rows_of("algorithms.md")]


def resolve(module, name):
    return reduce(getattr, name.split("."), import_module(module))


def default_text(value):
    if isinstance(value, algorithms.Algorithm):
        return f"{type(value).__name__}()"
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, float):
        return repr(float(f"{value:.12g}"))
    return repr(value) if value is None or isinstance(value, int | tuple) else "..."


def defaults_of(thing):
    """The text of each parameter's default, for those that have one."""
    parameters = inspect.signature(thing).parameters
    values = {key: p.default for key, p in parameters.items() if p.default is not p.empty}
    for field in dataclasses.fields(thing) if thing in CLASSES.values() else ():
        if field.default_factory is not dataclasses.MISSING:
            values[field.name] = field.default_factory()
    return {key: default_text(value) for key, value in values.items()}


def signature_of(thing):
    """As the reference writes it: with no `self` and no annotations."""
    bare = [
        each.replace(annotation=each.empty, default=each.empty)
        for each in inspect.signature(thing).parameters.values()
        if each.name != "self"
    ]
    defaults, names = defaults_of(thing), str(inspect.Signature(bare))[1:-1].split(", ")
    return f"({', '.join(f'{key}={defaults[key]}' if key in defaults else key for key in names)})"


def has_docstring(thing):
    """A dataclass with none is given its signature as one."""
    text = vars(thing).get("__doc__") if inspect.isclass(thing) else thing.__doc__
    return bool(text) and not text.startswith(f"{thing.__name__}(")


@pytest.mark.parametrize("module", EXPORTING)
def test_a_module_lists_just_what_it_exports(module):
    names = {name for home, name, _ in LISTED if home == module and "." not in name}
    assert names == set(import_module(module).__all__)


def test_each_name_imports_and_has_the_stated_signature():
    things = {(module, name): resolve(module, name) for module, name, _ in LISTED}
    stated = {(module, name): text for module, name, text in LISTED if text}
    assert stated == {key: signature_of(things[key]) for key in stated}


def test_each_public_class_and_function_has_a_docstring():
    things = {f"{module}.{name}": resolve(module, name) for module, name, _ in LISTED}
    lacking = [
        path
        for path, each in things.items()
        if (inspect.isclass(each) or inspect.isfunction(each)) and not has_docstring(each)
    ]
    assert not lacking, ", ".join(lacking)


def test_each_algorithm_has_the_stated_parameters_and_defaults():
    stated = {}
    for row in (row for row in ALGORITHM_ROWS if "parameter" in row):
        if name := row["class"].strip("`"):
            stated[name] = own = {}
        own |= dict.fromkeys(quoted(row["parameter"]), row["default"].strip("`"))
    assert stated == {name: defaults_of(kind) for name, kind in CLASSES.items()}


def test_each_study_has_the_stated_defaults():
    stated = {
        (row["study"].strip("`"), name): row["its defaults there"].strip("`")
        for row in ALGORITHM_ROWS
        if "its defaults there" in row
        for name in quoted(row["class"])
    }
    real = {}
    for study in STUDIES:
        for name, kind in CLASSES.items():
            usual, tuned = kind().params, methods_of(study).tuned(kind()).params
            if changed := [key for key in names_of(kind) if tuned[key] != usual[key]]:
                real[study, name] = ", ".join(f"{key}={tuned[key]}" for key in changed)
    assert stated == real


def test_the_table_of_what_runs_on_what_is_true():
    runs = gridbound.methods().set_index(["study", "method"]).runs
    rows = {row["class"].strip("`"): row for row in ALGORITHM_ROWS if "needs" in row}
    assert rows.keys() == CLASSES.keys() - {"Hybrid"}
    for name, row in rows.items():
        assert row["needs"] == " and ".join(CLASSES[name]().needs)
        method = quoted(row["`--method`"])[-1]
        for study in STUDIES:
            is_stated = row[study] in ("yes", f"as `{method}`")
            assert is_stated == runs.get((study, method), False), (study, method)
            assert not is_stated or type(methods_of(study).named(method)) is CLASSES[name]
