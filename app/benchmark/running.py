"""Runs the benchmark runs of a spec on the workers, and saves each as it ends."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from threading import Lock

from gridbound.benchmark.isolation import BenchRun, Outcome, bench_jobs, outcome_of
from gridbound.benchmark.spec import Run, Spec
from gridbound.output import OutputFolder
from gridbound.studies import Journal, Options, digest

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


def run_cells(
    spec: Spec, options: Options, folder: OutputFolder | None, report: Report | None
) -> Outcomes:
    """Runs all that the checkpoint lacks, and tries again those that failed before."""
    # Seed by seed, so that a bench which is cut short is still a fair one.
    ordered = sorted(spec.runs, key=lambda run: run.seed_index)
    runs = {run.cell: run for run in (*ordered, *spec.measures)}
    done = Outcomes(_hashes([*runs, *(run.plain for run in runs.values())]))
    # One that could not be opened may be there by the time that the bench resumes.
    hashes = {f"hash of {cell.name}": done.hashes[cell] for cell in runs if done.hashes[cell]}
    identity = {"hash of the spec's runs": digest(list(runs))} | hashes
    checkpoint, lock = folder.checkpoint(identity) if folder else None, Lock()
    journal, failures = Journal(checkpoint), Journal(checkpoint, "failed")

    def kept_in(part: Journal) -> dict[BenchRun, Outcome]:
        kept = part.recall((cell, done.hashes[cell]) for cell in runs)
        return {cell: outcome for (cell, _), outcome in kept.items()}

    def take(cell: BenchRun, answer: Outcome) -> None:
        outcome = outcome_of(answer)
        if outcome.get("instance_hash", done.hashes[cell]) != done.hashes[cell]:
            outcome = {"status": "failed", "message": "its worker read another instance"}
        with lock:
            done.by_cell[cell] = outcome
            if checkpoint:
                part = failures if outcome["status"] == "failed" else journal
                part.keep((cell, done.hashes[cell]), outcome)
                checkpoint.save()
            if report:
                report(len(done.by_cell), len(runs), runs[cell], outcome)

    done.by_cell = kept_in(journal)
    with closing(options.open_executor(bench_jobs(), None, "cells")) as executor:
        executor.on_answer, done.workers = take, executor.width
        with suppress(KeyboardInterrupt):
            executor.solve([cell for cell in runs if cell not in done.by_cell])
    done.warnings += executor.warnings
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


def _hashes(cells: list[BenchRun]) -> dict[BenchRun, str | None]:
    """The hash of each run's instance, which is read only once."""
    alike = {(cell.instance, repr(cell.settings)): cell for cell in cells}
    hashes = {name: cell.hash() for name, cell in alike.items()}
    return {cell: hashes[cell.instance, repr(cell.settings)] for cell in cells}
