"""Signals, closed pipes, full disks and second runs: none may cost a run its work."""

import errno
import fcntl
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from commands import GRIDBOUND, start, wait_until
from synthetic import case_file

import gridbound
from gridbound import output
from gridbound.studies import STUDIES
from gridbound.studies.plan import report as plan_tables

SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
ENDLESS = "plan ieee14 --method ga --time-limit 600 --out . --json --no-report"
BENCH = 'study = "pickup"\ninstances = "nara1"\nmethods = "ga"\nmax_evaluations = 200\nseeds = '


@pytest.fixture(autouse=True)
def usual_handlers():
    """A job in the background or under nohup ignores signals, and so would its children."""
    usual = signal.default_int_handler, signal.SIG_DFL, signal.SIG_DFL
    inherited = [*map(signal.signal, SIGNALS, usual)]
    yield
    assert tuple(map(signal.signal, SIGNALS, inherited)) == usual


def wait_for_a_plan(folder):
    saved = folder / "checkpoint.jsonl"
    wait_until(lambda: saved.exists() and '"violation":0.0' in saved.read_text())


def saved_in(folder):
    return json.loads((folder / "result.json").read_text())


@pytest.mark.parametrize("number", SIGNALS)
def test_a_signal_gives_the_best_so_far_and_keeps_the_work(number, tmp_path):
    running = start(ENDLESS, cwd=tmp_path)
    wait_for_a_plan(tmp_path)
    running.send_signal(number)
    out, err = running.communicate()
    result = json.loads(out)
    assert (result["status"], result["solution"]["stopped_by"]) == ("feasible", "interrupted")
    assert (running.returncode, saved_in(tmp_path)["objective"]) == (0, result["objective"])
    assert "--resume continues it" in err
    assert '"entries"' in (tmp_path / "checkpoint.jsonl").read_text()


def test_sigterm_saves_the_finished_runs_of_a_bench(tmp_path):
    (tmp_path / "spec.toml").write_text(f"{BENCH}5000")
    running = start("bench spec.toml --workers 1 --out .", cwd=tmp_path)
    wait_until((tmp_path / "checkpoint.jsonl").exists)
    running.terminate()
    assert ("the bench was interrupted" in running.communicate()[1], running.returncode) == (
        True,
        0,
    )
    assert json.loads((tmp_path / "bench.json").read_text())["runs"]


def test_a_script_saves_at_sigterm_and_then_ends(tmp_path):
    script = """if True:
        import gridbound, signal
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        stop = lambda state: signal.raise_signal(signal.SIGTERM)
        gridbound.solve("quake", "kushiro_synthetic", out=".", report=False, progress=stop)
    """
    assert (
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -signal.SIGTERM
    )
    assert saved_in(tmp_path)["solution"]["stopped_by"] == "interrupted"
    assert '"outcome"' not in (tmp_path / "checkpoint.jsonl").read_text()


@pytest.mark.parametrize("own", [signal.SIG_IGN, lambda *_: None])
def test_a_program_keeps_its_own_way_with_a_signal(own, tmp_path):
    usual = signal.signal(signal.SIGHUP, own)
    result = gridbound.solve(
        "quake",
        "kushiro_synthetic",
        max_evaluations=40,
        out=tmp_path,
        report=False,
        progress=lambda _: signal.raise_signal(signal.SIGHUP),
    )
    assert signal.signal(signal.SIGHUP, usual) is own
    assert (result.evaluations, result.warnings) == (40, ())


@pytest.mark.parametrize(
    ("module", "name", "signals", "status"),
    [
        (plan_tables, "check_plan", 1, 0),
        (output, "table_files", 1, 0),
        (output, "table_files", 2, 130),
    ],
)
def test_only_a_second_ctrl_c_stops_the_check_or_the_save(
    module, name, signals, status, run, tmp_path, monkeypatch
):
    def signalled(*arguments, usual=getattr(module, name)):  # noqa: B008
        for _ in range(signals):
            signal.raise_signal(signal.SIGINT)
        return usual(*arguments)

    monkeypatch.setattr(module, name, signalled)
    assert run("plan triangle.m --max-evaluations 20 --workers 1 --out . --no-report")[0] == status
    assert (tmp_path / "result.json").exists() == (status == 0)


