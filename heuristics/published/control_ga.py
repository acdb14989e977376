"""The GA of Shimura, Aoki and Mizutani (2006), whose first generation settles the layout."""

from collections.abc import Sequence
from functools import partial

from ..ga import Individual
from .roulette_ga import C, Making, RouletteGa


class ControlGa(RouletteGa[C]):
    """Gene 0 is a layout, which `draw` alone may change. The best that is drawn fixes it.

    The best of a generation never mutates, and a mutation that breaks the limits is dropped.
    """

    _retries_mutations = False

    def _first_population(self, origin: Individual) -> Making:
        scouts = yield from super()._first_population(origin)
        best = min(scouts, key=lambda each: each.evaluation.rank)
        return [best, *(yield from self._made([partial(self._beside, best)] * (len(scouts) - 1)))]

    def _beside(self, best: Individual) -> tuple[Individual, Individual]:
        child, _ = self._drawn(best)
        child[0] = best[0]
        return child, best

    def _mutable(self, population: list[Individual]) -> Sequence[int]:
        places = range(len(population))
        elite = min(places, key=lambda at: population[at].evaluation.rank)
        return [at for at in places if at != elite]
