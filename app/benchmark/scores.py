"""Sets each run against the best that any run has found or proven for its instance."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from math import inf
from typing import Any

from gridbound.benchmark.anytime import primal_integral
from gridbound.benchmark.grids import Point
from gridbound.benchmark.keys import GroupKeys
from gridbound.benchmark.running import Outcomes
from gridbound.benchmark.spec import Run
from gridbound.studies import OPTIMAL_GAP, Table, gap_between, hypervolumes

COLUMNS = (
    *("study", "instance", "method", "formulation", "solver", "seed", "status", "objective"),
    *("unit", "bound", "gap", "best_bound", "gap_to_best_bound", "target", "success"),
    *("seconds_to_target", "evaluations_to_target", "hypervolume", "evaluations", "seconds"),
    *("cpu_seconds", "time_limit", "max_evaluations", "stopped_by", "message", "warnings"),
    *("instance_hash", "processor", "params", "contender", "primal_integral", "solvers"),
)
_LEAST_RESOLUTION, _MOST_RESOLUTION = 1e-12, 1e-7


@dataclass
class Score:
    """One run: its `row` in the table of runs, and what the statistics need beside it."""

    row: dict[str, Any]
    sign: int
    """Times the objective, it gives what is minimised."""
    history: list[tuple[float, int, float]]
    is_sampled: bool
    front: list[tuple[float, ...]]
    resolution: float = _MOST_RESOLUTION
    """The largest difference in the objective that is taken for rounding error."""
    bound_history: list[tuple[float, float]] = field(default_factory=list)

    @property
    def has_answer(self) -> bool:
        return self.row["status"] in ("optimal", "feasible")

    @property
    def cost(self) -> float:
        return self.sign * self.row["objective"] if self.has_answer else inf

    def shortfall(self, objective: float | None) -> float:
        """The relative distance to the target: 0 beyond it, and infinite with no answer."""
        target = self.row["target"]
        if objective is None or target is None:
            return inf
        is_short = self.sign * (objective - target) > 0
        return gap_between(objective, target, self.resolution) if is_short else 0.0

    @property
    def final_shortfall(self) -> float:
        """The shortfall of its answer, or 0 if that counts as a success."""
        reached = self.row["objective"] if self.has_answer else None
        return 0.0 if self.row["success"] else self.shortfall(reached)


@dataclass
class Contest:
    """The runs on one instance. Each contender has a score for each of its seeds."""

    study: str
    instance: str
    rules: GroupKeys
    hash: str | None
    contenders: dict[str, dict[int, Score]] = field(default_factory=dict)
    reference_point: tuple[float, ...] = ()
    warnings: list[str] = field(default_factory=list)
    settings_point: Point = field(default_factory=Point)
    param_points: dict[str, Point] = field(default_factory=dict)
    """By contender."""

    @property
    def name(self) -> str:
        return f"{self.study} {self.instance}"

    @property
    def scores(self) -> Iterator[Score]:
        return (score for each in self.contenders.values() for score in each.values())

    @property
    def effort(self) -> str:
        """What the budget counts."""
        return "evaluations" if self.rules.time_limit is None else "seconds"

    def effort_to_target(self, score: Score) -> float:
        return score.row[f"{self.effort}_to_target"] if score.row["success"] else inf

    def grid_values(self, contender: str) -> dict[str, Any]:
        """The columns that say at which points of the grids a contender ran."""
        params = self.param_points.get(contender, Point())
        return self.settings_point.columns("setting") | params.columns("param")

    def compared(self, on_fronts: bool = False) -> dict[str, dict[int, Score]]:
        """The contenders with one objective, or with fronts, except those whose runs all failed."""
        return {
            name: seeds
            for name, seeds in self.contenders.items()
            if has_fronts(seeds) == on_fronts
            and any(score.row["status"] != "failed" for score in seeds.values())
        }


def table_with_grids(
    columns: Sequence[str], rows: Iterable[dict[str, Any]], contests: Sequence[Contest]
) -> Table:
    """A table with these columns, and after them one for each key of the contests' grids."""
    keys = {key for each in contests for name in each.contenders for key in each.grid_values(name)}
    blank = dict.fromkeys((*columns, *sorted(keys)))
    return Table(list(blank), (blank | row for row in rows))


def contests_of(runs: Iterable[Run], done: Outcomes) -> list[Contest]:
    by_problem: dict[tuple[str, str], list[Run]] = {}
    for run in runs:
        if run.cell in done.by_cell:
            by_problem.setdefault(run.problem, []).append(run)
    return [_contest(own, done) for own in by_problem.values()]


