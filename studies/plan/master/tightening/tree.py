"""Branch-and-cut on the planning MILP's LP relaxation, in rounds between which a search runs."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from math import inf, isqrt
from typing import Any

from .....decomposition.algorithm import Context
from .....decomposition.bounding.cut_loop import Effort, Round
from .....decomposition.bounding.master_lp import LpSolution
from .....decomposition.contract import PROVEN_GAP, Evaluation
from .....heuristics.branch_and_bound import Bounded, Node, TreeSettings
from .....heuristics.branch_and_cut import LpTree
from .....heuristics.branching import reliability
from .....models.errors import OutOfTimeError, SolverError, raise_if_past
from ...encoding import Topologies
from ..cuts import Cut
from ..expectation import StageExpectation
from .cutting_lp import CuttingLp

_TRIES_AT_ROOT, _TRIES_AT_NODE, _SEPARATION_LPS_A_NODE = 10, 3, 2
# The root is done once so many passes have together closed less than this share of the gap.
_STALLED_PASSES, _LEAST_SHARE_OF_GAP = 10, 0.02
_LPS_A_ROUND, _LINES_OF_A_QUICK_LP, _WORK_AN_LP = 600, 100, 5
_NODES_A_TURN, _MOST_OPEN, _PLUNGE_SHARE = 50, 300_000, 0.1
_ROUNDED_UP_FROM, _MOST_SLACK, _LOCAL_NODES = 0.3, 0.3, 150
_GAP_OF_FULL_PLUNGES = 0.06
_LEAST_TOLERANCE, _TOLERANCE_STEP, _MOST_TOLERANCE = 1e-4, 0.08, 0.4


class _CuttingTree(LpTree[Topologies]):
    """The framework's tree, which spends a share of its LPs on cuts at fractional nodes."""

    def __init__(self, lp: CuttingLp, settings: TreeSettings) -> None:
        super().__init__(lambda: lp, reliability, settings)
        self._cutting, self._box = lp, (lp.lower, lp.upper)
        self.lps = self._separation_lps = 0

    def around(self, plan: Topologies, tolerance: float) -> "_CuttingTree":
        """Returns a tree over what lies between a plan and the latest LP solution: RINS."""
        assert self.latest is not None
        tree = _CuttingTree(self._cutting, replace(self._settings, plunge_share=1.0))
        tree._box = self._cutting.box_between(plan, self.latest, tolerance)
        tree._pseudocosts = self._pseudocosts
        return tree

    @property
    def latest(self) -> LpSolution | None:
        return self._solved[2] if self._solved else None

    def take_turn(self) -> Topologies | None:
        """Returns an integer solution that the separators cannot remove, if it comes to one."""
        lp, began = self._cutting, self._cutting.lps
        lp.lower, lp.upper = self._box
        # Close to the cutoff a plunge is short, and so may as well go on to its end.
        if self._cutoff - self.bound < _GAP_OF_FULL_PLUNGES * abs(self.bound):
            self._settings = replace(self._settings, plunge_share=1.0)
        proposals = self.ask()
        self.lps += lp.lps - began
        if self.failure:
            raise self.failure
        if not proposals:
            return None
        # The node is bounded again, with any cuts and incumbent that an evaluation then brings.
        self.tell([Evaluation((inf,), inf)])
        plan = proposals[0].candidate
        return None if lp.cut_off_plan(plan) else plan

    def _bounded(self, node: Node[Any], cutoff: float) -> Bounded[Any, Topologies]:
        bounded, lp = super()._bounded(node, cutoff), self._cutting
        is_due = self._separation_lps < _SEPARATION_LPS_A_NODE * self.nodes
        if is_due and bounded.then == "branch" and self.latest:
            before, is_cut = lp.separation_lps, lp.cut_off_point(self.latest, _TRIES_AT_NODE)
            self._separation_lps += lp.separation_lps - before
            if is_cut:
                return replace(bounded, then="bound again")
        return bounded


