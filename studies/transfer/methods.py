"""The methods of a transfer study, and the paper's own."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Annotated, Any

from pydantic import Field

from ...decomposition.algorithm import Algorithm, Context
from ...decomposition.budget import Budget
from ...decomposition.contract import ENCODING, NEIGHBOURHOOD, Master
from ...decomposition.parameters import Count, NonNegative, Population, Rate
from ...heuristics.descent import Descent
from ...heuristics.metaheuristics import GA, PSO, LocalSearch, RandomSearch
from ...instances.errors import InputError
from ..core.driver import Driver
from ..core.methods import FromFunction, Methods, problem_of
from ..core.options import Options
from .encoding import Chromosome, Particle
from .master.dc_starts import dc_starts
from .neighbourhood import LEAST_GAIN, Neighbours
from .problem import TransferProblem
from .report.rows import moved_controls
from .subproblems.scheme import Scheme

_WIDTH = 3


@dataclass(frozen=True)
class Method:
    """How the study runs a master, for each outage and for the N-1 secure transfer."""

    master: Callable[[TransferProblem, int], Master[Scheme]]
    """From the problem and a seed."""
    sets_controls: bool = False
    """That it proposes whole operating points, for one state at a time, and no `is_start`."""
    adds_devices_in_turn: bool = False
    """That it is run for one device, then for two, and so on, each time from the last answer."""
    is_endless: bool = False
    """That it never stops by itself, and so is stopped once it no longer improves."""


class _OfTransfer(Algorithm):
    needs, is_endless = (problem_of("transfer"),), False


@dataclass(frozen=True)
class PricedDescent(_OfTransfer):
    """A descent over sites and pairs, ranked by the duals of the sequential LPs."""

    def start(self, problem: Any, context: Context) -> Master[Any]:
        origin, lead = problem.origin, problem.lead
        starts = [origin, lead.as_start()] if lead and lead.layout != origin.layout else [origin]
        if not (lead or problem.devices or problem.system.case.pairs.given):
            with suppress(InputError):  # a branch with no reactance, which the DC model cannot take
                starts += [replace(each, dc=None) for each in dc_starts(problem, nodes=1)[:1]]
        return Descent(
            starts, Neighbours(problem, context.seed), problem.patience, _WIDTH, LEAST_GAIN
        )


@dataclass(frozen=True)
class DcSiting(_OfTransfer):
    """The optimum of the DC siting MILP, or else the origin, tuned in AC by the sequential LPs."""

    def start(self, problem: Any, context: Context) -> Master[Any]:
        starts = dc_starts(problem) or [replace(problem.origin, dc=None).as_start()]
        return Descent(starts, lambda _: iter(()), patience=0, least_gain=LEAST_GAIN)


@dataclass(frozen=True)
class CGA(_OfTransfer):
    """The GA of Shimura, Aoki and Mizutani (2006), for `transfer`. Its genes are the controls.

    Parameters
    ----------
    population : int, default 50
    generations : int, default 50
    mutation_rate : float, default 0.5
        The share of the individuals that mutate in each generation.
    """

    population: Annotated[Population, Field(ge=4)] = 50
    generations: Count = 50
    mutation_rate: Rate = 0.5

    def start(self, problem: Any, context: Context) -> Master[Any]:
        from ...heuristics.ga import GeneticOperators
        from ...heuristics.published.control_ga import ControlGa
        from ...heuristics.published.roulette_ga import RouletteSettings

        genes = Chromosome(problem, moved_controls(problem.system, problem.origin.points[0]))
        return ControlGa(
            GeneticOperators(genes.draw, genes.cross, genes.mutate),
            genes.decode,
            genes.origin,
            lambda evaluation: 1 / max(-evaluation.objectives[0], 1e-9),
            context.seed,
            RouletteSettings(self.population, self.generations, self.mutation_rate),
        )


@dataclass(frozen=True)
class ControlPSO(_OfTransfer):
    """GLN-PSO over the controls of `transfer`, as well as its sites and pairs, with no LP.

    Parameters
    ----------
    population : int, default 40
    inertia, acceleration : float, default 0.7
    max_velocity : float, default 0.2
    """

    population: Annotated[int, Field(ge=2, le=2000)] = 40
    inertia: NonNegative = 0.7
    acceleration: NonNegative = 0.7
    max_velocity: Annotated[float, Field(gt=0)] = 0.2

    is_endless = True

    def start(self, problem: Any, context: Context) -> Master[Any]:
        from ...heuristics.pso import GlnPso, SwarmSettings

        particle, pull = Particle(problem), self.acceleration
        pulls = pull, pull, pull, pull
        settings = SwarmSettings(self.population, self.inertia, pulls, 1.0, self.max_velocity)
        return GlnPso(particle.draw, particle.decode, context.seed, settings)


def method_of(name: str, algorithm: Algorithm) -> Method:
    """How to run an algorithm. What was registered for this study says so itself."""
    if isinstance(algorithm, FromFunction):
        return algorithm.function

    def master(problem: TransferProblem, seed: int) -> Master[Scheme]:
        tuned = METHODS.tuned(algorithm, problem.system.case.rules)
        return driver_of(problem, seed).start(problem, tuned, Budget())

    master.__qualname__ = name  # by which a checkpoint knows its searches
    sets_controls, is_ours = (
        isinstance(algorithm, CGA | ControlPSO),
        isinstance(algorithm, PricedDescent),
    )
    return Method(master, sets_controls, is_ours, algorithm.is_endless)


def driver_of(problem: TransferProblem, seed: int) -> Driver:
    """For one of a run's many searches."""
    return Driver(Options(seed=seed, workers=1), [], make_solver=problem.system.make_solver)


class _Methods(Methods):
    def _entry(self, name: str) -> Method:
        return method_of(name, self.presets[name])


METHODS = _Methods(
    "transfer",
    {
        "hybrid": PricedDescent(),
        "exact": DcSiting(),
        "cga": CGA(),
        "pso": PSO(),
        "control-pso": ControlPSO(),
    },
    offers=(ENCODING, NEIGHBOURHOOD),
    listed="hybrid exact cga pso",
    # Each evaluation takes many LPs, so the populations are small.
    defaults={
        GA: {"population": 10},
        PSO: {"population": 10},
        RandomSearch: {"batch": 10},
        LocalSearch: {"walkers": 1, "first_descents": 1, "max_width": 4},
    },
    keys=lambda rules: {CGA: rules.cga.model_dump()},
)
