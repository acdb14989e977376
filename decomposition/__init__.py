"""The contract between problems and algorithms, and the search loop. It knows nothing about grids.

Each name is imported on first use, so that a worker or `--help` loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .algorithm import Algorithm, Context
    from .bounding.cut_loop import CutLoop, Relaxation
    from .bounding.master_model import MasterModel
    from .budget import Budget
    from .contract import Evaluation, Master, Problem, Proposal, ProvingMaster, Verdict
    from .encoding import Encoding, GeneticOperators
    from .neighbourhood import Neighbourhood, Perturbation
    from .spaces import Binary, Integer, Mixed, Permutation, Real, Space
    from .storage.serialisation import storable

_EXPORTS = {
    ".algorithm": "Algorithm Context",
    ".budget": "Budget",
    ".contract": "Evaluation Master Problem Proposal ProvingMaster Verdict",
    ".bounding.cut_loop": "CutLoop Relaxation",
    ".encoding": "Encoding GeneticOperators",
    ".bounding.master_model": "MasterModel",
    ".neighbourhood": "Perturbation Neighbourhood",
    ".storage.serialisation": "storable",
    ".spaces": "Binary Integer Mixed Permutation Real Space",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}

__all__ = [
    "Algorithm",
    "Binary",
    "Budget",
    "Context",
    "CutLoop",
    "Encoding",
    "Evaluation",
    "GeneticOperators",
    "Integer",
    "Master",
    "MasterModel",
    "Mixed",
    "Neighbourhood",
    "Permutation",
    "Perturbation",
    "Problem",
    "Proposal",
    "ProvingMaster",
    "Real",
    "Relaxation",
    "Space",
    "Verdict",
    "storable",
]  # fmt: skip

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        return getattr(import_module(_HOMES[name], __name__), name)
