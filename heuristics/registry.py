"""The algorithms that run on every study by name, and the registration of a user's own."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any, TypeVar, overload

from ..decomposition.algorithm import Algorithm
from ..instances.errors import InputError
from ..instances.registry import Registry
from .exact import MILP, Benders, BranchAndBound, Hybrid
from .metaheuristics import GA, NSGA2, PSO, LocalSearch, RandomSearch
from .pymoo_adapter import Pymoo

A = TypeVar("A", bound=Algorithm | type[Algorithm])

_BUILT_IN = (
    Hybrid(), GA(), PSO(), NSGA2(), LocalSearch(), RandomSearch(), Pymoo(), Benders(), MILP(),
    BranchAndBound(),
)  # fmt: skip
ALGORITHMS: Registry[Algorithm] = Registry(
    "method",
    # In `quake`, `ga` is one of the paper's methods, so the general GA has a second name.
    {each.name: each for each in _BUILT_IN} | {"genetic": GA()},
    f"{__name__}:ALGORITHMS",
)


@overload
def register(name: str) -> Callable[[A], A]: ...
@overload
def register(name: str, algorithm: A) -> A: ...
def register(name: str, algorithm: Any = None) -> Any:
    """Makes an algorithm a method of every study, in Python, on the command line and in a bench.

    To register a name again replaces the entry. Without `algorithm`, it is a class decorator.

    Parameters
    ----------
    name : str
        That of a general algorithm, such as `ga`, raises ValueError. Under that of a study's own
        method, such as `niga`, yours runs in its place.
    algorithm : Algorithm or its class
        An instance sets the defaults of the method's parameters.
    """
    if not isinstance(name, str):
        raise InputError('register takes a name first, as in @register("annealing")')
    if algorithm is None:
        return lambda each: register(name, each)
    kind = algorithm if isinstance(algorithm, type) else type(algorithm)
    if not issubclass(kind, Algorithm):
        raise InputError(f"'{name}' must be a subclass of Algorithm, or an instance of one")
    annotated = (each for each in inspect.get_annotations(kind).values())
    is_own_dataclass = is_dataclass(kind) and "__dataclass_fields__" in vars(kind)
    if not is_own_dataclass and any("ClassVar" not in str(each) for each in annotated):
        raise InputError(f"{kind.__name__} has parameters, so it needs @dataclass(frozen=True)")
    try:
        entry = kind() if algorithm is kind else algorithm
    except TypeError as error:
        raise InputError(f"'{name}' needs a default for each parameter: {error}") from None
    ALGORITHMS.register(name, entry)
    return algorithm
