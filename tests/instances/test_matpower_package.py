"""MATPOWER's own cases."""

import re

import numpy as np
import pypower.api
import pytest
from public_data import MATPOWER

from gridbound import read_matpower


def written_table(text, name):
    """The table as it stands before any statement rewrites it. A formula becomes NaN."""
    body = re.search(rf"^mpc\.{name} = \[(.*?)^\];", text, re.S | re.M)[1]
    rows = [re.sub(r"%.*|;", " ", row).split() for row in body.splitlines()]
    return np.array(
        [["nan" if "/" in each else each for each in row] for row in rows if row], float
    )


@pytest.mark.parametrize("path", sorted(MATPOWER.glob("case*.m")), ids=lambda path: path.stem)
def test_every_case_is_read_in_megawatts_and_per_unit(path):
    text, network = path.read_text(errors="replace"), read_matpower(path)
    bus, branch = written_table(text, "bus"), written_table(text, "branch")
    load_mw, x_pu = bus[:, 2], branch[:, 3]
    if "mpc.bus(:, [PD, QD]) / 1e3" in text:
        load_mw = load_mw / 1e3
    if factor := re.search(r"^pf = ([\d.]+);", text, re.M):
        load_mw = load_mw * float(factor[1])
    if "/ (Vbase^2 / Sbase)" in text:
        x_pu = x_pu * network.base_mva / bus[0, 9] ** 2
    np.testing.assert_array_equal(network.buses.number, bus[:, 0])
    np.testing.assert_array_equal(network.branches.to_bus, branch[:, 1])
    np.testing.assert_allclose(network.buses.load_mw, load_mw, rtol=1e-12)
    np.testing.assert_allclose(network.branches.x_pu, x_pu, rtol=1e-12)


def test_case33bw_has_its_published_load():
    assert read_matpower(MATPOWER / "case33bw.m").buses.load_mw.sum() == pytest.approx(3.715)


@pytest.mark.parametrize("name", ["case24_ieee_rts", "case30", "case39"])
def test_the_columns_equal_pypowers(name):
    network, theirs = read_matpower(MATPOWER / f"{name}.m"), getattr(pypower.api, name)()
    assert network.buses.shunt_mvar == pytest.approx(theirs["bus"][:, 5])
    assert network.generators.max_mw == pytest.approx(theirs["gen"][:, 8])
    assert network.branches.rating_mw == pytest.approx(theirs["branch"][:, 5])
    ours = [curve.coefficients[::-1] for curve in network.generators.costs]
    assert np.array(ours) == pytest.approx(theirs["gencost"][:, 4:])
