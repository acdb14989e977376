"""How fast the command line answers, and how reading grows with the size of a file."""

import subprocess
import sys
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from timing import race, verdict

import gridbound

HELP_SECONDS, MOST_GROWTH = 0.3, 12.0
BUSES = 5000
FORMATS = {"MATPOWER": ".m", "CSV": "-csv.toml", "TOML": ".toml"}


def write_ring(folder: Path, count: int) -> dict[str, Path]:
    """A synthetic ring with chords, in each format."""
    folder.mkdir()
    rng, buses = np.random.default_rng(0), range(1, count + 1)
    ends = [(bus, bus % count + 1) for bus in buses] + [(bus, bus + 7) for bus in buses[:-7:2]]
    tables = {
        "buses": [{"bus": bus, "load_mw": round(rng.uniform(0, 50), 2)} for bus in buses],
        "generators": [{"bus": bus, "max_mw": 400, "cost_per_mwh": 20} for bus in buses[::10]],
        "branches": [{"from": a, "to": b, "x_pu": round(rng.uniform(0.01, 1), 5)} for a, b in ends],
    }
    inline = []
    for name, rows in tables.items():
        lines = [",".join(rows[0]), *(",".join(map(str, row.values())) for row in rows)]
        (folder / f"{name}.csv").write_text("\n".join(lines))
        cells = (", ".join(f"{key} = {each}" for key, each in row.items()) for row in rows)
        inline += [f"{name} = [", *(f"{{ {each} }}," for each in cells), "]"]
    paths = {kind: folder / f"ring{end}" for kind, end in FORMATS.items()}
    paths["TOML"].write_text("\n".join(inline))
    paths["CSV"].write_text("\n".join(f'{name} = "{name}.csv"' for name in tables))
    gridbound.write_matpower(gridbound.read_network(paths["CSV"]), paths["MATPOWER"])
    return paths


def peak_bytes(read: Callable[[], object]) -> int:
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def grows_in_step(kind: str, small: Path, large: Path) -> bool:
    reads = [(str(path), partial(gridbound.read_network, path)) for path in (small, large)]
    short, long = (seconds for seconds, _ in race(reads, 7).values())
    little, much = (peak_bytes(read) / 1e6 for _, read in reads)
    is_met = max(long / short, much / little) <= MOST_GROWTH
    print(
        f"{kind}: {short:.3f} s to {long:.2f} s, {long / short:.1f}x; {little:.1f} MB to "
        f"{much:.0f} MB, {much / little:.1f}x (target {MOST_GROWTH:g}x: {verdict(is_met)})"
    )
    return is_met


def main() -> bool:
    command = [Path(sys.executable).with_name("gridbound"), "--help"]
    start = partial(subprocess.run, command, capture_output=True, check=True)
    seconds, _ = race([("help", start)], 11)["help"]
    met = [seconds <= HELP_SECONDS]
    print(f"--help: {seconds:.2f} s (target {HELP_SECONDS:g} s: {verdict(met[0])})")
    with TemporaryDirectory() as folder:
        small, large = (write_ring(Path(folder, str(n)), n) for n in (BUSES, 10 * BUSES))
        met += [grows_in_step(kind, small[kind], large[kind]) for kind in FORMATS]
    read = partial(gridbound.read_network, "matpower:case_SyntheticUSA")
    seconds, network = race([("largest", read)], 3)["largest"]
    print(f"{len(network.buses.number):,} buses: {seconds:.1f} s, {peak_bytes(read) / 1e6:.0f} MB")
    return all(met)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
