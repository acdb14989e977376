"""Keeps the old import path of every module and public name that has been moved or renamed."""

import sys
from collections.abc import Mapping, Sequence
from copy import copy
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# From the old path to the new one, both without "gridbound.". There are four kinds of entry:
#   "old": "new"              a module, or a package with its submodules, whose old path is now free
#   "old:Name": "new:Other"   a name; its old module may still exist, have moved, or be gone
#   "old:One Two": "new"      names that moved and are still called the same
#   "old:a b": "new:NAME[]"   names that are now entries of a registry
ALIASES: dict[str, str] = {
    "decomposition.model.relaxations:StabilisedBenders": "decomposition.bounding.stabilised",
    "heuristics.local_search:Kick": "decomposition.neighbourhood:Perturbation",
    "heuristics.local_search:M": "decomposition.neighbourhood",
    "instances.transfer.transfer_file:Outages": "instances.network.branch_lists",
    "studies.dispatch.editable:Editable": "studies.dispatch.master:DispatchModel",
    "studies.dispatch.study:CHECKED_BY": "studies.dispatch.answers",
    "studies.kept_milps": "decomposition.bounding.kept_milps",
    "studies.pickup.milp:FeederMilp": "studies.pickup.master.model:PickupMilp",
    "studies.pickup.provers:formulation_for": "studies.pickup.master.model",
    "studies.pickup.run:Run": "studies.pickup.comparison:PolicyRun",
    "studies.plan.bound.extensive:MAX_LINE_STATES require_small": "studies.plan.master.model",
    "studies.plan.bound.methods": "studies.plan.master.formulations",
    "studies.quake.forest:reviewed": "studies.quake.report.intact:verdict_on",
    "studies.quake.problem:search_alone": "studies.quake.subproblems.switcher",
    "studies.quake.relaxation:SwitchingRelaxation": "studies.quake.master",
    "studies.quake.report.forest": "studies.quake.report.intact",
    "studies.quake.retrofits:Choice": "studies.quake.subproblems.retrofits:Selection",
    "studies.runner": "studies.core.driver",
    "studies.runner:Runner": "studies.core.driver:Driver",
    "studies.solvers": "studies.catalogue",
    "studies.transfer.recheck:DeviceRow TransferRow UnitRow": "studies.transfer.stated_points",
    "studies.transfer.editable:Editable": "studies.transfer.master.model:SitingModel",
    "studies.plan.methods:hybrid pso ga": "studies.plan.methods:METHODS[]",
    "studies.restore.methods:hybrid niga nsga2": "studies.restore.methods:METHODS[]",
    "studies.pickup.methods:hybrid ga": "studies.pickup.methods:METHODS[]",
    "models.solver.highs": "models.solver.adapters.highs",
    "models.solver.through_pyomo": "models.solver.adapters.through_pyomo",
    "answers": "commands.answers",
    "arguments": "commands.arguments",
    "instances.ac_tables": "instances.network.ac_tables",
    "instances.blackout": "instances.pickup.blackout",
    "instances.bus_feeder": "instances.restore.bus_feeder",
    "instances.circuits": "instances.plan.circuits",
    "instances.classic": "instances.plan.classic",
    "instances.collector": "instances.files.study_file",
    "instances.costs": "instances.network.costs",
    "instances.dispatch_file": "instances.dispatch.dispatch_file",
    "instances.feeder": "instances.restore.feeder",
    "instances.foreign.assembly": "instances.formats.assembly",
    "instances.foreign.assembly:converting imported quietly": "instances.formats.tools",
    "instances.foreign.pandapower": "instances.formats.pandapower.conversion",
    "instances.foreign.pandapower_file": "instances.formats.pandapower.file",
    "instances.foreign.pandapower_problems": "instances.formats.pandapower.problems",
    "instances.foreign.pandapower_units": "instances.formats.pandapower.units",
    "instances.seismic.site_file:BranchChange": "instances.network.changes",
    "instances.foreign.pypsa": "instances.formats.pypsa.conversion",
    "instances.foreign.pypsa_file": "instances.formats.pypsa.file",
    "instances.foreign.pypsa_folder": "instances.formats.pypsa.folder",
    "instances.formats:as_network is_network_file read_network_file": "instances.formats.detection",
    "instances.formats:refuse_format split_snapshot": "instances.formats.detection",
    "instances.front_file": "instances.plan.front_file",
    "instances.horizon": "instances.plan.horizon",
    "instances.limits": "instances.files.limits",
    "instances.matpower": "instances.formats.matpower",
    "instances.network:Branches Buses Generators Network NetworkError": "instances.network.network",
    "instances.network:Origin Source": "instances.network.network",
    "instances.network_file": "instances.network.network_file",
    "instances.numerals": "instances.files.numerals",
    "instances.pickup_file": "instances.pickup.pickup_file",
    "instances.pickup_loads": "instances.pickup.loads",
    "instances.pickup_units": "instances.pickup.units",
    "instances.plan_entries": "instances.plan.entries",
    "instances.planning": "instances.plan.planning",
    "instances.planning_file": "instances.plan.planning_file",
    "instances.positions": "instances.network.positions",
    "instances.restoration_file": "instances.restore.restoration_file",
    "instances.schema": "instances.files.schema",
    "instances.section_file": "instances.restore.section_file",
    "instances.seismic": "instances.quake",
    "instances.seismic.layouts:Layout": "instances.quake.layouts:SubstationLayout",
    "instances.sheets": "instances.files.sheets",
    "instances.sources": "instances.files.sources",
    "instances.study_file": "instances.files.study_file",
    "instances.synthetic_blackout": "instances.pickup.synthetic_blackout",
    "instances.synthetic_feeder": "instances.restore.synthetic_feeder",
    "instances.tables": "instances.files.tables",
    "instances.text": "instances.files.text",
    "instances.tolerances": "instances.network.tolerances",
    "instances.transfer_file": "instances.transfer.transfer_file",
    "instances.transfer_pairs": "instances.transfer.pairs",
    "instances.wind": "instances.plan.wind",
    "instances.workbook": "instances.files.workbook",
    "models.basis_reuse": "models.dc.basis_reuse",
    "models.big_m": "models.dc.big_m",
    "models.conflicts": "models.dc.dispatch.conflicts",
    "models.dc_grid": "models.dc.grid",
    "models.dc_siting": "models.dc.siting",
    "models.formulations": "models.dc.formulations",
    "models.loose_state": "models.dc.benders_subproblem",
    "models.loose_state:LooseState": "models.dc.benders_subproblem:BendersSubproblem",
    "models.loose_state:Prices": "models.dc.benders_subproblem:Duals",
    "models.losses": "models.dc.dispatch.losses",
    "models.offers": "models.dc.dispatch.offers",
    "models.operating_cost": "models.dc.dispatch.operating_cost",
    "models.opf": "models.dc.dispatch.opf",
    "models.opf_check": "models.dc.dispatch.check",
    "models.outage_factors": "models.dc.outage_factors",
    "models.pricing": "models.dc.dispatch.pricing",
    "models.radial": "models.feeder.radial",
    "models.radiality": "models.feeder.radiality",
    "models.semidefinite": "models.ac.semidefinite",
    "models.shedding": "models.dc.shedding",
    "models.sources": "models.dc.shedding",
    "models.switched_grid": "models.dc.switched",
    "models.switched_state": "models.dc.switched",
    "models.wheeling": "models.ac.wheeling",
    "progress": "commands.progress",
    "research": "commands.research",
    "saved": "run",
    "sitting": "run",
    "sitting:Sitting": "run:Run",
    "summary": "reports.summary",
    "decomposition.changes": "decomposition.bounding.changes",
    "decomposition.checkpoint": "decomposition.storage.checkpoint",
    "decomposition.cluster": "decomposition.execution.cluster",
    "decomposition.cut_loop": "decomposition.bounding.cut_loop",
    "decomposition.executors": "decomposition.execution.executors",
    "decomposition.hybrid": "decomposition.bounding.hybrid",
    "decomposition.isolated": "decomposition.execution.isolated",
    "decomposition.jobs": "decomposition.execution.jobs",
    "decomposition.journal": "decomposition.storage.journal",
    "decomposition.kept_milps": "decomposition.bounding.kept_milps",
    "decomposition.master_model": "decomposition.bounding.master_model",
    "decomposition.model_relaxation": "decomposition.bounding.model_relaxation",
    "decomposition.monte_carlo": "decomposition.sampling.monte_carlo",
    "decomposition.neighbourhood:Kick": "decomposition.neighbourhood:Perturbation",
    "decomposition.plain": "decomposition.storage.serialisation",
    "decomposition.plain:NotPlainError": "decomposition.storage.serialisation:NotSerialisableError",
    "decomposition.processes": "decomposition.execution.processes",
    "decomposition.proofs": "decomposition.bounding.proofs",
    "decomposition.sampling:Streams": "decomposition.sampling.draws",
    "decomposition.side_constraints": "decomposition.bounding.side_constraints",
    "decomposition.signals": "decomposition.execution.signals",
    "decomposition.states": "decomposition.sampling.states",
    "decomposition.statistics": "decomposition.sampling.statistics",
    "decomposition.streams": "decomposition.execution.streams",
    "decomposition.turns": "decomposition.bounding.turns",
    "decomposition.worker": "decomposition.execution.worker",
    "decomposition:Kick": "decomposition:Perturbation",
    "heuristics.control_ga": "heuristics.published.control_ga",
    "heuristics.immigrant_ga": "heuristics.published.immigrant_ga",
    "heuristics.roulette_ga": "heuristics.published.roulette_ga",
    "benchmark.figures": "benchmark.report.figures",
    "benchmark.report:brief_tables failures_of findings_of": "benchmark.report.tables",
    "benchmark.report:report_of": "benchmark.report.content",
    "benchmark.spec:Many Method Seconds Text": "benchmark.keys",
    "studies.cells": "benchmark.isolation",
    "studies.cells:Cell": "benchmark.isolation:BenchRun",
    "studies.cells:cell_jobs": "benchmark.isolation:bench_jobs",
    "studies.claim": "studies.checking.claim",
    "studies.dispatch.editable": "studies.dispatch.master",
    "studies.dispatch.explanation": "studies.dispatch.report.conflicts",
    "studies.dispatch.tables": "studies.dispatch.report.snapshot",
    "studies.driver": "studies.core.driver",
    "studies.edited": "studies.experiments.edited",
    "studies.formulated": "studies.experiments.formulated",
    "studies.identity": "studies.core.identity",
    "studies.methods": "studies.core.methods",
    "studies.options": "studies.core.options",
    "studies.pickup.blocks": "studies.pickup.subproblems.blocks",
    "studies.pickup.knapsack": "models.pickup.knapsack",
    "studies.pickup.levels": "studies.pickup.master.levels",
    "studies.pickup.little": "studies.pickup.master.little",
    "studies.pickup.model": "studies.pickup.master.model",
    "studies.pickup.moves": "studies.pickup.neighbourhood",
    "studies.pickup.path_tree": "studies.pickup.master.prefixes",
    "studies.pickup.paths": "models.pickup.paths",
    "studies.pickup.policy": "studies.pickup.subproblems.policy",
    "studies.pickup.prefixes": "studies.pickup.master.prefixes",
    "studies.pickup.pricing": "studies.pickup.master.pricing",
    "studies.pickup.review": "studies.pickup.report",
    "studies.pickup.share_tree": "studies.pickup.master.prefixes",
    "studies.pickup.trees": "studies.pickup.master.trees",
    "studies.plan.bottlenecks": "models.dc.bottlenecks",
    "studies.plan.bound": "studies.plan.master",
    "studies.plan.bound.milp": "studies.plan.master.relaxation",
    "studies.plan.checker:checked_prices": "studies.plan.checking.tasks:checked_prices",
    "studies.plan.checker:estimate_seconds": "studies.plan.checking.timing:estimate_seconds",
    "studies.plan.encoding:Layout": "studies.plan.encoding:Topologies",
    "studies.plan.enumeration:State": "studies.plan.enumeration:OperatingState",
    "studies.plan.moves": "studies.plan.neighbourhood",
    "studies.plan.outages": "studies.plan.subproblems.outages",
    "studies.plan.outages:Outage": "studies.plan.subproblems.outages:OutageProfile",
    "studies.plan.pareto.tables": "studies.plan.pareto.review",
    "studies.plan.prices": "studies.plan.subproblems.prices",
    "studies.plan.reinforcement": "studies.plan.subproblems.reinforcement",
    "studies.plan.reliability": "studies.plan.subproblems.reliability",
    "studies.plan.screening": "models.dc.screening",
    "studies.plan.tables": "studies.plan.report",
    "studies.plan.wind_profile": "models.dc.wind_profile",
    "studies.plugins": "decomposition.execution.plugins",
    "studies.quake.annealing": "studies.quake.neighbourhood",
    "studies.quake.exchange": "studies.quake.methods",
    "studies.quake.exposure": "studies.quake.subproblems.exposure",
    "studies.quake.forest": "studies.quake.report.intact",
    "studies.quake.model": "studies.quake.master",
    "studies.quake.negotiation": "studies.quake.neighbourhood",
    "studies.quake.outcomes": "studies.quake.subproblems.outcomes",
    "studies.quake.ranking": "studies.quake.subproblems.ranking",
    "studies.quake.report:Report Variant": "studies.quake.report.risk",
    "studies.quake.retrofits": "studies.quake.subproblems.retrofits",
    "studies.quake.screen": "models.supply.screen",
    "studies.quake.switcher": "studies.quake.subproblems.switcher",
    "studies.quake.trials": "studies.quake.subproblems.trials",
    "studies.quake.walks": "studies.quake.neighbourhood",
    "studies.rechecking": "studies.checking.rechecking",
    "studies.restore.claims": "studies.restore.report.explanation",
    "studies.restore.darkness": "studies.restore.report.explanation",
    "studies.restore.goal": "studies.restore.subproblems.goal",
    "studies.restore.growth": "studies.restore.neighbourhood",
    "studies.restore.kicks": "studies.restore.neighbourhood",
    "studies.restore.kicks:Kicks": "studies.restore.neighbourhood:Perturbations",
    "studies.restore.model": "studies.restore.master.model",
    "studies.restore.moves": "studies.restore.neighbourhood",
    "studies.restore.outage": "studies.restore.subproblems.outage",
    "studies.restore.outage:Outage": "studies.restore.subproblems.outage:IsolatedFeeder",
    "studies.restore.placeholders": "studies.restore.subproblems.placeholders",
    "studies.restore.problem:State": "studies.restore.problem:SolvedSwitching",
    "studies.restore.relaxation": "studies.restore.master.relaxation",
    "studies.restore.review": "studies.restore.report.review",
    "studies.restore.sequence": "studies.restore.report.sequence",
    "studies.restore.survey": "studies.restore.subproblems.survey",
    "studies.restore.tables": "studies.restore.report.tables",
    "studies.result": "studies.core.result",
    "studies.stated": "studies.checking.stated",
    "studies.study_model": "studies.experiments.study_model",
    "studies.switched": "studies.networks",
    "studies.transfer.binding": "studies.transfer.report.binding",
    "studies.transfer.bounds": "studies.transfer.master.bounds",
    "studies.transfer.case_rows": "studies.transfer.report.review",
    "studies.transfer.constraints": "studies.transfer.master.constraints",
    "studies.transfer.controls": "studies.transfer.subproblems.controls",
    "studies.transfer.dc_starts": "studies.transfer.master.dc_starts",
    "studies.transfer.editable": "studies.transfer.master.model",
    "studies.transfer.effort": "studies.transfer.outages.jobs",
    "studies.transfer.jobs": "studies.transfer.outages.jobs",
    "studies.transfer.jobs:Team": "studies.transfer.outages.jobs:WorkerPool",
    "studies.transfer.layouts": "studies.transfer.neighbourhood",
    "studies.transfer.linearised": "studies.transfer.subproblems.linearised",
    "studies.transfer.operations": "studies.transfer.report.rows",
    "studies.transfer.prices": "studies.transfer.subproblems.prices",
    "studies.transfer.review": "studies.transfer.report.review",
    "studies.transfer.rows": "studies.transfer.report.rows",
    "studies.transfer.run": "studies.transfer.outages.run",
    "studies.transfer.scheme": "studies.transfer.subproblems.scheme",
    "studies.transfer.scheme:Layout": "studies.transfer.subproblems.scheme:Siting",
    "studies.transfer.secure": "studies.transfer.outages.secure",
    "studies.transfer.slp": "studies.transfer.subproblems.slp",
    "studies.transfer.system": "studies.transfer.subproblems.system",
    "studies.transfer.tuning": "studies.transfer.subproblems.tuning",
}

