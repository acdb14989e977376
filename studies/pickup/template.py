"""Writes a commented pick-up study file from a network's loads and generators."""

from math import floor, log10

import numpy as np

from ...instances.errors import InputError
from ...instances.files.study_file import FORMAT_VERSION, StudyFile
from ...instances.network.network_file import named_network

_STEPS_A_LOAD, _RAMP_SHARE = 4, 0.02

_TEXT = """\
# The order of load pick-up, in MW and minutes. docs/pickup.md has every key.
# The sizes and ratings are a network's. The ramp rates and the costs are placeholders.
format_version = {version}
study = "pickup"

step = {step:g}  # the rise of generation that serves one block of load
# outage_age_min = 20  # how long the loads have been dark already
# indivisible = true  # each load returns whole; step may then be left out
# cold_load_factor = 2  # a load returns at this many times its size,
# cold_load_decay_min = 20  # and falls back to its size with this time constant
# cost_time_unit_min = 60  # t in the costs below is then in hours

# A unit that has tripped has, in place of its output, restart = {{ min_start_min = 15 }}.
generators = [
{generators}]

# A MW that returns after t minutes costs a + bt + ct².
loads = [
{loads}]
"""


def write_template(file: StudyFile, name: str) -> str:
    network = named_network(file)
    buses, units, live = network.buses, network.generators, network.live_generators()
    loaded = np.flatnonzero(buses.in_service & (buses.load_mw > 0))
    if not len(loaded) or not len(live := live[units.max_mw[live] > 0]):
        raise InputError(f"{network.file}: a pick-up needs load and a generator in service")
    load_mw = buses.load_mw[loaded]
    rated_mw = np.nan_to_num(units.max_mw[live], posinf=2 * load_mw.sum())
    return _TEXT.format(
        version=FORMAT_VERSION,
        step=10.0 ** floor(log10(load_mw.mean() / _STEPS_A_LOAD) + 0.5),
        generators="".join(
            f'  {{ name = "generator {row + 1}", ramp_per_min = {_RAMP_SHARE * mw:.6g}, '
            f"rated = {mw:.10g}, output = 0 }},\n"
            for row, mw in zip(live, rated_mw, strict=True)
        ),
        loads="".join(
            f'  {{ name = "bus {bus}", size = {mw:.10g}, cost = [{{ a = 0, b = 1 }}] }},\n'
            for bus, mw in zip(buses.number[loaded], load_mw, strict=True)
        ),
    )
