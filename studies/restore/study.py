"""Runs a restoration study."""

from dataclasses import replace

from ...instances.errors import list_some
from ...instances.restoration_file import Fault, RestorationCase, read_restoration_case
from ...instances.study_file import StudyFile
from ..options import Options
from ..result import Answer
from .methods import METHODS
from .outage import Outage
from .placeholders import without_placeholders
from .run import Run


def solve(file: StudyFile, options: Options) -> Answer:
    method = options.method or "hybrid"
    METHODS.require(method, "exact")
    answer = Answer(method, options.formulation or "parent-arcs", "", {})
    case = without_placeholders(read_restoration_case(file), file.warnings)
    if method == "nsga2":
        options.require_time_to_breed("population", case.rules.population)
    file.warnings += _dark_already(case)
    if case.rules.all_faults:
        from .all_faults import solve_all

        return solve_all(case, options, file.warnings, answer)
    # A power flow takes less time than sending it to a worker does.
    run = Run(case, replace(options, workers=options.workers or 1), file.warnings, answer)
    return run.solve(run.budget())


def _dark_already(case: RestorationCase) -> list[str]:
    nodes, is_fed = case.feeder.nodes, Outage(case.feeder, Fault(), 1).is_healthy
    if not len(dark := nodes.number[nodes.in_service & ~is_fed]):
        return []
    return [
        f"{case.feeder.links.origin.file}: these are dark in the normal state, and count as load "
        f"to be served: {list_some(dark)}"
    ]
