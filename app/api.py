"""The Python entry points."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any
from warnings import warn

from gridbound import studies
from gridbound.lock import locked
from gridbound.output import OutputFolder, holds_a_run, require_fresh, result_folder
from gridbound.run import Run
from gridbound.studies import (
    NETWORKS_AFTER,
    Claim,
    InputError,
    Instance,
    Network,
    Options,
    Progress,
    Result,
    StudyFile,
    describe_cases,
    describe_solvers,
    interruptible,
    network_of,
    opened,
    recheck,
    write_template,
)

if TYPE_CHECKING:
    from pandas import DataFrame

    from gridbound.benchmark.result import Bench
    from gridbound.decomposed import Decomposed
    from gridbound.decomposition.algorithm import Algorithm
    from gridbound.studies.experiments.formulated import Formulated

Stated = str | Path | Result | Mapping[str, Any]


def solve(
    study: str,
    instance: Instance,
    *,
    method: "str | Algorithm | None" = None,
    params: Mapping[str, Any] | None = None,
    formulation: str | None = None,
    solver: str = "highs",
    solver_options: Mapping[str, Any] | None = None,
    subproblem_solver: str | None = None,
    subproblem_solver_options: Mapping[str, Any] | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    max_evaluations: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: Callable[[Progress], None] | None = None,
    out: str | Path | None = None,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
) -> Result:
    """Runs a study, as the command line does.

    Ctrl-C returns the best answer so far. With `out`, SIGTERM and SIGHUP save it, and then end the
    program as they usually do.

    Parameters
    ----------
    study : str
        `dispatch`, `plan`, `restore`, `pickup`, `transfer`, `quake`, `model` for your own Pyomo
        model, or one that was registered.
    instance
        A bundled name, `matpower:NAME`, `pglib:NAME`, a network's file, a study file, a network of
        ours, PYPOWER, pandapower or PyPSA, or a model from `formulate` with added constraints. For
        `model`: a problem from `decompose`, a Python file that builds a model, or LP or MPS.
    method : str or Algorithm, optional
        A name that `methods` lists, or an object of `gridbound.algorithms`. By default `hybrid`.
    params : mapping, optional
        Parameters of the method, such as `{"population": 80}`.
    formulation : str, optional
        How the model is written. Each study has a default.
    solver : str, default "highs"
        Any that `solvers` lists.
    solver_options : mapping, optional
        That solver's own, such as `{"MIPGap": 0.01}`.
    subproblem_solver : str, optional
        Another solver for the subproblems, which leaves `solver` the master models.
    subproblem_solver_options : mapping, optional
    seed : int, default 0
    time_limit : float, optional
        For the whole run, in seconds.
    max_evaluations : int, optional
        With it and no time limit, the same seed gives the same answer on any number of workers.
    workers : int, optional
        Local processes; by default one for each core, up to eight.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers are used instead.
    settings : mapping, optional
        Overrides keys of the study file. A table may be a list of rows or a pandas table.
    progress : callable, optional
        Called with a `Progress` about ten times a second.
    out : path, optional
        A folder for the result, its report and the checkpoint.
    force : bool, default False
        Replaces what an earlier run wrote there.
    resume : bool, default False
        Continues the run in that folder.
    report : bool, default True
        Draws the figures and report.html there.

    Raises
    ------
    InputError
        On bad input. It names the file, the row and the cause.
    SolverError
        If a solver fails, or its licence does not allow the model, and no answer is left.
    """
    options = Options(
        method=method,
        formulation=formulation,
        solver=solver,
        solver_options=solver_options or {},
        seed=seed,
        time_limit=time_limit,
        max_evaluations=max_evaluations,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
        params=params or {},
        subproblem_solver=subproblem_solver,
        subproblem_solver_options=subproblem_solver_options or {},
    )
    for early in studies.solver_warnings(options):
        warn(early, stacklevel=2)
    checked: Callable[[Result], Result] = lambda result: result  # noqa: E731
    if hasattr(instance, "study_objective"):
        changed: Any = instance
        options = replace(options, **changed.options_for(study, formulation, settings or {}))
        instance, settings = changed.instance, {**changed.settings, **(settings or {})}
        checked = changed.checked
    if out is None:
        require_fresh(resume)
        return checked(Run(study, instance, options, settings, None).solve())
    with interruptible(passes_on=True) as interrupts, locked(out) as warnings:
        options = replace(options, progress=interrupts.sparing_the_check(progress))
        run = Run(study, instance, options, settings, result_folder(out, force, resume))
        result = checked(run.solve())
        interrupts.hold()
        warnings += run.save(result, report)
    return replace(result, warnings=(*result.warnings, *warnings))


def check(
    instance: Instance,
    answer: Stated,
    *,
    settings: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    force: bool = False,
) -> Result:
    """Checks a Result, its file, or a typed answer. `check.problems` says what fails."""
    claim = Claim.of(answer)
    with locked(out) as warnings:
        if out is not None and holds_a_run(Path(out)):
            raise InputError(f"{out}: holds a run, so the check's report needs another folder")
        folder = result_folder(out, force, False)
        study, file = opened(instance, claim, settings)
        result = recheck(study, file, claim)
        warnings += folder.write(result, file) if folder else []
    return replace(result, warnings=(*result.warnings, *warnings))


def report(
    result: str | Path | Result,
    out: str | Path | None = None,
    *,
    instance: Instance | None = None,
    settings: Mapping[str, Any] | None = None,
    force: bool = False,
) -> list[str]:
    """Draws a result's report, by default beside its file, and returns warnings.

    One that `out` did not save needs its `instance` for the picture of the network.
    """
    from gridbound.reports.redrawing import redraw

    return redraw(result, None if out is None else Path(out), instance, settings, force)


def read_network(
    instance: Instance,
    answer: Stated | None = None,
    *,
    stage: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Network:
    """The instance's network, or that network as an `answer` plans or switches it."""
    if answer is None:
        return network_of(StudyFile(instance, settings), stage)
    return _after(instance, answer, stage, settings)[2]


