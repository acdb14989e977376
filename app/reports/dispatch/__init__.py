"""The figures of a dispatch, of one snapshot or over hours."""

from collections.abc import Iterator

from gridbound.reports.dispatch.congestion import congestion
from gridbound.reports.dispatch.hours import price_heat_map, stored_energy
from gridbound.reports.dispatch.prices import bus_prices, price_duration
from gridbound.reports.style import Picture
from gridbound.studies import Result


def dispatch_charts(result: Result) -> Iterator[Picture]:
    """Each chart that the result has the data for."""
    for draw in (price_duration, price_heat_map, bus_prices, congestion, stored_energy):
        if picture := draw(result):
            yield picture
