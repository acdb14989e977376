"""The DC model's answer as starts for the sequential LPs."""

from dataclasses import replace

from ....models.dc.siting import DcSitingModel
from ....models.solver import MilpRequest
from ..problem import TransferProblem
from ..subproblems.scheme import DcFigure, Scheme

_SECONDS, _GAP = 10.0, 1e-4


def dc_starts(problem: TransferProblem, nodes: int | None = None) -> list[Scheme]:
    """Its layout with its own dispatch, and with the origin's. None if it finds no solution."""
    system, origin = problem.system, problem.origin
    states = [system.state(outage) for outage in origin.outages]
    model = DcSitingModel(system.case, states, problem.zones, system.devices, problem.devices)
    system.constraints.write(model.model)
    seconds = _SECONDS if problem.seconds is None else 0.7 * problem.seconds
    request = MilpRequest(seconds, nodes, _GAP, is_lean=nodes is not None)
    if (found := model.solve(system.make_solver, request)) is None:
        return []
    settings = zip(origin.points, found.outputs_mw, found.reactances_pu, strict=True)
    points = tuple(
        replace(point, output_pu=output / system.base_mva, reactance_pu=reactance)
        for point, output, reactance in settings
    )
    figure = DcFigure(float(found.transfers_mw.sum()), found.is_optimal)
    own = Scheme(found.pairs, found.transfers_mw / system.base_mva, found.sites, points, dc=figure)
    cautious = replace(own, transfers_pu=system.least_pu, points=origin.points).on(own.sites)
    return [own.as_start(), cautious.as_start()]
