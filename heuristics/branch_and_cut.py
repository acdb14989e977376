"""Branch-and-cut: one tree on a master model's LP, which gains cuts as it is searched."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import inf
from numbers import Integral
from typing import Any, Generic

import numpy as np
from pyomo.common.modeling import unique_component_name
from pyomo.core import Constraint

from ..decomposition.algorithm import Context
from ..decomposition.bounding.in_out import InOut
from ..decomposition.bounding.master_lp import LpSolution, MasterLp
from ..decomposition.bounding.model_relaxation import with_constraints
from ..decomposition.contract import PROVEN_GAP, C, Evaluation, Problem, Proposal, ProvingMaster
from ..instances.errors import InputError
from ..models.errors import OutOfTimeError
from ..models.solver.compiler import Floats, Ints, only_objective
from .branch_and_bound import Bounded, BranchAndBound, Node, TreeSettings
from .branching import Fractional, Pseudocosts, Rule

_INTEGRALITY = 1e-6
_NODES_A_TURN, _MOST_OPEN, _PLUNGE_SHARE = 50, 300_000, 0.25
# Of the fractional nodes. A cut takes as long as many nodes, and serves their neighbours too.
_NODES_A_CUT, _NODES_A_ROUNDING = 5, 40
# What still ties with the optimum of an earlier objective, as a share of it.
_TIE = 1e-7


@dataclass(frozen=True, slots=True)
class _Box:
    """The bounds of the integer variables at a node, where they are tighter than the root's."""

    variables: Ints
    lower: Floats
    upper: Floats
    depth: int = 0
    move: tuple[int, bool, float, float] | None = None
    """Until its pseudocost is recorded: the variable, if up, how far, and the parent's LP bound."""


