"""Runs any algorithm of pymoo by ask and tell. It needs the extra `pymoo`."""

from copy import deepcopy
from dataclasses import dataclass
from importlib import import_module
from math import inf
from typing import Any

import numpy as np

from ..decomposition.algorithm import Algorithm, Context, Steps
from ..decomposition.contract import ENCODING, TWO_OBJECTIVES, Evaluation, Problem
from ..decomposition.encoding import Encoding, TimedEncoding
from ..decomposition.parameters import Population, described
from ..instances.errors import InputError, suggest

_MODULES = {
    "DE": "soo.nonconvex.de",
    "GA": "soo.nonconvex.ga",
    "PSO": "soo.nonconvex.pso",
    "ES": "soo.nonconvex.es",
    "CMAES": "soo.nonconvex.cmaes",
    "BRKGA": "soo.nonconvex.brkga",
    "NelderMead": "soo.nonconvex.nelder",
    "PatternSearch": "soo.nonconvex.pattern",
    "NSGA2": "moo.nsga2",
    "SMSEMOA": "moo.sms",
    "SPEA2": "moo.spea2",
}
_HUGE = 1e30
_TIE_BREAK = 1e-4
_IDLE_GENERATIONS = 100


@dataclass(frozen=True)
class Pymoo(Algorithm):
    """Any algorithm of pymoo, on the unit box of the problem's encoding.

    The violation is its one inequality constraint, or a penalty if it takes no constraints. Unless
    it has a sampling of its own, it starts from the encoding's. It takes no suggestions.

    Parameters
    ----------
    algorithm : pymoo algorithm or str, default "DE"
        Such as `DE(pop_size=30)`, which is copied for each run. A name, such as "CMAES", gives that
        algorithm with pymoo's defaults.
    population : int, optional
        Replaces its `pop_size`.
    """

    algorithm: Any = "DE"
    population: Population | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(name := self.algorithm, str):
            if not all(hasattr(name, each) for each in ("ask", "tell")) or isinstance(name, type):
                raise InputError(f"pymoo: {name!r:.60} is no algorithm; give one such as DE()")
        elif name not in _MODULES:
            raise InputError(
                f"pymoo: unknown algorithm '{name}'{suggest(name, _MODULES)}. "
                "Any other can be given as an object"
            )

    @property
    def is_multi_objective(self) -> bool:
        if isinstance(self.algorithm, str):
            return _MODULES[self.algorithm].startswith("moo")
        return any(".moo." in each.__module__ for each in type(self.algorithm).__mro__)

    @property
    def needs(self) -> tuple[str, ...]:
        return (ENCODING, TWO_OBJECTIVES) if self.is_multi_objective else (ENCODING,)

    @property
    def params(self) -> dict[str, Any]:
        """With the plain attributes of pymoo's object, and its operators."""
        if isinstance(self.algorithm, str):
            return super().params
        own = {
            f"algorithm.{key}": described(each, 2)
            for key, each in vars(self.algorithm).items()
            if key in ("mating", "survival") or type(each) in (int, float, str)
        }
        return {"algorithm": type(self.algorithm).__name__, "population": self.population} | own

    def search(self, problem: Problem[Any], context: Context) -> Steps:
        from .deap_random import DeapRandom

        encoding = TimedEncoding(problem.encoding(), context.budget.deadline)
        generators = DeapRandom(context.seed)
        # pymoo must know the number of objectives, which only a feasible candidate is sure to show.
        rng, count = context.rng(), 1
        while self.is_multi_objective and count == 1:
            (first,) = yield [encoding.decode(encoding.sample(rng))]
            if (count := len(first.objectives)) == 1 and first.is_feasible:
                raise InputError(f"pymoo's algorithm needs {TWO_OBJECTIVES}, but there is one")
        # CMA-ES, and operators that users write, draw from the global generators.
        with generators.active():
            run = _Run(self._copy(), encoding, count, context.seed)
        while True:
            with generators.active():
                positions = run.ask()
            if not len(positions):
                return
            evaluations = yield [encoding.decode_unit(each) for each in positions]
            with generators.active():
                run.tell(evaluations)

    def _copy(self) -> Any:
        try:
            from pymoo.config import Config
        except ImportError:
            raise InputError("this method needs pymoo: `pip install pymoo`") from None
        Config.warnings["not_compiled"] = False
        if isinstance(name := self.algorithm, str):
            kind = getattr(import_module(f"pymoo.algorithms.{_MODULES[name]}"), name)
            algorithm = kind()
        else:
            algorithm = deepcopy(self.algorithm)
        if self.population is not None:
            if getattr(algorithm, "pop_size", None) is None:
                raise InputError(f"pymoo's {type(algorithm).__name__} has no population to set")
            if getattr(algorithm, "n_offsprings", None) == algorithm.pop_size:
                algorithm.n_offsprings = self.population
            algorithm.pop_size = self.population
        return algorithm


