"""What each of Pyomo's solver interfaces needs in order to keep a limit and to report a bound."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from math import floor, log10
from typing import Any

from ..milp import MilpSettings, Options

_NUMBER = r"[-+]?\d[\d.]*(?:e[-+]?\d+)?"
_CBC_ROUNDING = 5e-4


def _from_results(log: str, results: Any) -> float | None:
    bound = results.problem.lower_bound
    return float(bound) if isinstance(bound, int | float) else None


@dataclass(frozen=True)
class Interface:
    """The ways of one family of Pyomo's interfaces.

    Attributes
    ----------
    settings : MilpSettings
        The options for its limits. With no `seconds`, it can take no time limit as an option.
    has_time_keyword : bool
        Whether it heeds Pyomo's keyword `timelimit`, which then replaces that option.
    whole_seconds : bool
        Whether the time limit must be a whole number.
    spellings : mapping
        From a pattern for an option's name to the name in `settings`.
    for_every_solve : mapping
        Options for LPs and MILPs alike.
    bound : callable
        Reads the bound of a minimisation from the log and Pyomo's results.
    gap_reached : str or None
        What the log says when a solve stops at its gap, if Pyomo does not call that optimal.
    """

    settings: MilpSettings = field(default_factory=MilpSettings)
    has_time_keyword: bool = False
    whole_seconds: bool = False
    spellings: Options = field(default_factory=dict)
    for_every_solve: Options = field(default_factory=dict)
    bound: Callable[[str, Any], float | None] = _from_results
    gap_reached: str | None = None
    has_duals: bool = True
    takes_quadratic: bool = True
    needs_secants: bool = False
    where_options_are: str = "see its manual"

    def spelling_of(self, key: str) -> str:
        matches = (n for p, n in self.spellings.items() if re.fullmatch(p, key, re.IGNORECASE))
        return next(matches, key)


def _rounded_down(text: str, digits: int) -> float:
    """A printed bound, less what rounding to so many significant digits may have added."""
    value = float(text)
    return value - 0.5 * 10.0 ** (floor(log10(abs(value))) + 1 - digits) if value else value


def _cbc_bound(log: str, results: Any) -> float | None:
    """Pyomo would take a bound of CBC's sub-MIPs, or the objective where the gap stopped it."""
    if not (last := re.search(rf"^Lower bound:\s+({_NUMBER})", log, re.MULTILINE)):
        return _from_results(log, results) if "Result - Optimal solution found" in log else None
    # That last figure has three decimals. An earlier one has more, but may be a sub-MIP's.
    closer = [_rounded_down(each, 8) for each in re.findall(rf"\(best possible ({_NUMBER})", log)]
    if objective := re.search(rf"^Objective value:\s+({_NUMBER})", log, re.MULTILINE):
        gaps = re.findall(rf"Exiting as integer gap of ({_NUMBER})", log)
        closer += [float(objective[1]) - 1.000001 * float(each) for each in gaps]
    agreeing = (each for each in closer[-1:] if abs(each - float(last[1])) <= _CBC_ROUNDING)
    return next(agreeing, float(last[1]) - _CBC_ROUNDING)


def _glpk_bound(log: str, results: Any) -> float | None:
    if "INTEGER OPTIMAL SOLUTION FOUND" in log:
        return _from_results(log, results)
    printed = re.findall(rf"^\+\s*\d+:.* >=\s+({_NUMBER})", log, re.MULTILINE)
    return _rounded_down(printed[-1], 10) if printed else None


_INTERFACES = {
    "cbc": Interface(
        MilpSettings(
            "seconds",
            "maxNodes",
            "ratioGap",
            ("allowableGap", "cutoff", "increment"),
            ("maxSolutions",),
            cutoffs=("cutoff", "increment"),
            # Its search of small subtrees heeds neither the time nor the node limit.
            usual={"depthMiniBab": -999},
        ),
        has_time_keyword=True,
        spellings={
            "sec(o(n(ds?)?)?)?": "seconds",
            "maxN(o(d(es?)?)?)?": "maxNodes",
            "ratio(G(ap?)?)?": "ratioGap",
            "allow(able(Gap)?)?": "allowableGap",
            "cuto(ff?)?": "cutoff",
            "inc(r(e(m(e(nt?)?)?)?)?)?": "increment",
            "maxSo(l(utions)?)?": "maxSolutions",
        },
        bound=_cbc_bound,
        takes_quadratic=False,
        where_options_are="`cbc ?` lists them",
    ),
    "glpk": Interface(
        MilpSettings("tmlim", None, "mipgap"),
        has_time_keyword=True,
        whole_seconds=True,
        for_every_solve={"nopresol": ""},  # its presolver reports an infeasible LP as "other"
        bound=_glpk_bound,
        gap_reached="RELATIVE MIP GAP TOLERANCE REACHED",
        takes_quadratic=False,
        where_options_are="`glpsol --help` lists them, and one with no value is given as KEY=",
    ),
    "xpress": Interface(
        MilpSettings(
            "timelimit",
            "maxnode",
            "miprelstop",
            ("mipabsstop", "mipabscutoff"),
            ("maxmipsol",),
            cutoffs=("mipabscutoff", "mipaddcutoff", "miprelcutoff"),
            # By default it discards nodes within 1e-4 of the incumbent, and calls the gap closed.
            usual={"miprelcutoff": 0.0, "mipaddcutoff": 0.0},
        ),
        spellings={
            "timelimit|maxtime": "timelimit",
            "mipgap|miprelstop": "miprelstop",
            **{name: name for name in ("maxnode", "mipabsstop", "maxmipsol", "threads")},
            **{f"mip{kind}cutoff": f"mip{kind}cutoff" for kind in ("abs", "add", "rel")},
        },
        for_every_solve={"threads": 1},
        needs_secants=True,  # Pyomo gives a QP to its nonlinear solver, whose prices are rough
    ),
    "gurobi": Interface(
        MilpSettings(
            "TimeLimit", "NodeLimit", "MIPGap", ("MIPGapAbs", "Cutoff"), cutoffs=("Cutoff",)
        ),
        spellings={
            name: name for name in ("TimeLimit", "NodeLimit", "MIPGap", "Cutoff", "Threads")
        },
        for_every_solve={"Threads": 1},
    ),
    "cplex": Interface(
        MilpSettings("timelimit", "mip_limits_nodes", "mip_tolerances_mipgap"),
        spellings={"mipgap": "mip_tolerances_mipgap"},
        for_every_solve={"threads": 1},
    ),
    "highs": Interface(
        MilpSettings("time_limit", "mip_max_nodes", "mip_rel_gap", ("mip_abs_gap",)),
        has_time_keyword=True,
    ),
    "scip": Interface(
        MilpSettings("limits/time", "limits/nodes", "limits/gap", ("limits/absgap",)),
        has_duals=False,
        where_options_are="SCIP's are paths, such as limits/gap",
    ),
    "mosek": Interface(
        MilpSettings(
            "dparam.optimizer_max_time", "iparam.mio_max_num_branches", "dparam.mio_tol_rel_gap"
        ),
        for_every_solve={"iparam.num_threads": 1},
    ),
}


def interface_of(name: str, engine: Any) -> Interface:
    """The ways of the interface that Pyomo knows by this name, such as `xpress_persistent`."""
    family = name.removeprefix("appsi_").partition("_")[0]
    if family in _INTERFACES:
        return _INTERFACES[family]
    # Pyomo's newer interfaces all have a time limit among their settings.
    return Interface(has_time_keyword="time_limit" in getattr(engine, "config", ()))
