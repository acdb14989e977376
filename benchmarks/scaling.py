"""Where scaling ends: times each batch of a search on one worker, and works out what more give."""

from collections.abc import Hashable, Sequence
from contextlib import closing
from statistics import mean, median
from time import perf_counter, sleep
from typing import Any
from unittest.mock import patch

from distributed import LocalCluster

import gridbound
from gridbound.decomposition.execution.executors import Executor, open_executor
from gridbound.decomposition.execution.jobs import Jobs

SEARCHES = (
    ("rts24", "pso", 20_000),
    ("rts24", "ga", 20_000),
    ("examples/rts_gmlc.toml", "ga", 400),
)
_PAUSE_SECONDS = 0.005


def round_trip(**where: Any) -> float:
    """What a batch of two idle jobs takes beyond one of them."""
    seconds = []
    with closing(open_executor(Jobs(lambda *_: sleep(_PAUSE_SECONDS)), **where)) as executor:
        for _ in range(600):
            began = perf_counter()
            executor.solve([0, 1])
            seconds.append(perf_counter() - began - _PAUSE_SECONDS)
    return median(seconds[300:])


def batches_of(instance: str, method: str, evaluations: int) -> tuple[float, list[list[float]]]:
    """The seconds outside the subproblems, and those of each subproblem by batch."""
    batches: list[list[float]] = []
    solve = Executor.solve

    def timed(executor: Executor, keys: Sequence[Hashable]) -> Any:
        answers, seconds = {}, []
        for key in keys:
            began = perf_counter()
            answers |= solve(executor, [key])
            seconds.append(perf_counter() - began)
        batches.append(seconds)
        return answers

    options = {"max_evaluations": evaluations, "workers": 1, "settings": {"bound_share": 0}}
    with patch.object(Executor, "solve", timed):
        total = gridbound.solve("plan", instance, method=method, **options).seconds
    return total - sum(map(sum, batches)), batches


def main() -> None:
    local = round_trip(workers=2)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster:
        dask = round_trip(scheduler=cluster.scheduler_address)
    print(f"a batch costs {1e3 * local:.1f} ms locally, and {1e3 * dask:.1f} ms on Dask")
    for search in SEARCHES:
        serial, batches = batches_of(*search)
        alone, each = serial + sum(map(sum, batches)), [s for batch in batches for s in batch]
        print(
            f"{search}: {serial / alone:.0%} serial, {mean(map(len, batches)):.0f} subproblems a "
            f"batch, of {1e3 * mean(each):.1f} ms"
        )
        for name, trip in (("local", local), ("Dask", dask)):
            gains = {
                workers: alone / (serial + sum(max(sum(b) / workers, *b) + trip for b in batches))
                for workers in (2, 8, 1000)
            }
            print(f"  {name}: {', '.join(f'{n} workers {gain:.1f}x' for n, gain in gains.items())}")


if __name__ == "__main__":
    main()
