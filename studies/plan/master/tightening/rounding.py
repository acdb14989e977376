"""Mixed-integer rounding (MIR) of an inequality on the number of circuits of each line.

If the lines' gains sum to at least a need, so do their images under any function that is
nondecreasing, subadditive and 0 at 0. Capping at the need and the MIR functions are of that kind.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .....instances.arrays import Floats, Ints
from .....models.dc.switched import SwitchedGrid

_MOST_DIVISORS, _MOST_COMPARED = 6, 6
# A smaller remainder would magnify the rounding error of the duals.
LEAST_REMAINDER = 0.02
_LEAST_VIOLATION, _ZERO = 0.01, 1e-6


class Rounded(NamedTuple):
    """The inequality that `gain[line, count]`, summed over the lines, is at least `need`."""

    efficacy: float
    """The distance by which it cuts off the point."""
    gain: Floats
    need: float


def deepest(
    switched: SwitchedGrid,
    supply: Floats,
    need: float,
    shares: Floats,
    origins: Iterable[Ints],
    least_need: float,
) -> Rounded | None:
    """Returns the rounding of an inequality that cuts deepest at a fractional point, if any does.

    The inequality is that the table `supply` sums to at least `need`. The point has each count at
    its `shares`. Gains are measured from each topology of `origins` that lacks `least_need`.
    """
    varies = (supply != supply[:, :1]).any(axis=1)
    need -= supply[~varies, 0].sum()
    supply, shares, is_possible = supply[varies], shares[varies], switched.is_possible[varies]
    lines, is_taken = np.arange(len(supply)), shares > _ZERO
    is_step, taken = is_possible[:, 1:] & is_possible[:, :-1], shares[is_taken]
    found = []
    for origin in origins:
        now = supply[lines, origin[varies]]
        if not least_need < (short := need - now.sum()) < np.inf:
            continue
        gain = np.where(is_possible, supply - now[:, None], 0)
        # A line that gains this much meets the need, whatever the others lose.
        gain = np.minimum(gain, short - gain.min(axis=1).sum())
        capped = np.clip(gain, 0, short)
        sizes = np.unique(np.abs(gain[is_taken][taken < 1 - _ZERO]) / short)
        divisors = short * sizes[sizes > 1 / _MOST_DIVISORS][:_MOST_DIVISORS]
        remainders = short % divisors / divisors
        divisors = divisors[np.abs(remainders - 0.5) < 0.5 - LEAST_REMAINDER]
        for table, usable in ((gain, divisors), (capped, divisors[divisors < short])):
            values = table[is_taken]
            found.append((values @ taken / short, table, short, None))
            if len(usable):
                met = mir(values, short, usable[:, None]) @ taken / mir(short, short, usable)
                found += [(each, table, short, by) for each, by in zip(met, usable, strict=True)]
    best = None
    for met, table, short, divisor in sorted(found, key=lambda each: each[0])[:_MOST_COMPARED]:
        if met > 1 - _LEAST_VIOLATION:
            break
        if divisor is not None:
            table, short = mir(table, short, divisor), mir(short, short, divisor)
        efficacy = (1 - met) * short / (np.linalg.norm(np.diff(table)[is_step]) or _ZERO * short)
        if best is None or efficacy > best.efficacy:
            best = Rounded(float(efficacy), table, float(short))
    if best is None:
        return None
    gain = np.zeros(switched.counts.shape)
    gain[varies] = best.gain
    return best._replace(gain=gain)


def mir(values: Floats | float, need: Floats | float, divisor: Floats) -> Floats:
    """Returns the values under the MIR function of this need and divisor."""
    remainder, (whole, rest) = need % divisor, np.divmod(values, divisor)
    return whole * remainder + np.minimum(rest, remainder)
