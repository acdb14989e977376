"""Two faults of mv_oberrhein, replayed in pandapower. A benchmark replays them all."""

import pytest
from replayed_faults import replayed, single_faults

import gridbound

pytestmark = pytest.mark.filterwarnings("ignore")


def test_each_step_leaves_the_fault_dead_and_keeps_the_limits():
    net = pytest.importorskip("pandapower.networks").mv_oberrhein()
    network, faults = gridbound.from_pandapower(net), single_faults(net)
    for fault in (faults[85], faults[-1]):
        settings = fault | {"bound_share": 0}
        result = gridbound.solve("restore", network, settings=settings, max_evaluations=60)
        assert replayed(net, result) == []
    net.load.scaling *= 1.01
    assert replayed(net, result) != []
