"""Sets the general GA and PSO beside random search, at equal evaluations, on each study.

python benchmarks/heuristics.py [STUDY ...] [optima]
"""

import sys
from statistics import median
from typing import Any

from scipy.stats import mannwhitneyu
from timing import verdict

import gridbound
from gridbound.algorithms import GA, PSO, Algorithm, RandomSearch
from gridbound.instances.pickup.synthetic_blackout import synthetic_blackout

SEEDS = range(10)
_BLACKOUT = synthetic_blackout(20, 200, seed=1) | {"compare": False}
HARD_CASES: dict[str, tuple[str, dict[str, Any], int]] = {
    "plan": ("rts24", {}, 4000),
    "restore": ("matpower:case118zh", {"min_voltage_pu": 0.85}, 2000),
    "pickup": ("nara1", _BLACKOUT, 5000),
    "transfer": ("matpower:case30", {"pair_count": 3, "outages": "none"}, 300),
    "quake": ("planted_synthetic", {}, 4000),
}
# The last two are the evaluations, and how many seeds must reach the optimum.
OPTIMA = [("plan", "ieee14", PSO(), 40_000, 6), ("restore", "matpower:case33bw", GA(), 5000, 8)]


def costs(
    study: str, instance: str, settings: dict[str, Any], method: Algorithm, evaluations: int
) -> list[float]:
    """The objective of each seed, as one to minimise. It is infinite with no answer."""
    options = {"settings": settings | {"bound_share": 0}, "max_evaluations": evaluations}
    results = (
        gridbound.solve(study, instance, method=method, seed=seed, workers=1, **options)
        for seed in SEEDS
    )
    return [
        (-each.objective if each.is_maximised else each.objective)
        if each.has_answer
        else float("inf")
        for each in results
    ]


def beats_random_search(study: str) -> bool:
    instance, settings, evaluations = HARD_CASES[study]
    baseline, is_met = costs(study, instance, settings, RandomSearch(), evaluations), True
    print(f"{study}, {evaluations:,} evaluations: random {abs(median(baseline)):,.2f}", flush=True)
    for method in (GA(), PSO()):
        own = costs(study, instance, settings, method, evaluations)
        chance, is_better = (
            mannwhitneyu(own, baseline, alternative="less").pvalue,
            median(own) < median(baseline),
        )
        print(
            f"  {method.name} {abs(median(own)):,.2f}, p = {chance:.4f}: {verdict(is_better)}",
            flush=True,
        )
        is_met &= is_better
    return is_met


def reaches_the_optimum(
    study: str, instance: str, method: Algorithm, evaluations: int, least: int
) -> bool:
    proof = gridbound.solve(study, instance, method="exact")
    assert proof.status == "optimal"
    hits = sum(
        each <= proof.objective * (1 + 1e-6)
        for each in costs(study, instance, {}, method, evaluations)
    )
    print(
        f"{method.name} on {instance}, {evaluations:,} evaluations: {proof.objective:.4f} on "
        f"{hits} of {len(SEEDS)} seeds (target {least}: {verdict(hits >= least)})",
        flush=True,
    )
    return hits >= least


if __name__ == "__main__":
    chosen = sys.argv[1:] or [*HARD_CASES, "optima"]
    met = [beats_random_search(study) for study in chosen if study != "optima"]
    met += [reaches_the_optimum(*each) for each in OPTIMA if "optima" in chosen]
    sys.exit(not all(met))
