from itertools import combinations

import numpy as np
import pyomo.core as pyo
import pytest
from hypothesis import given
from synthetic import SEEDS

from gridbound.models.ac.semidefinite import EigenCuts, Semidefinite, cliques
from gridbound.models.solver import find_solver


@given(SEEDS)
def test_cuts_find_the_least_eigenvalue(seed):
    half = np.random.default_rng(seed).normal(size=(3, 3, 2)) @ [1, 1j]
    matrix, model = half + half.conj().T, pyo.ConcreteModel()
    model.shift = pyo.Var(bounds=(-100, 100))
    model.most = pyo.Objective(expr=model.shift, sense=pyo.maximize)
    upper = [
        [(matrix[i, j].real - int(i == j) * model.shift, matrix[i, j].imag) for j in range(i, 3)]
        for i in range(3)
    ]
    solver = find_solver()(model)
    cuts = EigenCuts(model, solver, [Semidefinite(upper, np.tril(np.ones((3, 3))))])
    while cuts.add((solution := solver.solve()).values):
        assert len(cuts) < 100
    assert solution.objective == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-3)


def test_a_ring_is_cut_into_triangles_and_a_tree_has_none():
    assert list(cliques([(0, 1), (1, 2), (1, 3)], 8)) == []
    assert list(cliques([(at, (at + 1) % 5) for at in range(5)], 8)) == [
        [0, 1, 4],
        [1, 2, 4],
        [2, 3, 4],
    ]


def test_a_clique_comes_once_and_only_if_it_is_small_enough():
    assert list(cliques(combinations(range(5), 2), 5)) == [[0, 1, 2, 3, 4]]
    assert list(cliques(combinations(range(5), 2), 4)) == []
