"""Conflict-driven clause learning, for Boolean variables with constraints that are not clauses.

Variable v has the literals 2v (true) and 2v + 1 (false), so `literal ^ 1` is the negation. A clause
is a list of literals of which one must hold. The method is that of Eén and Sörensson's MiniSat.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

Clause = list[int]

_DECAY, _LARGEST_ACTIVITY = 0.95, 1e100
_RESTART_CONFLICTS = 100
_FIRST_ROOM, _MORE_ROOM = 2000, 300


class ClauseLearning(ABC):
    """Base class of a satisfiability search. A subclass gives its other constraints by `conflict`.

    Attributes
    ----------
    holds : list of bool
        For each literal, whether it is assigned and true.
    level : list of int
        For each assigned variable, how many decisions were made up to it.
    work : int
        The steps taken so far: a measure of time that is the same on every machine.
    """

    def __init__(self) -> None:
        self.holds: list[bool] = []
        self.level: list[int] = []
        self._phase: list[int] = []
        """For each variable, the literal that a decision tries."""
        self.work = self.conflicts = 0
        self._reason: list[Sequence[int]] = []
        self._watches: list[list[Clause]] = []
        self._implied: list[list[int]] = []
        self._trail: list[int] = []
        self._decisions: list[int] = []
        """The position on the trail of each decision."""
        self._propagated = self._checked = 0
        self._activity, self._bump = np.zeros(0), 1.0
        self._order: list[int] = []
        self._next = 0
        self._learnt: list[tuple[int, Clause]] = []
        """Each with its number of decision levels: the fewer, the more useful."""
        self._room, self._restarts, self._next_restart = _FIRST_ROOM, 0, 0
        self._is_refuted = False

    @abstractmethod
    def conflict(self, new: list[int]) -> Clause | None:
        """Returns a valid clause whose literals are all false, if these new ones break a rule."""

    def add_variables(self, count: int) -> list[int]:
        """Returns the true literal of each."""
        literals = list(range(len(self.holds), len(self.holds) + 2 * count, 2))
        self.holds += [False] * (2 * count)
        self.level += [0] * count
        self._phase += [literal ^ 1 for literal in literals]
        self._reason += [()] * count
        self._watches += [[] for _ in range(2 * count)]
        self._implied += [[] for _ in range(2 * count)]
        self._activity, self._order = np.append(self._activity, np.zeros(count)), []
        return literals

    def add_clause(self, literals: Sequence[int]) -> None:
        self._backtrack(0)
        if any(self.holds[each] for each in literals):
            return
        clause = [each for each in dict.fromkeys(literals) if not self.holds[each ^ 1]]
        if not clause:
            self._is_refuted = True
        elif len(clause) == 1:
            self._assign(clause[0], ())
        else:
            self._watch(clause)

    def begin_with(self, literals: Sequence[int]) -> None:
        """Takes all decisions back, and has the next ones try these literals first."""
        self._backtrack(0)
        for literal in literals:
            self._phase[literal >> 1] = literal

    def solve(self, assumed: int, most_work: float) -> bool | None:
        """Returns whether all can be satisfied with the literal `assumed`, or None if out of work.

        After True, `holds` is the solution. After None, a further call goes on from there.
        """
        if self._decisions and self._trail[self._decisions[0]] != assumed:
            self._backtrack(0)
        while not self._is_refuted:
            if self.work >= most_work:
                return None
            if (clause := self._propagate()) is None:
                new, self._checked = self._trail[self._checked :], len(self._trail)
                if (clause := self.conflict(new)) is not None:
                    self._keep(clause)
            if clause is not None:
                self._learn(clause)
            elif self.holds[assumed ^ 1]:
                return False
            elif self.conflicts >= self._next_restart:
                self._restart()
            elif (literal := self._choose() if self.holds[assumed] else assumed) is None:
                return True
            else:
                self._decisions.append(len(self._trail))
                self._assign(literal, ())
        return False

    def _assign(self, literal: int, reason: Sequence[int]) -> None:
        self.holds[literal] = True
        self.level[literal >> 1], self._reason[literal >> 1] = len(self._decisions), reason
        self._trail.append(literal)

    def _watch(self, clause: Clause) -> None:
        first, second = clause[:2]
        if len(clause) == 2:
            self._implied[first ^ 1].append(second)
            self._implied[second ^ 1].append(first)
        else:
            self._watches[first].append(clause)
            self._watches[second].append(clause)

    def _propagate(self) -> Clause | None:
        """Assigns the last literal left in any clause. Returns a clause that has none left."""
        holds, trail, watches, assign = self.holds, self._trail, self._watches, self._assign
        while self._propagated < len(trail):
            false = trail[self._propagated] ^ 1
            self._propagated += 1
            for literal in self._implied[false ^ 1]:
                if not holds[literal]:
                    if holds[literal ^ 1]:
                        return [false, literal]
                    assign(literal, (false,))
            watching, kept = iter(watches[false]), list[Clause]()
            self.work += 4 + len(watches[false])
            watches[false] = kept
            for clause in watching:
                if (other := clause[0]) == false:
                    other = clause[1]
                if holds[other]:
                    kept.append(clause)
                    continue
                for at in range(2, len(clause)):
                    if not holds[clause[at] ^ 1]:
                        clause[0], clause[1], clause[at] = other, clause[at], false
                        watches[clause[1]].append(clause)
                        break
                else:
                    kept.append(clause)
                    if holds[other ^ 1]:
                        kept += watching
                        return clause
                    assign(other, clause)
        return None

    def _keep(self, clause: Clause) -> None:
        """Stores a clause from `conflict`, unless `_learn` is about to store much the same."""
        levels = [self.level[each >> 1] for each in clause]
        if len(clause) > 2 and levels.count(max(levels)) > 1:
            clause.sort(key=lambda each: -self.level[each >> 1])
            self._learnt.append((len(set(levels)), clause))
            self._watch(clause)

    def _learn(self, conflict: Clause) -> None:
        """Resolves a conflict to its first unique implication point, and jumps back to use that."""
        level = self.level
        self.conflicts += 1
        if not (top := max((level[each >> 1] for each in conflict), default=0)):
            self._is_refuted = True
            return
        seen, earlier, pending = set[int](), list[int](), 0
        reason: Sequence[int] = conflict
        for literal in reversed(self._trail):
            for each in reason:
                if (variable := each >> 1) not in seen and level[variable]:
                    seen.add(variable)
                    if level[variable] == top:
                        pending += 1
                    else:
                        earlier.append(each)
            reason = ()
            if literal >> 1 in seen:
                if not (pending := pending - 1):
                    break
                reason = self._reason[literal >> 1]
        self._activity[list(seen)] += self._bump
        self._bump /= _DECAY
        if self._bump > _LARGEST_ACTIVITY:
            self._activity, self._bump = self._activity / self._bump, 1.0
        self.work += 100 + 5 * len(seen)
        earlier = [each for each in earlier if not self._follows(each >> 1, seen)]
        earlier.sort(key=lambda each: -level[each >> 1])
        clause, self._order = [literal ^ 1, *earlier], []
        if len(clause) > 2:
            self._learnt.append((len({level[each >> 1] for each in earlier}), clause))
        self._backtrack(level[earlier[0] >> 1] if earlier else 0)
        if earlier:
            self._watch(clause)
        self._assign(literal ^ 1, clause)

    def _follows(self, variable: int, seen: set[int]) -> bool:
        """Whether the variables seen imply this one, so that the clause does not need it."""
        reason, level = self._reason[variable], self.level
        return bool(reason) and all(each >> 1 in seen or not level[each >> 1] for each in reason)

    def _backtrack(self, level: int) -> None:
        if level < len(self._decisions):
            kept, holds, phase = self._decisions[level], self.holds, self._phase
            for literal in self._trail[kept:]:
                holds[literal], phase[literal >> 1] = False, literal
            del self._trail[kept:], self._decisions[level:]
            self._propagated, self._checked, self._next = kept, min(self._checked, kept), 0

    def _choose(self) -> int | None:
        """The unassigned variable that took most part in recent conflicts, as it was last."""
        if not self._order:
            self._order, self._next = (2 * np.argsort(-self._activity, kind="stable")).tolist(), 0
            self.work += len(self._order) // 10
        holds, order = self.holds, self._order
        for at in range(self._next, len(order)):
            if not (holds[literal := order[at]] or holds[literal ^ 1]):
                self._next = at
                return self._phase[literal >> 1]
        return None

    def _restart(self) -> None:
        """Takes all decisions back, and drops half of the learnt clauses if there are too many."""
        self._backtrack(0)
        self._restarts += 1
        self._next_restart = self.conflicts + _RESTART_CONFLICTS * (
            self._restarts & -self._restarts
        )
        if len(self._learnt) > self._room:
            newest_first = self._learnt[::-1]
            ranked = sorted(newest_first, key=lambda each: each[0])
            dropped = {id(clause) for _, clause in ranked[len(ranked) // 2 :]}
            self._watches = [[c for c in each if id(c) not in dropped] for each in self._watches]
            self._learnt = [each for each in self._learnt if id(each[1]) not in dropped]
            self._room += _MORE_ROOM
