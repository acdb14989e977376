"""Common random numbers: draws indexed by name and trial, which different systems can share."""

from collections.abc import Iterable
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

# SplitMix64 (Steele, Lea and Flood 2014): its n-th draw is a function of its key and n alone.
_STEP = np.uint64(0x9E3779B97F4A7C15)
_MIXING = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
_CACHED_DRAWS = 1 << 15


class Streams:
    """Independent random number streams, one for each name.

    A draw depends only on the seed, the stream's name and the trial's number.

    Parameters
    ----------
    seed : int or str
        The seed shared by all streams.
    names : iterable of str
        The name of each stream, such as that of a component. Equal names give equal draws.
    """

    def __init__(self, seed: int | str, names: Iterable[str]) -> None:
        digests = (blake2b(f"{seed} {name}".encode(), digest_size=8).digest() for name in names)
        self._keys = np.frombuffer(b"".join(digests), "<u8")

    def uniforms(self, trials: range) -> NDArray[np.float64]:
        """Returns uniform draws strictly between 0 and 1.

        Parameters
        ----------
        trials : range
            Consecutive trial numbers, at least one.

        Returns
        -------
        ndarray of shape (streams, trials)
        """
        steps = np.arange(trials.start, trials.stop, dtype=np.uint64) * _STEP
        draws = np.empty((len(self._keys), len(trials)))
        height = max(_CACHED_DRAWS // len(trials), 1)
        for first in range(0, len(draws), height):
            bits: NDArray[Any] = self._keys[first : first + height, None] + steps
            for shift, factor in _MIXING:
                bits ^= bits >> np.uint64(shift)
                bits *= np.uint64(factor)
            bits ^= bits >> np.uint64(31)
            bits = (bits >> np.uint64(11) | np.uint64(1)).view(np.int64)
            np.multiply(bits, 2.0**-53, out=draws[first : first + height])
        return draws
