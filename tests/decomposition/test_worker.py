import os
import signal
import subprocess
import sys
from contextlib import closing

import cloudpickle

from gridbound.decomposition.execution.jobs import Jobs
from gridbound.decomposition.execution.worker import Worker

# The worker sees one parent id for ever, as on Windows.
KILLED_PARENT = """
import os, signal, time, cloudpickle
from gridbound.decomposition.execution.jobs import Jobs
from gridbound.decomposition.execution.worker import Worker

def kill_and_go_on(parent, deadline):
    os.getppid = lambda: parent
    os.kill(parent, signal.SIGKILL)
    time.sleep(100)
    print("still here", flush=True)
    os._exit(0)

worker = Worker()
worker.load(cloudpickle.dumps(Jobs(kill_and_go_on)))
worker.solve([os.getpid()])
"""


def test_a_worker_ends_with_its_parent_in_the_middle_of_a_solve():
    """The output closes only when the worker, which shares it, has ended too."""
    done = subprocess.run([sys.executable, "-c", KILLED_PARENT], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (-signal.SIGKILL, "")


def test_a_worker_leaves_the_stop_signals_to_its_parent():
    numbers = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]
    with closing(Worker()) as worker:
        worker.load(
            cloudpickle.dumps(Jobs(lambda number, _: os.kill(os.getpid(), number) or number))
        )
        assert worker.solve(numbers) == numbers
