"""Open branches that are still energised from one end, each as an admittance at that end."""

from collections.abc import Sequence

import numpy as np

from ...instances.arrays import Bools
from ...instances.restore.feeder import Links
from .radial import Forest


class Stubs:
    """The links that draw charging current or iron losses while open. It is false if none does.

    A `faulted` link has all its switches open, so it is none of them.

    Attributes
    ----------
    link, node : ndarray of int
        Each such link, and the node that it stays joined to.
    admittance_pu : ndarray of complex
        What the node sees of the open link.
    max_current_pu : ndarray of float
        The link's rating at that end.
    """

    def __init__(self, links: Links, faulted: Sequence[int] = ()) -> None:
        stays = False if links.stays_connected is None else links.stays_connected
        draws = links.end_shunt_pu.any(axis=1) & ~np.isin(np.arange(len(links.start)), faulted)
        self.link, side = np.nonzero(stays & np.column_stack([draws, draws]))
        link = self.link
        self.node = np.where(side == 0, links.start[link], links.end[link])
        near, far = links.end_shunt_pu[link, side], links.end_shunt_pu[link, 1 - side]
        inner_pu = near + far / (1 + links.impedance_pu[link] * far)
        self.admittance_pu = inner_pu / np.where(side == 0, links.tap[link], 1) ** 2
        self.max_current_pu = links.max_terminal_current_pu[link, side]
        self._count = len(links.start)

    def __bool__(self) -> bool:
        return bool(len(self.link))

    def hanging_from(self, forest: Forest) -> Bools:
        """Returns, for each of them, whether it is open and its node is energised."""
        is_open = np.ones(self._count, dtype=bool)
        is_open[forest.closed_links()] = False
        return is_open[self.link] & (forest.position[self.node] >= 0)
