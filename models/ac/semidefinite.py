"""Enforces positive semidefiniteness of small matrices in a Pyomo model, by eigenvector cuts."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from heapq import heapify, heappop, heappush
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn

from ...instances.arrays import Complexes, Floats
from ..solver import Solver

Entry = tuple[Any, Any]
"""A real and an imaginary part, each linear in the model's variables."""

_CUT_OFF = 1e-6
"""An eigenvalue gets a cut if it is below minus this share of the largest."""
_NEGLIGIBLE = 1e-9


class Semidefinite:
    """A Hermitian matrix `M`, transformed to `basis @ M @ basis.T` so its cuts are well scaled."""

    def __init__(self, upper: Sequence[Sequence[Entry]], basis: Floats | None = None) -> None:
        """`upper` is the upper triangle: each of its rows begins on the diagonal."""
        size = len(upper)
        terms: dict[int, Complexes] = defaultdict(lambda: np.zeros((size, size), complex))
        variables: dict[int, Any] = {}
        constant = np.zeros((size, size), complex)
        for row, entries in enumerate(upper):
            for column, entry in enumerate(entries, row):
                for part, unit in zip(entry, (1, 1j), strict=True):
                    linear = generate_standard_repn(part, quadratic=False)
                    constant[row, column] += unit * linear.constant
                    for variable, factor in zip(
                        linear.linear_vars, linear.linear_coefs, strict=True
                    ):
                        variables[id(variable)] = variable
                        terms[id(variable)][row, column] += unit * factor
        self.variables = list(variables.values())
        halves = np.array([*(terms[key] for key in variables), constant])
        self._terms = halves + np.triu(halves, 1).conj().swapaxes(1, 2)
        if basis is not None:
            self._terms = basis @ self._terms @ basis.T

    def cuts(self, values: Floats) -> Iterator[Any]:
        """Yields the cuts that these values of its `variables` violate."""
        scales, vectors = np.linalg.eigh(np.tensordot(np.append(values, 1), self._terms, 1))
        for vector in vectors.T[scales < -_CUT_OFF * max(scales[-1], 1e-3)]:
            *factors, constant = (vector.conj() @ self._terms @ vector).real.tolist()
            pairs = zip(factors, self.variables, strict=True)
            terms = [MonomialTermExpression(pair) for pair in pairs if abs(pair[0]) > _NEGLIGIBLE]
            yield LinearExpression(terms) >= -constant


class EigenCuts:
    def __init__(self, model: Any, solver: Solver, matrices: Sequence[Semidefinite]) -> None:
        self._solver, self._matrices = solver, [(m, solver.columns(m.variables)) for m in matrices]
        model.eigen_cuts = self._added = pyo.ConstraintList()

    def __len__(self) -> int:
        return len(self._added)

    def add(self, values: Floats) -> bool:
        """Adds the cuts that this solution violates. Returns whether there were any."""
        cuts = (cut for matrix, columns in self._matrices for cut in matrix.cuts(values[columns]))
        if added := [self._added.add(cut) for cut in cuts]:
            self._solver.add_constraints(added)
        return bool(added)


def cliques(edges: Iterable[tuple[int, int]], largest: int) -> Iterator[list[int]]:
    """Yields the cliques of 3 to `largest` nodes in a minimum-degree chordal extension."""
    around: dict[int, set[int]] = defaultdict(set)
    for one, other in edges:
        around[one].add(other)
        around[other].add(one)
    waiting = [(len(others), node) for node, others in around.items()]
    heapify(waiting)
    holding: dict[int, list[set[int]]] = defaultdict(list)
    while waiting and waiting[0][0] < largest:
        degree, node = heappop(waiting)
        if node not in around or len(around[node]) != degree:
            continue
        others = around.pop(node)
        if degree > 1 and not any(others <= earlier for earlier in holding[node]):
            yield sorted({node, *others})
        for other in sorted(others):
            around[other] = (around[other] | others) - {node, other}
            holding[other].append(others)
            heappush(waiting, (len(around[other]), other))
