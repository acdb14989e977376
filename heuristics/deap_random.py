"""DEAP draws from the global generators. This lends it private ones."""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import RLock, get_ident
from typing import Any

import numpy as np
from deap.tools import crossover, emo, mutation, selection
from numpy.random.mtrand import get_bit_generator, set_bit_generator

_lock = RLock()
_GLOBAL: random.Random = random.random.__self__  # type: ignore[attr-defined]
_DRAWS = [name for name in random.__all__ if getattr(vars(random)[name], "__self__", 0) is _GLOBAL]
_DEAP = crossover, emo, mutation, selection


class DeapRandom:
    def __init__(self, seed: int) -> None:
        self._python = random.Random(int(seed)).getstate()
        self._numpy = np.random.MT19937(seed)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Leaves the user's `random` and `numpy.random` exactly as they were."""
        with _lock:
            spare, numpy = random.Random(0), get_bit_generator()
            spare.setstate(_GLOBAL.getstate())
            numpy_state = np.random.get_state(legacy=False)  # noqa: NPY002
            with _other_threads_on(spare):
                _GLOBAL.setstate(self._python)
                set_bit_generator(self._numpy)
                try:
                    yield
                finally:
                    self._python = _GLOBAL.getstate()
                    _GLOBAL.setstate(spare.getstate())
                    set_bit_generator(numpy)
                    np.random.set_state(numpy_state)  # noqa: NPY002


@contextmanager
def _other_threads_on(spare: random.Random) -> Iterator[None]:
    """A Dask client's threads draw now and then, which would change a master's path."""
    owner = get_ident()

    def by_thread(name: str) -> Callable[..., Any]:
        own, other = getattr(_GLOBAL, name), getattr(spare, name)
        return lambda *given, **named: (own if get_ident() == owner else other)(*given, **named)

    # DEAP's many draws go straight to the generator.
    changes: list[tuple[Any, str, Any]] = [(module, "random", _GLOBAL) for module in _DEAP]
    changes += [(random, name, by_thread(name)) for name in _DRAWS]
    usual = [(module, name, getattr(module, name)) for module, name, _ in changes]
    try:
        for change in changes:
            setattr(*change)
        yield
    finally:
        for change in usual:
            setattr(*change)
