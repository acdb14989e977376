"""DEAP draws from the global generators. This lends it private ones."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock

import numpy as np
from numpy.random.mtrand import get_bit_generator, set_bit_generator

_lock = RLock()


class DeapRandom:
    def __init__(self, seed: int) -> None:
        self._python = random.Random(int(seed)).getstate()
        self._numpy = np.random.MT19937(seed)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Leaves the user's `random` and `numpy.random` exactly as they were."""
        with _lock:
            python, numpy = random.getstate(), get_bit_generator()
            numpy_state = np.random.get_state(legacy=False)  # noqa: NPY002
            random.setstate(self._python)
            set_bit_generator(self._numpy)
            try:
                yield
            finally:
                self._python = random.getstate()
                random.setstate(python)
                set_bit_generator(numpy)
                np.random.set_state(numpy_state)  # noqa: NPY002
