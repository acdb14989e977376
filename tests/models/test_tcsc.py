import math

import numpy as np
import pytest
from ac_oracle import random_ac_study, transfer_case
from hypothesis import given
from hypothesis import strategies as st

from gridbound.instances.transfer.transfer_file import Device
from gridbound.models.ac.tcsc import Tcsc, reactance

NETWORK = transfer_case(random_ac_study(np.random.default_rng(0))).network
LINE_PU = NETWORK.branches.x_pu[0]


@pytest.mark.parametrize(
    ("angle", "due"), [(math.pi / 2, 0.153846), (2.9, -1.053811), (math.pi, -1)]
)
def test_the_reactance_has_its_known_values(angle, due):
    assert reactance(angle, 1, 1 / 7.5) == pytest.approx(due, abs=1e-6)


def test_the_papers_device_resonates_where_its_reactance_changes_sign():
    device = Device()
    assert (device.capacitor_ohm, device.reactor_ohm) == pytest.approx((15.003, 2.5635), abs=1e-3)
    tcsc = Tcsc(device, 1, 1)
    assert tcsc.at(device.resonance_deg - 0.01) > 100 > -100 > tcsc.at(device.resonance_deg + 0.01)


def test_a_sized_device_reaches_its_cap_at_the_edge_of_the_band():
    tcsc = Tcsc.on(NETWORK, 0, device := Device())
    assert tcsc.hull[0] == pytest.approx(-0.7 * LINE_PU)
    assert tcsc.angle_deg(tcsc.hull[0]) == pytest.approx(device.resonance_deg + 5)


def test_a_device_that_is_not_sized_keeps_its_ohms():
    tcsc = Tcsc.on(NETWORK, 0, Device(sized=False))
    assert tcsc.at(180) == pytest.approx(-15.003 / (230**2 / 100), rel=1e-4)
    assert Tcsc.on(NETWORK, 0, Device(sized=False, max_compensation=0.001)).spans == ((0, 0),)


@given(st.floats(-1, 1), st.booleans(), st.booleans(), st.floats(1, 20))
def test_the_nearest_reactance_has_an_angle_outside_the_band(share, sized, capacitive, margin):
    device = Device(sized=sized, always_capacitive=capacitive, resonance_margin_deg=margin)
    tcsc, wanted = Tcsc.on(NETWORK, 0, device), share * LINE_PU
    angles = [a for a in np.linspace(90, 180, 500) if abs(a - device.resonance_deg) >= margin]
    reached = [0, *(x for x in map(tcsc.at, angles) if abs(x) <= 0.7 * LINE_PU)]
    nearest = tcsc.nearest(wanted)
    assert abs(nearest - wanted) <= min(abs(x - wanted) for x in reached) + 1e-12
    assert -0.7 * LINE_PU <= nearest <= (0 if capacitive else 0.7 * LINE_PU)
    if nearest:
        assert tcsc.at(angle := tcsc.angle_deg(nearest)) == pytest.approx(nearest)
        assert abs(angle - device.resonance_deg) >= margin - 1e-9
