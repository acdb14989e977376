"""A formulation of your own: radiality by depths, after Miller, Tucker and Zemlin.

It serves `restore` and `quake` alike.

python examples/own_formulation.py
gridbound formulations quake planted_synthetic --plugin examples/own_formulation.py
"""

import pyomo.environ as pyo

import gridbound
from gridbound.models.feeder.radiality import RADIALITY, Radiality


class Depths(Radiality):
    """Each energised node has one parent, and lies deeper than it. No ring can do that."""

    def write(self, is_tethered):
        model, arcs, most = self.model, self.arcs, len(self.arcs.fed)
        model.depth = pyo.Var(arcs.nodes, bounds=(0, most))
        for node in arcs.fed:
            parents = sum(model.feeds[arc] for arc in arcs.into[node])
            model.radial.add(parents == self.lit[node])
        for arc, feeds in model.feeds.items():
            rise = model.depth[arcs.head[arc]] - model.depth[arcs.tail[arc]]
            model.radial.add(rise >= 1 - (most + 1) * (1 - feeds))


RADIALITY.register("depths", Depths)

if __name__ == "__main__":
    spec = {
        "study": "quake",
        "instances": ["planted_synthetic"],
        "settings": {"planted.side": 4},
        "methods": ["exact"],
        "formulations": ["parent-arcs", "depths"],
        "time_limit": 20,
    }
    tables = gridbound.bench(spec).tables
    print(tables["formulations"][["formulation", "variables", "constraints", "root_bound"]])
    print(tables["runs"][["formulation", "status", "objective", "seconds"]])
