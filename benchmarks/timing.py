"""Times peers in turns, so that a change in the machine's load falls on all of them."""

import gc
from collections.abc import Callable, Collection
from statistics import median
from time import perf_counter
from typing import Any

from threadpoolctl import threadpool_limits


def race(
    turns: Collection[tuple[str, Callable[[], Any]]], rounds: int
) -> dict[str, tuple[float, Any]]:
    """Each peer's median seconds on one core, and its answer."""
    seconds: dict[str, list[float]] = {name: [] for name, _ in turns}
    answers = {}
    with threadpool_limits(1):
        for _ in range(rounds):
            for name, run in turns:
                gc.collect()  # or one peer's garbage would be swept in another's time
                started = perf_counter()
                answers[name] = run()
                seconds[name].append(perf_counter() - started)
    return {name: (median(seconds[name]), answers[name]) for name in seconds}


def verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


def meets(label: str, ratio: float, target: float) -> bool:
    print(f"{label}: {ratio:,.1f}x (target {target:g}x: {verdict(ratio >= target)})")
    return ratio >= target
