"""Reads a feeder of banks and constant-current sections, in amperes, volts and ohms."""

from math import sqrt
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ..errors import InputError, raise_if_any
from ..files.schema import Drawn, Identifier, LoadKeys, Lowercase, NonNegative, Positive, Schema
from ..files.study_file import StudyFile
from .feeder import VOLTAGE_RANGE_PU, Banks, Feeder, Links, Nodes

_BASE_A = 100.0
_TABLES = ("banks", "sections", "branches")


Switch = Annotated[Literal["remote", "manual", "none"], Lowercase]


class SectionKeys(LoadKeys):
    banks: Any = None
    sections: Any = None
    branches: Any = None
    coordinates: Any = None
    voltage_v: Positive
    max_drop_v: Positive | None = None
    power_factor: float = Field(default=1, gt=0, le=1)


class BankRow(Drawn):
    bank: Identifier
    capacity_a: NonNegative


class SectionRow(Drawn):
    section: Identifier
    load_a: NonNegative
    r_ohm: NonNegative
    x_ohm: NonNegative = 0
    max_a: Positive = np.inf
    priority: NonNegative = 1


class JointRow(Schema):
    from_node: Identifier = Field(alias="from")
    to_node: Identifier = Field(alias="to")
    switch: Switch = "remote"
    closed: bool = True


def read_sections(study: StudyFile, keys: SectionKeys) -> Feeder:
    banks, sections = study.table("banks", BankRow), study.table("sections", SectionRow)
    joints = study.table("branches", JointRow)
    tables = zip(_TABLES, (banks.rows, sections.rows, joints.rows), strict=True)
    raise_if_any([f"{study.label}: '{name}' has no rows" for name, rows in tables if not rows])
    position: dict[int, int] = {}
    problems = []
    numbered = [(place, row.bank) for place, row in banks.located()]
    for place, number in numbered + [(place, row.section) for place, row in sections.located()]:
        if number in position:
            problems.append(f"{place}: another bank or section has the number {number}")
        position.setdefault(number, len(position))
    for place, row in joints.located():
        unknown = [end for end in (row.from_node, row.to_node) if end not in position]
        problems += [f"{place}: there is no bank or section {end}" for end in unknown]
        if row.from_node == row.to_node:
            problems.append(f"{place}: joins {row.to_node} to itself")
        if row.switch == "none" and not row.closed:
            problems.append(f"{place}: a branch with no switch cannot be open")
    raise_if_any(problems)

    def column(name: str, at_banks: float = 0) -> Any:
        return np.array([at_banks] * len(banks.rows) + [getattr(r, name) for r in sections.rows])

    least_pu = 1 - (keys.max_drop_v or 0.1 * keys.voltage_v) / keys.voltage_v
    if least_pu < VOLTAGE_RANGE_PU[0]:
        raise InputError(f"{study.place('max_drop_v')}: max_drop_v is over half of voltage_v")
    base_ohm, cosine = keys.voltage_v / sqrt(3) / _BASE_A, keys.power_factor
    ones, none = np.ones(len(position)), np.zeros(len(joints.rows))
    switch = np.array([row.switch for row in joints.rows])
    kva_an_ampere = sqrt(3) * keys.voltage_v / 1000
    return Feeder(
        physics="constant-current",
        base_kva=kva_an_ampere * _BASE_A,
        base_load=_BASE_A,
        kw_per_load=kva_an_ampere * cosine,
        nodes=Nodes(
            number=np.array(list(position)),
            in_service=ones > 0,
            load_pu=keys.load_scale * column("load_a") / _BASE_A + 0j,
            shunt_pu=0j * ones,
            demand=keys.load_scale * column("load_a") * ones,
            priority=column("priority") * ones,
            min_voltage_pu=least_pu * ones,
            max_voltage_pu=ones,
            r_pu=column("r_ohm") / base_ohm,
            drop_pu=(column("r_ohm") * cosine + column("x_ohm") * sqrt(1 - cosine**2)) / base_ohm,
            max_current_pu=column("max_a", np.inf) / _BASE_A,
        ),
        banks=Banks(
            node=np.arange(len(banks.rows)),
            voltage_pu=np.ones(len(banks.rows)),
            capacity_pu=np.array([row.capacity_a for row in banks.rows]) / _BASE_A,
        ),
        links=Links(
            origin=joints.origin,
            start=np.array([position[row.from_node] for row in joints.rows]),
            end=np.array([position[row.to_node] for row in joints.rows]),
            is_closed=np.array([row.closed for row in joints.rows]),
            is_switch=switch != "none",
            is_manual=switch == "manual",
            impedance_pu=none + 0j,
            charging_pu=none,
            tap=none + 1,
            max_current_pu=none + np.inf,
        ),
    )
