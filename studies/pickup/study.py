"""Runs a load pick-up study."""

from collections.abc import Iterator
from dataclasses import replace

from ...instances.errors import list_some
from ...instances.pickup_file import read_pickup_case
from ...instances.study_file import StudyFile
from ...models.pickup.interruption import outlasts_costs
from ..options import Options
from ..result import Answer
from ..runner import Runner
from .blocks import Blocks, whole_steps
from .comparison import policy_table, solve_all
from .methods import METHODS
from .policy import policies_of
from .problem import PickupProblem
from .provers import Provers
from .run import PROVING_METHODS, Run

# A proof gets as long as the paper gave it.
_SECONDS, _OTHER_SECONDS = {"hybrid": 60.0} | dict.fromkeys(PROVING_METHODS, 600.0), 20.0
_PATIENCE = 20_000
_CHECK_SECONDS_A_BLOCK = 6e-5


def solve(file: StudyFile, options: Options) -> Answer:
    method = options.method or "hybrid"
    METHODS.require(method, *PROVING_METHODS)
    case = read_pickup_case(file)
    blocks, provers = Blocks(case), Provers(case, options)
    file.warnings += _assumptions(blocks)
    runner, runs = Runner(options, file.warnings), _runs(blocks, provers, options)
    check_seconds = 0.05 + _CHECK_SECONDS_A_BLOCK * int(blocks.count.sum())
    budget = runner.budget(
        _SECONDS[method] if METHODS.is_built_in(method, *_SECONDS) else _OTHER_SECONDS,
        check_seconds,
        _PATIENCE,
    )
    chosen = runs[case.rules.policy]
    solve_all(runs, chosen, method, budget)

    blank = Answer(method, provers.formulation, "", {}, resolution=blocks.cost_resolution)
    blank = runner.searched(blank, chosen.found, budget)
    answers = {run: run.answer(blank) for run in dict.fromkeys(runs.values())}
    for run in answers:
        file.warnings += [f"policy {run.problem.policy.name}: {each}" for each in run.warnings]
    compared = {"policy": case.rules.policy, "policies": policy_table(runs, answers)}
    return replace(answers[chosen], solution=compared | answers[chosen].solution)


def _runs(blocks: Blocks, provers: Provers, options: Options) -> dict[str, Run]:
    """Policies that come to the same levels share a run."""
    policies, rules = policies_of(blocks), blocks.case.rules
    policies.require(rules.policy)
    runs: dict[str, Run] = {}
    by_levels: dict[bytes, Run] = {}
    for name in policies if rules.compare else [rules.policy]:
        run = Run(PickupProblem(blocks, policies[name]), provers, options)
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