def apply(
    network: Any,
    answer: Stated,
    *,
    instance: Instance | None = None,
    stage: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """A copy of a pandapower or PyPSA network, as an answer switches or plans it.

    Switches and branches change, and a source that a fault has struck goes out of service. PyPSA's
    opened branches are removed, and its units and loads at de-energised buses go inactive. The
    study's changes to loads and to other rows are not applied.

    Parameters
    ----------
    network : pandapower.pandapowerNet or pypsa.Network
        It is not changed.
    answer : Result, path or mapping
        Of `restore`, `plan` or `quake --intact`.
    instance : optional
        The study file or snapshot that the answer was found for. By default, `network` itself.
    stage : int, optional
        Of a plan, from 1. By default the last.
    settings : mapping, optional
        Beside those that the answer holds.

    Raises
    ------
    InputError
        If the answer is not one of this network.
    """
    given = network if instance is None else instance
    return studies.applied_to(network, *_after(given, answer, stage, settings))


def _after(
    instance: Instance, answer: Stated, stage: int | None, settings: Mapping[str, Any] | None
) -> tuple[str, StudyFile, Network, Claim]:
    """The study, its input, the network as the answer leaves it, and the answer."""
    claim = Claim.of(answer)
    claim.require_answer()
    study, file = opened(instance, claim, settings)
    if study not in NETWORKS_AFTER:
        raise InputError(f"{claim.label}: only {', '.join(NETWORKS_AFTER)} change a network")
    return study, file, NETWORKS_AFTER[study](file, claim.solution, stage), claim


def trial_settings(
    study: str,
    instance: Instance,
    result: str | Path | Result,
    trial: int,
    *,
    settings: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """The `settings` that give a dispatch or a restoration the damage of one seismic trial.

    It warns if damage cuts off load at a live bus, since that is then no part of the study.

    Parameters
    ----------
    study : str
        `dispatch` or `restore`.
    instance
        What that study will run on: the network of the trials, or a study file that names it.
    result : Result or path
        Of `quake` with `keep_trials="damage"`. A path is that of its result.json or its folder.
    trial : int
        From 1, as in the result's tables.
    settings : mapping, optional
        Your other settings for that study. The damage applies after them, and they are returned
        with it.

    Raises
    ------
    InputError
        If the result has not kept this trial, or is of another network.
    """
    own, warnings = studies.trial_settings(study, instance, settings or {}, result, trial)
    for each in warnings:
        warn(each, stacklevel=2)
    return own


def dc_flows(instance: Instance) -> "DataFrame":
    """The DC power flow under the network's own outputs. Each reference takes up the balance.

    The table's `attrs["warnings"]` lists what was left out of the network.
    """
    flows = studies.dc_flows(file := StudyFile(instance)).to_pandas()
    flows.attrs["warnings"] = tuple(dict.fromkeys(file.warnings))
    return flows


def template(study: str, network: str | Path | None = None, folder: str | Path = ".") -> str:
    """The text of a commented study file for a network, to be saved in `folder`."""
    return write_template(study, None if network is None else str(network), Path(folder))


def cases() -> "DataFrame":
    """The bundled cases: name, study and description."""
    return describe_cases().to_pandas()


def methods(study: str | None = None) -> "DataFrame":
    """The methods of a study, or of each: whether they run, what they lack, and their defaults."""
    return studies.describe_methods(study).to_pandas()


def solvers() -> "DataFrame":
    """The installed solvers with what each can do, and how to install the other free ones."""
    return describe_solvers().to_pandas()


def formulate(
    study: str,
    instance: Instance,
    *,
    formulation: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> "Formulated":
    """A study's Pyomo model, to change, solve, measure or export."""
    if study == "model":
        raise InputError("your own model is a Pyomo model already; `decompose` solves it")
    return studies.formulate(study, StudyFile(instance, settings), formulation)


def decompose(
    model: Any,
    master_vars: Any = None,
    *,
    objectives: Any = None,
    check: Callable[[Any], Any] | None = None,
    name: str = "",
    unit: str = "",
) -> "Decomposed":
    """Makes a problem of your own Pyomo model, on which every algorithm runs.

    Parameters
    ----------
    model : pyomo.ConcreteModel
        Linear, with or without integer variables. It is left as it is, apart from the values.
    master_vars : list, optional
        The complicating variables: Pyomo variables, their members, slices, blocks, or patterns of
        names such as `"open*"`. By default, the integer variables.
    objectives : list of pyomo.Objective, optional
        Several give a Pareto front. They need not be active. By default, the active one.
    check : callable, optional
        Your own checker. It gets the model with an answer in it, and returns True or None, or else
        False or what is wrong, as text or a list.
    name, unit : str, optional
        What results call the model, and the unit of its objective.

    Raises
    ------
    InputError
        If the model is empty or not linear. It names the component.
    """
    from gridbound.decomposed import Decomposed

    return Decomposed(model, master_vars, objectives, check, name, unit)


def bench(
    spec: str | Path | Mapping[str, Any],
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    resume: bool = False,
) -> "Bench":
    """Runs a spec: a file, a bundled one such as `quick`, or its keys.

    With `out`, it writes the tables and the report there. With `resume` too, it runs only what that
    folder lacks, so a finished bench can be extended.
    """
    from gridbound.benchmark.environment import limit_warnings
    from gridbound.benchmark.result import FILES, run_bench
    from gridbound.benchmark.spec import read_spec

    read, options = read_spec(spec), Options(workers=workers, scheduler=scheduler)
    for early in limit_warnings(read):
        warn(early, stacklevel=2)
    if out is None:
        require_fresh(resume)
        return run_bench(read, options, None, None)
    with interruptible(passes_on=True) as interrupts, locked(out) as warnings:
        result = run_bench(read, options, OutputFolder(Path(out), force, resume, *FILES), None)
        interrupts.hold()
        result = replace(result, warnings=(*result.warnings, *warnings))
        return replace(result, warnings=(*result.warnings, *result.write(Path(out))))
