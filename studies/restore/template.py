"""Writes a commented restoration study file for a network."""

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
"""


def write_template(file: StudyFile, name: str) -> str:
    """Unedited, it states the same problem as the bare network does."""
    feeder = read_restoration_case(file).feeder
    number = feeder.nodes.number
    return heading("restore", "Switching", named_network(file), name) + _TEXT.format(
        branch=feeder.links.is_closed.sum(),
        bus=number[-1],
        bank=number[feeder.banks.node[0]],
    )
