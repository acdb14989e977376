"""Runs gridbound as a user does, and waits on it."""

import json
import subprocess
import sys
import time
from functools import cache

import pytest

from gridbound.studies import solver_version

GRIDBOUND = [sys.executable, "-m", "gridbound"]
_OPTIONAL = "gurobi", "cplex", "xpress", "cbc", "glpk"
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


@cache
def _is_usable(name):
    return solver_version(name) is not None


def require_solver(name):
    """The free solvers that pip installs are never skipped."""
    if name.partition("_")[0] in _OPTIONAL and not _is_usable(name):
        pytest.skip(f"{name} is not installed, or has no licence")
