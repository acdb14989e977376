"""Writes a commented transfer study file for a network."""

import numpy as np

from ...instances.errors import InputError
from ...instances.files.study_file import StudyFile
from ...instances.network.network_file import named_network
from ..templates import heading

_TEXT = """
# A placeholder: from the largest generator to the largest load elsewhere. A pair may have min_mw
# and max_mw. An end may be several buses: "area 2", or [3, 7].
# In place of the pairs, pair_count = 2 searches for the best two.
pairs = [{{ source = {source}, sink = {sink} }}]

# "free" lets the generators redispatch, which can cancel a transfer. "slack" holds their outputs.
# redispatch = "slack"
# base_case = "adjusted"       # first moves an operating point that breaks a limit

# "none", "all", "connected" for those that split no island, or rows such as "3,7-9".
# outages = "connected"
# circuits = 2                 # in each branch, of which an outage takes one
# security = "corrective"      # or "preventive", where no control moves after an outage
# emergency_rating = 1.2       # a factor on the rating after an outage, or "RATE_B"

# Series compensators to site, and how much of a branch's reactance one may cancel.
# tcsc = 1
# device = {{ max_compensation = 0.7 }}

# In place of the case's own limits.
# min_voltage_pu = 0.9
# max_voltage_pu = 1.1

# True holds the generators at the case's set-points.
# fixed_voltages = false
"""


def write_template(file: StudyFile, name: str) -> str:
    network = named_network(file)
    buses, units, live = network.buses, network.generators, network.live_generators()
    if not len(live) or buses.in_service.sum() < 2:
        raise InputError(f"{network.file}: a transfer needs a generator and two buses in service")
    source = units.bus[live[units.max_mw[live].argmax()]]
    is_other = buses.in_service & (buses.number != source)
    sink = buses.number[np.where(is_other, buses.load_mw, -np.inf).argmax()]
    text = _TEXT.format(source=source, sink=sink)
    return heading("transfer", "Transfer capability", network, name) + text