class LpTree(BranchAndBound[_Box, C]):
    """The tree for one objective of a problem, the one at `level`.

    An integer solution of a node's LP is evaluated, its cuts are added, and the node is solved
    again. Where the master model allows, the root is first cut at fractional points, and so are
    some of the other nodes.
    """

    def __init__(
        self, lp: Callable[[], MasterLp[C]], rule: Rule, settings: TreeSettings, level: int = 0
    ) -> None:
        root = Node(-inf, _Box(np.empty(0, dtype=int), np.empty(0), np.empty(0)))
        super().__init__(root, self._children, self._solve_node, settings)
        self._make_lp, self._rule, self._pseudocosts = lp, rule, Pseudocosts()
        self._level, self._fractional = level, 0
        self._evaluated: dict[C, float] = {}
        """The objective of each integer solution, or infinity if it cannot be the optimum."""
        self._solved: tuple[Floats, Floats, LpSolution] | None = None

    @cached_property
    def _lp(self) -> MasterLp[C]:
        return self._make_lp()

    @cached_property
    def _root_cuts(self) -> InOut[C]:
        return InOut(self._lp)

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        if evaluations and self._pending and (candidate := self._pending.candidate) is not None:
            (evaluation,), self.allowance = evaluations, self.allowance - 1
            self._evaluated[candidate] = self._objective_of(evaluation)
            with self.giving_up_on_failure():
                self._lp.add_cuts(evaluation.cuts)
        super().tell(evaluations)

    def _objective_of(self, evaluation: Evaluation) -> float:
        return evaluation.objectives[self._level] if evaluation.is_feasible else inf

    def _solve_node(self, node: Node[_Box], cutoff: float) -> Bounded[_Box, C]:
        with suppress(OutOfTimeError):
            return self._bounded(node, cutoff)
        return Bounded(node, then="bound again")

    def _bounded(self, node: Node[_Box], cutoff: float) -> Bounded[_Box, C]:
        lp, box = self._lp, node.state
        lower, upper = lp.lower.copy(), lp.upper.copy()
        lower[box.variables], upper[box.variables] = box.lower, box.upper
        if (solution := lp.solve(lower, upper)) is None:
            return Bounded(Node(inf, box), then="close")
        if box.move:
            variable, is_up, distance, before = box.move
            self._pseudocosts.record(variable, is_up, (solution.bound - before) / distance)
        node = Node(max(node.bound, lp.rounded_up(solution.bound)), replace(box, move=None))
        if node.bound >= cutoff:
            return Bounded(node, then="close")
        self._solved = lower, upper, solution
        if not box.depth and (point := self._root_cuts.next_point(solution, cutoff)) is not None:
            return Bounded(node, None if point in self._evaluated else point, "bound again")
        values = solution.values.copy()
        values[lp.columns] = np.round(values[lp.columns])
        if (np.abs(values - solution.values) > _INTEGRALITY).any():
            point = self._before_branching(box, solution, values)
            return Bounded(node) if point is None else Bounded(node, point, "bound again")
        if (candidate := lp.master.decode(lp.reader(values))) not in self._evaluated:
            return Bounded(node, candidate, "bound again")
        # No cut removes this solution, though it proves nothing. Only branching can.
        if (lower < upper).any():
            return Bounded(node)
        if lp.master.is_decided_by_integers:
            node = Node(max(node.bound, self._evaluated[candidate]), box)
        return Bounded(node, then="close")

    def _before_branching(self, box: _Box, solution: LpSolution, rounded: Floats) -> C | None:
        """Now and then: the nearest candidate, or the fractional point itself for its cuts."""
        lp, self._fractional = self._lp, self._fractional + 1
        if not lp.master.cuts_at_nodes:
            return None
        found = None
        if self._fractional % _NODES_A_ROUNDING == 1:
            found = lp.master.decode(lp.reader(rounded))
        elif box.depth and not self._fractional % _NODES_A_CUT:
            found = lp.master.decode_fractional(lp.reader(solution.values))
        return None if found in self._evaluated else found

    def _children(self, node: Node[_Box], cutoff: float) -> Iterator[Node[_Box]]:
        assert self._solved is not None
        lp, (lower, upper, solution) = self._lp, self._solved
        values = np.clip(solution.values[lp.columns], lower, upper)
        distance = np.abs(values - np.round(values))
        is_fractional = distance > _INTEGRALITY
        if is_fractional.any():
            at = self._choose(node, np.flatnonzero(is_fractional), values)
        else:
            at = int(np.where(lower < upper, distance, -1).argmax())
        below = min(np.floor(values[at]), upper[at] - 1)
        lower, upper = _fixed_by_reduced_costs(lower, upper, values, solution, cutoff)
        moves = {False: values[at] - below, True: below + 1 - values[at]}
        for is_up in sorted(moves, key=moves.__getitem__):
            low, high = _branched(lower, upper, at, below, is_up)
            (changed,) = np.nonzero((low != lp.lower) | (high != lp.upper))
            move = (at, is_up, moves[is_up], solution.bound) if is_fractional[at] else None
            if low[at] <= high[at]:
                box = _Box(changed, low[changed], high[changed], node.state.depth + 1, move)
                yield Node(node.bound, box)

    def _choose(self, node: Node[_Box], fractional: Ints, values: Floats) -> int:
        variables = [self._lp.integers[at] for at in fractional.tolist()]
        estimates = self._pseudocosts.estimates(fractional, values[fractional])
        probe = partial(self._probe, fractional, values)
        choice = self._rule(
            Fractional(variables, values[fractional], node.state.depth, *estimates, probe)
        )
        if not isinstance(choice, Integral) or not 0 <= choice < len(fractional):
            raise InputError(
                f"the branching rule gave {choice!r:.40}; it must give a position among the "
                f"{len(fractional)} fractional variables"
            )
        return int(fractional[choice])

    def _probe(self, fractional: Ints, values: Floats, position: int) -> Floats:
        assert self._solved is not None
        (lower, upper, parent), at, rises = self._solved, int(fractional[position]), np.zeros(2)
        for is_up, distance in ((False, values[at] % 1), (True, -values[at] % 1)):
            with suppress(OutOfTimeError):
                child = self._lp.solve(*_branched(lower, upper, at, values[at] // 1, is_up))
                rises[int(is_up)] = inf if child is None else child.bound - parent.bound
                if child is not None:
                    self._pseudocosts.record(at, is_up, rises[int(is_up)] / distance)
        return rises


def _branched(
    lower: Floats, upper: Floats, at: int, below: float, is_up: bool
) -> tuple[Floats, Floats]:
    lower, upper = lower.copy(), upper.copy()
    if is_up:
        lower[at] = max(lower[at], below + 1)
    else:
        upper[at] = min(upper[at], below)
    return lower, upper


def _fixed_by_reduced_costs(
    lower: Floats, upper: Floats, values: Floats, solution: LpSolution, cutoff: float
) -> tuple[Floats, Floats]:
    """Tighter bounds: to move a variable further from its bound would pass the cutoff."""
    if cutoff == inf:
        return lower, upper
    costs = solution.reduced_costs
    with np.errstate(divide="ignore"):
        steps = np.floor(1.001 * (cutoff - solution.bound) / np.abs(costs))
    rises, falls = (costs > 0) & (values == lower), (costs < 0) & (values == upper)
    return (
        np.where(falls, np.maximum(lower, values - steps), lower),
        np.where(rises, np.minimum(upper, values + steps), upper),
    )


class BranchAndCut(ProvingMaster[C], Generic[C]):
    """The master of `BranchAndBound` on a master model.

    In a strict order of objectives, each has a tree, among the optima of those before it.
    """

    nodes: int
    shares_work = True

    def __init__(self, problem: Problem[C], context: Context, rule: Rule, search: Any) -> None:
        self._problem, self._context, self._rule = problem, context, rule
        self._settings = TreeSettings(
            search or "best-first",
            PROVEN_GAP / 2,
            _MOST_OPEN,
            _NODES_A_TURN,
            context.budget.deadline,
            problem.resolution / 2,
            _PLUNGE_SHARE,
        )
        self._trees = [LpTree(lambda: self._lp, rule, self._settings)]
        self._best_candidate: C | None = None
        self._best: Evaluation | None = None
        self._batch: list[Proposal[C]] = []
        self.nodes, self.resolutions = 0, (problem.resolution,)

    @cached_property
    def _lp(self) -> MasterLp[C]:
        context = self._context
        master = with_constraints(self._problem.master_model(context.formulation), context)
        master.prepare(only_objective(master.model).expr)
        return MasterLp(master, context.make_solver, context.budget.deadline)

    def ask(self) -> list[Proposal[C]]:
        tree = self._trees[-1]
        tree.allowance = self.allowance
        self._batch = [Proposal(each.candidate, wants_cuts=True) for each in tree.ask()]
        if self._batch and self._lp.master.cuts_despite_cutoff:
            self._batch = [replace(each, rival=self._best) for each in self._batch]
        self._take_state()
        return self._batch

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        for proposal, evaluation in zip(self._batch, evaluations, strict=True):
            self.suggest(proposal.candidate, evaluation)
        self._trees[-1].allowance = self.allowance
        self._trees[-1].tell([self._among_ties(each) for each in evaluations])
        self._take_state()

    def suggest(self, candidate: C, evaluation: Evaluation) -> None:
        if evaluation.is_feasible and (self._best is None or evaluation.rank < self._best.rank):
            self._best_candidate, self._best = candidate, evaluation
            self._trees[-1].suggest(candidate, self._among_ties(evaluation))

    def close(self) -> None:
        """Nothing runs beside it."""

    def _ceilings(self) -> list[float]:
        """The most of each earlier objective that ties with the best."""
        best = self._best.objectives[: len(self._trees) - 1] if self._best else ()
        return [each + _TIE * abs(each) + self._problem.resolution for each in best]

    def _among_ties(self, evaluation: Evaluation) -> Evaluation:
        """To the tree of a later objective, what is worse in an earlier one is infeasible."""
        pairs = zip(evaluation.objectives, self._ceilings(), strict=False)
        is_worse = any(value > most for value, most in pairs)
        return replace(evaluation, violation=inf) if is_worse else evaluation

    def _take_state(self) -> None:
        tree = self._trees[-1]
        self.allowance, self.warnings, self.failure = tree.allowance, tree.warnings, tree.failure
        self.bound, *later = (each.bound for each in self._trees)
        self.later_bounds, self.nodes = tuple(later), sum(each.nodes for each in self._trees)
        if not tree.is_proving and not tree.failure and self._best and self.proves(self._best):
            self._begin_next_objective(self._best)
        self.is_proving = self._trees[-1].is_proving

    def _begin_next_objective(self, best: Evaluation) -> None:
        master, level = self._lp.master, len(self._trees)
        first = master.offset + only_objective(master.model).expr / master.scale
        objectives = [first, *master.later_objectives()]
        if level < len(objectives) and self._best_candidate is not None:
            self._trees.append(LpTree(lambda: self._lp, self._rule, self._settings, level))
            self._trees[-1].suggest(self._best_candidate, best)
            tie = Constraint(expr=objectives[level - 1] <= self._ceilings()[-1])
            master.model.add_component(unique_component_name(master.model, "tie"), tie)
            self._lp.minimise(objectives[level])
            self.later_bounds = (*self.later_bounds, -inf)
            self.resolutions = (*self.resolutions, self._problem.resolution)
