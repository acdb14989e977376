"""Writes a commented restoration study file for a network."""

import numpy as np

from ...instances.files.study_file import StudyFile
from ...instances.network.network_file import named_network
from ...instances.restore.restoration_file import read_restoration_case
from ..templates import heading

_TEXT = """
# With no fault, the study finds the least losses. A branch is its row in the case, from 1.
# fault_branches = [{branch}]
# fault_buses = [{bus}]

# What to minimise after a fault, each breaking the ties of the last.
# order = ["unserved", "operations", "losses"]

# In place of the case's own limits.
# min_voltage_pu = 0.9
# max_voltage_pu = 1.1
# banks = [{{ bank = {bank}, capacity_mw = 1000 }}]

# A table stands inline, as below, or in a file beside this one: bus_data = "buses.csv".
# bus_data = [{{ bus = {bus}, priority = 10 }}]

# A switch is "remote" unless it is "manual", or "none" for a solid branch.
# branch_data = [{{ branch = {branch}, switch = "manual", rating_mva = 1000 }}]
# manual_operations = 10

# A unit that may feed an island after a fault: a `generator`, a `storage`, or a new one at a `bus`.
# grid_forming = [{{ bus = {unit_bus}, max_mw = 1, min_mvar = -0.5, max_mvar = 0.5 }}]
"""


def write_template(file: StudyFile, name: str) -> str:
    """Returns the study file's text. Unedited, it states the same problem as the bare network."""
    feeder = read_restoration_case(file).feeder
    number = feeder.nodes.number
    return heading("restore", "Switching", named_network(file), name) + _TEXT.format(
        branch=feeder.links.is_closed.sum(),
        bus=number[feeder.bus_count - 1],
        unit_bus=np.delete(number, feeder.banks.node)[-1:].sum(),
        bank=number[feeder.banks.node[0]],
    )
