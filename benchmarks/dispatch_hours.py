"""RTS-GMLC's year and secure week against PyPSA, and PGLib's case1354_pegase under N-1.

Each contestant runs in a process of its own, on HiGHS, after a run of two hours that loads its
libraries. gridbound's time includes converting the network, its check and its tables. Memory is the
peak of the process and its workers together, PyPSA's import included.

RTS-GMLC's `to_pypsa.py` must lie in the folder `rts_gmlc` under GRIDBOUND_TEST_DATA.
"""

import logging
import os
import runpy
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter, sleep
from typing import Any, NamedTuple

import numpy as np
import psutil
from timing import meets, race, verdict

import gridbound

DATA = Path(os.environ.get("GRIDBOUND_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
WEEK, RADIAL = 168, ["B11", "C11"]
QUIET = {"solver_name": "highs", "io_api": "direct", "log_to_console": False}


class Run(NamedTuple):
    seconds: float
    cost: float
    prices: Any
    megabytes: float = 0


def rts_gmlc() -> Any:
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    return runpy.run_path(str(DATA / "rts_gmlc" / "to_pypsa.py"))["build"]()


def ours(settings: dict[str, Any], workers: int | None = None) -> Run:
    network = rts_gmlc()
    gridbound.solve("dispatch", network, settings={"hours": "1-2"})
    started = perf_counter()
    result = gridbound.solve("dispatch", network, settings=settings, workers=workers)
    assert result.status == "optimal"
    return Run(perf_counter() - started, result.objective, result.tables["hourly_lmp"].to_numpy())


def pypsa(hours: int, at_once: int, is_secure: bool = False) -> Run:
    network = rts_gmlc()
    network.optimize(network.snapshots[:2], **QUIET)
    started, cost = perf_counter(), 0.0
    for first in range(0, hours, at_once):
        snapshots = network.snapshots[first : min(first + at_once, hours)]
        if is_secure:
            outages = network.lines.index.drop(RADIAL)
            network.optimize.optimize_security_constrained(snapshots, outages, **QUIET)
        else:
            network.optimize(snapshots, **QUIET)
        cost += network.objective
    return Run(perf_counter() - started, cost, network.buses_t.marginal_price.to_numpy()[:hours])


def secure_pegase() -> Run:
    started, settings = perf_counter(), {"outages": "connected", "value_of_lost_load": 10_000}
    result = gridbound.solve("dispatch", "pglib:case1354_pegase", settings=settings)
    assert result.status == "optimal"
    return Run(perf_counter() - started, result.objective, None)


def measured(name: str, function: Callable[..., Run], *arguments: Any) -> Run:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        process = psutil.Process(pool.submit(os.getpid).result())
        running, peak = pool.submit(function, *arguments), 0
        while not running.done():
            with suppress(psutil.Error):  # a worker has just ended
                members = process, *process.children(recursive=True)
                peak = max(peak, sum(each.memory_info().rss for each in members))
            sleep(0.05)
        run = running.result()._replace(megabytes=peak / 1e6)
    print(f"{name:32}{run.seconds:8.2f} s {run.megabytes:7.0f} MB {run.cost:18,.3f} $", flush=True)
    return run


def agree(own: Run, peer: Run, settings: dict[str, Any]) -> bool:
    """Whether the costs agree, and the prices wherever they are unique.

    In an hour where prices differ, PyPSA's at the bus where they differ most must lie between the
    cost of a little less load and of a little more. So must ours, and neither is then unique.
    """
    network, step = gridbound.from_pypsa(rts_gmlc()), 1e-3
    off = np.abs(own.prices - peer.prices)
    hours, is_met = np.flatnonzero(off.max(axis=1) > 1e-5), abs(own.cost / peer.cost - 1) < 1e-6
    for hour in hours.tolist():
        bus = off[hour].argmax()
        keys, key = settings | {"hours": hour + 1}, f"buses.{network.buses.number[bus]}.shunt_mw"
        less, same, more = (
            gridbound.solve("dispatch", network, settings=keys | {key: mw}).objective
            for mw in (-step, 0, step)
        )
        low, high = (same - less) / step - 1e-3, (more - same) / step + 1e-3
        is_met &= all(low <= run.prices[hour, bus] <= high for run in (own, peer))
    print(f"equal cost, and prices except in {len(hours)} degenerate hours: {verdict(is_met)}")
    return is_met


def within(label: str, value: float, most: float) -> bool:
    print(f"{label}: {value:,.1f} (at most {most:g}: {verdict(value <= most)})")
    return value <= most


def year() -> bool:
    own = measured("year, gridbound", ours, {"hours": "all"})
    alone = measured("year, gridbound on one core", ours, {"hours": "all"}, 1)
    hours = len(own.prices)
    peers = [
        measured(f"year, PyPSA {name}", pypsa, hours, at_once)
        for name, at_once in (("week by week", WEEK), ("whole", hours))
    ]
    best = min(peers, key=lambda run: run.seconds)
    return all(
        [
            agree(own, best, {}),
            meets("year", best.seconds / own.seconds, 25),
            meets("year on one core", best.seconds / alone.seconds, 25),
            within("its megabytes", own.megabytes, 600),
        ]
    )


def secure_week() -> bool:
    settings = {"hours": f"1-{WEEK}", "outages": "connected"}
    own = measured("secure week, gridbound", ours, settings)
    peer = measured("secure week, PyPSA", pypsa, WEEK, WEEK, True)
    return all([agree(own, peer, settings), meets("secure week", peer.seconds / own.seconds, 15)])


def growth() -> bool:
    """The short run takes every tenth day, so that its hours are as hard as the long one's."""
    network, days = rts_gmlc(), np.arange(360 * 24).reshape(-1, 24) + 1

    def solve(hours: Any) -> Callable[[], Any]:
        settings = {"hours": hours.ravel().tolist()}
        return lambda: gridbound.solve("dispatch", network, settings=settings, workers=1)

    times = race([("short", solve(days[::10])), ("long", solve(days))], rounds=3)
    return within("ten times the hours, in times", times["long"][0] / times["short"][0], 11)


def pegase() -> bool:
    run = measured("case1354_pegase under N-1", secure_pegase)
    return all(
        [within("its seconds", run.seconds, 30), within("its megabytes", run.megabytes, 1000)]
    )


PARTS = {"year": year, "secure-week": secure_week, "growth": growth, "pegase": pegase}

if __name__ == "__main__":
    sys.exit(not all([PARTS[name]() for name in sys.argv[1:] or PARTS]))  # noqa: C419
