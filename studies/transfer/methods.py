"""The masters that can search for a scheme."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from ...decomposition.contract import Master
from ...heuristics.descent import Descent
from ...instances.errors import InputError
from ...instances.registry import Registry
from .dc_starts import dc_starts
from .layouts import LEAST_GAIN, Neighbours
from .operations import moved_controls
from .problem import TransferProblem
from .scheme import Scheme

_WIDTH = 3


@dataclass(frozen=True)
class Method:
    master: Callable[[TransferProblem, int], Master[Scheme]]
    """From the problem and a seed."""
    sets_controls: bool = False
    """That it proposes whole operating points, for one state at a time, and no `is_start`."""
    adds_devices_in_turn: bool = False
    """That it is run for one device, then for two, and so on, each time from the last answer."""
    is_endless: bool = False
    """That it never stops by itself, and so is stopped once it no longer improves."""


def hybrid(problem: TransferProblem, seed: int) -> Master[Scheme]:
    origin, lead = problem.origin, problem.lead
    starts = [origin, lead.as_start()] if lead and lead.layout != origin.layout else [origin]
    if not (lead or problem.devices or problem.system.case.pairs.given):
        with suppress(InputError):  # a branch with no reactance, which the DC model cannot take
            starts += [replace(each, dc=None) for each in dc_starts(problem, nodes=1)[:1]]
    return Descent(starts, Neighbours(problem, seed), problem.patience, _WIDTH, LEAST_GAIN)


def exact(problem: TransferProblem, seed: int) -> Master[Scheme]:
    """Where the DC model has no solution, the origin is tuned as it is."""
    starts = dc_starts(problem) or [replace(problem.origin, dc=None).as_start()]
    return Descent(starts, lambda _: iter(()), patience=0, least_gain=LEAST_GAIN)


def cga(problem: TransferProblem, seed: int) -> Master[Scheme]:
    from ...heuristics.control_ga import ControlGa
    from ...heuristics.ga import GeneticOperators
    from ...heuristics.roulette_ga import RouletteSettings
    from .encoding import Chromosome

    rules = problem.system.case.rules.cga
    genes = Chromosome(problem, moved_controls(problem.system, problem.origin.points[0]))
    return ControlGa(
        GeneticOperators(genes.draw, genes.cross, genes.mutate),
        genes.decode,
        genes.origin,
        lambda evaluation: 1 / max(-evaluation.objectives[0], 1e-9),
        seed,
        RouletteSettings(rules.population, rules.generations, rules.mutation_rate),
    )


def pso(problem: TransferProblem, seed: int) -> Master[Scheme]:
    from ...heuristics.pso import GlnPso, SwarmSettings
    from .encoding import Particle

    particle = Particle(problem)
    settings = SwarmSettings(pulls=(0.7, 0.7, 0.7, 0.7), max_position=1.0, max_velocity=0.2)
    return GlnPso(particle.draw, particle.decode, seed, settings)


METHODS: Registry[Method] = Registry(
    "method",
    {
        "hybrid": Method(hybrid, adds_devices_in_turn=True),
        "exact": Method(exact),
        "cga": Method(cga, sets_controls=True),
        "pso": Method(pso, sets_controls=True, is_endless=True),
    },
)
