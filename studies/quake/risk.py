"""The distribution of the lost load, for the system as it stands and after each measure."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np

from ...decomposition.algorithm import Algorithm
from ...decomposition.budget import Budget
from ...decomposition.sampling.monte_carlo import Precision, simulate
from ...decomposition.storage.serialisation import digest
from ...heuristics.metaheuristics import GA, NSGA2
from ...instances.quake.measure_file import AS_IT_STANDS
from ...instances.quake.quake_file import QuakeCase, Threat, require_endable_trials
from ...instances.quake.system import System
from ...models.supply.grid import SupplyGrid
from ..core.driver import Driver
from ..core.methods import Choice
from ..core.options import Options
from ..core.result import Answer, Check, Table
from .checker import Checker
from .meshed import about_shifters
from .methods import METHODS
from .report.damage import with_damage
from .report.intact_loss import about_intact_loss
from .report.risk import Report, Variant
from .subproblems.dispatcher import CachedDispatcher
from .subproblems.exposure import Exposure
from .subproblems.outcomes import Assessor, MeshedAssessor, Outcomes, TrialAssessor
from .subproblems.ranking import Ranking
from .subproblems.switcher import Switcher
from .subproblems.trials import Tally, Trials

if TYPE_CHECKING:
    from .subproblems.retrofits import Chosen

_TRIALS, _TRIALS_FOR_PRECISION = 10_000, 10_000_000
_DEFAULT_SECONDS, _RETROFIT_PATIENCE, _POPULATION = 60, 500, 24
_SHARE_FOR_DAMAGE = 1 / 3
_OF_EACH_TRIAL = {"radial": "switching", "meshed": "dispatch and the bound"}
_CHECK = "the {} of every trial, and the isolation of the damage in a sample of them"


def solve_risk(
    case: QuakeCase,
    threat: Threat,
    choice: Choice,
    options: Options,
    warnings: list[str],
    answer: Answer,
) -> Answer:
    rules, grid, driver = case.rules, SupplyGrid(case.system), Driver(options, warnings)
    variants = [Variant(AS_IT_STANDS), *(Variant(m.name, (m,)) for m in case.countermeasures)]
    # A multi-objective method chooses the retrofits, and the default one then switches.
    breeder = METHODS.tuned(NSGA2() if rules.retrofit_method == "nsga2" else GA(_POPULATION))
    if choice.algorithm.is_multi_objective:
        breeder, choice = choice.algorithm, Choice("hybrid", METHODS.presets["hybrid"], True)
    elif choice.is_named("hybrid", "exact") and options.params:
        # Its own steps take no parameters, so it runs as the algorithm that they describe.
        choice = replace(choice, is_preset=False)
    chosen = _choose(case, threat, breeder, driver) if case.retrofits else None
    for each in [Variant("", measures) for measures in chosen.choices] if chosen else ():
        variants.append(replace(each, name=f"retrofits for {each.cost:g}"))
    exposures = [
        Exposure(case.system.after(*v.measures), grid, threat, options.seed) for v in variants
    ]
    budget, precision = _budget(case, driver), Precision(rules.precision, rules.precision_mw)
    with ExitStack() as stack:
        assess: TrialAssessor
        if case.system.electrical:
            screens, factory = choice.is_named("hybrid"), options.find_subproblem_solver()
            assess = MeshedAssessor(grid, CachedDispatcher(factory, screens, budget.deadline))
        else:
            switcher = Switcher(grid, rules, choice, options, answer.formulation, budget)
            stack.callback(lambda: warnings.extend(switcher.executor.warnings))
            stack.callback(switcher.executor.close)
            assess = Assessor(grid, Checker(case.system), switcher)
        ranking = Ranking(exposures[0], assess, options.seed) if rules.rank else None
        trials = Trials(grid, exposures, assess, ranking, rules.confidence)
        # Under a time limit, a resumed run may have chosen other retrofits.
        names = [[measure.name for measure in each.measures] for each in variants]
        journal = options.journal.part(f"trials of {digest(names)}")
        where = options.workers, options.scheduler
        try:
            intact = trials.intact()
        except KeyboardInterrupt:
            return replace(answer, message="No trial was finished (interrupted).")
        if case.system.electrical and not intact[0].is_whole:
            return replace(answer, message="No trial was finished (time limit).")
        tally, ending = simulate(trials, budget, precision, options.progress, *where, journal)
    warnings += trials.warnings
    if tally is None:
        return replace(answer, message=f"No trial was finished ({ending}).")
    if precision != Precision() and not precision.is_reached(trials.mean(tally)):
        warnings.append(f"the precision was not reached in {tally.trials:,} trials ({ending})")
    warnings += _caveats(case.system, intact[0], tally)
    intact_mw = np.concatenate([each.loss_mw for each in intact])
    report = Report(tally, exposures[0], rules.confidence, intact_mw)
    solution = report.figures() | {"stopped_by": ending} | (_of_retrofits(chosen) if chosen else {})
    solution |= {"quantiles": report.quantiles(), "exceedance": report.curve()}
    solution |= {"sites": report.sites(threat.hazard)}
    solution |= {"ranking": report.components()} if ranking else {}
    if variants[1:]:
        solution |= {"countermeasures": report.comparison(variants)}
        solution |= {"countermeasure_exceedance": report.curves(variants)}
    solution |= {"losses": report.each_trial()} if rules.keep_trials else {}
    check = Check(not tally.faults, _CHECK.format(_OF_EACH_TRIAL[rules.operation]), tally.faults)
    answer = _with_bound(replace(answer, solution=solution, check=check), tally)
    if rules.keep_trials == "damage":
        return with_damage(answer, exposures[0], options.deadline, warnings)
    return answer


def _caveats(system: System, intact: Outcomes, tally: Tally) -> Iterator[str]:
    if loss_mw := float(intact.loss_mw[0]):
        yield about_intact_loss(system, loss_mw, bool(intact.is_proven[0]))
    if system.electrical is None:
        return
    if count := round(tally.overall["opened"].mean * tally.trials):
        yield about_shifters(f"{count:,} of the trials")
    if tally.overall["cut short"].mean:
        yield (
            "the time limit left some trials without a dispatch, and they count as losing all "
            "load, so the loss is overstated; give the run more time"
        )


def _choose(case: QuakeCase, threat: Threat, breeder: Algorithm, driver: Driver) -> "Chosen":
    from .subproblems.retrofits import choose_retrofits

    budget = driver.budget(_DEFAULT_SECONDS, 0, _RETROFIT_PATIENCE).less_share(0.5)
    return choose_retrofits(case, threat, breeder, driver, budget)


def _budget(case: QuakeCase, driver: Driver) -> Budget:
    """Trials are its evaluations, unless the limit on those went to the choice of retrofits."""
    rules, options = case.rules, driver.options
    limits = [
        each for each in (rules.trials, not case.retrofits and options.max_evaluations) if each
    ]
    asks_precision = rules.precision or rules.precision_mw
    trials = min(limits, default=_TRIALS_FOR_PRECISION if asks_precision else _TRIALS)
    require_endable_trials(trials, rules, options.time_limit)
    seconds = None if limits or asks_precision else monotonic() - options.started + _DEFAULT_SECONDS
    budget = replace(driver.budget(seconds, 0.2, 0), evaluations=trials)
    keeps_damage_in_time = rules.keep_trials == "damage" and options.time_limit
    return budget.less_share(_SHARE_FOR_DAMAGE) if keeps_damage_in_time else budget


def _of_retrofits(chosen: "Chosen") -> dict[str, Any]:
    best = Variant("", chosen.choices[-1] if chosen.choices else ())
    return {
        "retrofit_cost": best.cost,
        "retrofit_search_loss": chosen.search_loss,
        "retrofit_evaluations": chosen.evaluations,
        "retrofit_stopped_by": chosen.ending,
        "retrofits": Table(
            ("name", "cost"), ({"name": m.name, "cost": m.cost} for m in best.measures)
        ),
    }


def _with_bound(answer: Answer, tally: Tally) -> Answer:
    loss, bound = (float(tally.by_variant[name].mean[0]) for name in ("loss", "bound"))
    return replace(
        answer,
        objective=loss,
        bound=min(bound, loss),
        evaluations=tally.trials,
        is_sampled=True,
        has_open_criteria=bool(tally.by_variant["unproven"].mean.any()),
        message="The loss and its bound are means over these trials. The interval is their noise.",
    )
