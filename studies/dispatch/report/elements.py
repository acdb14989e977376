"""The elements of a dispatch as its tables list them: their numbers, names and limits."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ....instances.arrays import Floats, Ints
from ....instances.dispatch.dispatch_file import DispatchCase
from ....instances.network.names import Names
from ....instances.network.network import Origin
from ....instances.operation.operation import filled
from ....models.dc.dispatch.pricing import Market
from ....models.dc.hourly.contingencies import emergency_mw
from ....models.dc.hourly.injections import Injections
from ....models.dc.schedule import ByOutage, Schedule
from ...core.result import USUAL_RESOLUTION, Table

_COST_PRECISION = 1e-9


class OutageTable(NamedTuple):
    """A table of values after outages: the schedule's field, and the table's two own columns."""

    field: str
    element: str
    value: str


OUTAGE_TABLES = {
    "binding_outages": OutageTable("outage_dual", "branch", "shadow_price"),
    "redispatch": OutageTable("redispatch_mw", "generator", "change_mw"),
    "link_redispatch": OutageTable("redispatch_mw", "link", "change_mw"),
    "redispatch_prices": OutageTable("redispatch_price", "reference_bus", "price"),
}


class Elements:
    """The elements in service. Kinds are `bus`, `generator`, `branch`, `link` and `storage`."""

    def __init__(self, case: DispatchCase, names: Names | None = None) -> None:
        self.case, self._names = case, names
        network, operation = case.network, case.operation
        self.market = Market.of(network, case.susceptance)
        self.units = units = Injections(network, operation, case.rules.value_of_lost_load)
        self.rows, island = network.live_branches(), self.market.topology.reference
        self.rating_mw = filled(operation.rating_mw, network.branches.rating_mw)[:, self.rows]
        self.emergency_mw = units.by_hour(emergency_mw(case.security, self.rows, self.rating_mw))
        self.is_supplied = np.isin(island, island[units.bus_index])
        """Elsewhere one more MW has no price."""
        self.numbers: dict[str, Ints] = {
            "bus": network.buses.number,
            "generator": self.market.offers.rows + 1,
            "branch": self.rows + 1,
            "link": np.arange(len(operation.links.from_bus)) + 1,
            "storage": np.arange(len(operation.storage.bus)) + 1,
        }
        """What a table calls each column of a schedule."""

    def names(self, kind: Any) -> list[str]:
        """Returns the user's own name of each element, or else its number."""
        operation, known = self.case.operation, {}
        if kind in ("link", "storage"):
            known = _own_names((operation.links if kind == "link" else operation.storage).origin)
        elif self._names and (kind != "bus" or self._names.are_buses_renumbered):
            known = self._names.shown(kind)
        return [known.get(number, str(number)) for number in self.numbers[kind].tolist()]

    def has_ramps(self, kind: str) -> bool:
        operation = self.case.operation
        own = operation.generators if kind == "generator" else operation.links.flow
        return bool(np.isfinite(own.ramp_up_mw).any() or np.isfinite(own.ramp_down_mw).any())

    def identities(self, kind: str) -> dict[str, Any]:
        """Returns the columns that say which element each row is, and where."""
        network, operation = self.case.network, self.case.operation
        lines, links = network.branches, operation.links
        first_ends = np.searchsorted(links.end_link, self.numbers["link"] - 1)
        places: dict[str, Any] = {
            "bus": {},
            "generator": {"bus": network.generators.bus[self.market.offers.rows]},
            "branch": {"from": lines.from_bus[self.rows], "to": lines.to_bus[self.rows]},
            "link": {"from": links.from_bus, "to": links.end_bus[first_ends]},
            "storage": {"bus": operation.storage.bus},
        }
        named = {"name": self.names(kind)} if kind in ("link", "storage") else {}
        return {kind: self.numbers[kind]} | named | places[kind]

    def table(self, kind: str, columns: dict[str, Any]) -> Table:
        table = Table.of(self.identities(kind) | columns)
        if kind == "bus":
            table[:] = [table[at] for at in np.flatnonzero(self.case.network.buses.in_service)]
        return table

    def priced(self, price: Floats) -> Floats:
        return price if self.is_supplied.all() else np.where(self.is_supplied, price, np.nan)

    def outage_tables(self, schedule: Schedule) -> Iterator[tuple[str, Ints, dict[str, Any]]]:
        """Yields each table by outage that the case has: its name, its hours' rows, its columns."""
        for name, (field, element, value) in self.outage_layouts().items():
            numbers, first = self.numbers_of(element)
            own: ByOutage = getattr(schedule, field)
            own = own.take((own.element >= first) & (own.element < first + len(numbers)))
            columns = {"outage": self.rows[own.outage] + 1, element: numbers[own.element - first]}
            if field == "outage_dual":
                limit_mw = self.limits_after(own)
                columns |= {"limit_mw": limit_mw, "direction": np.where(own.value < 0, 1, -1)}
                own = own._replace(value=np.abs(own.value))
            yield name, own.hour, columns | {value: own.value}

    def outage_layouts(self) -> dict[str, OutageTable]:
        security = self.case.security
        names = list(OUTAGE_TABLES) if security.is_corrective else ["binding_outages"]
        return {
            name: OUTAGE_TABLES[name]
            for name in names
            if len(security.outages) and (name != "link_redispatch" or len(self.numbers["link"]))
        }

    def numbers_of(self, column: str) -> tuple[Ints, int]:
        """Returns the numbers in a column of a table by outage, and the index of the first."""
        first = len(self.numbers["generator"]) if column == "link" else 0
        return self.numbers[column.removeprefix("reference_")], first

    def limits_after(self, pairs: ByOutage) -> Floats:
        """Returns the limit of each line after its outage. That of a lost bridge is 0."""
        limit_mw = self.emergency_mw[pairs.hour, pairs.element]
        return np.where(pairs.element == pairs.outage, 0.0, limit_mw)

    def security_figures(self) -> dict[str, Any]:
        security = self.case.security
        if not len(security.outages) and not len(security.left_out):
            return {}
        return {
            "security": "corrective" if security.is_corrective else "preventive",
            "outage_count": len(security.outages),
            "outages_left_out": (security.left_out + 1).tolist(),
            "splitting_outages": (security.splitting + 1).tolist(),
        }

    def resolution(self) -> float:
        return cost_resolution(self.market) * float(self.case.operation.hours.weight.sum() or 1)


def cost_resolution(market: Market) -> float:
    """The largest difference in an hour's cost that is rounding, and the solver's tolerance."""
    load_mw, offers = float(np.abs(market.demand_mw).sum()), market.offers
    slopes = offers.marginal_cost(np.clip(load_mw, offers.min_mw, offers.max_mw))
    size = load_mw * float(np.abs(slopes).max(initial=0))
    return min(_COST_PRECISION * size or USUAL_RESOLUTION, USUAL_RESOLUTION)


def _own_names(origin: Origin) -> dict[int, str]:
    """Returns each row's own name if no other has it, and otherwise its label, by row from 1."""
    names = [each.key if isinstance(each.key, str) else each.name for each in origin.elements]
    count = Counter(names)
    unique = {row: name for row, name in enumerate(names, 1) if name and count[name] == 1}
    return dict(enumerate(origin.labels, 1)) | unique
