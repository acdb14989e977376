"""The equipment of a substation as a node-breaker graph, and the templates that draw one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

Kind = Literal["bus", "breaker", "disconnector", "transformer"]
Scheme = Literal["single-bus", "double-bus", "four-ties", "none"]

# The buses that the first and the second of a pair of bays can select, and those that are tied.
_SCHEMES: dict[Scheme, tuple[tuple[str, str], tuple[str, ...]]] = {
    "single-bus": (("A", "A"), ()),
    "double-bus": (("AB", "AB"), ("AB",)),
    "four-ties": (("AB", "CD"), ("AB", "CD", "AC", "BD")),
}


@dataclass(frozen=True, slots=True)
class Component:
    """One piece of equipment. `joins` names its neighbours; one end of a joint is enough.

    One circuit of the line with the index `branch` ends here. The shares are the fractions of the
    site's load and of its source that this component can carry.
    """

    name: str
    kind: Kind
    joins: tuple[str, ...] = ()
    branch: int | None = None
    load_share: float = 0
    source_share: float = 0


SubstationLayout = tuple[Component, ...]


def neighbours(layout: SubstationLayout) -> list[list[int]]:
    index = {component.name: at for at, component in enumerate(layout)}
    around: list[list[int]] = [[] for _ in layout]
    for at, component in enumerate(layout):
        for other in map(index.__getitem__, component.joins):
            around[at].append(other)
            around[other].append(at)
    return around


@lru_cache(maxsize=4096)
def template(
    scheme: Scheme,
    circuits: tuple[tuple[int, int], ...],
    load_shares: tuple[float, ...] = (),
    source_shares: tuple[float, ...] = (),
) -> SubstationLayout:
    """Builds the standard layout of a bus scheme.

    `circuits` pairs each line's index with its count. Each share is that of one transformer. A
    component has the same name in every scheme, and so keeps its random draws.
    """
    if scheme == "none":
        return ()
    halves, ties = _SCHEMES[scheme]
    parts = [Component(f"bus {bus}", "bus") for bus in sorted(set("".join(halves)))]
    for tie in ties:
        parts += _breaker(f"tie {tie}", tie)
    for branch, count in circuits:
        for number in range(count):
            parts += _bay(f"branch {branch + 1} circuit {number + 1}", halves[number % 2], branch)
    for role, shares in (("transformer", load_shares), ("infeed", source_shares)):
        for number, share in enumerate(shares):
            name = f"{role} {number + 1}"
            parts += _bay(name, halves[number % 2])
            carried = (share, 0.0) if role == "transformer" else (0.0, share)
            parts.append(Component(name, "transformer", (parts[-1].name,), None, *carried))
    return tuple(parts)


def _breaker(bay: str, buses: Sequence[str]) -> list[Component]:
    """Returns a breaker, with a disconnector to each of these buses."""
    breaker = Component(f"{bay} breaker", "breaker")
    return [
        *(
            Component(f"{bay} disconnector {bus}", "disconnector", (f"bus {bus}", breaker.name))
            for bus in buses
        ),
        breaker,
    ]


def _bay(name: str, buses: Sequence[str], branch: int | None = None) -> list[Component]:
    inner = _breaker(name, buses)
    return [*inner, Component(f"{name} disconnector", "disconnector", (inner[-1].name,), branch)]
