"""Plots the proven gap against time, for our methods beside the plain extensive MILP on HiGHS.

python benchmarks/plan_gap.py ieee14 rts24 --time-limit 600 --out docs/gap.svg
"""

import argparse
from itertools import product
from math import inf
from typing import Any

import matplotlib.pyplot as plt
from seeds import run

METHODS = {"hybrid": "#0072b2", "exact": "#009e73", "extensive": "#d55e00"}
REPORTED_AT = 5, 45


def at(rows: list[dict[str, float]], column: str, seconds: float, before: float) -> float:
    return next((row[column] for row in reversed(rows) if row["seconds"] <= seconds), before)


def gap_percent(result: dict[str, Any], seconds: float, cost: float | None = None) -> float:
    """From the run's own best plan, or from `cost`. With no plan or no bound it is 100."""
    cost = cost or at(result["history"], "objective", seconds, inf)
    return 100 * max(1 - at(result["bound_history"], "bound", seconds, 0) / cost, 0)


def draw(axes: Any, instance: str, results: dict[str, dict[str, Any]]) -> None:
    best = min(each["objective"] or inf for each in results.values())
    for method, result in results.items():
        events = [row["seconds"] for row in (*result["history"], *result["bound_history"])]
        times = [0.5, *sorted(events), result["seconds"]]
        style = {"color": METHODS[method], "where": "post"}
        axes.step(times, [gap_percent(result, t) for t in times], label=method, **style)
        if method == "extensive":
            gaps = [gap_percent(result, t, best) for t in times]
            axes.step(times, gaps, "--", label="extensive, against the best plan", **style)
    axes.set(title=instance, xlabel="seconds", xscale="log", xlim=(0.8, None))
    axes.set_yscale("symlog", linthresh=0.1, linscale=0.4)
    axes.set_yticks([0, 0.1, 1, 10, 100], ["0", "0.1", "1", "10", "100"])
    axes.set_ylim(-0.01, 150)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("instances", nargs="+")
    parser.add_argument("--time-limit", default="600")
    parser.add_argument("--out", default="gap.svg")
    own = parser.parse_args()
    results: dict[str, dict[str, Any]] = {instance: {} for instance in own.instances}
    for method, instance in product(METHODS, own.instances):
        result, seconds, mb = run(
            ["plan", instance, "--method", method, "--time-limit", own.time_limit]
        )
        results[instance][method] = result
        gaps = ", ".join(f"{gap_percent(result, t):.2f}% at {t} s" for t in REPORTED_AT)
        ending = f"{result['status']} {result['objective']}, bound {result['bound']}"
        print(f"{instance} {method}: {gaps}; {ending} in {seconds:.1f} s, {mb:.0f} MB", flush=True)

    plt.rcParams["svg.fonttype"] = "none"
    size = 4.5 * len(results), 3.6
    figure, grid = plt.subplots(1, len(results), figsize=size, squeeze=False, layout="constrained")
    for axes, (instance, runs) in zip(grid[0], results.items(), strict=True):
        draw(axes, instance, runs)
    grid[0, 0].set_ylabel("proven gap, %")
    legend = grid[0, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=2 * len(results))
    figure.savefig(own.out, metadata={"Date": None} if own.out.endswith(".svg") else None)


if __name__ == "__main__":
    main()
