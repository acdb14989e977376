"""What every study returns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import InitVar, asdict, dataclass, field, fields, replace
from functools import cached_property
from time import monotonic
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from ...decomposition.contract import OPTIMAL_GAP as OPTIMAL_GAP
from ...decomposition.contract import Verdict
from ...instances.arrays import Floats
from ...instances.files.study_file import StudyFile
from .naming import with_names
from .options import Options
from .table import Displayed as Displayed
from .table import Table as Table

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT_VERSION = 1
MEASURES = "variables", "integers", "constraints", "nonzeros", "root_bound", "seconds"
"""Of a formulation."""
LEAST_GAP_BASE = 1e-3
"""What a gap is a share of where the objective is nearly 0, unless a study sets its own."""
USUAL_RESOLUTION = OPTIMAL_GAP * LEAST_GAP_BASE
_ROUNDING_SHARE, _SHARE_OF_SMALLEST = 1e-13, 1e-6

Status = Literal["optimal", "feasible", "infeasible", "no_solution"]
Points = tuple[tuple[float, ...], ...]


def gap_between(objective: float, bound: float, resolution: float = USUAL_RESOLUTION) -> float:
    """The relative gap. A difference within the `resolution` is never more than the optimal gap."""
    return abs(objective - bound) / max(abs(objective), resolution / OPTIMAL_GAP)


def resolution_of(terms: Floats) -> float:
    """The largest difference that is rounding error, in an objective that adds up such terms.

    It stays far below the smallest of them, or one prohibitive cost would hide all the others.
    """
    sizes = np.abs(terms[terms != 0])
    if not len(sizes):
        return USUAL_RESOLUTION
    return float(min(_ROUNDING_SHARE * sizes.sum(), _SHARE_OF_SMALLEST * sizes.min()))


def column_by(rows: Sequence[dict[str, Any]], by: str, key: str, numbers: Any) -> Floats:
    """A table's column for each of these buses or rows, and NaN where it has none."""
    known = {row[by]: row[key] for row in rows}
    return np.array([known.get(number) for number in np.asarray(numbers).tolist()], dtype=float)


def history_table(rows: Iterable[tuple[float, int, float]] = ()) -> Table:
    columns = "seconds", "evaluations", "objective"
    return Table(columns, (dict(zip(columns, row, strict=True)) for row in rows))


@dataclass(frozen=True)
class Check:
    """The independent checker's word on what the result claims."""

    passed: bool
    method: str
    problems: tuple[str, ...] = ()


@dataclass(frozen=True)
class Answer:
    """A study's part of a Result. With an objective and a passed check, it is feasible."""

    method: str
    formulation: str
    unit: str
    solution: dict[str, Any]
    objective: float | None = None
    bound: float | None = None
    is_infeasible: bool = False
    check: Check | None = None
    message: str = ""
    evaluations: int = 0
    history: Table = field(default_factory=history_table)
    bound_history: Table = field(default_factory=lambda: Table(("seconds", "bound")))
    has_open_criteria: bool = False
    """That more is asked than the objective, and is unproven. The answer is then not optimal."""
    is_maximised: bool = False
    is_sampled: bool = False
    """That the objective is a mean over trials, so the bound holds for these trials alone."""
    front: Points = ()
    """Where a method searches for one: the objectives of each point, all to be minimised."""
    resolution: float = USUAL_RESOLUTION
    """The largest difference in the objective that is rounding error."""
    params: Mapping[str, Any] = field(default_factory=dict)
    """Of the method, as it ran."""
    large_tables: Mapping[str, "DataFrame"] = field(default_factory=dict, compare=False)
    """Those that go to files, and not into the summary or the JSON."""

    def with_verdict(self, verdict: Verdict) -> Self:
        """With a checker's figure, tables and word."""
        check = Check(not verdict.problems, verdict.checked_by, tuple(verdict.problems))
        solution = {key: _as_tables(each) for key, each in verdict.solution.items()}
        objective, message = float(verdict.objective), verdict.message
        return replace(self, solution=solution, objective=objective, check=check, message=message)

    @property
    def gap(self) -> float | None:
        if self.objective is None or self.bound is None:
            return None
        return gap_between(self.objective, self.bound, self.resolution)

    @property
    def is_closed(self) -> bool:
        """That its bounds leave no room for a better one."""
        return self.gap is not None and self.gap <= OPTIMAL_GAP and not self.has_open_criteria


