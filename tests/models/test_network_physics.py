from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from synthetic import SEEDS, network_of, random_network

from gridbound.models.dc.grid import DcGrid, Topology
from gridbound.models.dc.outage_factors import OutageFactors, OutageScreen


def random_topology(rng):
    """With a balanced injection for each island."""
    network = network_of(random_network(rng))
    grid = DcGrid.of(network, network.branches, network.live_branches(), "reactance")
    topology = Topology(grid, rng.choice([0, 1, 1, 1, 2], grid.line_count))
    injection_mw = rng.normal(0, 40, grid.bus_count)
    injection_mw -= np.bincount(topology.reference, injection_mw, grid.bus_count)
    return topology, injection_mw


@given(seed=SEEDS)
def test_flows_obey_both_of_kirchhoffs_laws(seed):
    topology, injection_mw = random_topology(np.random.default_rng(seed))
    grid, flow_mw, is_in = topology.grid, topology.flows(injection_mw), topology.counts > 0
    assert grid.incidence.T @ (flow_mw * topology.counts) == pytest.approx(injection_mw, abs=1e-8)
    across, drops = grid.incidence.toarray()[is_in], (flow_mw / grid.susceptance_pu + grid.shift)
    angles = np.linalg.lstsq(across, drops[is_in], rcond=None)[0]
    assert across @ angles == pytest.approx(drops[is_in], abs=1e-8)


@given(seed=SEEDS)
def test_outage_factors_equal_a_new_power_flow(seed):
    topology, injection_mw = random_topology(np.random.default_rng(seed))
    grid = replace(topology.grid, min_flow_mw=-topology.grid.max_flow_mw)
    factors = OutageFactors(OutageScreen(grid), topology.counts, topology.reference)
    for line in np.flatnonzero(topology.counts):
        after = Topology(grid, topology.counts - (np.arange(grid.line_count) == line))
        (overload_mw,) = factors.overload_mw(injection_mw[None], np.array([line]))
        stranded_mw = np.abs(np.bincount(after.reference, injection_mw)).max()
        if stranded_mw > 1e-6:
            assert overload_mw >= stranded_mw - 1e-6
        else:
            excess_mw = np.abs(after.flows(injection_mw)) - grid.max_flow_mw
            assert overload_mw == pytest.approx(
                excess_mw[after.counts > 0].max(initial=0), abs=1e-6
            )
