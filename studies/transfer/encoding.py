"""A scheme as genes: its sites and pairs alone, or with every control, as the paper has it."""

import random
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...decomposition.encoding import Encoding
from ...decomposition.spaces import Genes, Integer
from ...instances.arrays import Floats
from .neighbourhood import chosen_pairs
from .problem import TransferProblem
from .subproblems.controls import StateControls
from .subproblems.scheme import Point, Scheme, Siting

BITS = 4
_LEVELS = 2**BITS
_USUAL_VOLTAGES_PU = 0.8, 1.2


class SitingEncoding(Encoding[Scheme]):
    """A gene for the site of each device, and for each end of a pair that is searched for.

    The sequential LPs set the transfers and the controls. The repair keeps the ends apart.
    """

    def __init__(self, problem: TransferProblem) -> None:
        self._problem, system, pairs = problem, problem.system, problem.system.case.pairs
        self._devices = min(problem.devices, len(system.devices))
        self._pairs = 0 if pairs.given else len(pairs.min_mw)
        self._choices: list[Sequence[int]] = [list(system.devices)] * self._devices
        self._choices += [pairs.sources] * self._pairs + [pairs.sinks] * self._pairs
        self.space = Integer(0, [len(each) - 1 for each in self._choices], len(self._choices))

    def decode(self, genes: Genes) -> Scheme:
        problem, pairs = self._problem, self._problem.system.case.pairs
        chosen = [choices[gene] for choices, gene in zip(self._choices, genes, strict=True)]
        sites, sources, sinks = np.split(chosen, [self._devices, self._devices + self._pairs])
        ends = chosen_pairs(
            pairs,
            dict.fromkeys((*sources.tolist(), *pairs.sources)),
            list(dict.fromkeys((*sinks.tolist(), *pairs.sinks))),
        )
        return problem.start_at((ends, tuple(sorted(set(sites.tolist())))))

    def encode(self, candidate: Scheme) -> Genes:
        sites = (candidate.sites or tuple(self._problem.system.devices)) * self._devices
        ends = [pair[side] for side in (0, 1) for pair in candidate.pairs[: self._pairs]]
        chosen = zip(self._choices, (*sites[: self._devices], *ends), strict=True)
        return [choices.index(each) for choices, each in chosen]


class ControlRanges:
    """A setting is the transfers, the outputs and the set-points, each within a finite range."""

    def __init__(self, problem: TransferProblem) -> None:
        self.system, self.origin = system, origin = problem.system, problem.origin
        self._controls = controls = StateControls(system, origin.on(()), origin.points[0])
        self.pairs, self.zones = system.case.pairs, problem.zones
        self.sites = [site for site in system.devices if controls.power_flow.state.share[site]]
        self.devices = min(problem.devices, len(self.sites))
        self.start = np.append(system.least_pu, controls.first[:-1])

        supply, demand = system.reach_pu
        reach = [min(supply[source], demand[sink]) for source, sink in self.pairs.given]
        reach = reach or [np.median(np.minimum(supply, demand))] * len(origin.pairs)
        most = np.where(np.isinf(system.most_pu), system.least_pu + reach, system.most_pu)
        is_output = np.arange(len(controls.scale) - 1) < len(controls.stations)
        power, (low, high) = 10 * system.grid.size_pu, _USUAL_VOLTAGES_PU
        lower = np.maximum(controls.lower[:-1], np.where(is_output, -power, low))
        upper = np.minimum(controls.upper[:-1], np.where(is_output, power, high))
        self.lower = np.minimum(np.append(system.least_pu, lower), self.start)
        self.upper = np.maximum(np.append(most, upper), self.start)

    def scheme(self, layout: Siting, setting: Floats, reactances_pu: list[float]) -> Scheme:
        """Each device takes the nearest reactance that it can."""
        (pairs, sites), point, system = layout, self._controls.point, self.system
        own = np.append(setting[len(pairs) :], 0)
        output, voltage, reactance = self._controls.settings(own, point.voltage)
        for site, wanted in zip(sites, reactances_pu, strict=True):
            reactance[site] = system.devices[site].nearest(wanted)
        transfers = np.minimum(setting[: len(pairs)], system.range_pu(pairs, self.zones)[1])
        point = Point(point.outage, output, voltage, reactance)
        return Scheme(pairs, transfers, tuple(sorted(set(sites))), (point,))


