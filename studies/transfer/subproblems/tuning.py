"""Operations on a scheme's continuous controls: evaluate, make feasible, or optimise."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ....decomposition.storage.serialisation import storable
from ....instances.arrays import Floats
from .controls import Controls, Iterate
from .scheme import Point, Scheme
from .slp import Slp
from .system import System

_MARGINS = 0.1, 0.03, 0.01, 0.003
"""The margins that `roomy` tries in turn, as shares of the network's size."""
_BISECTIONS = 20
_SHARES = 0.01, 0.03, 0.1
"""The margins that `with_margins` tries in turn, as shares of each limit's range."""
_STEPS_TO_A_MARGIN = 12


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
    """Evaluates the scheme by one power flow in each state.

    No control moves, except one that is further from the intact state's than the study allows.
    """
    points, violation = list[Point](), 0.0
    for point in scheme.points:
        if points and system.are_coupled(scheme):
            point = system.coupling.applied(points[0], point, system.state(point.outage))
        flow = system.flow(scheme, point)
        violation += system.violation(point.outage, flow)
        points.append(point if flow is None else system.point_of(point.outage, flow))
    return Outcome(replace(scheme, points=tuple(points), is_start=False), violation)


def held(system: System, scheme: Scheme, deadline: float | None = None) -> Outcome:
    """Keeps the transfers fixed, and moves the other controls until the limits are met."""
    return _mended(Controls(system, scheme, scheme.transfers_pu, scheme.transfers_pu), deadline)


def corrected(system: System, scheme: Scheme, deadline: float | None = None) -> Outcome:
    """Like `held` for the intact state and one outage, but only the outage's controls move."""
    controls = Controls(system, scheme, scheme.transfers_pu, scheme.transfers_pu)
    controls.fix_first_state()
    return _mended(controls, deadline)


def _mended(controls: Controls, deadline: float | None) -> Outcome:
    if (first := controls.begin()) is None:
        return Outcome(controls.scheme, controls.system.collapse_violation)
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


def with_margins(
    system: System, scheme: Scheme, deadline: float | None = None
) -> tuple[Scheme, float]:
    """Moves a feasible scheme's controls until every limit is clear by a share of its range.

    Returns the scheme, and the largest of a few shares that it reached, or 0.
    """
    reached = 0.0
    for share in _SHARES:
        controls = Controls(system, scheme, scheme.transfers_pu, scheme.transfers_pu)
        widths = [state.power_flow.limits.width for state in controls.states]
        controls.margin = share * np.concatenate([*widths, [0] * len(widths)]) * ~controls.is_set
        if (first := controls.begin()) is None:
            break
        if not (slp := Slp(first, deadline)).mend(_STEPS_TO_A_MARGIN):
            break
        if controls.narrow_devices(slp.iterate.values):
            break
        scheme, reached = slp.iterate.as_scheme(), share
    return scheme, reached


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
            if system.grid.holds_outputs and first.is_feasible and not outcome.holds:
                first = _bisected(first, outcome.scheme.transfers_pu)
            return min(outcome, _outcome(first), key=lambda each: each.rank)


def _bisected(feasible: Iterate, too_much_pu: Floats) -> Iterate:
    """Raises the transfers alone towards `too_much_pu`, as a repeated power flow does.

    With the outputs held, the LPs may have too few controls to repair an overshoot.
    """
    move = np.zeros(len(feasible.values))
    move[: len(too_much_pu)] = too_much_pu - feasible.values[: len(too_much_pu)]
    for _ in range(_BISECTIONS if move.sum() > 0 else 0):
        move /= 2
        if (trial := feasible.moved(move)) is not None and trial.is_feasible:
            feasible = trial
    return feasible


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
