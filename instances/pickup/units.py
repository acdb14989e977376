"""Reads the generators of a pick-up study."""

from typing import Any, Self

from pydantic import model_validator

from ..files.schema import Name, NonNegative, Schema
from ..files.study_file import StudyFile
from .blackout import Restart, Unit


class RestartKeys(Schema):
    min_start_min: NonNegative
    cold_start_min: NonNegative = 0
    cooling_per_min: NonNegative = 0
    idle_min: NonNegative = 0
    tripped_ago_min: NonNegative = 0

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if bool(self.cold_start_min) != bool(self.cooling_per_min) and self.idle_min:
            raise ValueError("cooling needs both cold_start_min and cooling_per_min")
        return self


class UnitRow(Schema):
    """One generator. In a spreadsheet, the keys of `restart` are separate columns."""

    name: Name
    ramp_per_min: NonNegative
    rated: NonNegative
    output: NonNegative | None = None
    restart: RestartKeys | None = None

    @classmethod
    def keys(cls) -> list[str]:
        return super().keys() + RestartKeys.keys()

    @model_validator(mode="before")
    @classmethod
    def _nest(cls, row: dict[str, Any]) -> dict[str, Any]:
        flat = {key: row[key] for key in row.keys() & RestartKeys.keys()}
        if not flat or "restart" in row:
            return row
        return {key: row[key] for key in row if key not in flat} | {"restart": flat}

    @model_validator(mode="after")
    def _runs_or_restarts(self) -> Self:
        if self.output is None and self.restart is None:
            raise ValueError("give output if it is running, or a restart's min_start_min if not")
        if self.output and self.restart:
            raise ValueError("it has both an output and a restart; is it running or tripped?")
        return self


def read_units(study: StudyFile) -> tuple[Unit, ...]:
    table, seen = study.table("generators", UnitRow), set()
    problems = []
    for place, row in table.located():
        if row.name in seen:
            problems.append(f"{place}: the generator '{row.name}' is listed twice")
        seen.add(row.name)
    study.report(problems)
    return tuple(
        Unit(
            row.name,
            row.ramp_per_min,
            row.rated,
            row.output or 0,
            None if row.restart is None else Restart(**row.restart.model_dump()),
        )
        for row in table.rows
    )