class Chromosome:
    """A layout, the count of operations so far, and a gene of four bits for each control."""

    def __init__(self, problem: TransferProblem, operations: int) -> None:
        """It took that many `operations` to reach the problem's origin."""
        self._code = code = ControlRanges(problem)
        self._values = np.linspace(code.lower, code.upper, _LEVELS)
        self._controls = np.arange(len(code.start))
        nearest = np.abs(self._values - code.start).argmin(axis=0)
        self._values[nearest, self._controls] = code.start
        self._angles_deg = np.linspace(90, 180, _LEVELS).tolist()
        layout = code.origin.pairs, tuple(code.sites[: code.devices])
        self.origin: Genes = [layout, operations, *nearest.tolist(), *[0] * code.devices]

    def decode(self, genes: Genes) -> Scheme:
        (layout, operations, *levels), count = genes, len(self._controls)
        devices = (self._code.system.devices[site] for site in layout[1])
        angles = (self._angles_deg[level] for level in levels[count:])
        reactances = [device.at(angle) for device, angle in zip(devices, angles, strict=True)]
        scheme = self._code.scheme(layout, self._values[levels[:count], self._controls], reactances)
        return replace(scheme, operations=operations)

    def draw(self, rng: np.random.Generator) -> Genes:
        """Any layout, and one control changed."""
        code, genes = self._code, list(self.origin)
        buses = (rng.permutation(each).tolist() for each in (code.pairs.sources, code.pairs.sinks))
        sites = rng.permutation(code.sites)[: code.devices].tolist()
        genes[0] = chosen_pairs(code.pairs, *buses), tuple(sites)
        at = int(rng.integers(2, len(genes)))
        _operate(genes, at, (genes[at] + int(rng.integers(1, _LEVELS))) % _LEVELS)
        return genes

    @staticmethod
    def cross(genes: Genes, other: Genes) -> None:
        at = random.randrange(2, len(genes))
        level = genes[at]
        _operate(genes, at, other[at])
        _operate(other, at, level)

    @staticmethod
    def mutate(genes: Genes) -> None:
        at = random.randrange(2, len(genes))
        _operate(genes, at, genes[at] ^ 1 << random.randrange(BITS))


def _operate(genes: Genes, at: int, level: int) -> None:
    genes[1] += genes[at] != level
    genes[at] = level


class Particle:
    """Between -1 and 1: each control's place in its range, then the reactances, sites and ends."""

    def __init__(self, problem: TransferProblem) -> None:
        self._code = code = ControlRanges(problem)
        self._span = np.maximum(code.upper - code.lower, 1e-12)
        self._centre = np.append(2 * (code.start - code.lower) / self._span - 1, [0] * code.devices)
        self._end_count = 0 if code.pairs.given else len(code.origin.pairs)

    def draw(self, rng: np.random.Generator) -> Floats:
        """Few points of the whole box hold, so each starts near the origin, or very near."""
        spread = 10 ** rng.uniform(-3, 0) * (rng.random(len(self._centre)) < rng.random())
        near = np.clip(self._centre + spread * rng.normal(size=len(spread)), -1, 1)
        return np.append(near, rng.uniform(-1, 1, self._code.devices + 2 * self._end_count))

    def decode(self, position: Floats) -> Scheme:
        code, count = self._code, len(self._code.start)
        setting = np.minimum(code.lower + (position[:count] + 1) / 2 * self._span, code.upper)
        cuts = np.cumsum([code.devices, code.devices, self._end_count])
        strengths, places, starts, ends = np.split(position[count:], cuts)
        sites = tuple(_led_by(code.sites, places)[: code.devices])
        pairs = code.pairs.given or chosen_pairs(
            code.pairs, _led_by(code.pairs.sources, starts), _led_by(code.pairs.sinks, ends)
        )
        most = [code.system.devices[site].most_pu for site in sites]
        return code.scheme((pairs, sites), setting, (strengths * most).tolist())


def _led_by(choices: list[int] | tuple[int, ...], places: Floats) -> list[int]:
    """All the choices, beginning with one for each of these places between -1 and 1."""
    rest = list(choices)
    first = [rest.pop(min(int((at + 1) / 2 * len(rest)), len(rest) - 1)) for at in places.tolist()]
    return first + rest
