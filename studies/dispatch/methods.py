"""The one method of a dispatch. A linear programme leaves a heuristic nothing to add."""

from dataclasses import dataclass

from ...heuristics.exact import Exact
from ..core.methods import Methods


@dataclass(frozen=True)
class LinearProgramme(Exact):
    """The DC OPF on the solver."""

    needs = ()


METHODS = Methods("dispatch", dict.fromkeys(("exact", "hybrid"), LinearProgramme()), ())
