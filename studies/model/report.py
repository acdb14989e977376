"""The verdict on a solution of a user's model, its tables, and the description of the split."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ...decomposition.contract import Verdict
from ...decomposition.model.checker import breaches, objections, put_values, value_of
from ...decomposition.model.master import floors_and_kept_blocks
from ...decomposition.model.scaled import Snapshot, families_of
from ...decomposition.model.split import Block, Split
from ...models.solver import find_solver
from ...models.solver.compiler import Floats
from ..core.result import Table

COLUMNS = "variable", "value"
_MOST_SHAPES = 8


def verdict_on(snapshot: Snapshot, values: Floats) -> Verdict:
    """Puts the values into the user's variables, and checks them there.

    The objective is the first one, to be minimised. The tables leave out the values that are 0.
    """
    given, checked_by = snapshot.given, "the model's own Pyomo expressions"
    put_values(snapshot.variables, values.tolist())
    problems = breaches(given.model, snapshot.variables, snapshot.scaled.units.tolist())
    figures = [value_of(each.expr) for each in snapshot.objectives]
    if given.check is not None:
        problems += [] if problems else objections(given.check, given.model)
        checked_by += ", and your checker"
    (columns,) = np.nonzero(values)
    pairs = zip(snapshot.names(columns), values[columns].tolist(), strict=True)
    rows = [{"variable": name, "value": value} for name, value in pairs]
    chosen = (row for row, own in zip(rows, snapshot.is_master[columns], strict=True) if own)
    solution = {"master": Table(COLUMNS, chosen), "variables": Table(COLUMNS, rows).unsummarised()}
    if figures[1:]:
        named = zip(snapshot.objectives, figures, strict=True)
        each_one = ({"objective": each.name, "value": figure} for each, figure in named)
        solution = {"objectives": Table(("objective", "value"), each_one), **solution}
    return Verdict(snapshot.signs[0] * figures[0], problems, solution, checked_by)


def description(snapshot: Snapshot) -> str:
    """The master and the blocks, with their sizes and components. Like blocks share a line."""
    split, rows = Split(snapshot.scaled, snapshot.is_master), snapshot.constraints()
    senses = ("minimise" if sign > 0 else "maximise" for sign in snapshot.signs)
    goals = ", ".join(
        f"{s} {each.name}" for s, each in zip(senses, snapshot.objectives, strict=True)
    )

    def contents(part: Split | Block, integers: int) -> Iterator[str]:
        variables = _count(len(part.columns), "variable")
        yield _listing(f"{variables} ({integers:,} integer)", snapshot.families(part.columns))
        own = families_of(rows[at] for at in part.rows.tolist())
        yield _listing(_count(len(part.rows), "constraint"), own)

    lines = [f"{snapshot.given.name}: {goals}", "master"]
    lines += contents(split, int(split.master.is_integer.sum()))
    shapes = [_shape(block) for block in split.blocks]
    counts = Counter(shapes).most_common()
    for shape, count in counts[:_MOST_SHAPES]:
        block, each = split.blocks[shapes.index(shape)], ", each with" if count > 1 else ", with"
        lines.append(f"{_count(count, 'MILP block' if block.has_integers else 'LP block')}{each}")
        lines += contents(block, shape[1])
        links = snapshot.families(split.columns[block.links])
        lines.append(_listing(_count(len(block.links), "master variable"), links))
    if rest := sum(count for _, count in counts[_MOST_SHAPES:]):
        lines.append(f"and {_count(rest, 'block')} of other sizes")
    if kept := int(floors_and_kept_blocks(split, find_solver())[1].sum()):
        lines.append(f"The exact methods keep {_count(kept, 'block')} whole in the master.")
    return "\n".join(lines if shapes else [*lines, "no blocks"])


def _shape(block: Block) -> tuple[int, ...]:
    return len(block.columns), int(block.model.is_integer.sum()), len(block.rows), len(block.links)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def _listing(amount: str, names: str) -> str:
    return f"  {amount}: {names}" if names else f"  {amount}"