_MOVED: dict[str, str] = {}
"""The new path of each module that has moved."""
_OLD_NAMES: dict[str, dict[str, tuple[str, str]]] = {}
"""For a module, the module and name that each of its old names stands for. "" is the module."""
_REPLACED: dict[tuple[ModuleType, str], list[Any]] = {}
"""The values that assignments to an old name have replaced."""


def install(package: str, aliases: Mapping[str, str] = ALIASES) -> None:
    """Makes the old paths within `package` importable. It imports none of them."""

    def split(path: str) -> tuple[str, str]:
        module, _, names = path.partition(":")
        return f"{package}.{module}".rstrip("."), names

    entries = [(*split(old), *split(new)) for old, new in aliases.items()]
    _MOVED.update({old: new for old, names, new, _ in entries if not names})
    for old, names, new, new_name in entries:
        for name in names.split():
            _OLD_NAMES.setdefault(_current(old), {})[name] = new, new_name or name
        while old != package:  # for `from parent import child`, and in case the parent is gone
            parent, _, child = old.rpartition(".")
            siblings = _OLD_NAMES.setdefault(_current(parent), {})
            if old in _MOVED:
                siblings[child] = _MOVED[old], ""
            old = parent
    for name in _OLD_NAMES.keys() & sys.modules.keys():
        sys.modules[name].__class__ = _ModuleWithOldNames
    if _FINDER not in sys.meta_path:
        # First, or Python would load a second copy of each submodule of a moved package.
        sys.meta_path.insert(0, _FINDER)