class PlanTree:
    """Cuts the root until its bound stalls, and then searches one tree.

    Attributes
    ----------
    has_root : bool
        Whether the root is done.
    """

    def __init__(
        self, stages: Sequence[StageExpectation], context: Context, resolution: float
    ) -> None:
        self._settings = TreeSettings(
            "best-first",
            PROVEN_GAP / 2,
            _MOST_OPEN,
            _NODES_A_TURN,
            context.budget.deadline,
            resolution / 2,
            _PLUNGE_SHARE,
        )
        self._lp = CuttingLp(stages, context)
        self._tree, self.add = _CuttingTree(self._lp, self._settings), self._lp.add
        self._root_bounds: deque[float] = deque([-inf], maxlen=_STALLED_PASSES + 1)
        self.has_root, self._has_failed, self._best = False, False, inf
        lines = stages[0].switched.grid.line_count
        self._lps_a_round = _LPS_A_ROUND * min(_LINES_OF_A_QUICK_LP / lines, 1)
        self._local: _CuttingTree | None = None
        self._next_local_at = self._vain_locals = 0
        self._tolerance = _LEAST_TOLERANCE

    @property
    def bound(self) -> float:
        return max(self._tree.bound, min(self._root_bounds[-1], self._best))

    @property
    def is_open(self) -> bool:
        """Whether any node is left that it can solve."""
        return self._tree.is_proving and not self._has_failed

    def cuts(self, near_root: bool) -> list[Cut]:
        """Returns all its cuts, or those that are nearly tight at the root's optimum."""
        core = self._lp.core
        slacks = {
            cut: core[cut.stage, list(cut.levels)] @ cut.weights - cut.least
            for cut in self._lp.cuts
        }
        return [cut for cut, slack in slacks.items() if slack < _MOST_SLACK or not near_root]

    def advance(self, effort: Effort[Topologies], best: float) -> Round[Topologies]:
        """Works for a round, given the cost of the incumbent.

        The round ends early at a plan that may be feasible. Otherwise it offers the search a
        rounding of the latest LP solution.
        """
        lp, tree, began, plan = self._lp, self._tree, self._lp.lps, None
        if effort.incumbent is not None:
            self._vain_locals = 0 if best < self._best else self._vain_locals
            self._best = best
            for each in filter(None, (tree, self._local)):
                each.suggest(effort.incumbent, Evaluation((best,)))
        is_at_root = not self.has_root
        try:
            while plan is None and lp.lps < began + self._lps_a_round and self.is_open:
                raise_if_past(effort.deadline)
                if not is_at_root:
                    plan = self._take_turn(effort.incumbent)
                elif not self.has_root:
                    self._cut_root()
                else:
                    break
        except OutOfTimeError:
            pass
        except SolverError:  # the MILP goes on with its cuts
            self._has_failed = True
        work = _WORK_AN_LP * (lp.lps - began)
        latest = (self._local or tree).latest
        if plan is not None or not latest or not self.is_open:
            return Round([] if plan is None else [plan], True, work)
        rounded = lp.master.decode(lp.reader((latest.values > _ROUNDED_UP_FROM).astype(float)))
        return Round([rounded], True, work, is_rounding=True)

    def _take_turn(self, incumbent: Topologies | None) -> Topologies | None:
        """Gives it to the tree, or now and then to a small one around the incumbent."""
        tree = self._tree
        if incumbent and not self._local and tree.latest and tree.lps >= self._next_local_at:
            self._local = tree.around(incumbent, self._tolerance)
            self._local.suggest(incumbent, Evaluation((self._best,)))
        if not (local := self._local):
            return tree.take_turn()
        plan = local.take_turn()
        if not local.is_proving or local.nodes > _LOCAL_NODES:
            self._local, self._vain_locals = None, self._vain_locals + 1
            self._next_local_at = tree.lps + isqrt(self._vain_locals) * (local.lps + _NODES_A_TURN)
            # The neighbourhood is kept at about the size that can be searched to its end.
            step = _TOLERANCE_STEP if local.is_proving else -_TOLERANCE_STEP / 2
            self._tolerance = min(max(self._tolerance + step, _LEAST_TOLERANCE), _MOST_TOLERANCE)
        return plan

    def _cut_root(self) -> None:
        lp, bounds = self._lp, self._root_bounds
        if (solution := lp.solve(lp.lower, lp.upper)) is None:
            self.has_root = True
            return
        bounds.append(solution.bound)
        lp.core = lp.levels_in(solution)
        gap = min(self._best - solution.bound, abs(solution.bound))
        is_stalled = bounds[-1] - bounds[0] <= _LEAST_SHARE_OF_GAP * gap
        if (is_stalled or len(bounds) == _STALLED_PASSES // 2) and lp.limit_weights(self._best):
            bounds.clear()
            bounds.extend((-inf, solution.bound))
        elif is_stalled or gap < 0:
            self.has_root = True
            return
        lp.cut_off_by_sets(solution)
        lp.cut_off_point(solution, _TRIES_AT_ROOT)
