"""What a resumed run must know of a saved result: whether it is its own, and which is better."""

from collections.abc import Mapping
from math import inf
from typing import Any

from gridbound.studies import Checkpoint, Options, Result, StudyFile

_RANKS = {"no_solution": 0, "feasible": 1, "optimal": 2, "infeasible": 2}


def is_own(
    checkpoint: Checkpoint,
    study: str,
    file: StudyFile,
    options: Options,
    content: Mapping[str, Any],
) -> bool:
    """Whether the checkpoint's run wrote this content of result.json."""
    if checkpoint.run_id or content.get("run_id"):
        return checkpoint.run_id == content.get("run_id")
    # Older files have no id, so the result must agree with all that is known of the run.
    known: dict[str, Any] = {
        "study": study,
        "instance": file.name,
        "settings": file.stored_overrides(),
    }
    known |= {"solver": options.solver, "seed": options.seed}
    known |= {"formulation": options.formulation} if options.formulation else {}
    if study != "dispatch":  # which has one method, under two names
        known["method"] = options.method or ("evaluate" if "plan" in file.keys else "hybrid")
    if checkpoint.outcome is not None:
        known["layouts"] = checkpoint.outcome
        if content.get("report_files") and "diagram" not in content:
            return False  # its run was killed while drawing, so never finished a checkpoint
    return all(content.get(key, value) == value for key, value in known.items())


def improves_on(new: Result, saved: Result) -> bool:
    """Whether a result of the same run is better or larger than the saved one, and no worse."""
    if new.has_answer and saved.has_answer and _cases(new) != _cases(saved):
        return _cases(new) > _cases(saved)  # their objectives cannot be compared
    pairs = list(zip(_merits(new), _merits(saved), strict=True))
    if saved.front:
        pairs += [(_covers(new, saved), True), (True, _covers(saved, new))]
    if any(own < other for own, other in pairs):
        return False
    return any(own > other for own, other in pairs) or new.evaluations > saved.evaluations


def _cases(result: Result) -> int:
    """The trials or the faults that its objective is taken over."""
    return result.evaluations if result.is_sampled else len(result.solution.get("faults", ()))


def _merits(result: Result) -> tuple[float, float, float]:
    """Its status, objective and bound, each such that more is better."""
    sign = 1 if result.is_maximised else -1
    # The objective beside a front is that of one pick, which may cost more on a better front.
    objective = 0 if result.front else result.objective
    no_bound = inf if result.status == "infeasible" else -inf
    return (
        _RANKS[result.status],
        -inf if objective is None else sign * objective,
        no_bound if result.bound is None else -sign * result.bound,
    )


def _covers(result: Result, other: Result) -> bool:
    """Whether its front weakly dominates each point of the other's."""
    return all(
        any(all(a <= b for a, b in zip(own, point, strict=True)) for own in result.front)
        for point in other.front
    )
