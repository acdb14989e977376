import json
import os
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from knapsack import Flips, Knapsack, Listed

from gridbound.decomposition.budget import Budget
from gridbound.decomposition.contract import Evaluation
from gridbound.decomposition.search import search
from gridbound.decomposition.storage.checkpoint import Checkpoint, CheckpointError
from gridbound.decomposition.storage.journal import Journal
from gridbound.decomposition.storage.serialisation import (
    NotSerialisableError,
    decode,
    digest,
    encode,
)
from gridbound.heuristics.local_search import IteratedLocalSearch

KEYS = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False)
    | st.text()
    | st.binary(),
    lambda inner: st.tuples(inner, inner) | st.frozensets(inner, max_size=3),
)
VALUES = st.recursive(
    KEYS | st.builds(Evaluation, st.tuples(st.floats(allow_nan=False))),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.binary(), inner, max_size=3),
)
RUN = {"seed": 1}


def through_json(value):
    return decode(json.loads(json.dumps(encode(value), allow_nan=False)))


@given(VALUES)
def test_a_value_comes_back_as_it_was(value):
    assert (through_json(value), type(through_json(value))) == (value, type(value))


@pytest.mark.parametrize("kind", [bool, np.int8, float, complex])
def test_an_array_comes_back_bit_for_bit(kind):
    array = np.random.default_rng(0).normal(0, 9, (3, 4)).astype(kind).T
    back = through_json(array)
    assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, (4, 3), array.tobytes())


def test_the_data_cannot_name_code_to_run():
    with pytest.raises(NotSerialisableError, match="no storable kind"):
        decode({"record": ["subprocess.Popen", {"args": "true"}]})
    with pytest.raises(ValueError, match="OBJECT"):
        decode({"array": ["O", *encode(np.zeros(1))["array"][1:]]})


@given(KEYS, KEYS)
def test_other_keys_have_other_digests(one, other):
    assert one == other or digest(one) != digest(other)


def test_a_digest_is_the_same_in_another_process():
    key = "(frozenset('abcdef'), b'x', 2.5)"
    code = f"from gridbound.decomposition.storage.serialisation import digest; print(digest({key}))"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed.strip() == digest(eval(key))


@pytest.fixture
def saved(tmp_path):
    checkpoint = Checkpoint(tmp_path / "saved", RUN)
    for number in range(3):
        checkpoint.add("part", str(number), number + 0.5)
        checkpoint.save()
    return tmp_path / "saved"


def test_a_file_cut_anywhere_holds_the_whole_saves_and_can_go_on(saved):
    whole = saved.read_bytes()
    for size in range(whole.index(b"\n") + 1, len(whole) + 1, 7):
        saved.write_bytes(whole[:size])
        checkpoint = Checkpoint(saved, RUN, resume=True)
        checkpoint.add("part", "later", 9)
        checkpoint.save()
        kept = {str(number): number + 0.5 for number in range(whole[:size].count(b"\n") - 1)}
        assert Checkpoint(saved, RUN, resume=True).earlier == {"part": kept | {"later": 9}}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"1":1.5', '"1":1.6', "line 3 is damaged; delete it"),
        ('"2":', '"2"', "line 4 is damaged"),
        ('{"format_version"', "\x80\x04", "line 1 is damaged; start anew"),
        ('"format_version":1', '"format_version":2', "format_version is 2; this release reads 1"),
        ('"seed":1', '"seed":4', "another run: its seed is 4, not 1"),
    ],
)
def test_a_wrong_file_is_refused_and_left_alone(saved, old, new, message):
    saved.write_text(text := saved.read_text().replace(old, new))
    with pytest.raises(CheckpointError, match=message):
        Checkpoint(saved, RUN, resume=True)
    assert saved.read_text() == text


def kept_search(path, master, problem, evaluations):
    checkpoint = Checkpoint(path, RUN, resume=True)
    budget = Budget(evaluations=evaluations)
    found = search(master, problem, budget, workers=1, journal=Journal(checkpoint))
    checkpoint.save()
    return found, checkpoint


def test_a_resumed_search_solves_only_what_is_new(tmp_path):
    first, second, unbroken = (Knapsack(items=16) for _ in range(3))
    kept_search(tmp_path / "saved", IteratedLocalSearch(Flips(16), 0), first, 200)
    found, _ = kept_search(tmp_path / "saved", IteratedLocalSearch(Flips(16), 0), second, 600)
    whole = search(IteratedLocalSearch(Flips(16), 0), unbroken, Budget(evaluations=600), 1)
    assert sorted(first.weighed + second.weighed) == sorted(unbroken.weighed)
    assert first.weighed
    assert [each.candidate for each in found.incumbents] == [e.candidate for e in whole.incumbents]


def test_a_search_that_takes_another_path_ends_no_worse(tmp_path):
    problem = Knapsack(items=6)
    kept_search(tmp_path / "saved", Listed(problem.choices()), problem, None)
    found, _ = kept_search(tmp_path / "saved", Listed([(1,) * 6]), problem, None)
    assert found.objective == problem.optimum()


def test_an_answer_that_is_not_plain_is_reported_and_solved_again(tmp_path):
    @dataclass
    class Weight:
        grams: int

    checkpoint = Checkpoint(tmp_path / "saved", RUN)
    assert Journal(checkpoint).once("key", lambda: Weight(3)) == Weight(3)
    assert "Weight is not marked as storable" in next(iter(checkpoint.warnings))


def test_a_full_disk_costs_the_checkpoint_and_not_the_run(tmp_path):
    problem = Knapsack(items=4)
    found, checkpoint = kept_search(
        tmp_path / "no" / "file", Listed(problem.choices()), problem, 99
    )
    assert found.objective == problem.optimum()
    assert "cannot be written" in next(iter(checkpoint.warnings))
