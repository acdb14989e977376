"""Runs `gridbound quake` as a user does, against its targets."""

import sys

from seeds import run
from timing import verdict

TRIALS, MOST_SECONDS, MOST_MB = 100_000, 60, 1000
SHAKINGS = [
    "",
    "--set scatter=0 --set pga_g=0.5",
    "--set scatter=0 --set pga_g=0.6",
    "--set scatter=0 --set pga_g=0.5 --set rating_factor=0.5",
]
GRID_SECONDS = {8: 2, 32: 60}


def trials_meet(shaking: str) -> bool:
    arguments = f"quake kushiro_synthetic --trials {TRIALS} --workers 1 {shaking}"
    result, seconds, peak_mb = run(arguments.split())
    solution = result["solution"]
    is_proven = result["status"] == "optimal" and solution["trials_proven"] == TRIALS
    is_met = is_proven and seconds <= MOST_SECONDS and peak_mb <= MOST_MB
    print(
        f"{arguments}: {result['objective']:.1f} MW, {solution['trials_with_damage']} damaged, "
        f"{solution['trials_proven_by_flows']} proven by flows, {seconds:.1f} s, {peak_mb:.0f} MB "
        f"(target {MOST_SECONDS} s: {verdict(is_met)})",
        flush=True,
    )
    return is_met


def grids_meet(side: int, most_seconds: float) -> bool:
    """Each seed has a grid of its own."""
    grid = f"quake planted_synthetic --set planted.side={side}"
    runs = [run(f"{grid} --set planted.seed={seed} --seed {seed}".split()) for seed in range(10)]
    solved = sum(result["status"] == "optimal" and result["objective"] == 0 for result, *_ in runs)
    seconds = [each for _, each, _ in runs]
    is_met = solved == len(runs) and max(seconds) <= most_seconds
    print(
        f"{side} by {side}: {solved} of {len(runs)} shed nothing, in {min(seconds):.1f} to "
        f"{max(seconds):.1f} s (target {most_seconds} s: {verdict(is_met)})",
        flush=True,
    )
    return is_met


if __name__ == "__main__":
    verdicts = [*map(trials_meet, SHAKINGS), *(grids_meet(*each) for each in GRID_SECONDS.items())]
    sys.exit(0 if all(verdicts) else 1)
