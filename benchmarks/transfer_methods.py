"""The four methods of `gridbound transfer` on its bundled case, over seeds."""

import sys
from statistics import mean, median

import numpy as np
from timing import verdict

import gridbound

SEEDS = {"hybrid": 5, "exact": 1, "cga": 5, "control-pso": 3}


def column(result: gridbound.Result, name: str) -> list[float]:
    """A state with no answer counts as 0."""
    return [row[name] or 0 for row in result.solution["cases"]]


def main() -> bool:
    totals = {}
    print("method: secure transfer; a state's MW with no TCSC and with; its operations; seconds")
    for method, count in SEEDS.items():
        runs = [
            gridbound.solve("transfer", "shimura15_synthetic", method=method, seed=seed)
            for seed in range(count)
        ]
        totals[method] = np.array([column(run, "total_mw") for run in runs])
        names = "without_tcsc_mw", "total_mw", "without_tcsc_operations", "operations"
        means = [mean(mean(column(run, name)) for run in runs) for name in names]
        headlines = [run.objective or 0 for run in runs]
        print(
            f"{method}: {min(headlines):.2f}-{max(headlines):.2f}; "
            f"{', '.join(f'{each:.1f}' for each in means)}; {median(r.seconds for r in runs):.1f}",
            flush=True,
        )
    is_met = (totals["hybrid"].min(axis=0) >= totals["cga"].max(axis=0)).all()
    print(f"hybrid's worst is no lower than cga's best in each state: {verdict(is_met)}")
    return bool(is_met)


if __name__ == "__main__":
    sys.exit(not main())
