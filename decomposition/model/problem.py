"""A split model as a problem. A candidate is a tuple of the master variables' values."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import fsum, inf
from typing import Any

import numpy as np

from ...models.solver import SolverFactory
from ...models.solver.compiler import Floats
from ..algorithm import Context
from ..bounding.cut_loop import Relaxation
from ..bounding.master_model import MasterModel
from ..bounding.stabilised import StabilisedBenders
from ..contract import Evaluation, Problem, Proposal, Subproblem
from ..encoding import Encoding
from ..neighbourhood import Neighbourhood
from .encoding import MasterEncoding, MasterMoves
from .master import BendersMaster, BlockCuts
from .relaxations import WholeMilp
from .split import Point, Split
from .subproblem import BlockSolver

_CACHE_BYTES, _BYTES_AN_ANSWER = 300e6, 400


class ModelProblem(Problem[Point]):
    """The first objective of a split model.

    A candidate that breaks a master constraint has a violation above 1, and needs no solve. One
    with an infeasible block has a violation below 1.

    Parameters
    ----------
    split : Split
    names : callable
        From columns of the model to the names of their variables.
    make_solver : callable
    is_repeatable : bool
        Whether cuts must not depend on what a worker solved before, which makes them slower.
    deadline : float, optional
        Past it, writing the master model raises TimeoutError.
    """

    noun = "solution"

    def __init__(
        self,
        split: Split,
        names: Callable[[Any], list[str]],
        make_solver: SolverFactory,
        is_repeatable: bool,
        deadline: float | None = None,
    ) -> None:
        self.split, self._names, self._make_solver = split, names, make_solver
        self._is_repeatable, self.resolution = is_repeatable, split.scaled.resolution
        self._deadline = deadline
        self._solvers: dict[int, BlockSolver] = {}
        # Blocks mostly depend on the same variables, whose values are then read only once.
        distinct = {block.links.tobytes(): block.links for block in split.blocks}
        places = {key: at for at, key in enumerate(distinct)}
        self._links = list(distinct.values())
        self._links_of = [places[block.links.tobytes()] for block in split.blocks]
        self._every = range(len(split.blocks))
        self._integer_blocks = [at for at in self._every if split.blocks[at].has_integers]
        widest = max(map(len, self._links), default=0)
        widest += max((len(split.blocks[at].rows) for at in self._integer_blocks), default=0)
        self.cache_size = int(_CACHE_BYTES / (_BYTES_AN_ANSWER + 16 * widest))
        self._kept: dict[tuple[Point, float | None], dict[int, Any]] = {}
        self._best_rank: tuple[float, ...] = (inf,)

    def __getstate__(self) -> dict[str, Any]:
        """A worker builds its own solvers, and needs no Pyomo model."""
        return vars(self) | {"_solvers": {}, "_names": None}

    def assess(self, proposal: Proposal[Point], known: Mapping[Any, Any]) -> Evaluation | list[Any]:
        split, x = self.split, self.split.values_at(proposal.candidate)
        is_whole = not (x[split.master.is_integer] % 1).any()
        if proposal.wants_cuts:
            return self._with_cuts(proposal, x, is_whole, known)
        if not is_whole:
            return Evaluation((inf,), inf)
        if violation := split.violation(x):
            return self._evaluation(x, [], violation)
        keys = self._keys("cost", x, self._every)
        return _missing(keys, known) or self._noted(proposal, x, [known[key] for key in keys])

    def subproblem(self, deadline: float | None) -> Subproblem:
        return partial(self._solve, deadline)

    def solution(self, candidate: Point, objective: float | None = None) -> Floats:
        """The user's value of every variable at a candidate.

        `objective` says which of its evaluations is meant, since a MILP block may have several.
        """
        split, x = self.split, self.split.values_at(candidate)
        values = np.zeros(len(split.scaled.units))
        values[split.columns] = x
        kept = self._kept.get((candidate, objective), {})
        for at, block in enumerate(split.blocks):
            if at in kept:
                values[block.columns[kept[at][0]]] = kept[at][1]
            else:
                cost = self._cost_of(at, candidate)
                values[block.columns] = self._solver(at).values(x[block.links], cost)
        return values * split.scaled.units + 0.0

    def encoding(self) -> Encoding[Point]:
        return MasterEncoding(self.split, self._names)

    def neighbourhood(self) -> Neighbourhood[Point, Any]:
        return MasterMoves(MasterEncoding(self.split, self._names))

    def master_model(self, formulation: str | None = None) -> MasterModel[Point]:
        return BendersMaster(
            self.split, self._names, self._make_solver, formulation, self._deadline
        )

    def relaxation(self, context: Context, is_complete: bool = False) -> Relaxation[Point]:
        if is_complete:
            return WholeMilp(self.split, context)
        write = partial(self.master_model, context.formulation)
        return StabilisedBenders(write, context, self.resolution)

    def _with_cuts(
        self, proposal: Proposal[Point], x: Floats, is_whole: bool, known: Mapping[Any, Any]
    ) -> Evaluation | list[Any]:
        keys = self._keys("cut", x, self._every)
        if missing := _missing(keys, known):
            return missing
        answers = [known[key] for key in keys]
        cuts, violation = BlockCuts(proposal.candidate, x, answers), self.split.violation(x)
        relaxed = self._evaluation(x, answers, violation, (cuts,))
        if not is_whole or violation:
            return Evaluation(relaxed.objectives, inf, cuts=(cuts,))
        if not (self._integer_blocks and relaxed.is_feasible):
            return relaxed
        # The MILPs are solved only for a candidate that their LP relaxations cannot rule out.
        if proposal.rival and relaxed.rank > proposal.rival.rank:
            return Evaluation(relaxed.objectives, inf, cuts=(cuts,))
        keys = self._keys("proven_cost", x, self._integer_blocks)
        if missing := _missing(keys, known):
            return missing
        solved = {key[1]: known[key] for key in keys}
        exact = {at: answer[:2] for at, answer in solved.items()}
        cuts = BlockCuts(proposal.candidate, x, answers, exact, has_integer_cuts=True)
        return self._noted(
            proposal, x, [solved.get(at, answers[at]) for at in self._every], (cuts,)
        )

    def _noted(
        self, proposal: Proposal[Point], x: Floats, answers: Sequence[Any], cuts: Any = ()
    ) -> Evaluation:
        """The evaluation. The solutions of the best candidates' MILPs are kept for the check."""
        evaluation = self._evaluation(x, answers, 0, cuts)
        if self._integer_blocks and evaluation.is_feasible and evaluation.rank < self._best_rank:
            self._best_rank, own = evaluation.rank, self._integer_blocks
            key = proposal.candidate, evaluation.objectives[0]
            self._kept[key] = {at: answers[at][2:] for at in own}
        return evaluation

    def _evaluation(
        self, x: Floats, answers: Sequence[Any], of_master: float = 0, cuts: Any = ()
    ) -> Evaluation:
        scaled, cost = self.split.scaled, self.split.master.cost @ x
        cost += fsum([answer[1] for answer in answers])
        objective = float(scaled.offsets[0] + scaled.cost_units[0] * cost)
        return Evaluation((objective,), _violation(of_master, answers), cuts=cuts)

    def _keys(self, method: str, x: Floats, blocks: Sequence[int]) -> list[tuple[str, int, bytes]]:
        """Each is a method of `BlockSolver`, a block, and the master values that it depends on."""
        values = [x[links].tobytes() for links in self._links]
        return [(method, at, values[self._links_of[at]]) for at in blocks]

    def _solve(self, deadline: float | None, key: Any) -> Any:
        method, at, x = key
        return getattr(self._solver(at), method)(np.frombuffer(x), deadline)

    def _solver(self, at: int) -> BlockSolver:
        if at not in self._solvers:
            block = self.split.blocks[at]
            self._solvers[at] = BlockSolver(
                block, self.split.master, self._make_solver, self._is_repeatable
            )
        return self._solvers[at]

    def _cost_of(self, at: int, candidate: Point) -> Floats | None:
        """What a block minimises, if that is not its own cost."""
        return None


