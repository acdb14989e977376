"""DC OPF on PGLib's case2869_pegase against Egret, both on HiGHS, with reading left out.

gridbound's time includes its prices, its independent check and its tables.
"""

import logging
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from egret.models.dcopf import create_btheta_dcopf_model
from egret.parsers.matpower_parser import create_ModelData
from timing import meets, race

import gridbound
from gridbound.instances.files.sources import locate


def main() -> bool:
    logging.getLogger("egret").setLevel(logging.ERROR)
    path = locate("pglib:case2869_pegase", Path())
    network, data = gridbound.read_matpower(path), create_ModelData(str(path))

    def ours(formulation: str) -> float | None:
        return gridbound.solve("dispatch", network, formulation=formulation).objective

    def egret(interface: str) -> float:
        model, _ = create_btheta_dcopf_model(data)
        pyo.SolverFactory(interface).solve(model)
        return pyo.value(model.obj)

    rivals = {f"gridbound {name}": partial(ours, name) for name in ("angle", "ptdf")}
    rivals |= {f"Egret, {name}": partial(egret, name) for name in ("highs", "appsi_highs")}
    times = race(rivals.items(), rounds=5)
    for name, (seconds, cost) in times.items():
        np.testing.assert_allclose(cost, times["gridbound angle"][1], rtol=1e-7)
        print(f"{name:20}{seconds:7.3f} s {cost:14.4f} $/h")
    angle, ptdf, *theirs = (seconds for seconds, _ in times.values())
    return all([meets("angle", min(theirs) / angle, 3), meets("ptdf", min(theirs) / ptdf, 3)])


if __name__ == "__main__":
    sys.exit(not main())
