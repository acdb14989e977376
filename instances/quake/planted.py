"""Generates a square grid with a planted forest that sheds no load (Shumuta 1996, figure 14)."""

from heapq import heappop, heappush
from random import Random
from typing import Any, Literal

from pydantic import Field

from ..files.schema import Schema

Shape = Literal["bushy", "winding"]

_LEAST_DECOY_MW = 0.5


class Planted(Schema):
    side: int = Field(default=8, ge=2, le=300)
    seed: int = Field(default=0, ge=0)
    decoy_mw: float = Field(default=4, ge=_LEAST_DECOY_MW)
    shape: Shape = "bushy"


def planted_grid(
    side: int = 8, seed: int = 0, decoy_mw: float = 4, shape: Shape = "bushy"
) -> dict[str, Any]:
    """Generates a square grid with a planted radial configuration that sheds no load.

    Each site has a load of 1 MW, and each of the four corners has a source that could supply all
    sites. Each line of the planted forest is rated at exactly the flow it carries there.

    Parameters
    ----------
    side : int, default 8
        The number of sites along each side, at least 2.
    seed : int, default 0
        The random seed.
    decoy_mw : float, default 4
        The other lines have random ratings from 0.5 MW up to this value, in MW. Below 1 MW, every
        other forest sheds load, but the ratings then reveal the planted one.
    shape : {"bushy", "winding"}, default "bushy"
        A shortest-path forest or a minimum spanning forest, for random line lengths.

    Returns
    -------
    dict
        The keys of a study file.
    """
    rng, count = Random(seed), side * side
    ends = [(at, at + 1) for at in range(count) if (at + 1) % side]
    ends += [(at, at + side) for at in range(count - side)]
    corners = [0, side - 1, count - side, count - 1]
    ratings = [round(rng.uniform(_LEAST_DECOY_MW, decoy_mw), 2) for _ in ends]
    carried = [1.0] * count
    for site, parent, line in reversed(_grown(ends, corners, rng, shape)):
        ratings[line] = carried[site]
        carried[parent] += carried[site]
    return {
        "sites": [
            {"site": at + 1, "load_mw": 1, "source_mw": count * (at in corners)}
            for at in range(count)
        ],
        "branches": [
            {"from": start + 1, "to": end + 1, "rating_mw": rating}
            for (start, end), rating in zip(ends, ratings, strict=True)
        ],
    }


def _grown(
    ends: list[tuple[int, int]], roots: list[int], rng: Random, shape: Shape
) -> list[tuple[int, int, int]]:
    """Returns each site with its parent and line, in a minimum spanning or shortest-path forest."""
    lengths = [rng.expovariate(1) for _ in ends]
    around: dict[int, list[tuple[int, int]]] = {}
    for line, (start, end) in enumerate(ends):
        around.setdefault(start, []).append((end, line))
        around.setdefault(end, []).append((start, line))
    waiting, grown = [(-1.0, root, -1, -1) for root in roots], []
    while waiting:
        distance, site, parent, line = heappop(waiting)
        if site in around:
            grown.append((site, parent, line))
            so_far = max(distance, 0) if shape == "bushy" else 0
            for other, onward in around.pop(site):
                heappush(waiting, (so_far + lengths[onward], other, site, onward))
    return grown[len(roots) :]
