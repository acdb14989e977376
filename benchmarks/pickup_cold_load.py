"""Measures the gap of `pickup` with decaying cold load or no step, on synthetic blackouts."""

import sys
import tempfile
from pathlib import Path
from random import Random
from typing import Any

from timing import verdict

import gridbound
from gridbound.instances.pickup.synthetic_blackout import as_toml, synthetic_blackout

SECONDS, BLOCKS_A_LOAD = 10, 10
# Loads, whether they return whole, their cold load, and a gap past which the method has regressed.
TARGETS = [
    (200, False, "alike", 1e-4),
    (20, False, "mixed", 0.02),
    (15, True, "none", 1e-4),
    (100, True, "none", 0.03),
    (9, True, "mixed", 1e-4),
    (12, True, "mixed", 0.3),
    (30, True, "alike", 0.03),
    (30, True, "mixed", 0.06),
    (100, True, "mixed", 0.03),
]


def blackout(loads: int, is_whole: bool, cold_load: str) -> dict[str, Any]:
    keys, rng = synthetic_blackout(loads, BLOCKS_A_LOAD * loads, seed=0), Random(0)
    if is_whole:
        del keys["step"]
    for load in keys["loads"]:
        if is_whole:
            load["size"] *= rng.uniform(0.9, 1.1)
        if cold_load == "alike":
            load |= {"cold_load_factor": 2, "cold_load_decay_min": 20}
        elif cold_load == "mixed":
            load["cold_load_factor"] = rng.choice([1.2, 2, 2.5])
            load["cold_load_decay_min"] = rng.choice([10, 20, 40])
    return keys | {"indivisible": is_whole, "compare": False}


def main() -> bool:
    verdicts = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "blackout.toml")
        for loads, is_whole, cold_load, most_gap in TARGETS:
            path.write_text(as_toml(blackout(loads, is_whole, cold_load)))
            result = gridbound.solve("pickup", path, time_limit=SECONDS, workers=1)
            verdicts.append(result.gap <= most_gap)
            print(
                f"{loads} {'feeders' if is_whole else 'loads in blocks'}, cold load {cold_load}: "
                f"gap {result.gap:.2%} in {result.seconds:.1f} s "
                f"(target {most_gap:.2%}: {verdict(verdicts[-1])})",
                flush=True,
            )
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
