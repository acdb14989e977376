"""Times each proof of docs/benchmarks.md on the command line, in turns with another install.

python benchmarks/proofs.py --against ../release/.venv/bin/python
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from time import monotonic

from restore_scale import FAULTS, write_study
from timing import verdict

from gridbound.instances.pickup.synthetic_blackout import as_toml, synthetic_blackout

MOST_RATIO = 1.5
ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("GRIDBOUND_TEST_DATA", ROOT.parent / "shared" / "data")).resolve()
CLASSIC = [
    ("garver6", 4, "redispatched"),
    ("garver6", 4, "fixed"),
    ("ieee24", 3, "redispatched"),
    ("south_brazil46", 3, "redispatched"),
    ("south_brazil46", 3, "fixed"),
]


def commands(folder: Path) -> Iterator[tuple[str, str]]:
    """The name and the arguments of each proof."""
    plain = [
        f"plan {case} --method {m}" for case in ("ieee14", "rts24") for m in ("hybrid", "exact")
    ]
    plain += [
        f"restore matpower:{case} --method exact --formulation {formulation}"
        for case in ("case33bw", "case118zh", "case136ma")
        for formulation in ("parent-arcs", "spanning-tree-flow")
    ]
    plain += [
        f"restore siemreap_synthetic --fault-bus {n} --set order=unserved" for n in range(1, 5)
    ]
    plain += [f"quake pglib:{case} --intact" for case in ("case118_ieee", "case300_ieee")]
    plain += ["quake kushiro_synthetic --trials 100000 --workers 1"]
    plain += ["quake matpower:case118 --set pga_g=0.55 --trials 500"]
    plain += ["pickup nara1 --method branch-and-bound"]
    yield from zip(plain, plain, strict=True)
    yield (
        "restore, 5,000 sections",
        f"restore {write_study(folder)} --fault-bus {FAULTS['a trunk section']}",
    )
    for loads, blocks, indivisible in ((50, 2000, False), (30, 200, True)):
        path = folder / f"{loads}.toml"
        path.write_text(
            as_toml(synthetic_blackout(loads, blocks, 0) | {"indivisible": indivisible})
        )
        for method in ("hybrid", "exact"):
            yield f"pickup, {loads} loads, {method}", f"pickup {path} --method {method}"
    for name, circuits, generation in CLASSIC if DATA.exists() else ():
        keys = {table: DATA / f"expansion/{name}_{table}.csv" for table in ("buses", "corridors")}
        settings = {**keys, "max_new_circuits": circuits, "generation": generation}
        given = " ".join(f"--set {key}={value}" for key, value in settings.items())
        yield (
            f"plan {name}, {generation}",
            f"plan {ROOT}/examples/classic/study.toml --method exact {given}",
        )


def timed(python: str, arguments: str, folder: str) -> tuple[float, str]:
    """The wall time and the status."""
    started, command = monotonic(), [python, "-m", "gridbound", *arguments.split(), "--json"]
    output = subprocess.run(command, capture_output=True, check=True, cwd=folder).stdout
    return monotonic() - started, json.loads(output)["status"]


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--against", required=True, help="the Python of the other install")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--only", default="", help="a part of the names to run")
    given, is_met = parser.parse_args(), True
    with tempfile.TemporaryDirectory() as folder:
        for name, arguments in commands(Path(folder)):
            if given.only not in name:
                continue
            pythons = str(Path(given.against).absolute()), sys.executable
            turns = [
                [timed(each, arguments, folder) for each in pythons] for _ in range(given.rounds)
            ]
            other, own = (
                median(seconds for seconds, _ in runs) for runs in zip(*turns, strict=True)
            )
            meets = own <= MOST_RATIO * other and all(turn[1][1] == "optimal" for turn in turns)
            is_met &= meets
            print(
                f"{name}: {own:.1f} s against {other:.1f} s, {own / other:.2f} times "
                f"(target {MOST_RATIO}, with a proof: {verdict(meets)})",
                flush=True,
            )
    return is_met


if __name__ == "__main__":
    sys.exit(not main())
