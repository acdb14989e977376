"""Runs a load pick-up study."""

from collections.abc import Iterator
from dataclasses import replace

from ...decomposition.contract import SEARCH_TREE
from ...instances.errors import list_some
from ...instances.files.study_file import StudyFile
from ...instances.pickup.pickup_file import read_pickup_case
from ...models.pickup.interruption import outlasts_costs
from ...models.pickup.transport import FORMULATIONS
from ..core.driver import Driver
from ..core.options import Options
from ..core.result import Answer
from ..experiments.study_model import ProblemModel
from .comparison import PolicyRun, policy_table, solve_all
from .master.model import formulation_for
from .methods import METHODS
from .problem import PickupProblem
from .subproblems.blocks import Blocks, whole_steps
from .subproblems.policy import policies_of

# A proof gets as long as the paper gave it.
_PROOF_SECONDS, _HYBRID_SECONDS, _OTHER_SECONDS = 600.0, 60.0, 20.0
_PATIENCE = 20_000
_CHECK_SECONDS_A_BLOCK = 6e-5


def solve(file: StudyFile, options: Options) -> Answer:
    case = read_pickup_case(file)
    choice, blocks = METHODS.choose(options, case.rules), Blocks(case)
    formulation, driver = formulation_for(case, options.formulation), Driver(options, file.warnings)
    file.warnings += _assumptions(blocks)
    if options.constraints and SEARCH_TREE in choice.algorithm.needs:
        file.warnings.append("under added constraints, the branch-and-bound is the solver's own")
    runs = _runs(blocks, driver, formulation)
    seconds = _HYBRID_SECONDS if choice.algorithm.is_exact else _OTHER_SECONDS
    check_seconds = 0.05 + _CHECK_SECONDS_A_BLOCK * int(blocks.count.sum())
    budget = driver.budget(
        _PROOF_SECONDS if choice.runs_to_proof else seconds, check_seconds, _PATIENCE
    )
    solve_all(runs, chosen := runs[case.rules.policy], choice, budget)
    blank = choice.blank(formulation, "", resolution=blocks.cost_resolution)
    answers = {run: run.answer(blank) for run in dict.fromkeys((chosen, *runs.values()))}
    for run in answers:
        file.warnings += [
            f"policy {run.problem.policy.name}: {each}" for each in run.driver.warnings
        ]
    compared = {"policy": case.rules.policy, "policies": policy_table(runs, answers)}
    return replace(answers[chosen], solution=compared | answers[chosen].solution)


def formulate(file: StudyFile, formulation: str | None) -> ProblemModel:
    blocks = Blocks(case := read_pickup_case(file))
    problem = PickupProblem(blocks, policies_of(blocks)[case.rules.policy])
    blank = Answer(
        "", name := formulation_for(case, formulation), "", {}, resolution=problem.resolution
    )
    written = ProblemModel(problem, blank, [name] if case.rules.indivisible else FORMULATIONS)
    written.settings = {"compare": False}
    return written


def _runs(blocks: Blocks, driver: Driver, formulation: str) -> dict[str, PolicyRun]:
    """Policies that come to the same levels share a run."""
    policies, rules, options = policies_of(blocks), blocks.case.rules, driver.options
    policies.require(rules.policy)
    runs: dict[str, PolicyRun] = {}
    by_levels: dict[bytes, PolicyRun] = {}
    # Added constraints are over the variables of one policy's model.
    for name in policies if rules.compare and not options.constraints else [rules.policy]:
        # Costing an order takes less time than sending it to a worker does.
        own = replace(
            options.with_workers(options.workers or 1), journal=options.journal.part(name)
        )
        own_driver = Driver(own, [], formulation, driver.make_solver)
        run = PolicyRun(PickupProblem(blocks, policies[name]), own_driver)
        runs[name] = by_levels.setdefault(policies[name].level.tobytes(), run)
    return runs


def _assumptions(blocks: Blocks) -> Iterator[str]:
    case, rules = blocks.case, blocks.case.rules
    if uneven := [load.name for load in case.loads if not whole_steps(load, rules.step)[1]]:
        yield (
            f"{case.label}: these loads draw no multiple of the step of {rules.step:g}, so the "
            f"remainder of each takes a whole step of generation: {list_some(uneven)}"
        )
    latest = blocks.dark_until_min if blocks.is_short else rules.outage_age_min + blocks.minutes[-1]
    if late := [load.name for load in case.loads if outlasts_costs(load, latest)]:
        yield (
            f"{case.label}: the outage lasts {latest:g} minutes, beyond the last cost interval of "
            f"these loads, which is therefore extended: {list_some(late)}"
        )
