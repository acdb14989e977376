"""The spaces, and that each study's encoding and master model lead back to the same candidate."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from public_data import ROOT

import gridbound
from gridbound.algorithms import GA, NSGA2, PSO, Context
from gridbound.decomposition import Binary, Evaluation, Integer, Mixed, Permutation, Real
from gridbound.heuristics.deap_random import DeapRandom

SPACES = [
    Binary(5),
    Integer([0, -2, 4], [3, 2, 4]),
    Real([0, -5, 1], [1, 5, 1]),
    Permutation(6),
    Mixed(Permutation(3), Binary(0), Real(-1, 1, 2), Integer(1, 9, 2)),
]
PROBLEMS = {
    "plan": ("plan", "ieee14", {}),
    "restore": ("restore", ROOT / "instances/cases/siemreap_synthetic.toml", {"fault_buses": [2]}),
    "blocks": ("pickup", "nara2", {"policy": "block"}),
    "feeders": ("pickup", "nara1", {"indivisible": True}),
    "quake": ("quake", "planted_synthetic", {"planted.side": 4}),
}


def is_in(space, genes):
    if isinstance(space, Mixed):
        return all(map(is_in, space.parts, space.split(genes)))
    if isinstance(space, Permutation):
        return sorted(genes) == list(range(space.size))
    is_whole = isinstance(space, Real) or all(type(each) is int for each in genes)
    return is_whole and bool(((space.lower <= genes) & (genes <= space.upper)).all())


@pytest.mark.parametrize("space", SPACES, ids=lambda each: type(each).__name__)
@given(seed=st.integers(0, 2**31))
def test_every_operator_stays_in_the_space(space, seed):
    rng = np.random.default_rng(seed)
    first, second = space.sample(rng), space.sample(rng)
    assert space.from_unit(space.to_unit(first, rng)) == pytest.approx(first)
    with DeapRandom(seed).active():
        space.mate(first, second)
        space.mutate(first)
    corners = (space.from_unit(np.full(space.size, end)) for end in (0.0, 1.0))
    assert all(
        is_in(space, each) for each in (first, second, space.neighbour(first, rng), *corners)
    )


def test_a_variable_with_no_bounds_is_refused():
    with pytest.raises(ValueError, match="finite bounds"):
        Real(0, np.inf, 2)


@pytest.fixture(scope="module", params=PROBLEMS)
def problem(request):
    study, instance, settings = PROBLEMS[request.param]
    return gridbound.formulate(study, instance, settings=settings)._written.problem


@given(seed=st.integers(0, 2**31))
def test_a_candidate_survives_the_encoding_and_the_unit_box(problem, seed):
    encoding, rng = problem.encoding(), np.random.default_rng(seed)
    for candidate in (
        encoding.decode_unit(rng.random(encoding.space.size)),
        encoding.decode(encoding.sample(rng)),
    ):
        genes = encoding.encode(candidate)
        assert encoding.decode(genes) == candidate
        assert encoding.decode_unit(encoding.space.to_unit(genes, rng)) == candidate


def test_a_candidate_survives_the_master_model(problem):
    encoding, master, rng = problem.encoding(), problem.master_model(), np.random.default_rng(0)
    for _ in range(10):
        candidate = encoding.decode(encoding.sample(rng))
        values = dict(zip(map(id, master.variables), master.start(candidate), strict=True))

        def read(variables, values=values):
            members = variables.values() if hasattr(variables, "values") else variables
            return np.array([values[id(each)] for each in members])

        assert master.decode(read) == candidate


@pytest.mark.parametrize(
    "algorithm", [GA(population=4), PSO(population=4), NSGA2(population=4)], ids=str
)
def test_a_population_takes_up_what_is_suggested(problem, algorithm):
    encoding, master = problem.encoding(), algorithm.start(problem, Context())
    master.tell([Evaluation((1.0, 1.0)) for _ in master.ask()])
    good = encoding.decode_unit(np.random.default_rng(9).random(encoding.space.size))
    master.suggest(good, Evaluation((0.0, 0.0)))
    assert good in [each.candidate for each in master.ask()]
