"""Runs a dispatch: solve, check, and explain an infeasible one."""

from collections.abc import Iterator

import numpy as np

from ...instances.dispatch.dispatch_file import DispatchCase, read_dispatch_case
from ...instances.errors import InputError, list_some
from ...instances.files.study_file import StudyFile
from ...models.dc.dispatch.pricing import Market
from ...models.dc.formulations import FORMULATIONS
from ...models.errors import LicenceError, SolverError
from ..core.options import Options
from ..core.result import Answer
from ..experiments.study_model import StudyModel
from .answers import hourly_answer, snapshot_answer, with_fewest_limits
from .batches import HourSolver, Outcome, solve_batches
from .methods import METHODS
from .report.elements import Elements
from .rolling import solve_rolling

_NEGLIGIBLE_DUAL = 1e-7
_MANY_BUSES = 1000
_LARGE_IMBALANCE = 0.01
"""As a share of the losses."""


def solve(file: StudyFile, options: Options) -> Answer:
    if not (choice := METHODS.choose(options, None, "exact")).is_preset:
        raise InputError(
            f"dispatch is one linear programme, so {choice.name} has nothing to search"
        )
    FORMULATIONS.require(options.formulation or "angle")
    options.find_master_solver()  # so that a wrong name is refused before a long read
    case = read_dispatch_case(file)
    name = options.formulation or _default_formulation(case)
    formulation, elements = FORMULATIONS[name], Elements(case, file.names)
    _require_weights(case)
    file.warnings += _spare_references(elements.market)
    solver = HourSolver(case, options.alone(), formulation)
    blank = Answer("exact", name, "$" if case.has_hours else "$/h", {})
    if not case.has_hours:
        answer, outcome = _solve_snapshot(file, blank, elements, solver)
    else:
        window, count = case.rules.window, len(case.operation.hours.number)
        rolls = case.operation.is_coupled and window is not None and window < count
        if window is not None and not case.operation.is_coupled:
            file.warnings.append(
                f"{file.place('window')}: window has no effect without storage or ramps"
            )
        file.warnings += _always_on(elements)
        outcome = (solve_rolling if rolls else solve_batches)(solver, options, file.warnings)
        answer = hourly_answer(blank, elements, outcome)
    file.warnings += [*_assumed_ratings(elements, outcome, answer), *_imbalance(case, outcome)]
    return answer


def formulate(file: StudyFile, formulation: str | None) -> StudyModel:
    from .master import DispatchModel

    return DispatchModel(file, formulation)


def _default_formulation(case: DispatchCase) -> str:
    has_long_solves = case.rules.losses and len(case.network.buses.number) > _MANY_BUSES
    return "ptdf" if case.has_hours or has_long_solves else "angle"


def _solve_snapshot(
    file: StudyFile, blank: Answer, elements: Elements, solver: HourSolver
) -> tuple[Answer, Outcome]:
    case, failure = elements.case, None
    outcome = Outcome.untried(case, case.operation)
    try:
        outcome = solver((0, 1), solver.options.deadline)
    except TimeoutError:
        pass
    except LicenceError:
        raise
    except SolverError as error:
        outcome.endings[0], failure = "solver_failed", error
    answer = snapshot_answer(blank, elements, outcome)
    is_balanced = solver.dispatcher.losses == "balanced"  # for which a lossless proof is none
    if "conflicts" in answer.solution and _has_only_the_network(elements) and not is_balanced:
        answer = with_fewest_limits(answer, elements, solver.dispatcher.solver)
    if failure and not answer.is_infeasible:
        raise failure
    return answer, outcome


def _has_only_the_network(elements: Elements) -> bool:
    """Whether the snapshot has the network's own generators and loads, and no other unit."""
    units, market = elements.units, elements.market
    pairs = (units.low, market.offers.min_mw), (units.high, market.offers.max_mw)
    return not elements.case.operation.is_coupled and all(
        np.array_equal(own[0], given)
        for own, given in (*pairs, (units.demand_mw, market.demand_mw))
    )


def _always_on(elements: Elements) -> Iterator[str]:
    """Warns of the generators that a unit commitment might switch off, or charge for starting."""
    network, units, offers = elements.case.network, elements.units, elements.market.offers
    low, high = units.low[:, units.generators], units.high[:, units.generators]
    must_run = ((low > 0) & (low < high)).any(axis=0) | (offers.constant > 0)
    if len(units.low) > 1 and len(rows := offers.rows[must_run]):
        named = network.generators.origin.listed(rows, rows + 1)
        yield (
            f"{network.file}: there is no unit commitment, so these generators have any minimum "
            f"output and fixed cost in every hour: {named}"
        )


def _require_weights(case: DispatchCase) -> None:
    hours = case.operation.hours
    if case.operation.is_coupled and (is_void := hours.weight <= 0).any():
        raise InputError(
            f"{case.network.file}: an hour of weight 0 has no price where storage or ramp limits "
            f"couple the hours: {list_some(map(hours.name, np.flatnonzero(is_void).tolist()))}"
        )


def _imbalance(case: DispatchCase, outcome: Outcome) -> Iterator[str]:
    weight, verdict = case.operation.hours.weight, outcome.verdict
    lost, missed = (
        np.nansum(weight * np.abs(e)) for e in (verdict.losses_mw, verdict.imbalance_mw)
    )
    if (
        case.rules.losses
        and case.rules.loss_model == "thesis"
        and missed > _LARGE_IMBALANCE * lost > 0
    ):
        yield (
            f"generation misses load plus losses by {missed / lost:.1%} of the losses, and the "
            "cost depends on the reference bus; loss_model = balanced has neither error"
        )


def _assumed_ratings(elements: Elements, outcome: Outcome, answer: Answer) -> Iterator[str]:
    """Names each limit with a multiplier that the OPF of the network's own tool would not have."""
    network, schedule = elements.case.network, outcome.schedule
    if (is_assumed := network.source.assumed_ratings) is None:
        return
    binds = np.fmax.reduce(np.abs(schedule.limit_dual)) > _NEGLIGIBLE_DUAL
    binds[schedule.outage_dual.element] = True
    limits = answer.solution.get("conflicts", ())
    conflicting = [each["row"] - 1 for each in limits if each["element"] == "branch"]
    for verb, own in (("bind", elements.rows[binds]), ("conflict", np.array(conflicting, int))):
        if len(rows := np.intersect1d(own, np.flatnonzero(is_assumed))):
            named = network.branches.origin.listed(rows, rows + 1, most=len(rows))
            what = f"these ratings {verb}, and its own tool's OPF lacks them"
            yield f"{network.file}: {what}: {named}"


def _spare_references(market: Market) -> list[str]:
    buses = market.network.buses
    spare = np.flatnonzero(buses.is_reference & ~market.topology.is_reference)
    if not len(spare):
        return []
    return [
        f"{market.network.file}: an island has one reference bus, so these count as ordinary "
        f"buses: {buses.listed(spare)}"
    ]
