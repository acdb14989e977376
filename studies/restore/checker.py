"""Checks a restoration from its open branches and switching sequence, without any search code."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import or_

import numpy as np

from ...instances.arrays import Bools
from ...instances.restore.feeder import Feeder
from ...instances.restore.restoration_file import RestorationCase
from ...models.feeder.check import (
    BadStateError,
    FeederState,
    MeshedStateError,
    breaches,
    solve_state,
)
from ...models.feeder.replay import Replay, flow_seconds

Operation = tuple[str, int]
"""A switching operation: `open` or `close`, and the link's number from 1.

That is a branch's row. To close a link beyond the branches is to start its grid-forming unit.
"""


def verb_of(feeder: Feeder, operation: Operation) -> str:
    """Returns `open` or `close` for a branch, and `stop` or `start` for a grid-forming unit."""
    action, row = operation
    is_unit = row > feeder.links.branch_count
    return {"open": "stop", "close": "start"}[action] if is_unit else action


def estimate_seconds(feeder: Feeder) -> float:
    """Estimates the time to check one network state."""
    return flow_seconds(len(feeder.links.start))


@dataclass
class Verdict:
    """A check's result. `unserved` is in the feeder's unit. `state` is None with no power flow.

    Its `steps` keep only their figures, since a long sequence's power flows would fill the memory.
    """

    problems: list[str] = field(default_factory=list)
    state: FeederState | None = None
    unserved: float = 0.0
    weighted_unserved: float = 0.0
    operations: int = 0
    is_within_limits: bool = False
    steps: list["Verdict"] = field(default_factory=list)
    is_solved: bool = False
    min_voltage_pu: float | None = None


class RestoreChecker:
    """Checks the switchings of one feeder after its faults."""

    def __init__(self, case: RestorationCase) -> None:
        self._feeder, self._manual = case.feeder, case.rules.manual_operations
        self._faulted = case.fault.links
        nodes, links, fault = case.feeder.nodes, case.feeder.links, case.fault
        is_dead = ~nodes.in_service
        is_dead[list(fault.nodes)] = is_dead[case.feeder.bus_count :] = True
        for link in fault.links:
            for side, node in enumerate((links.start[link], links.end[link])):
                is_here = links.switch_at_end is None or links.switch_at_end[link, side]
                is_dead[node] |= not (links.is_switch[link] and is_here)
        is_dead = self._spread(is_dead, links.is_closed & ~links.is_switch)
        self._is_barred = is_dead[links.start] | is_dead[links.end]
        self._is_barred[list(fault.links)] = True
        self._live_banks = ~is_dead[case.feeder.banks.node]
        self._before = links.is_closed & ~self._is_barred
        is_source = np.isin(np.arange(len(is_dead)), case.feeder.banks.node[self._live_banks])
        self._unaffected = self._spread(is_source, self._before) & ~self._weakened()
        self._wanted = self._unaffected if fault else self._spread(is_source, ~self._is_barred)
        units = case.feeder.banks.units
        self._is_barred[units.link] = is_dead[units.bus]
        self._live_banks[case.feeder.banks.is_unit] = True

    def check(
        self,
        open_branches: Sequence[int],
        sequence: Sequence[Sequence[Operation]] | None = None,
        started_units: Sequence[str] = (),
    ) -> Verdict:
        """Checks the state with these rows open and these units started, and each step to it."""
        links = self._feeder.links
        is_open = np.isin(np.arange(1, len(links.start) + 1), open_branches)
        is_open[links.branch_count :] = [name not in started_units for name in links.unit_names]
        closed = ~is_open & (links.is_switch | ~self._is_barred)
        verdict = self._judge(closed, self._wanted, {})
        for cause, is_bad in (
            ("is open, but has no switch", is_open & ~links.is_switch),
            ("is closed onto a fault", closed & self._is_barred),
        ):
            verdict.problems += [f"{links.name(link)} {cause}" for link in np.flatnonzero(is_bad)]
        if sequence is not None:
            self._replay(sequence, closed, verdict)
        return verdict

    def check_start(self) -> Verdict:
        """Checks the state before any switching. It has no `state` if it is meshed or collapses."""
        return self._judge(self._before, self._unaffected, {})

    def _replay(
        self, sequence: Sequence[Sequence[Operation]], end: Bools, verdict: Verdict
    ) -> None:
        closed, allowed = self._before.copy(), self._excess_at_start()
        replay = Replay(self._feeder, self._live_banks, self._faulted)
        for number, step in enumerate(sequence, 1):
            for action, row in step:
                is_stuck = self._is_barred[row - 1] or not self._feeder.links.is_switch[row - 1]
                if is_stuck or closed[row - 1] == (action == "close"):
                    name = self._feeder.links.name(row - 1)
                    verb = verb_of(self._feeder, (action, row))
                    verdict.problems.append(f"step {number} cannot {verb} {name}")
                closed[row - 1] = action == "close"
            after = self._judge(closed, self._unaffected, allowed, replay.solve)
            verdict.steps.append(replace(after, state=None))
            verdict.problems += [f"after step {number}, {p}" for p in after.problems]
        branches, units = np.split(closed != end, [self._feeder.links.branch_count])
        if branches.any():
            verdict.problems.append("the sequence ends with other branches open")
        if units.any():
            verdict.problems.append("the sequence ends with other units started")

    def _excess_at_start(self) -> dict[str, float]:
        try:
            found = breaches(self._feeder, self._solve(self._before))
        except MeshedStateError:
            return {}
        except BadStateError:
            return dict.fromkeys(("low", "high", "current", "bank"), np.inf)
        return {each.kind: each.excess for each in sorted(found, key=lambda each: each.excess)}

    def _solve(self, closed: Bools) -> FeederState:
        return solve_state(self._feeder, closed, self._live_banks, self._faulted)

    def _judge(
        self,
        closed: Bools,
        wanted: Bools,
        allowed: dict[str, float],
        solve: Callable[[Bools], FeederState] | None = None,
    ) -> Verdict:
        feeder = self._feeder
        try:
            state = (solve or self._solve)(closed)
        except BadStateError as error:
            return Verdict([str(error)])
        is_dark, found = ~state.lit, breaches(feeder, state)
        problems = [
            f"{feeder.name(n)} is dark, but must be served"
            for n in np.flatnonzero(is_dark & wanted)
        ]
        units = feeder.banks.units
        problems += [
            f"{feeder.links.name(link)} forms an island, though its bus has not lost its supply"
            for link in units.link[closed[units.link] & self._wanted[units.bus]]
        ]
        problems += [b.text for b in found if b.excess > allowed.get(b.kind, 0) + b.tolerance]
        is_manual = feeder.links.is_manual[closed != self._before]
        voltage_pu = state.voltage_pu[np.flatnonzero(~is_dark[: feeder.bus_count])]
        return Verdict(
            problems,
            state,
            unserved=float(feeder.nodes.demand[is_dark].sum()),
            weighted_unserved=float((feeder.nodes.demand * feeder.nodes.priority)[is_dark].sum()),
            operations=int(np.where(is_manual, self._manual, 1).sum()),
            is_within_limits=not found,
            is_solved=True,
            min_voltage_pu=float(voltage_pu.min()) if len(voltage_pu) else None,
        )

    def _weakened(self) -> Bools:
        """Marks, of the energised nodes, those that had a path to a bank through the fault.

        Such a path exists if the node's path in a spanning tree meets the fault, or a loop that is
        chained to the fault by loops that share links. Each bank counts as a link from one source.
        """
        links, banks = self._feeder.links, self._feeder.banks.node
        source = len(self._feeder.nodes.number)
        is_fed = self._spread(np.isin(np.arange(source), banks), links.is_closed)
        if np.sum(links.is_closed & is_fed[links.start]) + len(banks) == is_fed.sum():
            return np.zeros(source, dtype=bool)  # with no loop, such nodes are de-energised
        start, end = np.append(links.start, [source] * len(banks)), np.append(links.end, banks)
        is_lost = np.append(self._is_barred, ~self._live_banks)
        around: list[list[tuple[int, int]]] = [[] for _ in range(source + 1)]
        for link in np.flatnonzero(np.append(links.is_closed, banks >= 0)).tolist():
            around[start[link]].append((link, int(end[link])))
            around[end[link]].append((link, int(start[link])))
        # A path or a loop is a set of links, held as the bits of a number.
        path, queue, loops = {source: 0}, [source], set()
        for node in queue:
            for link, other in around[node]:
                if other not in path:
                    path[other] = path[node] | 1 << link
                    queue.append(other)
                loops.add(path[node] ^ path[other] ^ 1 << link)
        struck = sum(1 << link for link in np.flatnonzero(is_lost).tolist())
        while chained := {loop for loop in loops if loop & struck}:
            struck, loops = reduce(or_, chained, struck), loops - chained
        return np.array([bool(path.get(node, 0) & struck) for node in range(source)])

    def _spread(self, marked: Bools, through: Bools) -> Bools:
        start, end = self._feeder.links.start[through], self._feeder.links.end[through]
        marked = marked.copy()
        while (is_edge := marked[start] != marked[end]).any():
            marked[start[is_edge]] = marked[end[is_edge]] = True
        return marked