class FrontProblem(ModelProblem):
    """All the objectives of a split model, for a Pareto front.

    Where a block bears on several, it minimises their weighted sum. A candidate then ends with the
    logarithm of each later objective's weight, so that the search varies these too.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        costs = self.split.scaled.costs
        self._costs = [costs[:, block.columns] for block in self.split.blocks]
        self._has_trade_off = [own.any(axis=1).sum() > 1 for own in self._costs]
        # Even weights then give each objective the same sum of coefficients.
        sizes = sum((np.abs(own).sum(axis=1) for own in self._costs), np.zeros(len(costs)))
        self._even = sizes.max() / np.where(sizes, sizes, 1) if sizes.any() else sizes + 1

    def assess(self, proposal: Proposal[Point], known: Mapping[Any, Any]) -> Evaluation | list[Any]:
        candidate, split, scaled = proposal.candidate, self.split, self.split.scaled
        x = split.values_at(candidate)
        blocks = () if (of_master := split.violation(x)) else self._every
        keys = [
            (*key, self._exponents(key[1], candidate)) for key in self._keys("costs", x, blocks)
        ]
        if missing := _missing(keys, known):
            return missing
        answers = [known[key] for key in keys]
        costs = scaled.costs[:, split.columns] @ x + np.sum([each[1] for each in answers], axis=0)
        objectives = tuple((scaled.offsets + scaled.cost_units * costs).tolist())
        return Evaluation(objectives, _violation(of_master, answers))

    def encoding(self) -> Encoding[Point]:
        weights = len(self._even) - 1 if any(self._has_trade_off) else 0
        return MasterEncoding(self.split, self._names, weights)

    def _exponents(self, at: int, candidate: Point) -> Point:
        return candidate[len(self.split.columns) :] if self._has_trade_off[at] else ()

    def _weights(self, exponents: Point) -> Floats:
        if not exponents:
            return np.ones(len(self._even))
        weights = self._even * 10 ** np.array([0, *exponents])
        return weights / np.sqrt(weights.min() * weights.max())

    def _solve(self, deadline: float | None, key: Any) -> Any:
        _, at, x, exponents = key
        weights = self._weights(exponents)
        return self._solver(at).costs(np.frombuffer(x), weights, self._costs[at], deadline)

    def _cost_of(self, at: int, candidate: Point) -> Floats:
        return self._weights(self._exponents(at, candidate)) @ self._costs[at]


def _missing(keys: Sequence[Any], known: Mapping[Any, Any]) -> list[Any]:
    return [key for key in keys if key not in known]


def _violation(of_master: float, answers: Sequence[Any]) -> float:
    if of_master:
        return 1 + of_master
    total = fsum([answer[0] for answer in answers])
    return total / (1 + total)
