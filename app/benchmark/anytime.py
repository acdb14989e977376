"""Anytime behaviour: a run's objective and bound over time, and its primal integral."""

from collections.abc import Iterable, Iterator, Sequence
from heapq import merge
from typing import Any

HISTORY_COLUMNS = "seconds", "evaluations", "objective", "bound"


def primal_gap(cost: float, best: float, resolution: float = 0.0) -> float:
    """Berthold's (2013) primal gap, from 0 to 1. A difference within the `resolution` is none."""
    if abs(cost - best) <= resolution:
        return 0.0
    return 1.0 if cost * best < 0 else abs(cost - best) / max(abs(cost), abs(best))


def primal_integral(
    incumbents: Iterable[tuple[float, float]], best: float, budget: float, resolution: float = 0.0
) -> float:
    """The integral of the incumbent's primal gap from 0 to the `budget`.

    Each incumbent is the effort at which it was found, and its cost. Before the first the gap is 1.
    """
    area, since, gap = 0.0, 0.0, 1.0
    for effort, cost in sorted(incumbents):
        if effort >= budget:
            break
        area += gap * (effort - since)
        # A search's own figure may pass the checked one by a rounding error.
        since, gap = effort, min(gap, primal_gap(max(cost, best), best, resolution))
    return area + gap * (budget - since)


def history_rows(
    incumbents: Sequence[tuple[float, int, float]], bounds: Sequence[tuple[float, float]]
) -> Iterator[dict[str, Any]]:
    """A row for each new incumbent and each new bound, with the objective and bound at that time.

    The evaluations are known only for an incumbent.
    """
    answers: list[dict[str, Any]] = [
        dict(zip(HISTORY_COLUMNS, each, strict=False)) for each in incumbents
    ]
    proofs: list[dict[str, Any]] = [
        {"seconds": at, "evaluations": None, "bound": bound} for at, bound in bounds
    ]
    row: dict[str, Any] = dict.fromkeys(HISTORY_COLUMNS)
    for change in merge(answers, proofs, key=lambda each: each["seconds"] or 0):
        row = row | change
        yield row
