"""The masters that can search for a scheme."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ...decomposition.contract import Master
from ...heuristics.descent import Descent
from ...instances.registry import Registry
from .layouts import LEAST_GAIN, Neighbours
from .operations import moved_controls
from .problem import TransferProblem
from .scheme import DcFigure, Scheme

_WIDTH = 3
_MILP_SECONDS = 10.0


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
    return Descent(starts, Neighbours(problem, seed), problem.patience, _WIDTH, LEAST_GAIN)


def exact(problem: TransferProblem, seed: int) -> Master[Scheme]:
    """Its one candidate is the DC model's. Where that has none, the origin is tuned."""
    from ...models.dc_siting import DcSitingModel

    system, origin = problem.system, replace(problem.origin, dc=None)
    states = [system.state(outage) for outage in origin.outages]
    model = DcSitingModel(system.case, states, problem.zones, system.devices, problem.devices)
    seconds = _MILP_SECONDS if problem.seconds is None else 0.7 * problem.seconds
    if found := model.solve(system.make_solver, seconds):
        settings = zip(origin.points, found.outputs_mw, found.reactances_pu, strict=True)
        points = tuple(
            replace(point, output_pu=output / system.base_mva, reactance_pu=reactance)
            for point, output, reactance in settings
        )
        figure = DcFigure(float(found.transfers_mw.sum()), found.is_optimal)
        transfers = found.transfers_mw / system.base_mva
        origin = Scheme(found.pairs, transfers, found.sites, points, dc=figure)
    return Descent([origin.as_start()], lambda _: iter(()), 0)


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