def _current(module: str) -> str:
    """The path that a module has today."""
    if module in _MOVED:
        return _current(_MOVED[module])
    parent, _, child = module.rpartition(".")
    new_parent = parent and _current(parent)
    return module if new_parent == parent else _current(f"{new_parent}.{child}")


class _ModuleWithOldNames(ModuleType):
    """Reads and sets an old name at its new place, so that patching it has an effect."""

    def __getattr__(self, name: str) -> Any:
        if name not in _OLD_NAMES.get(self.__name__, ()):
            return super().__getattribute__(name)  # raises the usual error
        module, new_name = _OLD_NAMES[self.__name__][name]
        if new_name.endswith("[]"):
            return getattr(import_module(module), new_name.removesuffix("[]"))[name]
        return getattr(import_module(module), new_name) if new_name else import_module(module)

    def __setattr__(self, name: str, value: Any) -> None:
        module, new_name = _OLD_NAMES.get(self.__name__, {}).get(name, ("", ""))
        if new_name.isidentifier() and name not in vars(self):
            home = import_module(module)
            _REPLACED.setdefault((self, name), []).append(getattr(home, new_name))
            setattr(home, new_name, value)
        else:
            super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        """Undoes the last assignment to an old name: that is how pytest and mock end a patch."""
        if replaced := _REPLACED.get((self, name)):
            module, new_name = _OLD_NAMES[self.__name__][name]
            setattr(import_module(module), new_name, replaced.pop())
        else:
            super().__delattr__(name)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles by path, as cloudpickle does for a plain module."""
        return import_module, (self.__name__,)


class _Finder:
    """Finds a moved module under its old path, and gives a module its old names."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        new = _current(name)
        if new != name:
            parent, _, child = name.rpartition(".")
            is_listed = new in _OLD_NAMES or new != f"{_current(parent)}.{child}"
            exists = is_listed or PathFinder.find_spec(new, path)
            return ModuleSpec(name, _AliasLoader()) if exists else None  # type: ignore[arg-type]
        if name not in _OLD_NAMES:
            return None
        specs = (each.find_spec(name, path, target) for each in sys.meta_path if each is not self)
        spec = next(filter(None, specs), None)
        if spec is None or spec.loader is None:  # it is gone, though its folder may be left
            return ModuleSpec(name, _GoneLoader(), is_package=True)  # type: ignore[arg-type]
        spec.loader = copy(spec.loader)
        spec.loader.create_module = _GoneLoader.create_module  # type: ignore[method-assign]
        return spec


class _AliasLoader:
    """Puts the moved module itself under its old path."""

    def create_module(self, spec: ModuleSpec) -> None:
        import_module(_current(spec.name))  # now, before other threads can see a placeholder

    def exec_module(self, placeholder: ModuleType) -> None:
        sys.modules[placeholder.__name__] = sys.modules[_current(placeholder.__name__)]


class _GoneLoader:
    """Makes a module that holds nothing but old names."""

    @staticmethod
    def create_module(spec: ModuleSpec) -> ModuleType:
        return _ModuleWithOldNames(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        pass


_FINDER = _Finder()