def _contest(runs: list[Run], done: Outcomes) -> Contest:
    contest = Contest(*runs[0].problem, runs[0].group, done.hashes[runs[0].plain])
    contest.settings_point = runs[0].settings_point
    choices = [(run.cell.options["formulation"], run.cell.solver) for run in runs]
    is_varied = [len(set(each)) > 1 for each in zip(*choices, strict=True)]
    for run, chosen in zip(runs, choices, strict=True):
        suffix = "".join(f", {each}" for each in compress(chosen, is_varied) if each)
        name, score = run.method + suffix, _score(run, done)
        contest.param_points[name] = replace(run.param_point, of=run.param_point.of + suffix)
        contest.contenders.setdefault(name, {})[run.cell.options["seed"]] = score
        score.row |= {"contender": name, **contest.grid_values(name)}
    _measure_fronts(contest)
    # Runs that sample share a bound only if they met the very same trials.
    peers: dict[Any, list[Score]] = {}
    for seeds in contest.contenders.values():
        for score in seeds.values() if not has_fronts(seeds) else ():
            trials = (score.row["seed"], score.row["evaluations"]) if score.is_sampled else None
            peers.setdefault(trials, []).append(score)
    for scores in peers.values():
        _judge(contest, scores)
    # A mean over trials is no incumbent that improves, so it has no primal integral.
    if list(peers) == [None]:
        _integrate(contest, peers[None])
    return contest


def has_fronts(seeds: dict[int, Score]) -> bool:
    """Whether a contender finds Pareto fronts. It is then judged by hypervolume alone."""
    return any(score.front for score in seeds.values())


def _score(run: Run, done: Outcomes) -> Score:
    outcome, cell = done.by_cell[run.cell], run.cell
    known = {"study": cell.study, **cell.options, **outcome}
    known |= {
        "instance": run.instance,
        "method": run.method,
        "solver": cell.solver,
        "instance_hash": done.hashes[run.plain],
    }
    known["warnings"] = "; ".join(outcome.get("warnings", ()))
    return Score(
        {name: known.get(name) for name in COLUMNS},
        -1 if outcome.get("is_maximised") else 1,
        list(outcome.get("history", ())),
        outcome.get("is_sampled", False),
        list(outcome.get("front", ())),
        bound_history=list(outcome.get("bound_history", ())),
    )


def _measure_fronts(contest: Contest) -> None:
    own = (seeds.values() for seeds in contest.contenders.values() if has_fronts(seeds))
    if scores := [score for seeds in own for score in seeds]:
        volumes, contest.reference_point = hypervolumes([score.front for score in scores])
        for score, volume in zip(scores, volumes, strict=True):
            score.row["hypervolume"] = volume


def _judge(contest: Contest, scores: list[Score]) -> None:
    sign = min(score.sign for score in scores)  # a failed run does not know it
    best = min(score.cost for score in scores)
    resolution = _resolution(scores)
    bound = max(_sound_bounds(contest, scores, best, resolution), default=None)
    # Among other trials than the other runs', a run would always be the best known.
    reached = bound if scores[0].is_sampled else best if best < inf else None
    target = contest.rules.target
    if target is None and reached is not None:
        target = sign * reached
    for score in scores:
        row, score.sign, score.resolution = score.row, sign, resolution
        row |= {"best_bound": None if bound is None else sign * bound, "target": target}
        if score.has_answer and bound is not None:
            row["gap_to_best_bound"] = gap_between(score.cost, bound, resolution)
        final: Any = (
            row["seconds"],
            row["evaluations"],
            row["objective"] if score.has_answer else None,
        )
        # What the checker refused, or what a run never reported, is no part of its history.
        least = score.cost - _slack(score.cost, resolution)
        kept = [each for each in score.history if sign * each[2] > least]
        score.history = [*kept, final] if score.has_answer else []
        hits = [
            each for each in score.history if score.shortfall(each[2]) <= contest.rules.target_gap
        ]
        row["success"] = score.shortfall(final[2]) <= contest.rules.target_gap
        if row["success"]:
            row["seconds_to_target"], row["evaluations_to_target"], _ = hits[0]


def _integrate(contest: Contest, scores: list[Score]) -> None:
    """Gives each run its primal integral, from the best answer or a target that is better."""
    best, target = min(score.cost for score in scores), contest.rules.target
    if target is not None:
        best = min(best, scores[0].sign * target)
    is_timed = contest.effort == "seconds"
    budget: Any = contest.rules.time_limit if is_timed else contest.rules.max_evaluations
    for score in scores:
        incumbents = [
            (seconds if is_timed else evaluations, score.sign * objective)
            for seconds, evaluations, objective in score.history
        ]
        score.row["primal_integral"] = primal_integral(incumbents, best, budget, score.resolution)


def _sound_bounds(
    contest: Contest, scores: list[Score], best: float, resolution: float
) -> Iterator[float]:
    for score in scores:
        row = score.row
        bound = None if row["bound"] is None else score.sign * row["bound"]
        if best < inf and (
            row["status"] == "infeasible"
            or (bound is not None and bound > best + _slack(best, resolution))
        ):
            contest.warnings.append(
                f"{contest.name}: what {row['method']} proves with seed {row['seed']} is left out, "
                "since a checked answer beats it; do the methods' settings change the problem?"
            )
        elif bound is not None:
            yield min(bound, best)


def _resolution(scores: list[Score]) -> float:
    """The size of a rounding error. It is less where every objective of every run is small."""
    met = [each[2] for score in scores for each in score.history]
    met += [score.cost for score in scores if score.has_answer]
    size = max(map(abs, met), default=1.0)
    return max(_MOST_RESOLUTION * min(size, 1.0), _LEAST_RESOLUTION)


def _slack(cost: float, resolution: float) -> float:
    return OPTIMAL_GAP * abs(cost) + resolution
