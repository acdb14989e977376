"""Chooses a study's algorithm: by name or as an object, with the study's defaults."""

from collections.abc import Callable, Collection, Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

from ...decomposition.algorithm import Algorithm, Context
from ...decomposition.contract import Master, Problem
from ...heuristics.exact import Hybrid
from ...heuristics.registry import ALGORITHMS
from ...instances.errors import InputError
from ...instances.registry import Registry
from .options import Options
from .result import Answer

Defaults = Mapping[type, Mapping[str, Any]]
"""By the class of an algorithm, the parameters that a study has tuned."""


class FromFunction(Algorithm):
    """A method that is given as a function from the problem and a seed to a master."""

    needs = ()

    def __init__(self, function: Any) -> None:
        self.function = function

    def start(self, problem: Problem[Any], context: Context) -> Master[Any]:
        return self.function(problem, context.seed)


@dataclass(frozen=True)
class Choice:
    """The algorithm of a run, and the name that its result gives it."""

    name: str
    algorithm: Algorithm
    is_preset: bool
    """That it is the study's own method of that name."""

    def is_named(self, *names: str) -> bool:
        return self.is_preset and self.name in names

    @property
    def runs_to_proof(self) -> bool:
        """Whether it is an exact method, which by default has no time limit."""
        is_plain = self.algorithm.is_exact and not isinstance(self.algorithm, Hybrid)
        return is_plain or self.is_named("exact")

    def under(self, bound_share: float) -> Algorithm:
        """The algorithm. With no share for a bound, `hybrid` is its heuristic alone."""
        if self.is_named("hybrid") and not bound_share and isinstance(self.algorithm, Hybrid):
            return self.algorithm.heuristic
        return self.algorithm

    def blank(self, formulation: str, unit: str, **more: Any) -> Answer:
        """The answer before any search."""
        return Answer(self.name, formulation, unit, {}, params=self.algorithm.params, **more)


class Methods(Registry[Any]):
    """The methods of one study. As a registry, it takes functions that make a master for it alone.

    Parameters
    ----------
    study : str
    presets : dict
        The study's own methods by name. They hide general algorithms of the same names.
    offers : collection of str
        What its problem offers to algorithms.
    listed : str
        The presets that are also entries, separated by spaces. A user's cannot take their names.
    defaults : mapping
        The parameters that it has tuned, by the class of the algorithm.
    keys : callable
        From a case's rules to more such defaults: those that are keys of a study file.
    rules_of : callable
        From a problem to those rules.
    """

    def __init__(
        self,
        study: str,
        presets: Mapping[str, Algorithm],
        offers: Collection[str],
        listed: str = "",
        defaults: Defaults | None = None,
        keys: Callable[[Any], Defaults] = lambda _: {},
        rules_of: Callable[[Any], Any] = lambda _: None,
    ) -> None:
        self.study, self.presets, self.offers = study, presets, {*offers, problem_of(study)}
        self.conditions: dict[str, str] = {}
        """For what only some instances offer, the end of the message that it is missing."""
        self._defaults, self._keys, self._rules_of = defaults or {}, keys, rules_of
        entries = {name: self._entry(name) for name in listed.split()}
        super().__init__(
            "method", entries, f"gridbound.studies.{study}.methods:METHODS" if listed else None
        )

    def with_presets(self, presets: Mapping[str, Algorithm]) -> "Methods":
        """The same methods, for an instance on which some of the names stand for others."""
        other = copy(self)
        other.presets = {**self.presets, **presets}
        return other

    def algorithms(self) -> dict[str, Algorithm]:
        """All that a name can choose, whether or not it fits this study."""
        general = {name: ALGORITHMS[name] for name in ALGORITHMS}
        added = {name: FromFunction(each) for name, each in self.added.items()}
        return {**self.presets, **general, **self.presets, **ALGORITHMS.added, **added}

    def named(self, name: str) -> Algorithm:
        if name not in (known := self.algorithms()):
            fitting = (key for key, each in known.items() if not self.lacks(each))
            raise InputError(f"unknown method '{name}'; choose from {', '.join(fitting)}")
        return known[name]

    def lacks(self, algorithm: Algorithm, offers: Collection[str] = ()) -> str:
        """What the algorithm needs and the study does not offer, in words."""
        needs = dict.fromkeys(algorithm.needs)
        return " and ".join(each for each in needs if each not in {*self.offers, *offers})

    def tuned(self, algorithm: Algorithm, rules: Any = None) -> Algorithm:
        """With the study's defaults for the parameters that were not given."""
        algorithm = algorithm.with_defaults(self._defaults)
        return algorithm if rules is None else algorithm.with_defaults(self._keys(rules))

    def choose(
        self, options: Options, rules: Any, default: str = "hybrid", offers: Collection[str] = ()
    ) -> Choice:
        """The run's algorithm. Raises InputError if a parameter is bad, or it does not fit."""
        method = options.method or default
        algorithm = self.named(method) if isinstance(method, str) else method
        is_preset = isinstance(method, str) and algorithm is self.presets.get(method)
        name = method if isinstance(method, str) else next(self._names_of(method), method.name)
        algorithm = algorithm.with_params(options.params, self.named, name)
        if lacking := self.lacks(algorithm, offers):
            unless = self.conditions.get(lacking, "")
            raise InputError(f"{name} needs {lacking}, which {self.study} does not offer{unless}")
        return Choice(name, self.tuned(algorithm, rules), is_preset)

    def _names_of(self, algorithm: Algorithm) -> Iterator[str]:
        known = self.algorithms()
        names = (algorithm.name, *known)
        return (name for name in names if type(known.get(name)) is type(algorithm))

    def _entry(self, name: str) -> Any:
        return partial(_master, self.study, name)


def problem_of(study: str) -> str:
    """What an algorithm needs if it is written for one study."""
    return f"the problem of {study}"


def _master(study: str, name: str, problem: Any, seed: int, rules: Any = None) -> Master[Any]:
    """The master of a preset, or of its heuristic part."""
    from .. import methods_of

    methods = methods_of(study)
    algorithm = methods.tuned(methods.presets[name], rules or methods._rules_of(problem))
    heuristic = algorithm.heuristic if isinstance(algorithm, Hybrid) else algorithm
    return heuristic.start(problem, Context(seed))
