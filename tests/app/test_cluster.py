"""A real scheduler and real worker processes, on loopback."""

import os
import signal
import subprocess
import sys
from contextlib import closing, contextmanager
from functools import partial
from threading import Thread

import pytest
from commands import untimed, wait_until
from distributed import Client, LocalCluster

import gridbound
from gridbound.decomposition.execution.executors import open_executor
from gridbound.decomposition.execution.jobs import Jobs

FIGURES = ["method", "seed", "status", "objective", "bound", "evaluations", "instance_hash"]


@contextmanager
def cluster_of(count):
    """Its address, and its workers, which nothing restarts."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    with LocalCluster(n_workers=0, processes=False, **options) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(count)]
        try:
            with Client(cluster, set_as_default=False) as client:
                client.wait_for_workers(count, timeout=120)
            yield cluster.scheduler_address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_dask_changes_no_result_even_as_its_workers_are_killed(tmp_path, monkeypatch):
    monkeypatch.setattr("gridbound.decomposition.search._PROGRESS_SECONDS", 0)
    plan = partial(gridbound.solve, "plan", "ieee14", max_evaluations=300)
    quake = partial(gridbound.solve, "quake", "kushiro_synthetic", settings={"trials": 9000})
    load = [{"hour": hour, "2": 100 + hour / 2} for hour in range(1, 600)]
    settings = {"hours": "all", "hourly_load": load}
    hours = partial(gridbound.solve, "dispatch", "matpower:case5", settings=settings)
    spec = {"study": "pickup", "instances": "nara1", "methods": ["ga", "exact"], "seeds": 2}
    bench = partial(gridbound.bench, spec | {"max_evaluations": 100})

    def square(key, deadline):
        return key * key, os.getpid()

    def square_or_die(key, deadline):
        if os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return square(key, deadline)

    with cluster_of(2) as (address, workers):
        with closing(open_executor(Jobs(square), scheduler=address)) as executor:
            used = {process for _, process in executor.solve(range(20)).values()}
        assert used <= {worker.pid for worker in workers}
        assert untimed(quake(scheduler=address).to_dict()) == untimed(quake(workers=1).to_dict())
        assert untimed(hours(scheduler=address).to_dict()) == untimed(hours(workers=1).to_dict())
        there, here = bench(scheduler=address), bench(workers=1)
        assert there.tables["runs"][FIGURES].equals(here.tables["runs"][FIGURES])
        assert (there.has_answer, there.warnings) == (True, ())

        def kill_one(state):
            if state.evaluations >= 100:
                workers[0].kill()

        shaken = plan(scheduler=address, progress=kill_one)
        assert workers[0].wait() == -signal.SIGKILL
        assert untimed(shaken.to_dict()) == untimed(plan(workers=1).to_dict())

        parent = os.getpid()
        with closing(open_executor(Jobs(square_or_die), scheduler=address)) as executor:
            assert executor.solve([2, 3]) == {2: (4, parent), 3: (9, parent)}
        assert executor.warnings == [
            "the cluster left some of the work undone, so it was done here"
        ]


def test_a_result_that_is_lost_with_the_last_worker_is_solved_here():
    """The task is finished, but its worker dies when the result is fetched."""
    parent = os.getpid()

    class Fatal:
        def __reduce__(self):
            os.kill(os.getpid(), signal.SIGKILL)

    jobs = Jobs(lambda key, deadline: key if os.getpid() == parent else Fatal())
    with cluster_of(1) as (address, _), closing(open_executor(jobs, scheduler=address)) as executor:
        solved = {}
        solving = Thread(target=lambda: solved.update(executor.solve([2, 3])), daemon=True)
        solving.start()
        wait_until(lambda: not solving.is_alive())
    assert solved == {2: 2, 3: 3}


def test_a_malformed_scheduler_address_is_refused():
    with pytest.raises(gridbound.WorkerError, match="cannot reach the Dask scheduler"):
        open_executor(Jobs(print), scheduler="nonsense://127.0.0.1:1")
