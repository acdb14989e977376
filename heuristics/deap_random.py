"""Seeds the global generators that DEAP draws from, and restores the user's state afterwards."""

import random
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
from deap.tools import crossover, emo, mutation, selection
from numpy.random.mtrand import get_bit_generator, set_bit_generator

from ..decomposition.contract import OWN_THREAD

_lock = threading.RLock()


class DeapRandom:
    """The state of `random` and `numpy.random` for one run. DEAP's operators take no generator."""

    def __init__(self, seed: int) -> None:
        self._python = random.Random(int(seed)).getstate()
        self._numpy = np.random.MT19937(seed)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Within it, draws come from this run. The user's generators end exactly as they were."""
        with _lock:
            users, numpy = random.Random(0), get_bit_generator()
            users.setstate(random.getstate())
            numpy_state = np.random.get_state(legacy=False)  # noqa: NPY002
            with _other_threads_on(users) if _has_foreign_threads() else nullcontext():
                random.setstate(self._python)
                set_bit_generator(self._numpy)
                try:
                    yield
                finally:
                    self._python = random.getstate()
                    random.setstate(users.getstate())
                    set_bit_generator(numpy)
                    np.random.set_state(numpy_state)  # noqa: NPY002


def _has_foreign_threads() -> bool:
    others = (each for each in threading.enumerate() if each is not threading.current_thread())
    return any(not each.name.startswith(OWN_THREAD) for each in others)


@contextmanager
def _other_threads_on(spare: random.Random) -> Iterator[None]:
    """Sends other threads' draws to a spare generator.

    A Dask client's threads draw now and then, which would change the run. Python has no state of
    `random` for each thread, so the module's functions have to be replaced for the while.
    """
    owner, shared = threading.get_ident(), random.random.__self__  # type: ignore[attr-defined]

    def by_thread(name: str) -> Callable[..., Any]:
        own, other = getattr(shared, name), getattr(spare, name)
        return lambda *given, **named: (own if threading.get_ident() == owner else other)(
            *given, **named
        )

    draws = [n for n in random.__all__ if getattr(vars(random)[n], "__self__", None) is shared]
    changes: list[tuple[Any, str, Any]] = [(random, name, by_thread(name)) for name in draws]
    # DEAP's many draws go straight to the generator.
    changes += [(module, "random", shared) for module in (crossover, emo, mutation, selection)]
    usual = [(module, name, getattr(module, name)) for module, name, _ in changes]
    try:
        for change in changes:
            setattr(*change)
        yield
    finally:
        for change in usual:
            setattr(*change)
