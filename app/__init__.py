"""Power-grid optimisation in which every answer is checked independently.

>>> import gridbound
>>> result = gridbound.solve("plan", "ieee14", method="pso", seed=1, max_evaluations=2000)
>>> result.tables["build"]
"""

from gridbound.api import bench, cases, formulate, solve, solvers, template
from gridbound.studies import (
    Check,
    InputError,
    Network,
    Progress,
    Result,
    SolverError,
    WorkerError,
    read_matpower,
)

__all__ = [
    "Check",
    "InputError",
    "Network",
    "Progress",
    "Result",
    "SolverError",
    "WorkerError",
    "bench",
    "cases",
    "formulate",
    "read_matpower",
    "solve",
    "solvers",
    "template",
]
