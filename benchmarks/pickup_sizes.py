"""Redraws figure 6 of Nara and Yamashiro: time against size, for each method.

python benchmarks/pickup_sizes.py --out docs/pickup.svg
"""

import argparse
import tempfile
from math import inf
from pathlib import Path
from statistics import median
from typing import Any

import matplotlib.pyplot as plt

import gridbound
from gridbound.instances.pickup.synthetic_blackout import as_toml, synthetic_blackout

SEEDS = 3
TREE, LITTLE = {"method": "branch-and-bound"}, {"bound": "little"}
# The options, the settings, a colour and a line style.
METHODS: dict[str, tuple[dict[str, Any], dict[str, Any], str, str]] = {
    "branch-and-bound, Little's bound": (TREE, LITTLE, "#d55e00", "-"),
    "the same, in 3 levels": (TREE, LITTLE | {"policy": "block"}, "#d55e00", "--"),
    "branch-and-bound, subproblem": (TREE, {}, "#cc79a7", "-"),
    "exact": ({"method": "exact"}, {}, "#009e73", "-"),
    "exact, assignment": ({"method": "exact", "formulation": "assignment"}, {}, "#009e73", "--"),
    "hybrid": ({}, {}, "#0072b2", "-"),
    "ga, to the optimum, unproven": ({"method": "ga"}, {"bound_share": 0}, "#666666", ":"),
}
BLOCKS = 5, 10, 15, 20, 25, 30, 40, 60, 100, 200, 500, 1000, 2000, 5000
FEEDERS = 5, 10, 15, 20, 25, 30, 40, 60, 100, 150
STEPS_A_FEEDER = 7


def seconds_to_optimum(path: Path, method: str, limit: float) -> float:
    options, settings, *_ = METHODS[method]
    settings = settings | {"compare": False}
    result = gridbound.solve("pickup", path, settings=settings, time_limit=limit, **options)
    if options.get("method") != "ga":
        return result.seconds if result.solution["stopped_by"] == "proof" else inf
    optimum = gridbound.solve("pickup", path, settings={"compare": False}).bound
    return min(
        (r["seconds"] for r in result.history if r["objective"] <= optimum * (1 + 1e-6)),
        default=inf,
    )


def curve(folder: str, method: str, is_indivisible: bool, limit: float) -> dict[int, float]:
    """The median seconds by size, up to the first size at which that passes the limit."""
    points, path = {}, Path(folder, "synthetic.toml")
    for size in FEEDERS if is_indivisible else BLOCKS:
        shape = (size, STEPS_A_FEEDER * size) if is_indivisible else (max(5, size // 40), size)
        seconds = []
        for seed in range(SEEDS):
            keys = synthetic_blackout(*shape, seed) | {"indivisible": is_indivisible}
            path.write_text(as_toml(keys))
            seconds.append(seconds_to_optimum(path, method, limit))
        points[size] = median(seconds)
        if points[size] == inf:
            break
    print(method, ", ".join(f"{size}: {s:.3g} s" for size, s in points.items()), flush=True)
    return points


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--out", default="pickup.svg")
    own = parser.parse_args()
    gridbound.solve("pickup", "nara4", method="ga", max_evaluations=9)  # imports are not timed
    plt.rcParams["svg.fonttype"] = "none"
    figure, panels = plt.subplots(1, 2, figsize=(9, 4.4), sharey=True, layout="constrained")
    for axes, is_indivisible in zip(panels, (False, True), strict=True):
        for method, (options, _, colour, style) in METHODS.items():
            if is_indivisible and "formulation" in options:
                continue
            with tempfile.TemporaryDirectory() as folder:
                points = curve(folder, method, is_indivisible, own.time_limit)
            seconds = [min(each, 2 * own.time_limit) for each in points.values()]
            axes.loglog(points.keys(), seconds, f"{style}o", c=colour, ms=3, label=method)
        axes.set_xlabel("feeders that return whole" if is_indivisible else "blocks")
        axes.set_xticks([5, 10, 20, 50, 100] if is_indivisible else [5, 20, 100, 500, 2000])
        axes.xaxis.set_major_formatter("{x:,g}")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
    # A line leaves at the top where its method runs out of time.
    panels[0].set(ylabel="seconds to a proof", ylim=(None, own.time_limit))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(own.out, metadata={"Date": None} if own.out.endswith(".svg") else None)


if __name__ == "__main__":
    main()
