"""Writes a commented planning study file for a network."""

import numpy as np

from ...instances.errors import list_some
from ...instances.files.study_file import StudyFile
from ...instances.network.network_file import named_network
from ...instances.plan.planning_file import PlanKeys, read_plan_keys, read_planning_case
from ..templates import as_toml, heading

_SECTIONS = {
    "The horizon. A list has one value for each stage.": {
        "stages": "",
        "years_per_stage": "",
        "discount_rate": "a year",
        "load_scale": "times the network's loads, such as [1.0, 1.1, 1.2]",
        "generation_scale": "times its maximum outputs",
    },
    "What may be done, and what it costs.": {
        "max_new_circuits": "in each corridor, over the horizon",
        "retirement": "may existing circuits be retired?",
        "removal_cost_share": "of the build cost",
        "upkeep_cost_share": "of the build cost, in each stage, for each circuit in service",
        "cost_unit": "",
    },
    "The limits of each stage.": {
        "max_shedding_share": "expected shedding, as a share of the load",
        "max_curtailment_share": "expected curtailment, as a share of the wind capacity",
        "no_congestion": "true: the LMP may have no congestion part",
    },
    "The states that expectations run over.": {
        "outages": '"single": each circuit in turn; "probability"; "none"; or see below',
        "samples": "0 enumerates the states; more draws that many",
        "wind_rule": 'or "must-take"',
        "minimum_outputs": "must each generator run at its Pmin or above?",
    },
}

_OPTIONAL = """\
# A MATPOWER file has no line costs. These rates are placeholders: give yours here, or give
# each branch its own cost in branch_data. Reactance is per unit on 100 MVA.
# circuit_cost = {{ fixed = {cost.fixed:g}, per_pu_reactance = {cost.per_pu_reactance:g}, \
per_mw = {cost.per_mw:g} }}

# The rating of each branch that has none: {unrated} here.
# default_rating_mw = 100

# A table stands inline, as below, or in a file beside this one: areas = "areas.csv".
# wind_farms = [{{ bus = {bus}, capacity_mw = 100 }}]
# areas = [{{ area = {area}, load_scale = 1.1 }}]  # the network has area {areas}
# branch_data = [{{ branch = 1, cost = 5.0, retirable = false }}]

# {candidates}
# candidates = [{{ from = {start}, to = {end}, x_pu = 0.1, rating_mw = 100, cost = 5.0 }}]

# What any plan must keep. The budget is for building, undiscounted: in all, or one for each stage.
# The table must_not_build names corridors as must_build does, with no stage.
# budget = 100
# must_build = [{{ from = {start}, to = {end}, stage = 1 }}]

# Investment plus operation. Delete the two shares above unless they are to hold as well.
# objective = "total"
# value_of_lost_load = 5000  # for each MWh that is shed
# money_per_cost_unit = 1e6  # of the generators' money, in one cost_unit

# For real hours in place of the wind levels, add hours = "all", or representative_hours = 24 to
# choose so many. The series are a PyPSA network's own, or tables such as hourly_area_load and
# hourly_availability: see docs/hours.md. Each wind farm then `follows` a generator's availability.

# Above, outages may also be "connected", which leaves out radial branches, or rows such as "3,7-9".
# emergency_rating = 1.2  # times the normal rating, or "RATE_B"
# security = "preventive"  # one dispatch for all outages; the default is "corrective"

# To evaluate a plan of your own, with no search:
# plan = {{ build = [{{ from = {start}, to = {end}, stage = 1 }}], retire = [] }}
"""


def write_template(file: StudyFile, name: str) -> str:
    """Unedited, it states the same problem as the bare network does."""
    case, keys, network = read_planning_case(file), read_plan_keys(file), named_network(file)
    buses = network.buses
    lines = heading("plan", "A transmission plan", network, name).splitlines()
    for title, remarks in _SECTIONS.items():
        lines += ["", f"# {title}"]
        lines += [_setting(keys, key, remark) for key, remark in remarks.items()]
    start, end = case.circuits.ends(int(case.circuits.max_new.argmax()))
    optional = _OPTIONAL.format(
        cost=keys.circuit_cost,
        unrated=np.isinf(network.branches.rating_mw).sum(),
        bus=start,
        area=buses.area[0],
        areas=list_some(np.unique(buses.area)),
        candidates="Each corridor can take copies of its circuit, unless it is listed here."
        if network.new_branches is None
        else "The candidates are those of mpc.ne_branch, unless some are listed here.",
        start=start,
        end=end,
    )
    return "\n".join([*lines, "", optional])


def _setting(keys: PlanKeys, key: str, remark: str) -> str:
    line = f"{key} = {as_toml(getattr(keys, key))}"
    return f"{line:<30} # {remark}" if remark else line
