"""The formulations of one state in the planning MILP."""

from ....instances.registry import Registry
from ....models.dc.switched import DisjunctiveState, TransportState

FORMULATIONS: Registry[type[TransportState]] = Registry(
    "formulation",
    {"disjunctive": DisjunctiveState, "transport": TransportState, "angle": DisjunctiveState},
    f"{__name__}:FORMULATIONS",
)
