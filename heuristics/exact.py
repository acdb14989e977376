"""The exact methods, and the hybrid of any of them with any heuristic."""

from dataclasses import dataclass, field, replace
from math import inf
from typing import Any, Literal

from ..decomposition.algorithm import Algorithm, Context
from ..decomposition.bounding import hybrid
from ..decomposition.bounding.cut_loop import CutLoop
from ..decomposition.bounding.turns import SharedWork, Turns
from ..decomposition.contract import MASTER_MODEL, SEARCH_TREE, C, Problem, ProvingMaster
from ..decomposition.parameters import Count
from ..instances.errors import InputError
from .branching import RULES, Rule, RuleName
from .metaheuristics import LocalSearch

_EVALUATIONS_A_TURN = 40


class Exact(Algorithm):
    """The base of an algorithm that proves a bound. Its `start` returns a `ProvingMaster`."""

    is_exact = True
    is_endless = False

    def start(self, problem: Problem[C], context: Context) -> ProvingMaster[C]:
        raise InputError(f"the algorithm {type(self).__name__} does not define start")


@dataclass(frozen=True)
class Benders(Exact):
    """Benders decomposition: the master model gains the cuts that its solutions earn.

    Parameters
    ----------
    nodes : int or None, default 300
        The node limit of the first round. It grows as the cuts run out. None is no limit.
    """

    nodes: Count | None = 300

    needs = (MASTER_MODEL,)

    def start(self, problem: Problem[C], context: Context) -> ProvingMaster[C]:
        return CutLoop(problem.relaxation(context), context.budget.deadline, self.nodes)


@dataclass(frozen=True)
class MILP(Exact):
    """The plain MILP: the complete master model on the solver, with no node limit.

    Where even that is a relaxation, a solution that fails is cut off and it is solved again.
    """

    needs = (MASTER_MODEL,)

    def start(self, problem: Problem[C], context: Context) -> ProvingMaster[C]:
        return CutLoop(problem.relaxation(context, is_complete=True), context.budget.deadline, None)


@dataclass(frozen=True)
class BranchAndBound(Exact):
    """Our own branch-and-bound, with a valid bound at any time.

    It searches the problem's own tree if there is one, and otherwise the LP of its master model,
    which gains cuts inside the tree.

    Parameters
    ----------
    node_selection : {"depth-first", "best-first"}, optional
        By default, what suits the problem's bound.
    max_nodes : int, optional
        The node limit. An evaluation limit is a node limit too.
    branching : {"reliability", "pseudocost", "strong", "most-fractional"} or callable, optional
        The branching rule on the LP, `reliability` by default. A function gets the node's
        `Fractional` variables, and gives the position of one. To name a rule selects the LP's tree.
    """

    node_selection: Literal["depth-first", "best-first"] | None = None
    max_nodes: Count | None = None
    branching: RuleName | Rule | None = None

    @property
    def needs(self) -> tuple[str, ...]:
        return (MASTER_MODEL if self.branching else SEARCH_TREE,)

    def start(self, problem: Problem[C], context: Context) -> ProvingMaster[C]:
        if self.branching or type(problem).search_tree is Problem.search_tree:
            from .branch_and_cut import BranchAndCut  # which imports Pyomo

            chosen = self.branching or "reliability"
            rule = RULES[chosen] if isinstance(chosen, str) else chosen
            tree: ProvingMaster[C] = BranchAndCut(problem, context, rule, self.node_selection)
        else:
            tree = problem.search_tree(context, self.node_selection)
        tree.allowance = min(self.max_nodes or inf, context.budget.evaluations or inf)
        return tree


@dataclass(frozen=True)
class Hybrid(Exact):
    """A heuristic and an exact method side by side. Each takes up what the other finds.

    Under an evaluation limit, or with no limit, the answer does not depend on the machine's speed.
    With one worker, the two take turns on one core.

    Parameters
    ----------
    heuristic : Algorithm, default LocalSearch()
    exact : Algorithm, default Benders()
        Either may be the name of a general algorithm.
    """

    heuristic: Algorithm = field(default_factory=LocalSearch)
    exact: Algorithm = field(default_factory=Benders)

    def __post_init__(self) -> None:
        for key in ("heuristic", "exact"):
            if isinstance(name := getattr(self, key), str):
                from .registry import ALGORITHMS  # which imports this module

                object.__setattr__(self, key, ALGORITHMS[name])
        super().__post_init__()
        if self.heuristic.is_exact or not self.exact.is_exact:
            raise InputError(
                "a hybrid takes a heuristic and then an exact method, not "
                f"{self.heuristic.name} and {self.exact.name}"
            )

    @property
    def needs(self) -> tuple[str, ...]:
        return *self.heuristic.needs, *self.exact.needs

    def start(self, problem: Problem[C], context: Context) -> ProvingMaster[C]:
        # A heuristic that never ends keeps most of the cores.
        threads = max(context.threads // 2, 1) if self.heuristic.is_endless else context.threads
        bounding: Any = self.exact.start(
            problem, replace(context, threads=threads, has_heuristic=True)
        )
        searcher = self.heuristic.start(problem, context)
        if isinstance(bounding, CutLoop):
            budget, lead_until = context.budget, None
            if context.threads == 1:
                bounding.share_core()
                lead_until = None if budget.is_deterministic else budget.less_share(0.5).deadline
            return hybrid.Hybrid(searcher, bounding, budget.is_deterministic, lead_until)
        if bounding.shares_work:
            return SharedWork(
                searcher, bounding, context.budget.is_deterministic, problem.descent_length
            )
        return Turns(searcher, bounding, _EVALUATIONS_A_TURN)
