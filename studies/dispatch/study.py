"""Runs a dispatch: solve, check, and explain an infeasible one."""

from functools import partial

import numpy as np

from ...instances.arrays import Floats
from ...instances.dispatch.dispatch_file import read_dispatch_case
from ...instances.errors import InputError
from ...instances.files.study_file import StudyFile
from ...models.dc.dispatch.check import DispatchChecker
from ...models.dc.dispatch.conflicts import find_conflicts
from ...models.dc.dispatch.losses import LossIteration
from ...models.dc.dispatch.opf import LossEstimate
from ...models.dc.dispatch.pricing import Market
from ...models.dc.formulations import FORMULATIONS
from ...models.errors import LicenceError, OutOfTimeError, SolverError
from ..core.options import Options
from ..core.result import USUAL_RESOLUTION, Answer, Check
from ..experiments.study_model import StudyModel
from .methods import METHODS
from .report import balance_figures, conflict_table, dispatch_tables, explain

_COST_PRECISION = 1e-9
_NEGLIGIBLE_DUAL = 1e-7
CHECKED_BY = "a separate power flow, with the prices as Lagrange multipliers"


def solve(file: StudyFile, options: Options) -> Answer:
    name = options.formulation or "angle"
    if not (choice := METHODS.choose(options, None, "exact")).is_preset:
        raise InputError(
            f"dispatch is one linear programme, so {choice.name} has nothing to search"
        )
    answer = partial(Answer, "exact", name, "$/h")
    formulation, solver = FORMULATIONS[name], options.find_master_solver()
    case = read_dispatch_case(file)
    market, losses = Market.of(case.network, case.susceptance), case.rules.losses
    file.warnings += _spare_references(market)
    empty = dispatch_tables(market, None)
    try:
        run = market.clear(
            solver, formulation, losses, case.rules.max_loss_iterations, options.deadline
        )
    except OutOfTimeError:
        return answer(empty, message="The time limit passed before the dispatch was solved.")
    except LicenceError:
        raise
    except SolverError:
        # A solver often fails where nothing is feasible, and the least overload is an easier LP.
        if not find_conflicts(market.topology, market.offers, market.demand_mw, solver):
            raise
        run = LossIteration("infeasible", None, LossEstimate.none(len(market.demand_mw)), 1, False)

    if run.ending == "infeasible" or run.clearing is None:
        demand_mw = market.demand_mw + run.estimate.fictitious_demand_mw
        conflicts = find_conflicts(market.topology, market.offers, demand_mw, solver)
        solution = {**empty, "conflicts": conflict_table(market, conflicts)}
        for conflict in conflicts:
            file.warnings += _assumed_ratings(market, conflict.limit_dual, "conflict")
        reason = explain(market, demand_mw, conflicts)
        if run.clearing is not None:  # a linearisation that fails proves nothing
            message = f"No dispatch was found that also covers the losses. {reason}"
            return answer(solution, message=message.strip(), evaluations=run.iterations)
        checker = DispatchChecker(case.network, case.susceptance)
        proofs = [checker.proves_infeasible(each.energy, each.limit_dual) for each in conflicts]
        is_proven = any(proofs)
        problems = () if is_proven else ("the solver finds no dispatch, but gives no proof",)
        check = Check(is_proven, "a certificate of infeasibility", problems)
        return answer(solution, is_infeasible=is_proven, check=check, message=reason, evaluations=1)

    solution = dispatch_tables(market, run.clearing)
    file.warnings += _assumed_ratings(market, run.clearing.limit_dual, "bind")
    verdict = market.check(run.clearing, losses)
    is_settled = run.ending == "converged"
    solution |= {
        **balance_figures(market, run.clearing.output_mw, verdict.losses_mw),
        "converged": is_settled,
        "iterations": run.iterations,
        "damped": run.was_damped,
    }
    check = Check(not verdict.problems, CHECKED_BY, verdict.problems)
    if not is_settled:
        message = (
            f"The losses did not converge in {run.iterations} iterations (max_loss_iterations). "
            f"The tables hold the last one, which costs {verdict.cost:.2f} $/h."
        )
        return answer(solution, check=check, message=message, evaluations=run.iterations)
    cost, bound = (verdict.cost, verdict.bound) if check.passed else (None, None)
    resolution = cost_resolution(market)
    return answer(
        solution, cost, bound, check=check, evaluations=run.iterations, resolution=resolution
    )


def formulate(file: StudyFile, formulation: str | None) -> StudyModel:
    from .master import DispatchModel

    return DispatchModel(file, formulation)


def cost_resolution(market: Market) -> float:
    """The largest difference in the cost that is rounding error, and the solver's tolerance."""
    load_mw = float(np.abs(market.demand_mw).sum())
    slopes = market.offers.marginal_cost(
        np.clip(load_mw, market.offers.min_mw, market.offers.max_mw)
    )
    size = load_mw * float(np.abs(slopes).max(initial=0))
    return min(_COST_PRECISION * size or USUAL_RESOLUTION, USUAL_RESOLUTION)


def _assumed_ratings(market: Market, limit_dual: Floats, verb: str) -> list[str]:
    """Names each limit with a multiplier that the OPF of the network's own tool would not have."""
    network = market.network
    if (is_assumed := network.source.assumed_ratings) is None:
        return []
    rows = network.live_branches()[np.abs(limit_dual) > _NEGLIGIBLE_DUAL]
    rows = np.intersect1d(rows, np.flatnonzero(is_assumed))
    if not len(rows):
        return []
    named = network.branches.origin.listed(rows, rows + 1, most=len(rows))
    return [f"{network.file}: these ratings {verb}, and its own tool's OPF lacks them: {named}"]


def _spare_references(market: Market) -> list[str]:
    buses = market.network.buses
    spare = np.flatnonzero(buses.is_reference & ~market.topology.is_reference)
    if not len(spare):
        return []
    return [
        f"{market.network.file}: an island has one reference bus, so these count as ordinary "
        f"buses: {buses.listed(spare)}"
    ]
