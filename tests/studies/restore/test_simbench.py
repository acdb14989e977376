"""SimBench's medium-voltage grids: pandapower confirms the losses and limits of each answer."""

import pytest
from switched_nets import loss_if_within_limits, switched

import gridbound

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("grid", ["rural", "semiurb", "urban", "comm"])
def test_pandapower_confirms_the_answers(grid):
    net = pytest.importorskip("simbench").get_simbench_net(f"1-MV-{grid}--0-sw")
    network = gridbound.from_pandapower(net)
    for faults in ([], [2], [len(net.line) + 1]):
        settings = {"fault_branches": faults, "bound_share": 0}
        result = gridbound.solve("restore", network, settings=settings, max_evaluations=250)
        after = switched(net, result.solution["open_branches"], faults)
        assert result.solution["loss_kw"] == pytest.approx(loss_if_within_limits(after), rel=1e-7)
        unserved_mw = after.load.p_mw.sum() - after.res_load.p_mw.sum()
        assert result.solution["unserved_kw"] == pytest.approx(1000 * unserved_mw, abs=1e-6)
