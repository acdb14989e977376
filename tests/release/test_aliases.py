"""A module or a public name that was moved or renamed keeps its old import path."""

import pickle
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import cloudpickle
import pytest
from public_data import ROOT

from gridbound.aliases import ALIASES, install

pytestmark = pytest.mark.filterwarnings("error:::gridbound", "error::ImportWarning")


def entries(aliases, package="gridbound"):
    """Each old module and name, with the new ones. The names are empty for a whole module."""
    for old, new in aliases.items():
        (old, _, names), (new, _, new_name) = old.partition(":"), new.partition(":")
        old, new = (f"{package}.{each}".rstrip(".") for each in (old, new))
        for name in names.split() or [""]:
            yield old, name, new, new_name or name


def imported(module, name):
    scope = {}
    exec(f"from {module} import {name} as found", scope)
    return scope["found"]


def check_entry(old, name, new, new_name):
    if name:
        thing = getattr(import_module(new), new_name.removesuffix("[]"))
        thing = thing[name] if new_name.endswith("[]") else thing
        assert imported(old, name) is thing
        assert pickle.loads(f"c{old}\n{name}\n.".encode()) is thing
    else:
        module = imported(*old.rsplit(".", 1))
        assert module is import_module(old) is import_module(new)
        assert module.__name__ == module.__spec__.name != old
        assert sys.modules[module.__name__] is module
    with pytest.raises(AttributeError, match=r"module '[\w.]+' has no attribute 'nothing'"):
        _ = import_module(old).nothing
    with pytest.raises(ImportError, match="cannot import name 'nothing'"):
        imported(old, "nothing")
    with pytest.raises(ModuleNotFoundError, match=f"No module named '{old}.nothing'"):
        import_module(f"{old}.nothing")


def test_every_old_path_leads_to_the_new_one():
    for entry in entries(ALIASES):
        check_entry(*entry)


def test_no_alias_hides_a_file():
    for old in (each for each in ALIASES if ":" not in each):
        for path in (folder / Path(*old.split(".")) for folder in (ROOT, ROOT / "app")):
            assert not path.with_suffix(".py").exists()
            assert not (path / "__init__.py").exists()


def test_the_aliases_import_nothing_ahead():
    code = "import sys, gridbound; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-W", "error", "-c", code], text=True).split()
    moved = {old for old, name, _, _ in entries(ALIASES) if not name}
    assert {"numpy", "pydantic", "pyomo", *moved} & set(loaded) == set()


TOY_FILES = {
    "__init__.py": "",
    "kept.py": "def __getattr__(name):\n    if name == 'lazy':\n        return 1\n"
    "    raise AttributeError(f\"module '{__name__}' has no attribute '{name}'\")",
    "new/__init__.py": "",
    "new/same.py": "class Thing: ...",
    "new/renamed.py": "LIMIT = 1\nclass Duals: ...\ndef limit():\n    return LIMIT",
    "emptied/__pycache__/left_behind.pyc": "",
}
TOY_ALIASES = {
    "flat": "new.renamed",
    "oldest": "flat",
    "old": "new",
    "old.child": "new.renamed",
    "gone.deep.module": "new.same",
    "emptied.module": "new.same",
    "flat:Prices": "new.renamed:Duals",
    "kept:MOST": "new.renamed:LIMIT",
    "split:Duals LIMIT": "new.renamed",
    "old.split:Thing": "new.same",
    ":Thing": "new.same",
}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A package named `toy` with each kind of alias, of which nothing else is imported yet."""
    for name, text in TOY_FILES.items():
        path = tmp_path / "toy" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    import_module("toy")
    install("toy", TOY_ALIASES)
    yield
    for name in [each for each in sys.modules if each.partition(".")[0] == "toy"]:
        del sys.modules[name]


@pytest.mark.parametrize("entry", list(entries(TOY_ALIASES, "toy")), ids=lambda e: ":".join(e[:2]))
def test_each_kind_of_alias_works_as_the_first_import(toy, entry):
    check_entry(*entry)


def test_a_moved_package_takes_its_submodules_along(toy):
    assert import_module("toy.old.same") is import_module("toy.new.same")
    assert imported("toy.old.same", "Thing").__module__ == "toy.new.same"
    assert find_spec("toy.old.nothing") is None


@pytest.mark.parametrize("path", ["flat.LIMIT", "old.child.LIMIT", "kept.MOST", "split.LIMIT"])
def test_a_patch_of_an_old_path_takes_effect_and_is_undone(toy, path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(f"toy.{path}", 2)
        limit = imported("toy.new.renamed", "limit")
        with mock.patch(f"toy.{path}", 3):
            assert limit() == 3
        assert limit() == 2
    assert limit() == 1


def test_a_module_with_old_names_is_otherwise_as_it_was(toy):
    kept = import_module("toy.kept")
    assert kept.lazy == 1
    assert "MOST" not in dir(kept)
    assert kept.__loader__.get_source("toy.kept") == TOY_FILES["kept.py"]
    assert pickle.loads(cloudpickle.dumps(kept)) is kept
