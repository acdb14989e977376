"""The checker's power flow after a switching step, solved only where the step can change it.

A live bank holds its voltage, so the outlets that it feeds do not affect each other. An outlet is
all that one branch from a bank feeds, with any branches in parallel.
"""

from collections.abc import Sequence
from dataclasses import MISSING, fields, replace
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...instances.arrays import Bools, Frozen, Ints
from ...instances.errors import InputError
from ...instances.restore.feeder import Feeder
from .check import BadStateError, FeederState, solve_state

T = TypeVar("T", bound=Frozen)

_SECONDS_A_FLOW, _SECONDS_A_LINK = 3e-3, 8e-6
# What a step takes over the whole feeder in any case, as a share of a whole power flow.
_OVERHEAD = 0.08


def flow_seconds(links: float) -> float:
    """Estimates the time of the checker's power flow on a feeder of so many links."""
    return _SECONDS_A_FLOW + _SECONDS_A_LINK * links


def step_seconds(feeder: Feeder) -> float:
    """Estimates the time to check a step, as one between the two largest outlets."""
    links, is_bank = feeder.links, _marked(len(feeder.nodes.number), feeder.banks.node)
    sizes = np.sort(np.bincount(_outlets(feeder, links.is_closed, is_bank)))
    whole = flow_seconds(len(links.start))
    return min(whole, _OVERHEAD * whole + 2 * flow_seconds(float(sizes[-2:].sum())))


class Replay:
    """Solves one state after another, with the results and errors of `solve_state`."""

    def __init__(self, feeder: Feeder, live_banks: Bools, faulted: Sequence[int] = ()) -> None:
        self._feeder, self._live_banks, self._faulted = feeder, live_banks, faulted
        self._last: tuple[Bools, FeederState] | None = None

    def solve(self, closed: Bools) -> FeederState:
        """Returns the power flow with these links closed."""
        state = self._from_last(closed) or solve_state(
            self._feeder, closed, self._live_banks, self._faulted
        )
        self._last = closed.copy(), state
        return state

    def _from_last(self, closed: Bools) -> FeederState | None:
        """Returns None where a whole power flow is faster, or is needed to name what is wrong."""
        whole = flow_seconds(len(closed))
        if self._last is None or 2 * flow_seconds(0) > whole:
            return None
        before, state = self._last
        change = Change(self._feeder, before, closed, self._live_banks, self._faulted)
        if 2 * flow_seconds(len(change.links)) > whole:
            return None
        try:
            return change.applied_to(state)
        except (BadStateError, InputError):
            return None


class Change:
    """A change of the closed links, with the outlets and de-energised parts that it touches.

    Attributes
    ----------
    links : ndarray of int
        The links that are operated, or are joined to a node of those parts.
    """

    def __init__(
        self,
        feeder: Feeder,
        before: Bools,
        after: Bools,
        live_banks: Bools,
        faulted: Sequence[int] = (),
    ) -> None:
        links, count = feeder.links, len(feeder.nodes.number)
        ends, is_operated = np.column_stack([links.start, links.end]), before != after
        is_joined = np.column_stack([before | after] * 2)
        if links.stays_connected is not None:
            is_joined |= links.stays_connected
        is_source = _marked(count, feeder.banks.node[live_banks])
        outlet = _outlets(feeder, is_joined[:, 0] & is_joined[:, 1], is_source)
        is_touched = _marked(count, outlet[ends[is_operated]])[outlet] & ~is_source
        is_within = is_touched[ends] & is_joined
        self.links = np.flatnonzero(is_operated | is_within[:, 0] | is_within[:, 1])
        # The other ends of those links are banks, or lie beyond an open switch.
        self._nodes = np.unique(ends[self.links])
        self._is_touched, self._is_source = is_touched[self._nodes], is_source[self._nodes]
        self._banks = np.flatnonzero(np.isin(feeder.banks.node, self._nodes))
        self._feeder, self._closed = feeder, (before[self.links], after[self.links])
        self._live_banks = live_banks[self._banks]
        self._faulted = np.flatnonzero(np.isin(self.links, faulted)).tolist()

    def applied_to(self, state: FeederState) -> FeederState:
        """Returns the power flow after the change, given that before it.

        The touched parts are solved before and after. The difference is what the banks and the
        losses gain. An error names nodes and links by their place in those parts.
        """
        if not len(self.links):
            return state
        part = self._sub_feeder()
        old, new = (solve_state(part, c, self._live_banks, self._faulted) for c in self._closed)
        own, nodes = self._is_touched, self._nodes
        bank = np.append(self._banks, -1)[new.bank]
        node_current_pu = _with(state.node_current_pu, nodes[own], new.node_current_pu[own])
        gained_pu = new.node_current_pu - old.node_current_pu
        node_current_pu[nodes[self._is_source]] += gained_pu[self._is_source]

        def by_bank(name: str) -> Any:
            values = getattr(state, name).copy()
            if len(values):  # sections have no reactive power
                values[self._banks] += getattr(new, name) - getattr(old, name)
            return values

        return FeederState(
            _with(np.array(state.bank), nodes[own], bank[own]).tolist(),
            _with(state.voltage_pu, nodes[own], new.voltage_pu[own]),
            node_current_pu,
            _with(state.link_current_pu, self.links, new.link_current_pu),
            by_bank("output_pu"),
            state.loss_kw + new.loss_kw - old.loss_kw,
            _with(state.terminal_current_pu, self.links, new.terminal_current_pu),
            by_bank("reactive_output_pu"),
        )

    def _sub_feeder(self) -> Feeder:
        feeder, nodes = self._feeder, self._nodes
        links, banks = feeder.links, feeder.banks
        start, end = (nodes.searchsorted(each[self.links]) for each in (links.start, links.end))
        return replace(
            feeder,
            nodes=_rows(feeder.nodes, nodes),
            banks=_rows(banks, self._banks, node=nodes.searchsorted(banks.node[self._banks])),
            links=_rows(links, self.links, start=start, end=end),
        )


def _outlets(feeder: Feeder, joins: Bools, is_source: Bools) -> Ints:
    """Returns a label for each node, equal where these links join them without a source."""
    start, end, count = feeder.links.start, feeder.links.end, len(is_source)
    joins = joins & ~is_source[start] & ~is_source[end]
    entries = np.ones(np.count_nonzero(joins)), (start[joins], end[joins])
    return connected_components(sparse.coo_array(entries, shape=(count, count)), directed=False)[1]


def _rows(table: T, rows: Ints, **given: Any) -> T:
    """Returns these rows of a table's arrays. Any other field that has a default takes it."""
    values = {}
    for field in fields(table):
        if isinstance(value := getattr(table, field.name), np.ndarray):
            values[field.name] = value[rows]
        elif field.default is MISSING and field.default_factory is MISSING:
            values[field.name] = value
    return type(table)(**values | given)


def _marked(count: int, indices: Ints) -> Bools:
    marks = np.zeros(count, dtype=bool)
    marks[indices] = True
    return marks


def _with(values: Any, indices: Ints, new: Any) -> Any:
    values = values.copy()
    values[indices] = new
    return values
