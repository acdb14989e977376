"""Writes a commented dispatch study file for a network."""

from ...instances.dispatch.dispatch_file import read_dispatch_case
from ...instances.files.study_file import StudyFile
from ..templates import heading

_TEXT = """
# Prices that include the marginal losses.
# losses = true

# The bus whose price is the energy part of all.
# reference_bus = {bus}

# MATPOWER's 1/(x tap) is "reactance", and PowerModels' x/(r² + x²) "admittance".
# susceptance = "reactance"
"""


def write_template(file: StudyFile, name: str) -> str:
    """Unedited, it states the same problem as the bare network does."""
    network = read_dispatch_case(file).network
    buses = network.buses
    bus = buses.number[(buses.in_service * (1 + buses.is_reference)).argmax()]
    return heading("dispatch", "DC optimal power flow", network, name) + _TEXT.format(bus=bus)
