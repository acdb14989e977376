"""Seeded runs of every method, which show what a change to the code leaves as it was.

`make record-runs` records them anew, after a change that is meant to alter them.
"""

import json
from pathlib import Path

from compatibility import changes
from record_files import RECORDS, environment, write

import gridbound

STORED = Path(__file__).with_name("seeded_runs.json")
INPUTS = RECORDS / "04ee6ba" / "inputs"

_TOLERANCE, _OPTIMAL_GAP = 1e-6, 1e-4
_DECISION = {
    "dispatch": {"generators": ("output_mw",)},
    "plan": {"build": ("from", "to", "stage"), "retire": ("from", "to", "stage")},
    "restore": {"open_branches": ()},
    "pickup": {"order": ()},
    "transfer": {"pairs": ("source", "sink", "mw"), "tcsc": ("branch",)},
    "quake": {"open_branches": (), "sites": ("expected_loss_mw",)},
}
_PLAN = {"build": [{"from": 1, "to": 3, "stage": 1}, {"from": 1, "to": 4, "stage": 1}]}
_ALONE = {"bound_share": 0}
_FAULT = {"fault_buses": [2]}
_WHOLE = _ALONE | {"outages": "none", "tcsc": 1}
_FEEDERS = {"compare": False, "indivisible": True}
_SMALL_GRID = {"planted.side": 5, "planted.decoy_mw": 3}


def _runs(study, instance, methods, evaluations, settings=None, label=""):
    run = {"study": study, "instance": INPUTS / f"{instance}.toml", "settings": settings}
    run |= {"seed": 1, "max_evaluations": evaluations, "workers": 1}
    return {
        f"{study} {instance} {method} {label}".strip(): run | {"method": method}
        for method in methods.split()
    }


RUNS = {
    **_runs("dispatch", "ieee14", "exact hybrid", None, {"losses": True}),
    **_runs("plan", "plan", "hybrid exact extensive pso ga", 2000),
    **_runs("plan", "plan", "nsga2", 70),
    **_runs("plan", "plan", "evaluate", None, {"plan": _PLAN}),
    **_runs("plan", "ieee14", "hybrid pso ga", 200, _ALONE),
    **_runs("restore", "restore", "hybrid exact niga nsga2", 200),
    **_runs("restore", "ring-restore", "hybrid exact", 2000),
    **_runs("restore", "siemreap_synthetic", "hybrid nsga2", 150, _ALONE | _FAULT),
    **_runs("restore", "siemreap_synthetic", "niga", 600, _ALONE | _FAULT),
    **_runs("pickup", "nara1", "hybrid exact branch-and-bound ga", 600, {"compare": False}),
    **_runs("pickup", "nara1", "hybrid exact branch-and-bound", 600, _FEEDERS, "indivisible"),
    **_runs("pickup", "nara3", "branch-and-bound", 600, {"bound": "little"}, "little"),
    **_runs("pickup", "nara2", "hybrid ga", 300, _ALONE, "every policy"),
    **_runs("transfer", "transfer", "hybrid exact", 200, {"outages": "3"}),
    **_runs("transfer", "shimura15_synthetic", "hybrid", 30, _WHOLE),
    **_runs(
        "transfer", "shimura15_synthetic", "cga control-pso", 800, _WHOLE | {"cga.population": 10}
    ),
    **_runs("transfer", "shimura15_synthetic", "pso ga", 20, _WHOLE),
    **_runs("quake", "planted_synthetic", "hybrid exact", 2000, _SMALL_GRID),
    **_runs("quake", "planted_synthetic", "rs ga ir-ga", 400, _ALONE),
    **_runs("quake", "planted_synthetic", "bem-rs-ir hga", 60, _ALONE),
    **_runs("quake", "quake", "hybrid exact hga", 20, label="trials"),
}


def outcome(name):
    """All of a run that no clock decides."""
    result = gridbound.solve(**RUNS[name])
    decision = {
        key: [[row[each] for each in columns] if columns else row for row in result.solution[key]]
        for key, columns in _DECISION[result.study].items()
        if key in result.solution
    }
    figures = "status", "objective", "bound", "is_maximised", "evaluations", "front"
    content = {key: getattr(result, key) for key in figures} | {"decision": decision}
    content["history"] = [[row["evaluations"], row["objective"]] for row in result.history]
    return json.loads(json.dumps(content))


def differences(was, now):
    return list(changes(was, now, _TOLERANCE))


def contradictions(was, now):
    """What no other library or processor can explain: a bound that a checked answer beats."""
    for proof, answer in ((was, now), (now, was)):
        if answer["status"] not in ("optimal", "feasible"):
            continue
        objective, bound = answer["objective"], proof["bound"]
        if proof["status"] == "infeasible":
            yield f"an answer of {objective} is said not to exist"
        elif bound is not None:
            excess = objective - bound if proof["is_maximised"] else bound - objective
            if excess > _OPTIMAL_GAP * abs(objective) + _TOLERANCE:
                yield f"an answer of {objective} beats a bound of {bound}"


if __name__ == "__main__":
    write(STORED, {"environment": environment(), "runs": {name: outcome(name) for name in RUNS}})
