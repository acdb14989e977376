import os
import signal
import subprocess
import sys
from contextlib import closing

from knapsack import Knapsack

from gridbound.decomposition.execution.executors import open_executor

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


def test_a_killed_worker_is_started_again():
    problem, others = Knapsack(items=6, pause=0.002), set()
    with closing(open_executor(problem, workers=2)) as executor:
        for _ in range(TRIES):
            answers = executor.solve(problem.choices())
            assert weights(problem, answers) == expected(problem)
            for process in {process for _, process in answers.values()} - others - {os.getpid()}:
                os.kill(process, signal.SIGKILL)
                others.add(process)
            if len(others) == 2:
                break
    assert len(others) == 2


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
