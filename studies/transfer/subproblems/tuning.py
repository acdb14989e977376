"""Operations on a scheme's continuous controls: evaluate, make feasible, or optimise."""

from dataclasses import dataclass, replace
from math import inf

from ....decomposition.storage.serialisation import storable
from ....instances.arrays import Floats
from .controls import Controls, Iterate
from .scheme import Scheme
from .slp import Slp
from .system import System

_MARGINS = 0.1, 0.03, 0.01, 0.003
"""The margins that `roomy` tries in turn, as shares of the network's size."""


@storable("scheme outcome")
@dataclass(frozen=True)
class Outcome:
    scheme: Scheme
    violation: float

    @property
    def holds(self) -> bool:
        return self.violation == 0

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, -self.scheme.total_pu


def judged(system: System, scheme: Scheme) -> Outcome:
    """Evaluates the scheme as it is, by one power flow in each state."""
    points, violation = [], 0.0
    for point in scheme.points:
        flow = system.flow(scheme, point)
        violation += system.violation(point.outage, flow)
        points.append(point if flow is None else system.point_of(point.outage, flow))
    return Outcome(replace(scheme, points=tuple(points), is_start=False), violation)


def held(system: System, scheme: Scheme, deadline: float | None = None) -> Outcome:
    """Keeps the transfers fixed, and moves the other controls until the limits are met."""
    first = Controls(system, scheme, scheme.transfers_pu, scheme.transfers_pu).begin()
    if first is None:
        return Outcome(scheme, system.collapse_violation)
    slp = Slp(first, deadline)
    while True:
        slp.mend()
        if (outcome := _realised(slp, first)) is not None:
            return outcome


def roomy(system: System, scheme: Scheme, deadline: float | None = None) -> Outcome:
    """Like `held`, but a point that must move ends some way inside its limits, if possible.

    On the boundary, nearly every random change of one control would violate them.
    """
    outcome = held(system, scheme, deadline)
    if not outcome.holds or judged(system, scheme).holds:
        return outcome
    for margin in _MARGINS:
        controls = Controls(system, outcome.scheme, scheme.transfers_pu, scheme.transfers_pu)
        controls.margin = margin * system.grid.size_pu / controls.weight * ~controls.is_set
        controls.margin[controls.first_limits[-1] :] = 0
        if first := controls.begin():
            (slp := Slp(first, deadline)).mend()
            if (inside := judged(system, slp.iterate.as_scheme())).holds:
                return inside
    return outcome


def tuned(
    system: System,
    scheme: Scheme,
    range_pu: tuple[Floats, Floats],
    rival_pu: float = -inf,
    deadline: float | None = None,
) -> Outcome:
    """Returns a local optimum of the transfers and all controls, never worse than the start.

    The violation is infinite if it gave up on passing the cutoff.
    """
    first = Controls(system, scheme, *range_pu).begin()
    if first is None:
        return Outcome(scheme, system.collapse_violation)
    slp = Slp(first, deadline)
    while True:
        # With no cutoff the problem may be infeasible, which an ascent is slow to find out.
        if rival_pu > -inf or slp.mend():
            if not slp.climb(rival_pu):
                return Outcome(scheme, inf)
            slp.polish()
            slp.mend()
        if (outcome := _realised(slp, first)) is not None:
            return min(outcome, _outcome(first), key=lambda each: each.rank)


def _realised(slp: Slp, first: Iterate) -> Outcome | None:
    """Returns the outcome, or None if a TCSC moved to an attainable reactance and SLP goes on."""
    last = slp.iterate
    if not last.controls.narrow_devices(last.values):
        return _outcome(last)
    if (moved := last.moved(0 * last.values)) is None:
        return _outcome(first)
    slp.restart(moved)
    return None


def _outcome(iterate: Iterate) -> Outcome:
    return Outcome(iterate.as_scheme(), 0.0 if iterate.is_feasible else iterate.violation)
