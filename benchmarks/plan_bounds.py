"""The gaps of `plan` on four systems that are hard to bound, each in one run of the command line.

python benchmarks/plan_bounds.py DATA ieee24_n1 ieee118 --time-limit 120

DATA is a folder with `SYSTEM_buses.csv` and `SYSTEM_corridors.csv` for each classic system.
Other options are passed on to the command line.
"""

import argparse
from pathlib import Path

from seeds import run

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
CLASSIC = {
    "ieee24_n1": ("ieee24", "single"),
    "south_brazil46_n1": ("south_brazil46", "single"),
    "ieee118": ("ieee118", "none"),
}
CASES = ["rts_gmlc", *CLASSIC]


def arguments_of(name: str, data: Path) -> list[str]:
    if name not in CLASSIC:
        return [str(EXAMPLES / f"{name}.toml")]
    system, outages = CLASSIC[name]
    keys = {table: data.resolve() / f"{system}_{table}.csv" for table in ("buses", "corridors")}
    settings = [f"--set={key}={value}" for key, value in keys.items()]
    study = str(EXAMPLES / "classic" / "study.toml")
    return [study, *settings, "--set=max_new_circuits=3", f"--set=outages={outages}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*", help=f"by default all of {', '.join(CASES)}")
    parser.add_argument("--time-limit", default="120")
    own, others = parser.parse_known_args()
    if unknown := [name for name in own.names if name not in CASES]:
        parser.error(f"{unknown[0]} is none of {', '.join(CASES)}")
    print("| case | status | objective | bound | gap | seconds |\n|---|---|---|---|---|---|")
    for name in own.names or CASES:
        command = ["plan", *arguments_of(name, own.data), "--time-limit", own.time_limit, *others]
        result, seconds, _ = run(command)
        formats = {"objective": ".4f", "bound": ".4f", "gap": ".2%"}
        cells = [
            "" if result[key] is None else format(result[key], formats[key]) for key in formats
        ]
        print(f"| {name} | {result['status']} | {' | '.join(cells)} | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
