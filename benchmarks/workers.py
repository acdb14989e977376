"""Long runs on one worker, on two and on Dask: whether they agree, and what each gains.

It starts a scheduler and two workers on loopback. Two runs of one worker, side by side, show the
most that this machine's second core can give.
"""

import argparse
import sys
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from typing import Any

from distributed import LocalCluster
from seeds import run
from timing import meets

_TARGET = 1.6
_SEARCH = "--method ga --set bound_share=0 --max-evaluations"
# Each after whether it is held to the target: its subproblems outweigh its master.
RUNS = {
    "trials": (True, "quake kushiro_synthetic --trials 500000"),
    "73 buses": (True, f"plan examples/rts_gmlc.toml {_SEARCH} 1500"),
    "24 buses": (False, f"plan rts24 {_SEARCH} 30000"),
}


def answer(result: dict[str, Any]) -> list[Any]:
    return [result[key] for key in ("status", "objective", "bound", "evaluations", "solution")]


def measure(command: list[str], address: str, rounds: int) -> dict[str, float]:
    """Median wall seconds. The ways take turns, so that the machine's load falls on all."""
    ways = {"one": "--workers 1", "two": "--workers 2", "dask": f"--scheduler {address}"}
    seconds: dict[str, list[float]] = {name: [] for name in (*ways, "side by side")}
    answers = []
    for _ in range(rounds):
        for name, options in ways.items():
            result, wall, _ = run([*command, *options.split()])
            seconds[name].append(wall)
            answers.append(answer(result))
        with ThreadPoolExecutor(2) as threads:
            both = threads.map(run, [[*command, *ways["one"].split()]] * 2)
            seconds["side by side"].append(sum(wall for _, wall, _ in both) / 4)
    if any(each != answers[0] for each in answers):
        sys.exit(f"the answers differ: {' '.join(command)}")
    return {name: median(each) for name, each in seconds.items()}


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("runs", nargs="*", default=list(RUNS))
    parser.add_argument("--rounds", type=int, default=1)
    given, is_met = parser.parse_args(), True
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster:
        for name in given.runs:
            has_target, command = RUNS[name]
            seconds = measure(command.split(), cluster.scheduler_address, given.rounds)
            gains = (f"{way} {s:.1f} s ({seconds['one'] / s:.2f}x)" for way, s in seconds.items())
            print(f"{name}: {', '.join(gains)}", flush=True)
            if has_target:
                is_met &= meets(f"{name}, two workers", seconds["one"] / seconds["two"], _TARGET)
    sys.exit(not is_met)


if __name__ == "__main__":
    main()
