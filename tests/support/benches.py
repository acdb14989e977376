"""Benches whose outcomes are made up, so that nothing has to run."""

from gridbound.benchmark.result import Bench
from gridbound.benchmark.running import Outcomes
from gridbound.benchmark.scores import contests_of
from gridbound.benchmark.spec import read_spec
from gridbound.benchmark.tables import tables_of

PLAIN = {"study": "pickup", "instances": "nara1", "methods": "ga", "max_evaluations": 100}


def made_up(keys, found_by, **common):
    """The bench of a spec. `found_by` gives a run's objective, or its whole outcome."""
    spec = read_spec(PLAIN | keys)
    done = Outcomes({run.plain: "hash" for run in spec.runs})
    for run in spec.runs:
        own = found if isinstance(found := found_by(run), dict) else {"objective": found}
        status = "failed" if own["objective"] is None else "feasible"
        done.by_cell[run.cell] = {"status": status, "seconds": 9, "evaluations": 9, **common, **own}
    found = contests_of(spec.runs, done)
    return Bench("made up", {"cores": 2}, (), tables_of(spec, done, found), found)


def bench_of(by_method, keys=None, **common):
    """From what each method found on each seed of one instance."""
    seeds = len(next(iter(by_method.values())))
    keys = {"methods": [*by_method], "seeds": seeds, "time_limit": 9} | (keys or {})
    return made_up(keys, lambda run: by_method[run.method][run.cell.options["seed"]], **common)


def contests(by_method, keys=None, **common):
    return bench_of(by_method, keys, **common).contests
