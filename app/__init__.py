"""Power-grid optimisation in which every answer is checked independently.

>>> import gridbound
>>> result = gridbound.solve("plan", "ieee14", method="pso", seed=1, max_evaluations=2000)
>>> result.tables["build"]
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridbound import aliases, studies

if TYPE_CHECKING:
    from gridbound.api import (
        apply,
        bench,
        cases,
        check,
        dc_flows,
        decompose,
        formulate,
        methods,
        read_network,
        report,
        solve,
        solvers,
        template,
        trial_settings,
    )
    from gridbound.studies import (
        Check,
        InputError,
        LicenceError,
        Network,
        Progress,
        Result,
        SolverError,
        WorkerError,
        from_pandapower,
        from_pypower,
        from_pypowsybl,
        from_pypsa,
        read_matpower,
        write_matpower,
    )

aliases.install(__name__)

_OF_THE_API = (
    "apply bench cases check dc_flows decompose formulate methods read_network report solve "
    "solvers template trial_settings"
)

__all__ = [
    "Check", "InputError", "LicenceError", "Network", "Progress", "Result", "SolverError",
    "WorkerError", "apply", "bench", "cases", "check", "dc_flows", "decompose", "formulate",
    "from_pandapower", "from_pypower", "from_pypowsybl", "from_pypsa", "methods", "read_matpower",
    "read_network", "report", "solve", "solvers", "template", "trial_settings", "write_matpower",
]  # fmt: skip

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """On first use, so that the command line starts at once."""
        if name in ("api", "algorithms"):
            return import_module(f"gridbound.{name}")
        if name not in __all__:
            raise AttributeError(f"module 'gridbound' has no attribute '{name}'")
        if name == "Result":
            import_module("gridbound.output")  # so that a notebook displays one that is read back
        is_of_the_api = name in _OF_THE_API.split()
        return getattr(import_module("gridbound.api") if is_of_the_api else studies, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
