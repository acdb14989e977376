"""Writes the records of a release, which later code is tested against.

Run it with the Python of an editable install of that release:

    RELEASE/.venv/bin/python tests/release/write_records.py NAME
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from multiprocessing import get_context
from pathlib import Path

import offered
from compatibility import json_keys, result_keys
from record_files import RECORDS, environment, read, write

import gridbound

SOURCE = Path(gridbound.__file__).parents[1]
COMMAND = [sys.executable, "-m", "gridbound"]

RING = """\
function mpc = ring
% Synthetic: a ring of five buses, with one branch open.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    1 3 0   0   0 0 1 1 0 11 1 1.05 0.9;
    2 1 0.6 0.2 0 0 1 1 0 11 1 1.05 0.9;
    3 1 0.4 0.1 0 0 1 1 0 11 1 1.05 0.9;
    4 1 0.9 0.3 0 0 1 1 0 11 1 1.05 0.9;
    5 1 0.3 0.1 0 0 1 1 0 11 1 1.05 0.9;
];
mpc.gen = [1 2.2 0 5 -5 1 10 1 6 0];
mpc.branch = [
    1 2 0.02 0.04 0 4 0 0 0 0 1 -360 360;
    2 3 0.03 0.05 0 4 0 0 0 0 1 -360 360;
    3 4 0.02 0.03 0 4 0 0 0 0 1 -360 360;
    4 5 0.04 0.06 0 4 0 0 0 0 1 -360 360;
    5 1 0.02 0.04 0 4 0 0 0 0 0 -360 360;
];
mpc.gencost = [2 0 0 3 0.5 20 0];
"""
BENCH = """\
format_version = 1
study = "pickup"
instances = ["pickup.toml"]
methods = ["exact", { name = "small ga", method = "ga", settings = { population = 6 } }]
formulations = ["min-cost-flow"]
settings = { compare = false }
seeds = 2
max_evaluations = 60
"""


def _run(study, instance=None, method=None, evaluations=None, **settings):
    """The keywords of `gridbound.solve`."""
    named = {"study": study, "instance": instance or f"inputs/{study}.toml", "method": method}
    return named | {"max_evaluations": evaluations, "settings": settings}


FINISHED = {
    "dispatch": _run("dispatch", losses=True),
    "plan": _run("plan", None, "exact", samples=20),
    "plan-front": _run("plan", None, "nsga2", 20),
    "restore": _run("restore", None, "nsga2", 40),
    "restore-ring": _run("restore", "inputs/ring.m", None, 40, fault_branches=[2]),
    "restore-all-faults": _run("restore", None, None, 40, fault_buses=[], all_faults=True),
    "pickup": _run("pickup"),
    "transfer": _run("transfer", outages="3"),
    "quake": _run("quake", None, None, 10, trials=12, rank=True, budget=1, keep_trials=True),
    "quake-intact": _run("quake", ablations=True, ablation_seeds=2, hga={"generations": 3}),
}
# A dispatch is one solve, and stores nothing before its end.
KILLED = {
    "plan": _run("plan", "ieee14", "ga", 180, bound_share=0),
    "plan-exact": _run("plan", "inputs/classic/study.toml", "exact"),
    "restore": _run("restore", "siemreap_synthetic", "niga", 300, fault_buses=[2], bound_share=0),
    "restore-all-faults": _run(
        "restore", None, "niga", 60, fault_buses=[], all_faults=True, bound_share=0
    ),
    "pickup": _run("pickup", "nara1", "ga", 600, compare=False, bound_share=0),
    "transfer": _run("transfer", None, "cga", 300, bound_share=0, cga={"population": 6}),
    "quake": _run("quake", "kushiro_synthetic", trials=300),
    "quake-intact": _run("quake", "planted_synthetic", "hga", 60, bound_share=0),
}
_A_SAVE = '"entries":{"'
# What its checkpoint must hold, and how often, before a run is killed. By default three saves.
KILLED_AFTER = {
    "plan-exact": ("milp run", 1),
    "restore-all-faults": (_A_SAVE, 1),
    "bench": (_A_SAVE, 2),
}


def write_inputs():
    inputs = Path("inputs")
    shutil.copytree(SOURCE / "instances/starters", inputs)
    shutil.copytree(SOURCE / "instances/cases", inputs, dirs_exist_ok=True)
    shutil.copytree(SOURCE / "examples/classic", inputs / "classic")
    (inputs / "ring.m").write_text(RING)
    for study in ("dispatch", "plan", "restore", "transfer", "quake"):
        subprocess.run([*COMMAND, "init", study, "ring.m"], cwd=inputs, check=True)
    (inputs / "bench.toml").write_text(BENCH)
    shutil.copy(SOURCE / "app/benchmark/quick.toml", inputs / "bench-quick.toml")


def write_finished():
    keys = {}
    for name, run in FINISHED.items():
        folder = Path("finished", name)
        assert gridbound.solve(**run, workers=1, out=folder).has_answer, name
        keys[name] = result_keys(read(folder / "result.json"))
    gridbound.bench("inputs/bench.toml", workers=1, out="finished/bench")
    write(
        Path("json_keys.json"), keys | {"bench": json_keys(read(Path("finished/bench/bench.json")))}
    )
    # Figures and tables are large, and are drawn again from what stays.
    for path in Path("finished").glob("*/*"):
        if path.suffix not in (".json", ".jsonl"):
            path.unlink()


def _has_stored(name):
    path = Path("killed", name, "checkpoint.jsonl")
    text, times = KILLED_AFTER.get(name, (_A_SAVE, 3))
    return path.exists() and path.read_text().count(text) >= times


def _solve_until_killed(name):
    def progress(state):
        if _has_stored(name):
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(1.05)  # so that even a small run is due to save its work

    gridbound.solve(**KILLED[name], workers=1, out=Path("killed", name), progress=progress)


def write_killed():
    for name in KILLED:
        process = get_context("spawn").Process(target=_solve_until_killed, args=(name,))
        process.start()
        process.join()
        assert process.exitcode == -signal.SIGKILL, name
    arguments = ["bench", "inputs/bench.toml", "--workers", "1", "--out", "killed/bench"]
    bench = subprocess.Popen([*COMMAND, *arguments], start_new_session=True)
    while bench.poll() is None and not _has_stored("bench"):
        time.sleep(0.002)
    os.killpg(bench.pid, signal.SIGKILL)
    assert bench.wait() == -signal.SIGKILL
    assert not list(Path("killed").glob("*/*.json")), "a run ended before it was killed"


def main(name):
    (folder := RECORDS.resolve() / name).mkdir(parents=True)  # a record is never rewritten
    os.chdir(folder)
    write_inputs()
    write_finished()
    write_killed()
    surface, others = offered.of_this_release()
    write(Path("offered.json"), surface)
    Path("public_names.txt").write_text("".join(f"{path}\n" for path in others))
    for path in filter(Path.is_file, Path().rglob("*")):
        for place in (SOURCE, folder, Path(sys.prefix)):
            assert json.dumps(str(place))[1:-1] not in path.read_text(), f"{path} names {place}"
    write(Path("runs.json"), {"environment": environment(), "finished": FINISHED, "killed": KILLED})


if __name__ == "__main__":
    main(*sys.argv[1:])
