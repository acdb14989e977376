"""Runs a load pick-up study."""

from collections.abc import Iterator
from dataclasses import replace

from ...decomposition.contract import SEARCH_TREE
from ...instances.errors import list_some
from ...instances.files.study_file import StudyFile
from ...instances.pickup.pickup_file import read_pickup_case
from ...models.pickup.interruption import outlasts_costs
from ...models.pickup.ramp import ROUNDING
from ...models.pickup.transport import FORMULATIONS
from ..core.driver import Driver
from ..core.options import Options
from ..core.result import Answer
from ..experiments.study_model import ProblemModel
from .comparison import PolicyRun, policy_table, solve_all
from .continuous.problem import ContinuousProblem
from .master.model import formulation_for
from .methods import METHODS
from .problem import AnyProblem, PickupProblem
from .subproblems.blocks import BlockKinds, Blocks, ContinuousBlocks, blocks_of, whole_steps
from .subproblems.policy import Policy, policies_of

# A proof gets as long as the paper gave it.
_PROOF_SECONDS, _HYBRID_SECONDS, _OTHER_SECONDS = 600.0, 60.0, 20.0
_PATIENCE = 20_000
_CHECK_SECONDS_A_BLOCK, _DECAY_SECONDS_A_BLOCK = 6e-5, 3e-4


def solve(file: StudyFile, options: Options) -> Answer:
    case = read_pickup_case(file)
    choice, blocks = METHODS.choose(options, case.rules), blocks_of(case)
    formulation, driver = formulation_for(case, options.formulation), Driver(options, file.warnings)
    file.warnings += _remainders(blocks)
    if isinstance(blocks, Blocks):
        file.warnings += _late_times(blocks, blocks.minutes[-1], blocks.is_short)
    if options.constraints and SEARCH_TREE in choice.algorithm.needs:
        file.warnings.append("under added constraints, the branch-and-bound is the solver's own")
    runs = _runs(blocks, driver, formulation)
    seconds = _HYBRID_SECONDS if choice.algorithm.is_exact else _OTHER_SECONDS
    a_block = _CHECK_SECONDS_A_BLOCK + (_DECAY_SECONDS_A_BLOCK if blocks.timeline.decays else 0)
    check_seconds = 0.05 + a_block * int(blocks.count.sum())
    budget = driver.budget(
        _PROOF_SECONDS if choice.runs_to_proof else seconds, check_seconds, _PATIENCE
    )
    solve_all(runs, chosen := runs[case.rules.policy], choice, budget)
    blank = choice.blank(formulation, "", resolution=blocks.cost_resolution)
    answers = {run: run.answer(blank) for run in dict.fromkeys((chosen, *runs.values()))}
    solution = answers[chosen].solution
    if not isinstance(blocks, Blocks) and solution["dark_size"] is not None:
        file.warnings += _late_times(
            blocks, solution["last_minute"] or 0, solution["dark_size"] > 0
        )
    for run in answers:
        file.warnings += [
            f"policy {run.problem.policy.name}: {each}" for each in run.driver.warnings
        ]
    compared = {"policy": case.rules.policy, "policies": policy_table(runs, answers)}
    return replace(answers[chosen], solution=compared | solution)


def formulate(file: StudyFile, formulation: str | None) -> ProblemModel:
    blocks = blocks_of(case := read_pickup_case(file))
    problem = _problem(blocks, policies_of(blocks)[case.rules.policy])
    blank = Answer(
        "", name := formulation_for(case, formulation), "", {}, resolution=problem.resolution
    )
    has_choice = isinstance(blocks, Blocks) and not case.rules.indivisible
    written = ProblemModel(problem, blank, FORMULATIONS if has_choice else [name])
    written.settings = {"compare": False}
    return written


def _problem(blocks: Blocks | ContinuousBlocks, policy: Policy) -> AnyProblem:
    if isinstance(blocks, Blocks):
        return PickupProblem(blocks, policy)
    return ContinuousProblem(blocks, policy)


def _runs(
    blocks: Blocks | ContinuousBlocks, driver: Driver, formulation: str
) -> dict[str, PolicyRun]:
    """Returns a run for each policy. Policies with the same levels share one."""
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
        run = PolicyRun(_problem(blocks, policies[name]), own_driver)
        runs[name] = by_levels.setdefault(policies[name].level.tobytes(), run)
    return runs


def _remainders(blocks: BlockKinds) -> Iterator[str]:
    case, step = blocks.case, blocks.case.rules.step
    if uneven := [load.name for load in case.loads if step and not whole_steps(load, step)[1]]:
        yield (
            f"{case.label}: these loads draw no multiple of the step of {step:g}, so the "
            f"remainder of each takes a whole step of generation: {list_some(uneven)}"
        )


def _late_times(blocks: BlockKinds, last_minute: float, is_short: bool) -> Iterator[str]:
    """Warns where the outage outlasts the costs, or the time at which unserved load is costed."""
    case, latest = blocks.case, blocks.case.rules.outage_age_min + last_minute
    if is_short and latest > blocks.dark_until_min * (1 + ROUNDING):
        yield (
            f"{case.label}: unserved load is costed at {blocks.dark_until_min:g} minutes, but load "
            f"still returns when the outage is {latest:g} minutes old; raise dark_until_min"
        )
    if is_short:
        latest = max(latest, blocks.dark_until_min)
    if late := [load.name for load in case.loads if outlasts_costs(load, latest)]:
        yield (
            f"{case.label}: the outage lasts {latest:g} minutes, beyond the last cost interval of "
            f"these loads, which is therefore extended: {list_some(late)}"
        )