def test_a_second_run_is_refused_until_the_first_is_killed(run, tmp_path):
    (tmp_path / "spec.toml").write_text(f"{BENCH}1")
    first = start(f"{ENDLESS} --workers 2", cwd=tmp_path)
    try:
        wait_for_a_plan(tmp_path)
        for command in ("dispatch triangle.m", "bench spec.toml"):
            for flag in ("", "--force", "--resume"):
                status, _, err = run(f"{command} --out . {flag}")
                assert (status, "in use by another run" in err) == (2, True)
    finally:
        first.kill()
        first.communicate()
    assert run("dispatch triangle.m --out . --force --no-report")[0] == 0
    assert not list(tmp_path.glob(".*"))


def test_the_lock_holds_within_a_process_and_ends_with_an_error(tmp_path):
    path, options = case_file(tmp_path), {"out": tmp_path / "saved", "force": True, "report": False}

    def second(state=None):
        return gridbound.solve("dispatch", path, **options)

    with pytest.raises(gridbound.InputError, match="in use by another run"):
        gridbound.solve("plan", path, workers=1, progress=second, **options)
    with ThreadPoolExecutor() as threads:  # where no signal handler can be set
        assert threads.submit(second).result().has_answer


def test_a_file_system_with_no_locks_costs_a_warning(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    result = gridbound.solve("dispatch", case_file(tmp_path), out=tmp_path, report=False)
    assert "cannot be locked" in result.warnings[0]
    assert (saved_in(tmp_path)["status"], list(tmp_path.glob(".*"))) == ("optimal", [])


def status_with_no_reader(command):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        return subprocess.run([*GRIDBOUND, *command.split()], stdout=pipe, stderr=pipe).returncode


@pytest.mark.parametrize("flag", ["", "--json"])
def test_a_closed_pipe_changes_no_run(flag, run, tmp_path):
    command = f"quake kushiro_synthetic --trials 100 --workers 1 {flag}"
    assert status_with_no_reader(f"{command} --out saved --no-report") == 0
    unbroken = json.loads(run(f"{command} --json")[1])
    assert saved_in(tmp_path / "saved")["solution"] == unbroken["solution"]


def test_a_closed_pipe_changes_no_bench_whose_workers_print(run, tmp_path):
    Path("loud.py").write_text(
        "from gridbound.studies.pickup.methods import METHODS, ga\n"
        "METHODS.register('loud', lambda *given: print('here', flush=True) or ga(*given))"
    )
    Path("spec.toml").write_text(f"{BENCH}1".replace('"ga"', '"loud"'))
    assert status_with_no_reader("bench spec.toml --plugin loud.py --workers 1") == 0
    (row,) = json.loads(Path("spec-bench/bench.json").read_text())["runs"]
    assert row["objective"] > 0


@pytest.mark.parametrize(("command", "status"), [("--help", 0), ("cases", 0), ("dispatch no.m", 2)])
def test_a_closed_pipe_changes_no_exit_status(command, status):
    assert status_with_no_reader(command) == status


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("command", ["dispatch triangle.m --json", "cases", "init plan", "--help"])
def test_a_full_disk_behind_standard_output_exits_with_3_and_one_message(command, run):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*GRIDBOUND, *command.split()], stdout=full, stderr=subprocess.PIPE)
    message = f"error: standard output cannot be written: {os.strerror(errno.ENOSPC)}\n"
    assert (done.returncode, done.stderr.decode()) == (3, message)


@pytest.mark.parametrize(
    ("error", "first_line"),
    [(gridbound.SolverError, "error: it broke"), (KeyError, "Traceback (most recent call last):")],
)
def test_a_failure_exits_with_3(error, first_line, run, monkeypatch):
    def fail(file, options):
        raise error("it broke")

    monkeypatch.setitem(STUDIES._entries, "dispatch", fail)
    status, out, err = run("dispatch triangle.m --json")
    assert (status, out, err.splitlines()[0]) == (3, "", first_line)
