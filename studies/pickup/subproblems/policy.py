"""The policies of Table 4. Each gives every kind of block a level; levels are restored in turn."""

from dataclasses import dataclass

import numpy as np

from ....instances.arrays import Bools, Ints
from ....instances.registry import Registry
from .blocks import BlockKinds


@dataclass(frozen=True)
class Policy:
    name: str
    level: Ints
    """The priority level of each kind of block, numbered from 0 without gaps."""

    @property
    def levels(self) -> int:
        return int(self.level.max()) + 1


def policies_of(blocks: BlockKinds) -> Registry[Policy]:
    loads = [blocks.case.loads[index] for index in blocks.load.tolist()]
    levels = {"free": np.zeros(len(loads), dtype=int)}
    for index, stated in enumerate(np.array([load.levels for load in loads]).T):
        levels[f"block-{index + 1}" if index else "block"] = _promoted(stated, blocks.before)
    levels["list"] = np.argsort(priority_list(blocks))
    return Registry("policy", {name: Policy(name, level) for name, level in levels.items()})


def priority_list(blocks: BlockKinds) -> Ints:
    """Returns the block kinds by priority, with ties in file order, subject to precedence."""
    priority = np.array([load.priority for load in blocks.case.loads])
    return in_precedence(np.argsort(priority[blocks.load], kind="stable"), blocks.before)


def in_precedence(order: Ints, before: Bools | None) -> Ints:
    """Repairs an order for precedence: a feeder's predecessors move to just before it."""
    if before is None:
        return order
    waits = before[np.ix_(order, order)]
    called_at = (waits | np.eye(len(order), dtype=bool)).argmax(axis=1)
    return order[np.lexsort((waits.sum(axis=0), called_at))]


def _promoted(level: Ints, before: Bools | None) -> Ints:
    """Gives each feeder the level of the most urgent feeder that waits for it, if more urgent."""
    if before is not None:
        level = np.minimum(level, np.where(before, level, level.max()).min(axis=1))
    return np.unique(level, return_inverse=True)[1]
