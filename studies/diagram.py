"""What a picture of the network shows. It is stored in result.json, to be drawn again."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..instances.arrays import Floats, Ints
from ..instances.files.schema import Schema
from ..instances.files.study_file import StudyFile
from ..instances.network.network import Network
from ..instances.network.positions import read_positions
from ..instances.operation.operation import Links

Role = Literal["plain", "source", "wind", "dark", "from", "to"]
State = Literal[
    "in", "open", "built", "retired", "opened", "closed", "out", "compensated", "congested", "link"
]
Figures = list[Annotated[float, Field(gt=-1e100, lt=1e100)] | None]
Shade = tuple[str, Any]
"""What colours the buses: its name, and a figure for each."""


class View(Schema):
    """Lines join two buses by position. `roles` and `values` go by bus."""

    title: str
    start: list[int]
    end: list[int]
    states: list[State]
    flow: Figures
    loading: Figures
    roles: list[Role]
    values: Figures
    values_name: str


class Diagram(Schema):
    """The report places a bus that has no `x` and `y`, and shows `names` in place of numbers."""

    buses: list[int] = Field(min_length=1)
    x: Figures
    y: Figures
    views: list[View] = Field(min_length=1)
    names: list[str] = Field(default_factory=list)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        count = len(self.buses)
        fits = len(self.x) == len(self.y) and len(self.x) in (0, count)
        fits &= len(self.names) in (0, count)
        for view in self.views:
            by_line: tuple[list[Any], ...] = (
                view.start,
                view.end,
                view.states,
                view.flow,
                view.loading,
            )
            fits &= len(set(map(len, by_line))) == 1 and len(view.roles) == count
            fits &= len(view.values) in (0, count)
            fits &= all(0 <= bus < count for bus in (*view.start, *view.end))
        if not fits:
            raise ValueError("its lists do not fit one another")
        return self


def diagram_of(file: StudyFile, numbers: Sequence[int] | Ints, views: list[View]) -> Diagram:
    buses = np.asarray(numbers).tolist()
    points = read_positions(file, buses)
    x, y = ([], []) if points is None else (_figures(axis, 12) for axis in points.T)
    names = file.names.shown("bus") if file.names and file.names.are_buses_renumbered else {}
    return Diagram(buses=buses, x=x, y=y, views=views, names=[names[bus] for bus in buses if names])


def view_of(
    title: str, ends: Any, states: Any, flow: Any, loading: Any, roles: Any, shade: Shade = ("", ())
) -> View:
    """From arrays, in which NaN is a figure that is not known."""
    start, end = np.asarray(ends, dtype=int).reshape(2, -1).tolist()
    return View(
        title=title,
        start=start,
        end=end,
        states=np.asarray(states).tolist(),
        roles=np.asarray(roles).tolist(),
        flow=_figures(np.abs(flow)),
        loading=_figures(loading),
        values_name=shade[0],
        values=_figures(shade[1]),
    )


def network_view(
    title: str,
    network: Network,
    states: Any,
    flow: Floats,
    roles: Any = None,
    shade: Shade = ("", ()),
) -> View:
    """With a state and a flow for each row of its branches."""
    buses, lines = network.buses, network.branches
    ends = buses.positions(lines.from_bus), buses.positions(lines.to_bus)
    roles = roles_of(network) if roles is None else roles
    return view_of(title, ends, states, flow, loading_of(flow, lines.rating_mw), roles, shade)


def with_lines(view: View, ends: Any, state: State, flow: Floats) -> View:
    """With further lines after its own, which have no rating."""
    more = view_of("", ends, [state] * len(flow), flow, flow * np.nan, [])
    keys = "start", "end", "states", "flow", "loading"
    return view.model_copy(update={key: getattr(view, key) + getattr(more, key) for key in keys})


def with_links(view: View, network: Network, links: Links, flow_mw: Floats) -> View:
    """With the DC links and their flows after its own lines, and then the links' further ends."""
    is_further = np.diff(links.end_link, prepend=-1) == 0
    order = np.argsort(is_further, kind="stable")
    link = links.end_link[order]
    ends = [network.buses.positions(each) for each in (links.from_bus[link], links.end_bus[order])]
    return with_lines(view, ends, "link", np.where(is_further[order], np.nan, flow_mw[link]))


def roles_of(network: Network) -> Any:
    buses, units = network.buses, network.generators.bus[network.live_generators()]
    return np.select([~buses.in_service, np.isin(buses.number, units)], ["dark", "source"], "plain")


def loading_of(flow: Floats, rating: Floats) -> Floats:
    """The flow as a share of the rating. It is NaN where there is no rating, or one of 0."""
    return np.abs(flow) / np.where((rating > 0) & (rating < np.inf), rating, np.nan)


def _figures(column: Any, digits: int = 6) -> list[float | None]:
    return [
        float(f"{each:.{digits}g}") if abs(each) < 1e100 else None
        for each in np.asarray(column).tolist()
    ]
