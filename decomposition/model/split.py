"""Splits a model into its master constraints and independent blocks."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...models.solver.compiler import Bools, Floats, Ints, LinearModel
from .ranges import implied_bounds
from .scaled import ScaledModel

Point = tuple[float, ...]
"""A candidate: the user's values of the master variables."""

# Up to so many entries, a dense matrix is the quicker to multiply.
_MOST_DENSE = 5000
# Of a scaled master constraint: a little more than an LP solver's own.
_TOLERANCE, _ROUNDING = 2e-7, 1e-12


@dataclass(frozen=True, eq=False)
class Block:
    """A subproblem: `model`, with `technology @ x[links]` added to its `linking_rows`.

    `columns` and `rows` are its places in the whole model, and `links` are positions among the
    master variables `x`.
    """

    columns: Ints
    rows: Ints
    model: LinearModel
    links: Ints
    linking_rows: Ints
    technology: Any

    @cached_property
    def has_integers(self) -> bool:
        return bool(self.model.is_integer.any())

    def coupling(self) -> Any:
        """The technology matrix, with a row for each of its constraints."""
        entries = sparse.coo_array(self.technology)
        places = self.linking_rows[entries.row], entries.col
        return sparse.csr_array((entries.data, places), shape=(len(self.rows), len(self.links)))


class Split:
    """A model's master variables, the constraints on them alone, and the blocks that remain.

    Attributes
    ----------
    columns, rows : ndarray
        The places of the master's variables and constraints in the whole model.
    master : LinearModel
        The model over these. Where a variable lacks a bound, it has any that is implied.
    blocks : list of Block
        They share no variable. All that depends on no master variable is one block.
    """

    def __init__(self, scaled: ScaledModel, is_master: Bools, finds_bounds: bool = True) -> None:
        self.scaled, whole = scaled, scaled.linear
        (self.columns,), (others,) = np.nonzero(is_master), np.nonzero(~is_master)
        self.units = scaled.units[self.columns]
        own, rest = whole.rows.matrix[:, self.columns], whole.rows.matrix[:, others]
        (self.rows,) = np.nonzero(np.diff(rest.indptr) == 0)
        self.master = whole.part(self.columns, self.rows)
        if finds_bounds and np.isinf([self.master.lower, self.master.upper]).any():
            lower, upper = (each[self.columns] for each in implied_bounds(whole))
            self.master = replace(self.master, lower=lower, upper=upper)
        self.blocks = _blocks(whole, others, own, rest) if len(others) else []
        self._sizes = abs(self.master.rows.matrix)

    def violation(self, x: Floats) -> float:
        """How far these scaled values break the master's constraints and bounds."""
        master, rows = self.master, self.master.rows
        total = np.maximum(np.maximum(master.lower - x, x - master.upper), 0).sum()
        if len(self.rows):
            activity = rows.matrix @ x
            excess = np.maximum(rows.lower - activity, activity - rows.upper)
            if excess.max() > _TOLERANCE:
                total += excess[excess > _TOLERANCE + _ROUNDING * (self._sizes @ np.abs(x))].sum()
        return float(total)

    def candidate_at(self, x: Floats) -> Point:
        """The candidate of these scaled values."""
        # Adding 0 turns -0.0 into 0.0, which has other bytes.
        return tuple((np.clip(x, self.master.lower, self.master.upper) * self.units + 0.0).tolist())

    def values_at(self, candidate: Point) -> Floats:
        """The scaled values of the master variables at a candidate."""
        return np.array(candidate[: len(self.units)], dtype=float) / self.units


def _blocks(whole: LinearModel, others: Ints, own: Any, rest: Any) -> list[Block]:
    """`own` and `rest` are the matrix in the master's columns and in the `others`."""
    (rows,) = np.nonzero(np.diff(rest.indptr))
    graph = sparse.bmat([[None, rest[rows].T], [rest[rows], None]]) if len(rows) else None
    labels = np.arange(len(others)) if graph is None else connected_components(graph)[1]
    is_linked = np.isin(labels, labels[len(others) :][np.diff(own.indptr)[rows] > 0])
    labels = np.unique(np.where(is_linked, labels, len(labels)), return_inverse=True)[1]
    (by_column, column_ends), (by_row, row_ends) = (
        (np.argsort(each, kind="stable"), np.bincount(each, minlength=labels.max() + 1).cumsum())
        for each in (labels[: len(others)], labels[len(others) :])
    )
    rows = rows[by_row]
    own, rest, blocks = own[rows], rest[rows][:, by_column], []
    spans = zip(pairwise([0, *column_ends]), pairwise([0, *row_ends]), strict=True)
    for (left, right), (top, bottom) in spans:
        columns, coupling = others[by_column[left:right]], own[top:bottom]
        model = whole.part(columns, rows[top:bottom], rest[top:bottom, left:right])
        links, (linking,) = np.unique(coupling.indices), np.nonzero(np.diff(coupling.indptr))
        technology = coupling[linking][:, links]
        if len(links) * len(linking) <= _MOST_DENSE:
            technology = technology.toarray()
        linking_rows = linking.astype(np.int32)
        blocks.append(Block(columns, rows[top:bottom], model, links, linking_rows, technology))
    return blocks
