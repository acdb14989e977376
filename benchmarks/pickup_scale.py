"""Runs `gridbound pickup` as a user does on large synthetic blackouts, against its targets."""

import sys
import tempfile
from pathlib import Path

from seeds import run
from timing import verdict

from gridbound.instances.pickup.synthetic_blackout import as_toml, synthetic_blackout

SEEDS, MOST_MB = 5, 1000
TREE, WHOLE = "--method branch-and-bound", "--set indivisible=true"
# Loads, blocks, options and the most seconds.
TARGETS = [
    (20, 200, TREE, 10),
    (200, 200, TREE, 10),
    (50, 2000, "--method hybrid", 10),
    (50, 2000, "--method exact", 10),
    (30, 200, f"{WHOLE} --method hybrid", 60),
    (30, 200, f"{WHOLE} {TREE}", 60),
    (30, 200, f"{WHOLE} --method exact", 60),
]


def meets(label: str, instances: list[str], options: str, most_seconds: float) -> bool:
    """The worst of the runs counts, and each policy must be proven."""
    results, walls, mbs = zip(
        *(run(["pickup", i, *options.split()]) for i in instances), strict=True
    )
    is_proven = all(row["proven"] for result in results for row in result["solution"]["policies"])
    is_met = is_proven and max(walls) <= most_seconds and max(mbs) <= MOST_MB
    print(
        f"{label}, {options}: {max(walls):.1f} s, {max(mbs):.0f} MB "
        f"(target {most_seconds:g} s: {verdict(is_met)})",
        flush=True,
    )
    return is_met


def main() -> bool:
    verdicts = [meets("nara1", ["nara1"] * SEEDS, TREE, 1)]
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{seed}.toml") for seed in range(SEEDS)]
        for loads, blocks, options, seconds in TARGETS:
            for seed, path in enumerate(paths):
                path.write_text(as_toml(synthetic_blackout(loads, blocks, seed)))
            label = f"{loads} loads in {blocks} blocks"
            verdicts.append(meets(label, list(map(str, paths)), options, seconds))
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
