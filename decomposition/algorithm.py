"""An algorithm: its parameters, what it needs of a problem, and how it starts a run."""

import re
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..instances.errors import InputError
from .bounding.side_constraints import SideConstraints
from .budget import Budget
from .contract import ENCODING, C, Evaluation, Master, Problem, Proposal
from .parameters import described, names_of, unknown_parameter, validated

if TYPE_CHECKING:
    from ..models.solver import Solver

Steps = Generator[Iterable[Any], Sequence[Evaluation], None]
"""A search that yields batches of candidates or proposals, and is sent their evaluations."""


def _highs(model: Any) -> "Solver":
    from ..models.solver import find_solver

    return find_solver(role="master")(model)


@dataclass(frozen=True)
class Context:
    """What a run gives an algorithm, beside the problem.

    Parameters
    ----------
    seed : int, default 0
        The source of all its chance. A run that keeps to it can be resumed.
    budget : Budget
        The limits, which the driver enforces.
    make_solver : callable
        From a Pyomo model to the run's `Solver` for master models; HiGHS by default.
    formulation : str, optional
        The name to pass to `problem.master_model`.
    threads : int, default 1
        How many cores it may use at once.
    constraints : SideConstraints
        What a user has added to the problem. Evaluations include their violation.
    has_heuristic : bool, default False
        Whether a heuristic runs beside this exact method.
    """

    seed: int = 0
    budget: Budget = field(default_factory=Budget)
    make_solver: "Callable[[Any], Solver]" = _highs
    formulation: str | None = None
    threads: int = 1
    constraints: SideConstraints = field(default_factory=SideConstraints)
    has_heuristic: bool = False

    def rng(self) -> np.random.Generator:
        """A new NumPy generator from the seed."""
        return np.random.default_rng(self.seed)


class Algorithm:
    """The base of every algorithm. A subclass is a frozen dataclass of its parameters.

    It defines `search`, a generator, or else `start`, which returns a `Master`. Each parameter is
    validated against its annotation. One that is not given takes the study's own default, if that
    has tuned it.
    """

    _given: frozenset[str] = frozenset()

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        self, names = super().__new__(cls), names_of(cls)
        for key in keywords if names or cls.__init__ is object.__init__ else ():
            if key not in names:
                raise unknown_parameter(cls.__name__, key, names)
        object.__setattr__(self, "_given", frozenset((*names[: len(arguments)], *keywords)))
        return self

    def __post_init__(self) -> None:
        self._set({key: getattr(self, key) for key in self._given})

    @property
    def name(self) -> str:
        """What a result calls it: by default the name of its class, in lower case with hyphens."""
        return re.sub("(?<=[a-z])(?=[A-Z])", "-", type(self).__name__.strip("_")).lower()

    @property
    def needs(self) -> tuple[str, ...]:
        """What a problem must offer. By default, an encoding."""
        return (ENCODING,)

    @property
    def is_exact(self) -> bool:
        """Whether its master is a `ProvingMaster`. If not, the driver proves a bound after it."""
        return False

    @property
    def is_endless(self) -> bool:
        """Whether it goes on until a limit stops it."""
        return True

    @property
    def is_multi_objective(self) -> bool:
        """Whether it seeks a Pareto front. If not, the objectives are in a strict order."""
        return False

    def start(self, problem: Problem[C], context: Context) -> Master[C]:
        """The master of one run on this problem."""
        return _Stepping(self.search(problem, context))

    def search(self, problem: Problem[Any], context: Context) -> Steps:
        """The run as a generator: `evaluations = yield candidates`. To return ends it."""
        raise InputError(f"the algorithm {type(self).__name__} defines neither search nor start")

    @property
    def params(self) -> dict[str, Any]:
        """Every parameter as JSON data. Those of a part have a dotted name."""
        flat: dict[str, Any] = {}
        for key in names_of(type(self)):
            if isinstance(value := getattr(self, key), Algorithm):
                flat |= {key: value.name} | {f"{key}.{k}": v for k, v in value.params.items()}
            else:
                flat[key] = described(value)
        return flat

    @property
    def given_params(self) -> dict[str, Any]:
        """As `params`, without those that were left to their defaults."""
        parts = self._parts()
        inner = {f"{key}.{each}" for key, part in parts.items() for each in part.given_params}
        own = self._given - parts.keys()
        return {
            key: each
            for key, each in self.params.items()
            if key in parts or key in inner or key.partition(".")[0] in own
        }

    def with_params(
        self,
        params: Mapping[str, Any],
        named: "Callable[[str], Algorithm] | None" = None,
        label: str = "",
    ) -> Self:
        """A copy with these parameters. `named` finds an algorithm that is given by its name.

        A part's parameter has a dotted name, or its own name if no other part has it. Messages
        call the algorithm by the `label`.
        """
        own = {key: each for key, each in params.items() if key in names_of(type(self))}
        for key in self._parts().keys() & own.keys():
            own[key] = named(own[key]) if named and isinstance(own[key], str) else own[key]
        changed = copy(self)
        changed._set(own, label)
        for key in (key for key in params if key not in own):
            part, inner = changed._owner_of(key, label)
            changed._set({part: getattr(changed, part).with_params({inner: params[key]}, named)})
        changed.__post_init__()
        return changed

    def with_defaults(self, defaults: Mapping[type, Mapping[str, Any]]) -> Self:
        """A copy in which each parameter that was not given takes the default for its class."""
        own = defaults.get(type(self), {})
        changed = copy(self)
        for key, value in own.items():
            if key not in self._given:
                object.__setattr__(changed, key, value)
        for key, part in self._parts().items():
            object.__setattr__(changed, key, part.with_defaults(defaults))
        return changed

    def _parts(self) -> "dict[str, Algorithm]":
        values = {key: getattr(self, key) for key in names_of(type(self))}
        return {key: each for key, each in values.items() if isinstance(each, Algorithm)}

    def _owner_of(self, key: str, label: str) -> tuple[str, str]:
        """The part that has this parameter, and its name there."""
        parts, (head, _, rest) = self._parts(), key.partition(".")
        if rest and head in parts:
            return head, rest
        owners = [name for name, part in parts.items() if key in part.params]
        if len(owners) == 1:
            return owners[0], key
        raise unknown_parameter(label or self.name, key, self.params)

    def _set(self, values: Mapping[str, Any], label: str = "") -> None:
        for key, value in values.items():
            object.__setattr__(self, key, validated(type(self), label or self.name, key, value))
        object.__setattr__(self, "_given", self._given | values.keys())


class _Stepping(Master[C]):
    """The master of a search that is written as a generator."""

    def __init__(self, steps: Steps) -> None:
        if not isinstance(steps, Generator):
            raise InputError("an algorithm's search must be a generator, which yields each batch")
        self._steps = steps
        self._told: Any = None

    def ask(self) -> list[Proposal[C]]:
        try:
            batch = self._steps.send(self._told)
        except StopIteration:
            return []
        if not isinstance(batch, Iterable):
            raise InputError(
                f"an algorithm's search must yield a list of candidates, not {batch!r:.40}"
            )
        self._told = []
        return [each if isinstance(each, Proposal) else Proposal(each) for each in batch]

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        self._told = evaluations


@dataclass(frozen=True)
class Listed(Algorithm):
    """Proposes the given candidates, one at a time, and no others."""

    candidates: Any = ()

    needs = ()
    is_endless = False

    def search(self, problem: Problem[Any], context: Context) -> Steps:
        for candidate in self.candidates:
            yield [candidate]
