"""Runs a study as a user does, over seeds, for cost, wall time and memory.

python benchmarks/seeds.py plan ieee14 --time-limit 30 --seeds 10 --target 35.5157
"""

import argparse
import json
import subprocess
import sys
import tempfile
from contextlib import suppress
from statistics import median
from time import monotonic
from typing import Any

import psutil

_ROUNDING = 5e-5
_ANSWERS = ("optimal", "feasible")


def run(arguments: list[str]) -> tuple[dict[str, Any], float, float]:
    """The result, the wall seconds, and the peak resident MB of all its processes together."""
    command = [sys.executable, "-m", "gridbound", *arguments, "--json"]
    started, peak = monotonic(), 0
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(command, stdout=output, stderr=log)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children())))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.1)
        output.seek(0)
        log.seek(0)
        if not (text := output.read()):
            raise subprocess.SubprocessError(log.read())
    return json.loads(text), monotonic() - started, peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(epilog="Other arguments go to `gridbound`.")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--target", type=float, default=0, help="the best known cost")
    own, others = parser.parse_known_args()
    costs, times_to_target = [], []
    for seed in range(own.seeds):
        result, seconds, peak_mb = run([*others, "--seed", str(seed)])
        costs.append(result["objective"] if result["status"] in _ANSWERS else float("inf"))
        reached = [
            r["seconds"] for r in result["history"] if r["objective"] <= own.target + _ROUNDING
        ]
        times_to_target += reached[:1] if costs[-1] <= own.target + _ROUNDING else []
        gap = "no gap" if result["gap"] is None else f"a gap of {result['gap']:.2%}"
        print(f"seed {seed}: {costs[-1]:.4f}, {gap}, {seconds:.1f} s, {peak_mb:.0f} MB", flush=True)
    print(f"best {min(costs):.4f}, median {median(costs):.4f}, worst {max(costs):.4f}")
    if own.target:
        seconds = ", ".join(f"{each:.1f}" for each in sorted(times_to_target)) or "-"
        print(f"{len(times_to_target)} of {own.seeds} reach {own.target:g}, after {seconds} s")


if __name__ == "__main__":
    main()
