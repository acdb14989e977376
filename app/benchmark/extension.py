"""Decides whether a spec may build on the runs in a checkpoint.

A stored run is reused only if its key, which holds all that it depends on, is that of a run of the
spec. The checks here keep a name from changing its meaning, and a folder from changing its bench.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from gridbound.benchmark.grids import point_text
from gridbound.benchmark.isolation import BenchRun, Outcome
from gridbound.benchmark.spec import Run
from gridbound.decomposition.parameters import described
from gridbound.decomposition.storage.serialisation import decode
from gridbound.instances.errors import list_some
from gridbound.studies import Checkpoint, InputError, digest

_SPEC_HASH = "hash of the spec's runs"
_MOST_CAUSES = 4

Hashes = Mapping[BenchRun, str | None]


def identity_of(jobs: list[BenchRun], hashes: Hashes) -> dict[str, Any]:
    """The first line of a bench's checkpoint. It stays as it is when the bench is extended."""
    known = {f"hash of {job.name}": hashes[job] for job in jobs if hashes[job]}
    return {_SPEC_HASH: digest(jobs)} | known


def is_of_a_bench(identity: Mapping[str, Any]) -> bool:
    return _SPEC_HASH in identity


def definition_of(run: Run, hashes: Hashes) -> dict[str, dict[str, Any]]:
    """What each name of a run stands for: that of its instance, its method and its solver."""
    job, options = run.cell, run.cell.options
    instance = f"{job.study} {run.instance}"
    definition = {instance: _problem(run.plain, hashes)}
    if "seed" in options:
        definition[instance] |= {key: options[key] for key in ("time_limit", "max_evaluations")}
        method = {
            "method": getattr(options["method"], "name", options["method"]),
            "params": getattr(options["method"], "given_params", {}) | options.get("params", {}),
        }
        definition[job.name] = described(method) | _problem(job, hashes)
        solver = {"solver_options": described(options["solver_options"])}
        if "subproblem_solver" in options:
            solver["subproblem_solver_options"] = described(options["subproblem_solver_options"])
        definition[f"{job.name} on {job.solver}"] = solver
    return definition


def _problem(job: BenchRun, hashes: Hashes) -> dict[str, Any]:
    settings = point_text(dict(sorted(job.settings.items())))
    return {"hash": hashes[job], "settings": f"{{{settings:.200}}}"}


def require_extension(checkpoint: Checkpoint, runs: Iterable[Run], hashes: Hashes) -> int:
    """Refuses a spec that conflicts with the finished runs. Returns how many of them it omits."""
    stored = {key: decode(each) for key, each in checkpoint.earlier.get("", {}).items()}
    if not stored:
        return 0
    by_key = {digest((run.cell, hashes[run.cell])): run for run in runs}
    omitted = [outcome for key, outcome in stored.items() if key not in by_key]
    if not omitted:
        return 0
    reused = [run for key, run in by_key.items() if key in stored]
    new = [run for key, run in by_key.items() if key not in stored]
    causes = [
        *_redefined(omitted, new, hashes),
        *_redefined_in_older(omitted, reused, new, hashes, checkpoint.first_identity),
    ]
    if causes:
        raise InputError(
            f"{checkpoint.path} is the checkpoint of another run: "
            f"{'; '.join(list(dict.fromkeys(causes))[:_MOST_CAUSES])}. Undo the change, give what "
            "has changed a new 'label' or 'name', or choose another folder"
        )
    sources = {_source(run.cell) for run in new}
    known = {outcome.get("instance_hash") for outcome in omitted}
    shares_an_instance = any(outcome.get("source") in sources for outcome in omitted) or any(
        hashes[run.plain] in known for run in new
    )
    if not reused and not shares_an_instance:
        raise InputError(
            f"{checkpoint.path} is the checkpoint of another run: its bench has no instance in "
            "common with this spec. Keep one of its instances, or choose another folder"
        )
    return len(omitted)


def record_of(run: Run, hashes: Hashes, versions: Mapping[str, str | None]) -> Outcome:
    """What is stored with a run's outcome, for a later spec to be compared with."""
    definition = definition_of(run, hashes)
    return {"source": _source(run.cell), "definition": definition, "versions": dict(versions)}


def _source(job: BenchRun) -> str:
    return f"{job.study} {job.instance if isinstance(job.instance, str) else job.instance.name}"


def _redefined(omitted: list[Outcome], new: list[Run], hashes: Hashes) -> Iterator[str]:
    earlier: dict[str, dict[str, Any]] = {}
    for outcome in omitted:
        for name, meaning in outcome.get("definition", {}).items():
            earlier.setdefault(name, {}).update(meaning)
    for run in new:
        for name, now in definition_of(run, hashes).items():
            if causes := list(_changes(earlier.get(name, {}), now)):
                yield f"{name} {' and '.join(causes)}"
                break  # a change of the instance shows again in its methods


def _changes(was: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    changed = [key for key in now if key in was and was[key] != now[key]]
    if "hash" in changed and "settings" not in changed:
        yield "has changed in its files or numbers" if now["hash"] else "can no longer be read"
    for key in changed:
        # Settings that leave the hash as it was, such as a renamed file, change nothing.
        if key != "hash" and (key != "settings" or "hash" in changed):
            yield f"had {key} = {was[key]!s:.200}, not {now[key]!s:.200}"


def _redefined_in_older(
    omitted: list[Outcome],
    reused: list[Run],
    new: list[Run],
    hashes: Hashes,
    first_identity: Mapping[str, Any],
) -> Iterator[str]:
    """For runs that were stored with no definition, of which only the hashes are known."""
    older = {each.get("instance_hash") for each in omitted if "definition" not in each}
    continued = {hashes[run.cell] for run in reused}
    for job in (run.cell for run in new):
        if (was := first_identity.get(f"hash of {job.name}")) and was in older:
            if was != hashes[job]:
                yield f"{job.name} has changed in its files or settings"
            elif was not in continued:
                yield f"{job.name} had another budget, other options or only other seeds"


def mixed_conditions(
    outcomes: Iterable[Outcome], versions: Mapping[str, str | None]
) -> Iterator[str]:
    """Warnings where the runs differ in their processor, or had other than these `versions`."""
    ended = [each for each in outcomes if each["status"] != "failed"]
    if len(processors := sorted({each["processor"] for each in ended})) > 1:
        yield (
            f"the runs were made on different processors ({list_some(processors)}), so their "
            "times, and their answers under a time limit, cannot be compared"
        )
    others = {
        f"{name} {was} (now {versions[name]})"
        for each in ended
        for name, was in each.get("versions", {}).items()
        if was and versions.get(name, was) != was
    }
    if others:
        yield f"earlier runs were made with other versions: {list_some(sorted(others))}"
    if 0 < (unknown := sum("versions" not in each for each in ended)) < len(ended):
        yield (
            f"{unknown} of the runs come from an older checkpoint that records no versions, so "
            "their libraries and solvers may differ from those of the other runs"
        )
