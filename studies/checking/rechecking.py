"""Checks an answer against an instance, by the checker of its study."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from ...instances.errors import InputError, list_some
from ...instances.files.study_file import Instance, StudyFile, is_model
from ...instances.network.network_file import learn_names
from ...instances.network.notes import Data
from .. import BUNDLED, RECHECKS
from ..core.naming import with_numbers
from ..core.options import Options
from ..core.result import OPTIMAL_GAP, Answer, Check, Result, gap_between
from .claim import Claim, agrees

_GAP_SLACK = 1e-5
_ABOUT_THE_RUN = {
    "instance", "method", "formulation", "solver", "seed", "evaluations", "seconds", "message",
    "check", "warnings", "history", "bound_history", "files", "report_files", "layouts", "diagram",
    "params", "solvers", "run_id", "stopped_by", "subproblems", "nodes",
    "iterations", "damped", "converged",
}  # fmt: skip


def opened(
    instance: Instance, claim: Claim, settings: Mapping[str, Any] | None
) -> tuple[str, StudyFile]:
    """The study, and the instance under the settings that the answer was made with."""
    study = claim.content.get("study")
    if study is None and is_model(instance):  # no script is run unasked
        raise InputError(f'{claim.label}: say which study it answers, as in "study": "model"')
    file = StudyFile(instance, claim.settings(settings or {}), str(study))
    study = study or file.keys.get("study")
    if not isinstance(study, str):
        raise InputError(f'{claim.label}: say which study it answers, as in "study": "restore"')
    if taken := [
        f"{k} = {v!r:.40}" for k, v in file.overrides.items() if k not in (settings or {})
    ]:
        file.warnings.append(f"{claim.label}: its own settings are applied: {list_some(taken, 20)}")
    if "format_version" in claim.content and claim.content.get("instance", file.name) != file.name:
        file.warnings.append(f"{claim.label}: it was made for {claim.content['instance']!r:.60}")
    if claim.is_typed and study in BUNDLED:
        learn_names(file, Data.SWITCHES if study == "restore" else Data.BASIC)
        if file.names is not None and file.names.exist:
            claim.solution.update(with_numbers(claim.solution, file.names, claim.label))
    return study, file


def recheck(study: str, file: StudyFile, claim: Claim) -> Result:
    """The checker's own result for a stated answer. Its message names all that is not checked."""
    claim.require_answer()
    options = Options()
    answer = RECHECKS[study](file, claim)
    assert answer.check is not None
    _hold_objective(claim, answer)
    _hold_bound(claim, answer)
    _hold_status(claim, answer)
    broken = answer.check.problems
    problems = tuple(dict.fromkeys((*broken, *claim.misstatements)))
    check = Check(not problems, answer.check.method, problems)
    result = Result.of(
        study, file, options, replace(answer, check=check, is_infeasible=bool(broken))
    )
    claim.at().confirm(result.solution)
    claim.header.confirm(
        {"instance": file.name, "front": [], "params": {}, "warnings": [], "message": ""}
        | {"solvers": [], "large_tables": list(result.large_tables)}
    )
    return replace(result, message=" ".join(filter(None, (answer.message, *_caveats(claim, file)))))


def _caveats(claim: Claim, file: StudyFile) -> Iterator[str]:
    names = dict.fromkeys((*claim.unchecked(file.known_keys), *claim.header.unchecked()))
    if figures := [name for name in names if name not in _ABOUT_THE_RUN]:
        worded = ("the proof of its bound" if name == "bound" else name for name in figures)
        yield f"Not checked: {', '.join(worded)}."
    if record := [name for name in names if name in _ABOUT_THE_RUN]:
        yield f"The record of the run is not checked: {', '.join(record)}."


def _hold_objective(claim: Claim, answer: Answer) -> None:
    """Compares the objective with its unit, its sense and its kind."""
    header = claim.header
    header.at("is_sampled").hold("is_sampled", answer.is_sampled)
    found = {"unit": answer.unit, "is_maximised": answer.is_maximised}
    found |= {} if answer.objective is None else {"objective": answer.objective}
    header.confirm(found)
    if _has_own_objective(claim):
        if answer.objective is not None:
            claim.at("study_objective").hold("study_objective", answer.objective)
        return
    header.at("is_maximised").hold("is_maximised", answer.is_maximised)
    if answer.unit:  # a study with no unit cannot tell what the user's is
        header.at("unit").hold("the unit", answer.unit)
    # Where trials are not proven, another search may end elsewhere.
    if answer.objective is not None and not answer.is_sampled:
        header.at("objective").hold("the objective", answer.objective)


def _hold_bound(claim: Claim, answer: Answer) -> None:
    """Compares the bound with the answer, with the gap, and with the checker's own bound."""
    bound, sign = claim.figure("bound"), -1 if answer.is_maximised else 1

    def is_tighter_than(found: float) -> bool:
        return bound is not None and sign * (bound - found) > 0 and not agrees(bound, found)

    if (gap := _stated_gap(claim, answer)) is not None:
        claim.header.at("gap").hold("the gap", gap, _GAP_SLACK)
    elif bound is None and claim.figure("gap") is not None and not claim.is_typed:
        claim.misstatements.append("it has a gap, but no bound")
    if answer.objective is None or _has_own_objective(claim):
        return
    if is_tighter_than(answer.objective):
        claim.misstatements.append(f"the bound of {bound:.10g} is passed by the answer itself")
    elif answer.bound is not None and not is_tighter_than(answer.bound):
        claim.header.take("bound")


def _hold_status(claim: Claim, answer: Answer) -> None:
    """`optimal` counts as checked only where the checker has proven it again."""
    status, gap = claim.header.at("status"), _stated_gap(claim, answer)
    if status.value == "optimal" and gap is not None and gap > OPTIMAL_GAP + _GAP_SLACK:
        claim.misstatements.append(f"it is called optimal, with a gap of {gap:.4%}")
    if status.value == "optimal" and claim.figure("bound") is None and not claim.is_typed:
        claim.misstatements.append("it is called optimal, but has no bound")
    if status.value in ("infeasible", "no_solution") and answer.check and answer.check.passed:
        claim.misstatements.append(f"it keeps every limit, but its status is {status.value}")
    if gap is None or gap > OPTIMAL_GAP:
        status.confirm("feasible")
    if answer.is_closed and not claim.header.at("objective").unchecked():
        status.confirm("optimal")


def _stated_gap(claim: Claim, answer: Answer) -> float | None:
    objective, bound = claim.figure("objective"), claim.figure("bound")
    objective = answer.objective if objective is None else objective
    if objective is None or bound is None:
        return None
    # Near 0, a gap is a share of the study's own scale, or in older results of a fixed amount.
    gaps = gap_between(objective, bound), gap_between(objective, bound, answer.resolution)
    stated = claim.figure("gap")
    return min(gaps) if stated is None else min(gaps, key=lambda gap: abs(gap - stated))


def _has_own_objective(claim: Claim) -> bool:
    """Whether it comes from a model that the user has changed, perhaps in its objective too."""
    return "study_objective" in claim.solution and claim.has("study_objective")
