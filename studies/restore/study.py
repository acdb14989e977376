"""Runs a restoration study."""

from dataclasses import replace

from ...instances.errors import InputError
from ...instances.restoration_file import read_restoration_case
from ...instances.study_file import StudyFile
from ..options import Options
from ..result import Answer
from .methods import METHODS
from .placeholders import without_placeholders
from .run import Run


def solve(file: StudyFile, options: Options) -> Answer:
    method, known = options.method or "hybrid", dict.fromkeys((*METHODS, "exact"))
    if method not in known:
        raise InputError(f"unknown method '{method}'; choose from {', '.join(known)}")
    answer = Answer(method, options.formulation or "parent-arcs", "", {})
    case = without_placeholders(read_restoration_case(file), file.warnings)
    if case.rules.all_faults:
        from .all_faults import solve_all

        return solve_all(case, options, file.warnings, answer)
    # A power flow takes less time than sending it to a worker does.
    run = Run(case, replace(options, workers=options.workers or 1), file.warnings, answer)
    return run.solve(run.budget())
