"""A power flow solved only where a step changes it equals a whole one, on synthetic feeders."""

from dataclasses import fields

import numpy as np
import pytest
from feeders import case_text, random_islands, random_study
from lattices import lattice
from switched_nets import random_net

import gridbound
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.restore.restoration_file import read_restoration_case
from gridbound.models.feeder import replay
from gridbound.models.feeder.check import BadStateError, solve_state
from gridbound.models.feeder.replay import Change, Replay, flow_seconds, step_seconds

pytestmark = pytest.mark.filterwarnings("ignore")


def case_of(kind, seed, folder):
    if kind == "pandapower":
        net, keys = random_net(seed)
        instance = gridbound.from_pandapower(net)
    elif kind == "islands":
        instance, keys, _ = random_islands(seed, folder)
    else:
        instance, keys, _ = random_study(kind, seed, folder)
    return read_restoration_case(StudyFile(instance, keys))


def assert_equal_states(found, whole):
    for field in fields(whole):
        values = (getattr(each, field.name) for each in (found, whole))
        np.testing.assert_allclose(*values, rtol=1e-8, atol=1e-9, err_msg=field.name)


@pytest.mark.parametrize("seed", [6, 11, 14])
@pytest.mark.parametrize("kind", ["sections", "buses", "islands", "pandapower"])
def test_each_state_of_a_random_walk_equals_a_whole_power_flow(kind, seed, tmp_path):
    """With taps, shunts, parallel branches, open ends and dead banks. Errors are the same too."""
    case, rng = case_of(kind, seed, tmp_path), np.random.default_rng(seed)
    feeder, faulted = case.feeder, case.fault.links
    live = np.arange(len(feeder.banks.node)) != seed % 4 - 1
    closed, solved = np.zeros(len(feeder.links.start), dtype=bool), 0
    state = solve_state(feeder, closed, live, faulted)
    for _ in range(40):
        after = closed.copy()
        chosen = rng.integers(len(closed), size=rng.integers(1, 4))
        after[chosen] = rng.random(len(chosen)) < np.where(feeder.links.is_closed[chosen], 0.9, 0.3)
        change = Change(feeder, closed, after, live, faulted)
        try:
            whole = solve_state(feeder, after, live, faulted)
        except BadStateError as error:
            with pytest.raises(type(error)):
                change.applied_to(state)
            continue
        closed, state, solved = after, change.applied_to(state), solved + 1
        assert_equal_states(state, whole)
    assert solved > 10


def test_a_large_feeder_is_solved_in_part_unless_the_step_is_wrong(tmp_path, monkeypatch):
    (tmp_path / "feeder.m").write_text(case_text(lattice(0, 60, 10, load_mw=0.01)))
    feeder = read_restoration_case(StudyFile(tmp_path / "feeder.m")).feeder
    closed, live, sizes = feeder.links.is_closed.copy(), np.ones(60, dtype=bool), []
    assert step_seconds(feeder) < flow_seconds(len(closed))

    def recorded(part, *arguments):
        sizes.append(len(part.nodes.number))
        return solve_state(part, *arguments)

    monkeypatch.setattr(replay, "solve_state", recorded)
    steps = Replay(feeder, live)
    steps.solve(closed)
    closed[-1] = True
    with pytest.raises(BadStateError) as whole:
        solve_state(feeder, closed, live)
    with pytest.raises(BadStateError, match=str(whole.value)):
        steps.solve(closed)
    closed[599] = False  # the last bus moves to the row beside it
    assert_equal_states(steps.solve(closed), solve_state(feeder, closed, live))
    assert sizes == [660, 22, 22, 660, 22, 22]