class _Run:
    """One run of a pymoo algorithm."""

    def __init__(self, algorithm: Any, encoding: Encoding[Any], objectives: int, seed: int) -> None:
        from pymoo.core.problem import Problem as Box
        from pymoo.core.termination import NoTermination

        self._objectives, self._scale = objectives, np.empty(0)
        if (directions := getattr(algorithm, "ref_dirs", None)) is not None and directions.shape[
            1
        ] != objectives:
            raise InputError(f"pymoo: the reference directions need {objectives} columns")
        _sample_from(encoding, algorithm, np.random.default_rng(seed))
        for self._constraints in (1, 0):
            self._algorithm = deepcopy(algorithm)
            shape = {"n_var": encoding.space.size, "n_ieq_constr": self._constraints}
            self._box = Box(n_obj=objectives, xl=0.0, xu=1.0, **shape)
            # cma takes a seed of 0 to mean the clock.
            given = {"termination": NoTermination(), "seed": int(seed) + 1, "verbose": False}
            try:
                self._algorithm.setup(self._box, **given)
                break
            except AssertionError as error:  # how MOEA/D refuses constraints
                if not self._constraints:
                    raise InputError(f"pymoo: {error}") from None

    def ask(self) -> Any:
        """The next positions. None are left once the algorithm has ended by itself."""
        for _ in range(_IDLE_GENERATIONS):
            if not self._algorithm.has_next():
                break
            self._asked = self._algorithm.ask()
            if self._asked is not None and len(positions := np.atleast_2d(self._asked.get("X"))):
                return positions.astype(float)
            self._algorithm.tell()
        return ()

    def tell(self, evaluations: list[Evaluation] | Any) -> None:
        from pymoo.problems.static import StaticProblem

        values = np.clip([self._values(each) for each in evaluations], -_HUGE, _HUGE)
        violation = np.minimum([[each.violation] for each in evaluations], _HUGE)
        if self._constraints:
            known = StaticProblem(self._box, F=values, G=violation)
        else:
            known = StaticProblem(self._box, F=np.where(violation, _HUGE * (1 + violation), values))
        self._algorithm.evaluator.eval(known, self._asked, skip_already_evaluated=False)
        self._algorithm.tell(infills=self._asked)

    def _values(self, evaluation: Evaluation) -> list[float]:
        """To a single-objective algorithm, each later objective only breaks ties."""
        own = evaluation.objectives
        if self._objectives > 1:
            return [*own, *[inf] * (self._objectives - len(own))]
        if len(own) == 1 or not np.isfinite(own).all():
            return [own[0]]
        if len(self._scale) != len(own):
            sizes = np.where(own, np.abs(own), 1.0)
            self._scale = _TIE_BREAK ** np.arange(len(own)) * sizes[0] / sizes
        return [float(self._scale @ own)]


def _sample_from(encoding: Encoding[Any], algorithm: Any, rng: np.random.Generator) -> None:
    """Replaces a sampling that is one of pymoo's defaults."""
    from pymoo.core.sampling import Sampling

    class OfEncoding(Sampling):  # type: ignore[misc]
        def _do(self, problem: Any, count: int, **_: Any) -> Any:
            return np.array([encoding.sample_unit(rng) for _ in range(count)])

    holder = getattr(algorithm, "initialization", None)
    if type(getattr(holder, "sampling", None)).__name__ in ("FloatRandomSampling", "LHS"):
        algorithm.initialization.sampling = OfEncoding()
