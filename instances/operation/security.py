"""The single outages that a dispatch must withstand, and the ratings that hold after one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Floats, Frozen, Ints


@dataclass(frozen=True, eq=False)
class Security(Frozen):
    """The N-1 criterion. Branches are given by their row indices in the network."""

    outages: Ints
    """The branches in service whose loss must be withstood, in rising order."""
    left_out: Ints
    """Those that `connected` leaves out, since their loss splits the network."""
    splitting: Ints
    """Those of the `outages` whose loss splits the network. Each part must then balance."""
    emergency_mw: Floats | None = None
    """The rating of each branch after an outage. NaN or None: `emergency_factor` applies."""
    emergency_factor: float = 1.0
    """The rating after an outage, as a multiple of that hour's normal rating."""
    is_corrective: bool = False
    """Whether generators and DC links may be redispatched after an outage."""
    redispatch_mw: float = np.inf
    """The most by which each of them may then move."""

    @classmethod
    def none(cls) -> Self:
        return cls(*np.empty((3, 0), np.int64))
