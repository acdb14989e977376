"""The sweep of one radial configuration at all load levels, in batches of arrays."""

from collections.abc import Sequence
from copy import copy
from dataclasses import fields, replace
from typing import NamedTuple, Self

import numpy as np

from ...instances.arrays import Floats
from ...instances.restore.feeder import Feeder
from ...instances.restore.load_levels import LoadLevels
from .radial import Forest, Values
from .sweep import TOLERANCE, Flow, Margins, Sweep

_VALUES_A_BATCH = 12_000
"""So that the arrays of a sweep stay in the processor's cache."""


class LevelMargins(Margins):
    """The least margins at any level. `worst_pu` has the least of each kind, by level."""

    worst_pu: Floats

    def breaches(self, tolerances: Floats | float = TOLERANCE) -> Floats:
        """Returns a row for each level, since a violation at one excuses none at another."""
        return np.where(self.worst_pu < -np.asarray(tolerances), -self.worst_pu, 0)


class LevelFlows(NamedTuple):
    """The `flow` at one typical `level`, with the margins and the mean losses over all."""

    level: int
    flow: Flow
    margins: Margins
    mean_loss_pu: float


class LevelSweep(Sweep):
    """The sweep solver of a feeder with load levels. `solve` takes only the feeder's own."""

    def __init__(self, feeder: Feeder, faulted: Sequence[int] = ()) -> None:
        super().__init__(feeder, faulted)
        assert feeder.levels is not None
        self._levels = levels = feeder.levels
        self._rows_a_batch = size = max(_VALUES_A_BATCH // len(feeder.nodes.number), 1)
        firsts = range(0, len(levels), size)
        self._batches = [self._batch(levels.take(slice(at, at + size))) for at in firsts]
        # So that an overload of all the load weighs about as much as a drop of all that is allowed.
        self._severity = np.array([1, 1, 0.1 / feeder.size_pu, 0.1 / feeder.size_pu])

    def solve_levels(self, forest: Forest) -> LevelFlows:
        """Solves all levels.

        The typical one breaks its limits most. If none does, its losses are nearest to the mean.
        """
        stacked, flows, least, worst = _StackedForest(forest), [], [], []
        for batch in self._batches:
            flows.append(batch.solve(stacked))
            own = batch.margins(flows[-1])
            least.append([each.min(axis=0) for each in own])
            worst.append(np.column_stack([each.min(axis=1, initial=np.inf) for each in own]))
        margins = LevelMargins(*np.min(least, axis=0))
        margins.worst_pu = np.vstack(worst)
        loss_pu = np.concatenate([each.loss_pu for each in flows])
        mean_pu = float(self._levels.mean(loss_pu))
        excess = margins.breaches(self.tolerances) @ self._severity
        level = int(excess.argmax() if excess.any() else np.abs(loss_pu - mean_pu).argmin())
        batch_at, row = divmod(level, self._rows_a_batch)
        has_collapsed = any(each.has_collapsed for each in flows)
        flow = replace(_row(flows[batch_at], row), forest=forest, has_collapsed=has_collapsed)
        return LevelFlows(level, flow, margins, mean_pu)

    def _batch(self, levels: LoadLevels) -> Self:
        """Returns a solver whose loads and sources' limits have a row for each of these levels."""
        batch, banks, base_mva = copy(self), self.feeder.banks, self.feeder.base_kva / 1000
        set_point_pu, units = levels.set_point_mva / base_mva, banks.units
        shift_pu = units.set_point_pu.imag - set_point_pu.imag
        batch._load_pu = levels.load_pu
        batch._capacity_pu = np.full(levels.load_pu.shape, np.inf)
        batch._capacity_pu[:, banks.node] = np.hstack(
            [levels.capacity_pu, levels.max_mw / base_mva - set_point_pu.real]
        )
        batch._unit_limits_pu = (
            levels.min_mw / base_mva - set_point_pu.real,
            units.min_reactive_pu + shift_pu,
            units.max_reactive_pu + shift_pu,
        )
        return batch


class _StackedForest(Forest):
    """A forest whose sums also take a row of values for each level."""

    def __init__(self, forest: Forest) -> None:
        super().__init__(*(getattr(forest, each.name) for each in fields(forest)))
        self._by_stop = np.argsort(forest.stop, kind="stable")
        self._ended = np.searchsorted(
            forest.stop[self._by_stop], np.arange(len(forest.stop)), side="right"
        )

    def downstream_sums(self, values: Values) -> Values:
        running = _running(values)
        return running.take(self.stop, -1) - running[..., :-1]

    def upstream_sums(self, values: Values) -> Values:
        """Returns the sums of all up to each position, less those whose subtrees end before it."""
        ended = _running(values.take(self._by_stop, -1))
        return np.add.accumulate(values, axis=-1) - ended.take(self._ended, -1)


def _running(values: Values) -> Values:
    running = np.zeros((*values.shape[:-1], values.shape[-1] + 1), values.dtype)
    np.add.accumulate(values, axis=-1, out=running[..., 1:])
    return running


def _row(flow: Flow, row: int) -> Flow:
    """Returns one level of a batch's flow, which keeps none of the others in memory."""
    values = {each.name: getattr(flow, each.name) for each in fields(flow)}
    return replace(flow, **{k: v[row].copy() for k, v in values.items() if type(v) is np.ndarray})