@dataclass(frozen=True)
class Result(Displayed):
    """The checked answer of a run. docs/usage.md describes each attribute.

    `status` is `optimal`, `feasible`, `infeasible` or `no_solution`. `objective` is the checker's
    figure in `unit`, and `bound` is proven or None. `solution` holds the study's own figures and
    tables, and `tables` gives those in pandas. `params` are the method's parameters as it ran, and
    `settings` the overrides of the study file, with None for one that JSON cannot hold.
    `solvers` has the `role`, `name` and `version` of each solver that took part.
    `large_tables` are those of `tables` that the JSON only names, such as prices by hour and bus.
    """

    study: str
    instance: str
    method: str
    formulation: str
    solver: str
    seed: int
    status: Status
    objective: float | None
    bound: float | None
    gap: float | None
    unit: str
    evaluations: int
    seconds: float
    message: str
    check: Check | None
    warnings: tuple[str, ...]
    solution: dict[str, Any] = field(repr=False)
    history: Table = field(repr=False)
    bound_history: Table = field(repr=False, default_factory=lambda: Table(("seconds", "bound")))
    is_maximised: bool = False
    is_sampled: bool = False
    front: Points = field(repr=False, default=())
    settings: dict[str, Any] = field(repr=False, default_factory=dict)
    params: dict[str, Any] = field(repr=False, default_factory=dict)
    solvers: list[dict[str, Any]] = field(repr=False, default_factory=list)
    study_file: InitVar[StudyFile | None] = None
    """For a notebook's picture of the network. It is not compared, saved or pickled."""
    large_tables: Mapping[str, "DataFrame"] = field(repr=False, compare=False, default_factory=dict)

    def __post_init__(self, study_file: StudyFile | None) -> None:
        object.__setattr__(self, "study_file", study_file)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"study_file": None}

    @classmethod
    def of(cls, study: str, file: StudyFile, options: Options, answer: Answer) -> Self:
        status: Status = "infeasible" if answer.is_infeasible else "no_solution"
        if answer.objective is not None and answer.check is not None and answer.check.passed:
            status = "optimal" if answer.is_closed else "feasible"
        if options.params and not answer.params:
            file.warnings.append(f"the study {study} has not used the parameters")
        return cls(
            study=study,
            instance=file.name,
            method=answer.method,
            formulation=answer.formulation,
            solver=options.solver,
            seed=int(options.seed),
            status=status,
            objective=answer.objective,
            bound=answer.bound,
            gap=answer.gap,
            unit=answer.unit,
            evaluations=answer.evaluations,
            seconds=monotonic() - options.started,
            message=answer.message,
            check=answer.check,
            warnings=tuple(dict.fromkeys(file.warnings)),
            solution=with_names(answer.solution, file),
            history=answer.history,
            bound_history=answer.bound_history,
            is_maximised=answer.is_maximised,
            is_sampled=answer.is_sampled,
            front=answer.front,
            settings=file.stored_overrides(),
            params=dict(answer.params),
            study_file=None if file.is_model else file,
            large_tables=answer.large_tables,
        )

    @classmethod
    def from_dict(
        cls,
        content: Mapping[str, Any],
        layouts: Mapping[str, Any] | None = None,
        large_tables: Mapping[str, "DataFrame"] | None = None,
    ) -> Self:
        """From `to_dict` and `layouts`. Without those, a table is known by its rows."""

        def part(name: str, value: Any) -> Any:
            if layouts is None and isinstance(value, list) and value and isinstance(value[0], dict):
                return Table(list(value[0]), value)
            if layouts is None or name not in layouts:
                return value
            columns, shown, is_summarised = layouts[name]
            table = Table(columns, value, shown)
            return table if is_summarised else table.unsummarised()

        own = {each.name: content[each.name] for each in fields(cls) if each.name in content}
        check = own["check"]
        own |= {
            "check": check and Check(check["passed"], check["method"], tuple(check["problems"])),
            "warnings": tuple(own["warnings"]),
            "solution": {name: part(name, value) for name, value in own["solution"].items()},
            "history": Table(history_table().columns, own["history"]),
            "bound_history": Table(("seconds", "bound"), own.get("bound_history", ())),
            "front": tuple(map(tuple, own.get("front", ()))),
            "large_tables": large_tables or {},
        }
        return cls(**own)

    def layouts(self) -> dict[str, Any]:
        """What JSON loses of the tables of `solution`."""
        return {
            name: [part.columns, part.shown, part.is_summarised]
            for name, part in self.solution.items()
            if isinstance(part, Table)
        }

    @property
    def has_answer(self) -> bool:
        return self.status in ("optimal", "feasible")

    def named_tables(self) -> dict[str, Table]:
        parts = {**self.solution, "history": self.history}
        parts |= {"bound_history": self.bound_history} if self.bound_history else {}
        return {name: part for name, part in parts.items() if isinstance(part, Table)}

    @cached_property
    def tables(self) -> dict[str, "DataFrame"]:
        """Each table of `solution`, the histories and the large tables, in pandas."""
        own = {name: table.to_pandas() for name, table in self.named_tables().items()}
        return own | dict(self.large_tables)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        content = {each.name: getattr(self, each.name) for each in fields(self)}
        check = self.check and {**asdict(self.check), "problems": list(self.check.problems)}
        extra = {"check": check, "warnings": list(self.warnings), "front": [*map(list, self.front)]}
        extra["large_tables"] = list(self.large_tables)
        return {"format_version": FORMAT_VERSION, **content, **extra}


def _as_tables(value: Any) -> Any:
    """Plain data, in which a list of rows is a table."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: _as_tables(each) for key, each in value.items()}
    if isinstance(value, Table) or not isinstance(value, list | tuple):
        return value
    items = list(map(_as_tables, value))
    return Table(list(items[0]), items) if items and isinstance(items[0], dict) else items
