"""Runs gridbound as a user does, and waits on it."""

import json
import shutil
import subprocess
import sys
import time
from importlib.util import find_spec

import pytest

GRIDBOUND = [sys.executable, "-m", "gridbound"]
_PROGRAMS = {"glpk": "glpsol", "cbc": "cbc"}
_PACKAGES = {"gurobi": "gurobipy", "cplex": "cplex", "xpress": "xpress"}
WARM_SOLVERS = "highs", "gurobi", "cplex", "scip"
SOLVERS = (*WARM_SOLVERS, "xpress", "cbc", "glpk")


def start(command, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*GRIDBOUND, *command.split()], **pipes, **options)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def untimed(content):
    """A result's JSON, without what the clock decides."""
    content = json.loads(json.dumps(content))
    history = [(row["evaluations"], row["objective"]) for row in content["history"]]
    return content | {"seconds": None, "history": history, "bound_history": None}


def require_solver(name):
    package = _PACKAGES.get(name.removeprefix("appsi_").partition("_")[0])
    if package and not find_spec(package):
        pytest.skip(f"{package} is not installed")
    if name in _PROGRAMS and not shutil.which(_PROGRAMS[name]):
        pytest.skip(f"{_PROGRAMS[name]} is not installed")
