"""The forest, the sweep and the check's power flow, against plain loops and PYPOWER."""

from random import Random

import numpy as np
import pytest
from feeders import case_text, random_buses
from hypothesis import given
from hypothesis import strategies as st
from pypower.api import ppoption, runpf

from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.restore.restoration_file import read_restoration_case
from gridbound.models.feeder.check import BadStateError, solve_state
from gridbound.models.feeder.radial import Graph
from gridbound.models.feeder.sweep import Sweep


def graph_of(feeder):
    return Graph(len(feeder.nodes.number), feeder.links.start, feeder.links.end, feeder.banks.node)


def both_flows(feeder, closed):
    """Voltages by node and the loss in kW, by the sweep and by the check."""
    flow = Sweep(feeder).solve(graph_of(feeder).trace(closed))
    state = solve_state(feeder, closed, feeder.banks.node >= 0)
    swept = flow.voltage_pu[flow.forest.position], flow.loss_pu * feeder.base_kva
    return swept, (state.voltage_pu, state.loss_kw)


@given(st.integers(0, 10**6))
def test_sums_and_minima_along_a_forest_match_plain_loops(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 40))
    start = rng.integers(count, size=2 * count)
    end = (start + rng.integers(1, count, size=2 * count)) % count
    graph = Graph(count, start, end, np.arange(2))
    closed = graph.spanning(rng.permutation(2 * count)[: rng.integers(2 * count)])
    forest = graph.trace(closed)
    assert set(forest.node) == set(np.flatnonzero(graph.reached(closed)))
    paths = []
    for at, (above, link) in enumerate(zip(forest.parent, forest.link, strict=True)):
        paths.append([at] if link < 0 else [*paths[above], at])
        assert link < 0 or {start[link], end[link]} == set(forest.node[[at, above]])
    below = [[at for at, path in enumerate(paths) if top in path] for top in range(len(paths))]
    values = rng.normal(size=len(paths))
    assert forest.upstream_sums(values) == pytest.approx([values[each].sum() for each in paths])
    assert forest.downstream_sums(values) == pytest.approx([values[each].sum() for each in below])
    assert forest.upstream_least(values).tolist() == [values[each].min() for each in paths]
    assert forest.downstream_least(values).tolist() == [values[each].min() for each in below]
    for link in np.flatnonzero(~closed & (forest.position[[start, end]] >= 0).all(axis=0)):
        assert graph.trace(closed | (np.arange(2 * count) == link)) is None


@pytest.mark.parametrize("seed", range(12))
def test_both_power_flows_match_pypower_with_taps_shunts_and_several_banks(seed, tmp_path):
    case, _ = random_buses(seed)
    (tmp_path / "feeder.m").write_text(case_text(case))
    feeder = read_restoration_case(StudyFile(tmp_path / "feeder.m")).feeder
    links = Random(seed).sample(range(len(case["branch"])), len(case["branch"]))
    case["branch"][:, 10] = closed = graph_of(feeder).spanning(np.array(links))
    solved, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11))
    assert converged
    for voltage_pu, loss_kw in both_flows(feeder, closed):
        assert voltage_pu == pytest.approx(solved["bus"][:, 7], abs=1e-8)
        assert loss_kw == pytest.approx(1000 * solved["branch"][:, [13, 15]].sum(), rel=1e-6)


@pytest.mark.parametrize(("name", "loss_kw"), [("case33bw", 202.677), ("case69", 224.992)])
def test_published_losses(name, loss_kw):
    feeder = read_restoration_case(StudyFile(f"matpower:{name}")).feeder
    for _, found_kw in both_flows(feeder, feeder.links.is_closed):
        assert found_kw == pytest.approx(loss_kw, abs=1e-3)


def test_a_load_that_no_voltage_can_carry_is_a_collapse(tmp_path):
    case, _ = random_buses(0)
    case["bus"][:, 2] = 40
    (tmp_path / "feeder.m").write_text(case_text(case))
    feeder = read_restoration_case(StudyFile(tmp_path / "feeder.m")).feeder
    assert Sweep(feeder).solve(graph_of(feeder).trace(feeder.links.is_closed)).has_collapsed
    with pytest.raises(BadStateError, match="collapses"):
        solve_state(feeder, feeder.links.is_closed, feeder.banks.node >= 0)
