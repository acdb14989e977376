import gc
import shlex

import pytest
from hypothesis import settings
from synthetic import case_file

from gridbound.cli import main

settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=16)
settings.register_profile("thorough", deadline=None, database=None, max_examples=500)
settings.load_profile("quick")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command in a folder that holds triangle.m, for its exit status and its output."""
    monkeypatch.chdir(tmp_path)
    case_file(tmp_path)

    def run(command):
        with pytest.raises(SystemExit) as ending:
            main(shlex.split(command))
        return ending.value.code, *capsys.readouterr()

    return run


def pytest_collection_finish():
    """Spares each sweep of the garbage collector all that the imports hold."""
    gc.freeze()
    gc.set_threshold(20_000)
