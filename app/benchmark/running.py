"""Runs the benchmark runs of a spec on the workers, and saves each as it ends."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from threading import Lock

from gridbound.benchmark import extension
from gridbound.benchmark.environment import library_versions, solver_versions
from gridbound.benchmark.isolation import BenchRun, Outcome, bench_jobs, outcome_of
from gridbound.benchmark.spec import Run, Spec
from gridbound.output import OutputFolder
from gridbound.studies import Journal, Options

Report = Callable[[int, int, Run, Outcome], None]
"""Told how many runs are done, and of how many, with the one that has just ended."""


@dataclass
class Outcomes:
    """The outcome of each benchmark run. After an interrupt, some runs have none."""

    hashes: dict[BenchRun, str | None]
    by_cell: dict[BenchRun, Outcome] = field(default_factory=dict)
    workers: int = 1
    earlier_seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)
    solvers: dict[str, str | None] = field(default_factory=dict)
    """The version of each."""


def run_cells(
    spec: Spec, options: Options, folder: OutputFolder | None, report: Report | None
) -> Outcomes:
    """Runs all that the checkpoint lacks, and tries again those that failed before."""
    # Seed by seed, so that a bench which is cut short is still a fair one.
    ordered = sorted(spec.runs, key=lambda run: run.seed_index)
    runs = {run.cell: run for run in (*ordered, *spec.measures)}
    hashes = _hashes([*runs, *(run.plain for run in runs.values())])
    done, libraries = Outcomes(hashes, solvers=solver_versions(spec)), library_versions()
    checkpoint, lock = None, Lock()
    if folder:
        identity = extension.identity_of(list(runs), hashes)
        checkpoint = folder.checkpoint(identity, extends=extension.is_of_a_bench)
        if omitted := extension.require_extension(checkpoint, runs.values(), hashes):
            done.warnings.append(
                f"the spec leaves out {omitted} of the finished runs; they stay in the checkpoint"
            )
    journal, failures = Journal(checkpoint), Journal(checkpoint, "failed")

    def kept_in(part: Journal) -> dict[BenchRun, Outcome]:
        kept = part.recall((job, hashes[job]) for job in runs)
        return {job: outcome for (job, _), outcome in kept.items()}

    def take(job: BenchRun, answer: Outcome) -> None:
        outcome = outcome_of(answer)
        if outcome.get("instance_hash", hashes[job]) != hashes[job]:
            outcome = {"status": "failed", "message": "its worker read another instance"}
        solver = {name: v for name, v in done.solvers.items() if name in job.solvers}
        outcome = outcome | extension.record_of(runs[job], hashes, libraries | solver)
        with lock:
            done.by_cell[job] = outcome
            if checkpoint:
                part = failures if outcome["status"] == "failed" else journal
                part.keep((job, hashes[job]), outcome)
                checkpoint.save()
            if report:
                report(len(done.by_cell), len(runs), runs[job], outcome)

    done.by_cell = kept_in(journal)
    with closing(options.open_executor(bench_jobs(), None, "cells")) as executor:
        executor.on_answer, done.workers = take, executor.width
        with suppress(KeyboardInterrupt):
            executor.solve([job for job in runs if job not in done.by_cell])
    done.warnings += executor.warnings
    done.warnings += extension.mixed_conditions(done.by_cell.values(), libraries | done.solvers)
    if checkpoint:
        checkpoint.save(even_if_empty=True)
        done.earlier_seconds = checkpoint.earlier_seconds
        done.warnings += checkpoint.warnings
    if left := len(runs) - len(done.by_cell):
        done.warnings.append(
            f"the bench was interrupted with {left} runs to go; --resume runs them"
        )
        # A failed run keeps its row until it is tried again, or the saved table would shrink.
        done.by_cell = kept_in(failures) | done.by_cell
    return done


def _hashes(jobs: list[BenchRun]) -> dict[BenchRun, str | None]:
    """The hash of each run's instance, which is read only once."""
    alike = {(job.instance, repr(job.settings)): job for job in jobs}
    hashes = {name: job.hash() for name, job in alike.items()}
    return {job: hashes[job.instance, repr(job.settings)] for job in jobs}
