"""Lists what the installed gridbound offers.

`python offered.py OUT.json`, in a release's folder of records, describes what that release offered
as it is today.
"""

import sys
from contextlib import suppress
from functools import reduce
from pathlib import Path

import probes
import record_files
from python_surface import (
    classes_named_by,
    defined_names,
    describe,
    is_ours,
    members,
    modules,
    path_of,
    resolve,
)

STUDIES = "dispatch", "plan", "restore", "pickup", "transfer", "quake"

# What the README, the docs and the examples name, beside each `__all__`. A `*` is a module that
# they name as a whole. Bring this up to date before recording a release.
DOCUMENTED = {
    "benchmark.result": "Bench",
    "cli": "main",
    "decomposition.bounding.cut_loop": "CutLoop Relaxation",
    "decomposition.bounding.hybrid": "Hybrid",
    "decomposition.bounding.turns": "Turns",
    "decomposition.contract": "Evaluation Master Problem Proposal ProvingMaster",
    "decomposition.evaluator": "Evaluator",
    "decomposition.execution.jobs": "Jobs",
    "decomposition.sampling": "Streams",
    "decomposition.sampling.monte_carlo": "Experiment Precision Separable simulate",
    "decomposition.sampling.statistics": "Distribution Means",
    "decomposition.storage.serialisation": "storable",
    "heuristics.branch_and_bound": "BranchAndBound Node TreeSettings",
    "heuristics.ga": "GeneticAlgorithm GeneticOperators",
    "instances.quake.planted": "planted_grid",
    "instances.restore.synthetic_feeder": "*",
    "models.dc.formulations": "FORMULATIONS Formulation",
    "models.feeder.radiality": "RADIALITY Radiality",
    "models.pickup.transport": "FORMULATIONS MinCostFlow",
    "studies.experiments.formulated": "Formulated",
    "studies.experiments.study_model": "StudyModel",
    "studies.own": "OwnStudy Verdict",
    "studies.pickup.methods": "METHODS",
    "studies.plan.master.formulations": "FORMULATIONS TransportState",
    "studies.plan.methods": "METHODS",
    "studies.quake.methods": "METHODS",
    "studies.restore.methods": "METHODS",
    "studies.transfer.methods": "METHODS Method",
    "studies.transfer.subproblems.scheme": "Scheme",
}
# Between them, they take each way in which a study reads a file.
READ = [(study, probes.starter(study)) for study in STUDIES] + [
    ("dispatch", "inputs/plan.toml"),
    ("plan", "inputs/classic/study.toml"),
    ("restore", "inputs/ring-restore.toml"),
    ("quake", "inputs/ring-quake.toml"),
]
# Of `problem.case.rules`.
_DEPTH = 2


def of_this_release():
    """The record of what is offered, and the path of every other public name."""
    everything = modules()
    python = _python(everything)
    schemas = {name: read for pair in READ for name, read in _schemas(*pair).items()}
    keys = {name: {"keys": probes.keys_of(*read)} for name, read in schemas.items()}
    public = [f"{each.__name__}.{name}" for each in everything for name in defined_names(each)]
    reached = {base for read in schemas.values() for each in read for base in _within(each)}
    for path in public:
        if probes.is_schema(kind := resolve(path)) and kind not in reached and kind.model_fields:
            keys[path] = {"keys": probes.keys_of(kind)}
    names = {
        f"{study} {option}": {"entries": probes.choices(study, option)}
        for study in STUDIES
        for option in ("method", "formulation")
    }
    handed = {
        path: {"members": members(type(each), each)}
        for study in STUDIES[1:]
        for name, root in probes.handed_to_a_method(study).items()
        for path, each in _reached(f"{study} {name}", root, _DEPTH)
    }
    offered = {"python": python, "handed to a method": handed, "commands": probes.commands()}
    offered |= {"study files": keys, "names": names}
    return offered, [path for path in public if path not in python]


def today(record):
    """The entries of a record as they are now. One that is gone is left out."""
    now = {part: {} for part in record} | {"commands": probes.commands()}
    for path, was in record["python"].items():
        with suppress(ImportError, AttributeError):
            thing = resolve(path)
            bases = [base for base in was.get("bases", ()) if issubclass(thing, resolve(base))]
            now["python"][path] = describe(thing) | {"bases": bases}
    for name in dict.fromkeys(name.split(":")[0] for name in record["study files"]):
        if " " in name:
            read = _schemas(*name.split())
            now["study files"] |= {n: {"keys": probes.keys_of(*each)} for n, each in read.items()}
        else:
            with suppress(ImportError, AttributeError):
                now["study files"][name] = {"keys": probes.keys_of(resolve(name))}
    for name, was in record["names"].items():
        study, option = name.split()
        taken = [each for each in was["entries"] if not probes.refusal(study, **{option: each})]
        now["names"][name] = {"entries": taken}
    handed = {study: probes.handed_to_a_method(study) for study in STUDIES[1:]}
    for path in record["handed to a method"]:
        study, root, *steps = path.replace(".", " ").split()
        with suppress(KeyError, AttributeError):
            each = reduce(getattr, steps, handed[study][root])
            now["handed to a method"][path] = {"members": members(type(each), each)}
    return now


def _python(everything):
    """What is named, and each class that its annotations lead to."""
    paths = []
    for module in everything:
        named = DOCUMENTED.get(module.__name__.removeprefix("gridbound."), "").split()
        named = defined_names(module) if named == ["*"] else named
        paths += [f"{module.__name__}.{n}" for n in (*getattr(module, "__all__", ()), *named)]
    things = {path: resolve(path) for path in paths}
    waiting = list(things.values())
    while waiting:
        for kind in classes_named_by(waiting.pop()):
            if kind.__name__[0] != "_" and path_of(kind) not in things:
                things[path_of(kind)] = kind
                waiting.append(kind)
    return {path: describe(things[path]) | _bases(things[path], things) for path in sorted(things)}


def _bases(thing, offered):
    """Those that a program may catch it as, or test it for."""
    bases = [path_of(each) for each in getattr(thing, "__mro__", ())[1:-1]]
    bases = [path for path in bases if path in offered or path.startswith("builtins.")]
    return {"bases": bases} if bases else {}


def _schemas(study, instance):
    read = probes.schemas_read(study, instance)
    return {f"{study} {instance}: {name}": each for name, each in read.items()}


def _within(schema):
    yield from schema.__mro__
    for field in schema.model_fields.values():
        if probes.is_schema(field.annotation):
            yield from _within(field.annotation)


def _reached(path, thing, depth):
    yield path, thing
    for name, member in vars(thing).items() if depth and hasattr(thing, "__dict__") else ():
        if name[0] != "_" and is_ours(type(member)):
            yield from _reached(f"{path}.{name}", member, depth - 1)


if __name__ == "__main__":
    record_files.write(Path(sys.argv[1]), today(record_files.read(Path("offered.json"))))
