import os
import subprocess
import sys
from contextlib import closing

import pytest
from distributed import LocalCluster
from knapsack import Knapsack

import gridbound
from gridbound.decomposition.executors import open_executor

TRIES = 200


def weights(problem, answers):
    return [answers[choice][0] for choice in problem.choices()]


def expected(problem):
    return [problem.weights @ choice for choice in problem.choices()]


def test_workers_share_the_work():
    problem, processes = Knapsack(items=6, pause=0.002), set()
    with closing(open_executor(problem, workers=3)) as executor:
        for _ in range(TRIES):
            answers = executor.solve(problem.choices())
            assert weights(problem, answers) == expected(problem)
            processes |= {process for _, process in answers.values()}
            if len(processes) == 3:
                break
    assert (len(processes), executor.warnings) == (3, [])


def test_the_work_of_a_worker_that_dies_is_redone():
    parent = os.getpid()

    class Fatal(Knapsack):
        def weigh(self, choice):
            if os.getpid() != parent:
                os._exit(1)
            return super().weigh(choice)

    problem = Fatal(items=6, pause=0.002)
    with closing(open_executor(problem, workers=2)) as executor:
        for _ in range(TRIES):
            assert weights(problem, executor.solve(problem.choices())) == expected(problem)
            if executor.warnings:
                break
    assert "a worker stopped" in executor.warnings[0]


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "models.py").write_text("raise SystemExit('the wrong models')")
    (tmp_path / "script.py").write_text(
        "import gridbound\n"
        "result = gridbound.solve('plan', 'ieee14', workers=2, max_evaluations=3000)\n"
        "print(result.status, result.warnings)"
    )
    run = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (run.stdout, run.stderr) == ("feasible ()\n", "")


@pytest.fixture(scope="module")
def scheduler():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, protocol="tcp", processes=False, **options) as cluster:
        yield cluster.scheduler_address


def test_a_dask_cluster_gives_the_same_plan(scheduler):
    here = gridbound.solve("plan", "ieee14", max_evaluations=200, workers=1)
    there = gridbound.solve("plan", "ieee14", max_evaluations=200, scheduler=scheduler)
    assert here.has_answer
    assert here.solution == there.solution


def test_a_malformed_scheduler_address_is_refused():
    with pytest.raises(gridbound.WorkerError, match="cannot reach the Dask scheduler"):
        open_executor(Knapsack(), scheduler="nonsense://127.0.0.1:1")
