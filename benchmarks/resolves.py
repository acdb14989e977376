"""Solves one compiled dispatch again and again, and looks for growth in time or memory."""

import argparse
import sys
from statistics import median
from time import perf_counter

import numpy as np
import psutil
from timing import verdict

from gridbound.instances.dispatch.dispatch_file import read_dispatch_case
from gridbound.instances.files.study_file import StudyFile
from gridbound.models.dc.dispatch.opf import Opf
from gridbound.models.dc.dispatch.pricing import Market
from gridbound.models.solver import find_solver

_PARTS, _LOADS = 10, 100
_MOST_SLOWER, _MOST_MB = 1.1, 2.0


class Dispatch:
    """Each solve has other loads, bounds and costs, and a time limit."""

    def __init__(self, solver: str) -> None:
        case = read_dispatch_case(StudyFile("rts24"))
        self._market = market = Market.of(case.network, case.susceptance)
        self._opf = Opf(market.topology, market.offers, market.demand_mw, find_solver(solver))
        self._outputs = self._opf.solver.columns(self._opf.model.output)
        self._shares = np.random.default_rng(0).uniform(0.7, 1, (_LOADS, 2))

    def seconds(self, turn: int) -> float:
        market, opf, (load, price) = self._market, self._opf, self._shares[turn % _LOADS]
        began, opf.demand_mw = perf_counter(), load * market.demand_mw
        opf.solver.set_costs(self._outputs, market.offers.linear**price)
        assert opf.clear(market.topology, deadline=float("inf")) is not None
        return perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--solves", type=int, default=100_000)
    parser.add_argument("--solver", default="highs")
    given = parser.parse_args()
    old, size, memory_mb = Dispatch(given.solver), given.solves // _PARTS, []
    for part in range(1, _PARTS + 1):
        seconds = sum(map(old.seconds, range(size))) / size
        memory_mb.append(psutil.Process().memory_info().rss / 1e6)
        print(f"{part * size:,} solves: {1e3 * seconds:.3f} ms each, {memory_mb[-1]:.1f} MB")
    # A new adapter takes turns with the old, so that the machine's own drift cancels out.
    new, growth_mb = Dispatch(given.solver), memory_mb[-1] - memory_mb[0]
    ratio = median(old.seconds(turn) / new.seconds(turn) for turn in range(size // 10))
    is_met = ratio <= _MOST_SLOWER and growth_mb <= _MOST_MB
    print(f"{ratio:.3f} times a new adapter's time, {growth_mb:+.1f} MB: {verdict(is_met)}")
    sys.exit(not is_met)


if __name__ == "__main__":
    main()
