"""Restores every single fault of mv_oberrhein, and replays each answer and step in pandapower."""

import sys
import warnings
from pathlib import Path

from pandapower.networks import mv_oberrhein
from timing import verdict

import gridbound

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from replayed_faults import replayed, single_faults

EVALUATIONS = 300


def main() -> bool:
    warnings.simplefilter("ignore")
    net = mv_oberrhein()
    network, faults = gridbound.from_pandapower(net), single_faults(net)
    wrong = operations = 0
    for fault in faults:
        settings = fault | {"bound_share": 0}
        result = gridbound.solve("restore", network, settings=settings, max_evaluations=EVALUATIONS)
        problems = replayed(net, result) if result.has_answer else [result.status]
        operations += len(result.solution["sequence"])
        if problems:
            wrong += 1
            print(fault, *problems, sep="\n  ", flush=True)
    print(f"{len(faults)} faults and {operations} operations, of which {wrong} faults went wrong")
    print(f"target: each fault dead, and all limits kept: {verdict(not wrong)}")
    return not wrong


if __name__ == "__main__":
    sys.exit(not main())
