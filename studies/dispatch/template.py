"""Writes a commented dispatch study file for a network."""

from ...instances.dispatch.dispatch_file import read_held_network
from ...instances.files.study_file import StudyFile
from ..templates import as_toml, heading

_TEXT = """
# Prices that include the marginal losses.
# losses = true

# The bus whose price is the energy part of all.
# reference_bus = {bus}

# MATPOWER's 1/(x tap) is "reactance", and PowerModels' x/(r² + x²) "admittance".
# susceptance = "reactance"

# Several hours: "all", positions such as "1-168", or a table of hour and weight. The time series
# are a PyPSA network's own, or tables with the column hour and one for each bus or generator.
# hours = "all"
# hourly_load = "load.csv"
# hourly_availability = "availability.csv"

# Storage beyond the network's own. The tables links and ramps are alike.
# storage = [{{ bus = {bus}, power_mw = 10, energy_mwh = 40, charge_efficiency = 0.9 }}]

# N-1: "none", "all", "connected" for the outages that split no island, or rows such as "3,7-9".
# outages = "connected"
# security = "preventive"      # or "corrective", which redispatches after an outage
# emergency_rating = 1.2       # times the normal rating, or "RATE_B" or "RATE_C"
"""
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
    text = heading("dispatch", "DC optimal power flow", network, name) + _TEXT.format(bus=bus)
    text += _DC_LINES if "dcline" in network.source.tables else ""
    if network.generators.costs is not None:
        return text
    names = file.names.shown("generator") if file.names else {}
    named = (as_toml(names.get(row, row)) for row in (network.live_generators() + 1).tolist())
    rows = "".join(f"  {{ generator = {each}, cost_per_mwh = 1 }},\n" for each in named)
    return text + _COSTS.format(rows=rows)
