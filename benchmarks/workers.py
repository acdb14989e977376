"""Long runs on one worker, on two and on Dask: whether they agree, and what each gains.

It starts a scheduler and two workers on loopback. Two runs of one worker, side by side, show the
most that this machine's second core can give.
"""

import argparse
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from typing import Any
from unittest.mock import patch

from distributed import LocalCluster
from seeds import run
from timing import meets

Measured = tuple[dict[str, Any], float, float]

_TARGET = 1.6
_SEARCH = "--method ga --set bound_share=0 --max-evaluations"
# Each after whether it is held to the target: its subproblems outweigh its master.
RUNS = {
    "trials": (True, "quake kushiro_synthetic --trials 500000"),
    "73 buses": (True, f"plan examples/rts_gmlc.toml {_SEARCH} 600"),
    "24 buses": (False, f"plan rts24 {_SEARCH} 20000"),
}


def answer(result: dict[str, Any]) -> dict[str, Any]:
    figures = {key: result[key] for key in ("status", "objective", "bound", "evaluations")}
    return figures | result["solution"]


def on_dask(command: list[str]) -> Measured:
    """The cluster lives no longer than this, since even an idle one takes a fifth of a core."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with patch.dict(os.environ):  # Dask's settings for its workers would slow every later run
        cluster = LocalCluster(n_workers=2, **options)
    with cluster:
        return run([*command, "--scheduler", cluster.scheduler_address])


def side_by_side(command: list[str]) -> Measured:
    with ThreadPoolExecutor(2) as threads:
        (result, wall, mb), (_, other, _) = threads.map(run, [[*command, "--workers", "1"]] * 2)
    return result, (wall + other) / 4, mb


WAYS: dict[str, Callable[[list[str]], Measured]] = {
    "one": lambda command: run([*command, "--workers", "1"]),
    "two": lambda command: run([*command, "--workers", "2"]),
    "dask": on_dask,
    "side by side": side_by_side,
}


def measure(command: list[str], rounds: int) -> dict[str, float]:
    """Median wall seconds. The ways take turns, so that the machine's load falls on all."""
    seconds: dict[str, list[float]] = {name: [] for name in WAYS}
    answers = []
    for _ in range(rounds):
        for name, way in WAYS.items():
            result, wall, _ = way(command)
            seconds[name].append(wall)
            answers.append(answer(result))
            if differ := [key for key, each in answers[0].items() if answers[-1].get(key) != each]:
                sys.exit(f"{' '.join(command)}: '{name}' differs in {differ}, after {seconds}")
    return {name: median(each) for name, each in seconds.items()}


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("runs", nargs="*", default=list(RUNS))
    parser.add_argument("--rounds", type=int, default=1)
    given, is_met = parser.parse_args(), True
    for name in given.runs:
        has_target, command = RUNS[name]
        seconds = measure(command.split(), given.rounds)
        gains = (f"{way} {s:.1f} s ({seconds['one'] / s:.2f}x)" for way, s in seconds.items())
        print(f"{name}: {', '.join(gains)}", flush=True)
        if has_target:
            is_met &= meets(f"{name}, two workers", seconds["one"] / seconds["two"], _TARGET)
    sys.exit(not is_met)


if __name__ == "__main__":
    main()
