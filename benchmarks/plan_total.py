"""Investment plus operation on RTS-GMLC, by `hybrid` and by the plain MILP, and on 500 buses.

python benchmarks/plan_total.py DATA --time-limit 600

DATA is a folder with RTS-GMLC's planning study `plan.toml`, its tables and `to_pypsa.py`.
"""

import argparse
import subprocess
import sys
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory

from plan_gap import at, gap_percent
from seeds import run

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "south_carolina" / "study.toml"
REPORTED_AT = 30, 60


def report(name: str, arguments: list[str]) -> None:
    result, seconds, mb = run(["plan", *arguments])
    steps = ", ".join(
        f"{at(result['history'], 'objective', t, inf):.4f} ({gap_percent(result, t):.2f}%) at {t} s"
        for t in REPORTED_AT
    )
    best_at = result["history"][-1]["seconds"] if result["history"] else inf
    ending = (
        f"{result['status']} {result['objective']} from {best_at:.0f} s, bound {result['bound']}"
    )
    print(f"{name}: {steps}; {ending} in {seconds:.1f} s, {mb:.0f} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--time-limit", default="600")
    parser.add_argument("--methods", nargs="+", default=["hybrid", "extensive"])
    own = parser.parse_args()
    limit = ["--time-limit", own.time_limit]
    with TemporaryDirectory() as folder:
        network = Path(folder) / "future.nc"
        subprocess.run([sys.executable, own.data / "to_pypsa.py", network, "1.2", "2"], check=True)
        study = [str(own.data / "plan.toml"), f"--set=network={network}", *limit]
        for method in own.methods:
            report(f"RTS-GMLC by {method}", [*study, "--method", method])
    report("ACTIVSg500", [str(EXAMPLE), *limit])


if __name__ == "__main__":
    main()
