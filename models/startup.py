"""Imports Pyomo and SciPy in half the usual time, which counts against a run's time limit."""

import sys
from importlib import import_module


def import_libraries() -> None:
    """Once SciPy is imported, a hook of Pyomo's loads `scipy.stats` and all that this needs.

    Nothing here uses it, so SciPy is imported past the hook. Pyomo still loads it on first use.
    """
    import_module("pyomo.common.dependencies")
    import_module("numpy")  # with the hook, by which Pyomo learns NumPy's types
    hooks = [each for each in sys.meta_path if type(each).__module__.startswith("pyomo.")]
    for hook in hooks:
        sys.meta_path.remove(hook)
    try:
        import_module("scipy")
    finally:
        sys.meta_path[:0] = hooks
