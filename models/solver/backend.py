"""The interface between an adapter and one solver's own library."""

from abc import ABC, abstractmethod
from typing import Any, Literal

from scipy import sparse

from ...instances.arrays import Floats, Ints
from ...instances.errors import InputError
from ..errors import LicenceError
from .base import Basis, Status
from .compiler import LinearModel, RowBlock
from .milp import MilpEnding, MilpSettings, Options, ScaledMilp

LpMethod = Literal["usual", "no presolve", "interior point", "primal simplex"]
"""How to solve an LP. Every method but the usual one goes without presolve."""


class Backend(ABC):
    """A model as one solver holds it. Its numbers are those that the solver sees, after scaling.

    The methods that change the model, and those that read a solution, are as in `Solver`.

    Parameters
    ----------
    options : mapping
        The user's, in the solver's own names. One that the solver rejects raises InputError.

    Attributes
    ----------
    name : str
        What messages call the solver.
    options : dict
        The user's options, each under one spelling of its name.
    needs_secants : bool
        Whether a separable quadratic objective is to be solved as a sequence of LPs.
    """

    name: str
    milp_settings: MilpSettings
    needs_secants = False

    def __init__(self, options: Options) -> None:
        plain = {
            key: each.item() if hasattr(each, "item") else each for key, each in options.items()
        }
        self.options = dict(self._accepted(key, value) for key, value in plain.items())

    @property
    @abstractmethod
    def version(self) -> str | None: ...

    @abstractmethod
    def load(self, model: LinearModel, hessian: sparse.csc_array) -> None:
        """Takes the model, once. Raises InputError if the solver cannot take its objective."""

    @abstractmethod
    def model(self) -> LinearModel:
        """Returns the model as it stands."""

    @abstractmethod
    def numbers(self) -> tuple[Any, ...]:
        """Returns the costs, bounds and coefficients, as a checkpoint tells models apart."""

    @abstractmethod
    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def set_costs(self, columns: Ints, costs: Floats) -> None: ...

    @abstractmethod
    def set_coefficients(self, row: int, columns: Ints, values: Floats) -> None: ...

    @abstractmethod
    def set_columns(self, columns: Ints, values: sparse.coo_array) -> None: ...

    @abstractmethod
    def add_rows(self, block: RowBlock) -> None: ...

    @abstractmethod
    def solve_lp(self, seconds: float | None, method: LpMethod) -> Status:
        """Solves a model that has no integers, from the last basis if there is one."""

    @abstractmethod
    def solve_milp(self, milp: ScaledMilp) -> MilpEnding:
        """Solves a scaled copy of the model, which leaves this one as it is."""

    @abstractmethod
    def objective(self) -> float: ...

    @abstractmethod
    def solution(self, duals: bool) -> tuple[Any, Any]:
        """Returns the values of the last LP, and its duals or else an empty sequence."""

    @abstractmethod
    def forget(self) -> None: ...

    def reduced_costs(self) -> Any:
        return None

    def basis(self) -> Basis | None:
        return None

    def set_basis(self, basis: Basis) -> None:  # noqa: B027
        pass

    def primal_ray(self) -> Any:
        return None

    def dual_ray(self) -> Any:
        return None

    def skip_presolve(self, is_small: bool) -> None:  # noqa: B027
        """`is_small` says that the LP is so small that any work before its solve is wasted."""

    def expect_edits(self) -> None:  # noqa: B027
        """As `Solver.expect_edits`."""

    def expect_restarts(self) -> None:
        self.skip_presolve(is_small=True)

    def expect_fine_costs(self) -> None:  # noqa: B027
        """Hints that costs which differ by a millionth decide the solution."""

    def stop(self) -> None:
        """Stops the solve that another thread is running."""
        raise NotImplementedError

    @abstractmethod
    def _accepted(self, key: str, value: Any) -> tuple[str, Any]:
        """Returns an option as the solver spells it. Raises `_rejected` if it is not valid."""

    def _rejected(self, key: str, value: Any, advice: str) -> InputError:
        return InputError(f"{self.name} rejects the option {key} = {value!r}{advice}")


def licence_error(name: str, cause: object, model: LinearModel | None = None) -> LicenceError:
    """The error for a solver's refusal of a `model` as too large, or else of any work at all."""
    cause = " ".join(str(cause).split()).rstrip(".")
    if model is None:
        return LicenceError(f"{name} has no valid licence ({cause}); get one, or use highs")
    size = f"{len(model.cost):,} variables and {len(model.rows.lower):,} constraints"
    return LicenceError(
        f"the licence of {name} does not allow a model of {size} ({cause}); "
        "get a full licence, or use highs"
    )
