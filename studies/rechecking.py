"""Checks an answer against an instance, by the checker of its study."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..instances.errors import InputError, list_some
from ..instances.study_file import Instance, StudyFile
from . import RECHECKS
from .claim import Claim, agrees
from .options import Options
from .result import OPTIMAL_GAP, Answer, Check, Result, gap_between

_GAP_SLACK = 1e-5
_ABOUT_THE_RUN = {
    "stopped_by", "subproblems", "nodes", "iterations", "damped", "converged", "element_names",
}  # fmt: skip


def opened(
    instance: Instance, claim: Claim, settings: Mapping[str, Any] | None
) -> tuple[str, StudyFile]:
    """The study, and the instance under the settings that the answer was made with."""
    file = StudyFile(instance, claim.settings(settings or {}))
    study = claim.content.get("study") or file.keys.get("study")
    if not isinstance(study, str):
        raise InputError(f'{claim.label}: say which study it answers, as in "study": "restore"')
    if taken := [
        f"{k} = {v!r:.40}" for k, v in file.overrides.items() if k not in (settings or {})
    ]:
        file.warnings.append(f"{claim.label}: its own settings are applied: {list_some(taken, 20)}")
    if "format_version" in claim.content and claim.content.get("instance", file.name) != file.name:
        file.warnings.append(f"{claim.label}: it was made for {claim.content['instance']!r:.60}")
    return study, file


def recheck(study: str, file: StudyFile, claim: Claim) -> Result:
    claim.require_answer()
    options = Options()
    answer = RECHECKS[study](file, claim)
    assert answer.check is not None
    _hold_headline(claim, answer)
    broken, method = answer.check.problems, answer.check.method
    problems = tuple(dict.fromkeys((*broken, *claim.misstatements)))
    left = [key for key in claim.unchecked(file.known_keys) if key not in _ABOUT_THE_RUN]
    if claim.figure("bound") is not None and answer.bound is None:
        left.append("the proof of its bound")
    rest = f"Not checked: {list_some(left, 30)}." * bool(left)
    answer = replace(answer, message=f"{answer.message} {rest}".strip(), is_infeasible=bool(broken))
    check = Check(not problems, method, problems)
    return Result.of(study, file, options, replace(answer, check=check))


def _hold_headline(claim: Claim, answer: Answer) -> None:
    objective, bound = claim.figure("objective"), claim.figure("bound")
    status = claim.content.get("status")
    if objective is not None and bound is not None:
        claim.hold("the gap", claim.figure("gap"), gap := gap_between(objective, bound), _GAP_SLACK)
        if status == "optimal" and gap > OPTIMAL_GAP + _GAP_SLACK:
            claim.misstatements.append(f"it is called optimal, with a gap of {gap:.4%}")
    if status in ("infeasible", "no_solution") and answer.check and answer.check.passed:
        claim.misstatements.append(f"it keeps every limit, but its status is {status}")
    if answer.objective is None:
        return
    if "study_objective" in claim.solution and claim.has("study_objective"):
        # The user's own objective may have stood in for the study's.
        claim.hold("study_objective", claim.solution["study_objective"], answer.objective)
        return
    if not answer.is_sampled:  # where trials are not proven, another search may end elsewhere
        claim.hold("the objective", objective, answer.objective)
    sign = -1 if answer.is_maximised else 1
    is_past = bound is not None and sign * (bound - answer.objective) > 0
    if bound is not None and is_past and not agrees(bound, answer.objective):
        claim.misstatements.append(f"the bound of {bound:.10g} is passed by the answer itself")
