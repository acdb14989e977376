"""Writes a commented dispatch study file for a network."""

from ...instances.dispatch.dispatch_file import read_held_network
from ...instances.files.study_file import StudyFile
from ...instances.network.network import Network
from ..templates import as_toml, heading

_TEXT = """
# Prices that include the marginal losses.
# losses = true

# The bus whose price is the energy part of all.
# reference_bus = {bus}

# MATPOWER's 1/(x tap) is "reactance", and PowerModels' x/(r² + x²) "admittance".
# susceptance = "reactance"

# Several hours: "all", positions such as "1-168", or a table of hour and weight. The time series
# are a PyPSA network's own, or tables with the column hour and one for each bus or generator:
# hourly_load, hourly_area_load, hourly_availability and hourly_cost. A file will do: "load.csv".
# hours = "all"
{series}
# Storage beyond the network's own. The tables links and ramps are alike.
# storage = [{{ bus = {bus}, power_mw = 10, energy_mwh = 40, charge_efficiency = 0.9 }}]

# N-1: "none", "all", "connected" for the outages that split no island, or rows such as "3,7-9".
# outages = "connected"
# security = "preventive"      # or "corrective", which redispatches after an outage
# emergency_rating = 1.2       # times the normal rating, or "RATE_B" or "RATE_C"
"""
_SERIES = "# hourly_load = [{{ hour = 1, {0} = {1:.4g} }}, {{ hour = 2, {0} = {2:.4g} }}]\n"
_DC_LINES = """
# Dispatches the case's DC lines, as MATPOWER's toggle_dcline does.
# dcline = true
"""
_COSTS = """
# The network has no costs, so these are placeholders. cost_per_mw2h adds a quadratic term.
generators = [
{rows}]
"""


def write_template(file: StudyFile, name: str) -> str:
    """Unedited, it states the same problem as the bare network does, if that has costs."""
    network = read_held_network(file)
    buses = network.buses
    bus = buses.number[(buses.in_service * (1 + buses.is_reference)).argmax()]
    text = heading("dispatch", "DC optimal power flow", network, name)
    text += _TEXT.format(bus=bus, series=_series(network))
    text += _DC_LINES if "dcline" in network.source.tables else ""
    if network.generators.costs is not None:
        return text
    names = file.names.shown("generator") if file.names else {}
    named = (as_toml(names.get(row, row)) for row in (network.live_generators() + 1).tolist())
    rows = "".join(f"  {{ generator = {each}, cost_per_mwh = 1 }},\n" for each in named)
    return text + _COSTS.format(rows=rows)


def _series(network: Network) -> str:
    """Two hours of the largest load, unless the network has time series of its own."""
    if (source := network.source.operation) and source.hour_count > 1:
        return ""
    buses = network.buses
    load_mw = (buses.load_mw - network.non_load_mva().real) * buses.in_service
    row = int(load_mw.argmax())
    column = as_toml(buses.name(row)) if buses.origin.elements else buses.number[row]
    return _SERIES.format(column, 0.8 * load_mw[row], load_mw[row])
