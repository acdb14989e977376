"""Runs `gridbound restore` on a synthetic feeder of 5,000 sections, for wall time and memory."""

import csv
import json
import sys
import tempfile
from pathlib import Path

from seeds import run
from timing import verdict

from gridbound.instances.restore.synthetic_feeder import BankPlan, synthetic_feeder

MAX_SECONDS, MAX_MB = 60, 1000
BANKS = [BankPlan(capacity_a=1500, load_a=1200, sections=250, outlets=5)] * 20
FAULTS = {"a trunk section": 1003, "a bank": 3}


def write_study(folder: Path) -> Path:
    keys = synthetic_feeder(BANKS, switches=3500, ties=300, trunk_ohm=0.03, seed=0)
    for name in ("banks", "sections", "branches"):
        rows, keys[name] = keys[name], f"{name}.csv"
        with (folder / keys[name]).open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
    study = folder / "synthetic.toml"
    study.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    return study


def main() -> bool:
    is_met = True
    with tempfile.TemporaryDirectory() as folder:
        study = write_study(Path(folder))
        for name, bus in FAULTS.items():
            result, seconds, peak_mb = run(["restore", str(study), "--fault-bus", str(bus)])
            print(f"{name}: {result['status']}, {seconds:.1f} s, {peak_mb:.0f} MB")
            for row in result["solution"]["criteria"]:
                print(f"  {row['criterion']}: {row['value']:g}, with a bound of {row['bound']}")
            print(f"  found after {result['history'][-1]['seconds']:.1f} s")
            is_met &= result["check"]["passed"] and seconds <= MAX_SECONDS and peak_mb <= MAX_MB
    print(f"target {MAX_SECONDS} s and {MAX_MB} MB: {verdict(is_met)}")
    return is_met


if __name__ == "__main__":
    sys.exit(not main())
