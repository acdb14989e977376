"""Works out what one trial's damage leaves of a system, independently of the sampling code."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from math import isclose

import numpy as np

from ....instances.arrays import Floats
from ....instances.quake.layouts import Component, SubstationLayout
from ....instances.quake.system import Site, System


@dataclass(frozen=True)
class Damage:
    """What one trial has damaged. A site goes by its index, and a line or generator by its row."""

    components: Mapping[int, Collection[str]] = field(default_factory=dict)
    site_shares: Mapping[int, float] = field(default_factory=dict)
    """The share of its function that each damaged substation keeps."""
    line_shares: Mapping[int, float] = field(default_factory=dict)
    plant_shares: Mapping[int, float] = field(default_factory=dict)
    generator_shares: Mapping[tuple[int, int | None], float] = field(default_factory=dict)
    """By site and row."""


def shares_after(system: System, damage: Damage) -> Floats:
    """Returns the surviving share of each site's load, then of each line, then of each source."""
    loads, sources, at_ends = [], [], {}
    for at, (site, layout) in enumerate(zip(system.sites, system.layouts, strict=True)):
        live, most = (
            list(_live(layout, damage.components.get(at, ()))),
            damage.site_shares.get(at, 1),
        )
        load, source = sum(c.load_share for c in live), sum(c.source_share for c in live)
        loads.append(min(load if layout else 1, most))
        if site.source_mw:
            sources.append(min(source if layout else 1, most, _generation(site, at, damage)))
        up, built = ([c.branch for c in each] for each in (live, layout))
        for row in (line.row for line in system.lines_at[at]):
            at_ends[row, at] = min(up.count(row) / built.count(row) if layout else 1, most)
    lines = [
        min(
            at_ends[line.row, line.start],
            at_ends[line.row, line.end],
            damage.line_shares.get(line.row, 1),
        )
        for line in system.lines
    ]
    return np.array(loads + lines + sources, dtype=float)


def _generation(site: Site, at: int, damage: Damage) -> float:
    """Returns the share of a site's source that its generators can still give."""
    lost = 0.0
    for each in site.generators:
        kept = min(damage.plant_shares.get(at, 1), damage.generator_shares.get((at, each.row), 1))
        lost += each.share * (1 - kept)
    return 0 if isclose(lost, 1) else 1 - lost


def _live(layout: SubstationLayout, damaged: Collection[str]) -> Iterator[Component]:
    """Yields live components: faults spread up to disconnectors, then power from sound buses."""
    if not damaged:
        yield from layout
        return
    joints = [(each.name, other) for each in layout for other in each.joins]
    joints += [(other, one) for one, other in joints]
    passing = {each.name for each in layout if each.kind != "disconnector"}
    faulted = _spread(set(damaged), joints, passing)
    dead = faulted | {other for one, other in joints if one in faulted}
    sound = {each.name for each in layout} - dead
    live = _spread({each.name for each in layout if each.kind == "bus"} & sound, joints, sound)
    yield from (each for each in layout if each.name in live)


def _spread(reached: set[str], joints: list[tuple[str, str]], through: set[str]) -> set[str]:
    while more := {other for one, other in joints if one in reached} & through - reached:
        reached |= more
    return reached
