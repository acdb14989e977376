"""Checks stated values of a user's model."""

from dataclasses import replace

import numpy as np
from pyomo.core import Var

from ...decomposition.model.scaled import Snapshot
from ...instances.errors import InputError, suggest
from ...instances.files.schema import Schema
from ...instances.files.study_file import StudyFile
from ...models.solver.compiler import Floats
from ..checking.claim import Claim
from ..core.result import Answer
from .reading import snapshot_of
from .report import verdict_on


class ValueRow(Schema):
    variable: str
    value: float


class PointRow(ValueRow):
    point: int


def recheck(file: StudyFile, claim: Claim) -> Answer:
    snapshot = snapshot_of(file)
    claim.require("variables")
    stated = [(row.variable, row.value) for row in claim.rows("variables", ValueRow).rows]
    of_front = _front_problems(snapshot, claim) if claim.has("front_variables") else []
    verdict = verdict_on(snapshot, values_by_name(snapshot, stated, claim.label))
    verdict = replace(verdict, problems=[*verdict.problems, *of_front])
    blank = Answer("check", "", snapshot.given.unit, {}, resolution=snapshot.scaled.resolution)
    answer = blank.with_verdict(replace(verdict, objective=snapshot.signs[0] * verdict.objective))
    claim.compare(answer.solution, master="variable", objectives="objective")
    return replace(answer, is_maximised=bool(snapshot.signs[0] < 0))


def _front_problems(snapshot: Snapshot, claim: Claim) -> list[str]:
    """Checks each point of a front, and holds its stated objectives against the model's."""
    stated: dict[int, list[tuple[str, float]]] = {}
    for row in claim.rows("front_variables", PointRow).rows:
        stated.setdefault(row.point, []).append((row.variable, row.value))
    problems, rows = [], []
    # A point whose variables are all 0 has no rows.
    for point in range(1, len(claim.at("front").rows()) + 1):
        verdict = verdict_on(snapshot, values_by_name(snapshot, stated.get(point, []), claim.label))
        problems += [f"point {point}: {each}" for each in verdict.problems]
        figures = verdict.solution.get("objectives", ())
        rows.append({"point": point} | {row["objective"]: row["value"] for row in figures})
    claim.compare({"front": rows}, front="point")
    return problems


def values_by_name(snapshot: Snapshot, stated: list[tuple[str, float]], label: str) -> Floats:
    """The value of each column. A variable that is not named is 0."""
    values, seen = np.zeros(len(snapshot.variables)), set()
    columns = {variable.name: at for at, variable in enumerate(snapshot.variables)}
    for row, (name, value) in enumerate(stated, 1):
        if name not in columns or name in seen:
            cause = f"is no variable of the model{suggest(name, list(columns)[:5000])}"
            if name in (each.name for each in snapshot.given.model.component_data_objects(Var)):
                cause = "is given twice" if name in seen else "is fixed, or stands in no constraint"
            raise InputError(f"{label}: variables, row {row}: {name} {cause}")
        values[columns[name]] = value
        seen.add(name)
    return values
