"""The bundled case's four bank faults: `niga` over many seeds, beside the proven optimum."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import median

from seeds import run

import gridbound

CASE, BANKS = "siemreap_synthetic", (1, 2, 3, 4)


def niga(bank: int, seed: int) -> float:
    """Its best by the paper's weighted sum, and the amperes that this leaves dark."""
    settings = {"fault_buses": bank, "objective": "weighted", "bound_share": 0}
    limits = {"seed": seed, "max_evaluations": 10**9}  # so that no clock ends it
    result = gridbound.solve("restore", CASE, method="niga", settings=settings, **limits)
    return result.solution["unserved_a"]


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--seeds", type=int, default=100)
    seeds = range(1, parser.parse_args().seeds + 1)
    print("| bank | least, A | proven | time | `niga` best | median | worst | seeds at the least |")
    for bank in BANKS:
        least, seconds, _ = run(["restore", CASE, f"--fault-bus={bank}", "--set=order=unserved"])
        with ProcessPoolExecutor() as pool:
            dark_a = list(pool.map(partial(niga, bank), seeds))
        spread = " | ".join(f"{pick(dark_a):g}" for pick in (min, median, max))
        print(
            f"| {bank} | {least['objective']:g} | {least['status'] == 'optimal'} | {seconds:.1f} s "
            f"| {spread} | {dark_a.count(least['objective'])} of {len(seeds)} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
