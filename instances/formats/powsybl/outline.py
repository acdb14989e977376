"""What pypowsybl does not tell of a file: whether it is whole, its base, and what is dropped.

pypowsybl reads the records. It takes a file that is cut short for a smaller network, and skips some
sections and fields without a word, so this module looks at the file's outline.
"""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...errors import InputError

_REVISIONS = (32, 33, 35)
# The sections of a RAW file of revision 35 in their order, each with its key in RAWX.
_SECTIONS = {
    "system-wide": "",
    "bus": "bus",
    "load": "load",
    "fixed shunt": "fixshunt",
    "generator": "generator",
    "branch": "acline",
    "system switching device": "sysswd",
    "transformer": "transformer",
    "area": "area",
    "two-terminal DC": "twotermdc",
    "VSC DC line": "vscdc",
    "impedance correction": "impcor",
    "multi-terminal DC": "ntermdc",
    "multi-section line": "msline",
    "zone": "zone",
    "inter-area transfer": "iatrans",
    "owner": "owner",
    "FACTS device": "facts",
    "switched shunt": "swshunt",
    "GNE device": "gne",
    "induction machine": "indmach",
    "substation": "sub",
}
_SINCE_35 = ("system-wide", "system switching device", "substation")
_ONE_LINE_A_RECORD = ("bus", "load", "fixed shunt", "generator", "branch", "switched shunt")
_DROPPED = (
    "system switching device",
    "impedance correction",
    "multi-terminal DC",
    "GNE device",
    "induction machine",
)
_FIELD = re.compile(r"""\s*('(?:[^']|'')*'|"[^"]*"|/.*|[^,\s/]*)\s*,?""")
_END_OF = re.compile(f"end of ({'|'.join(_ONE_LINE_A_RECORD)}|transformer) data")
_BUS_FIELDS = ("ibus", "name", "baskv", "ide", "area", "zone", "owner", "vm", "va", "nvhi", "nvlo")
_CDF_BASE = slice(31, 37)


class BusRecord(NamedTuple):
    """The fields of a PSS/E bus that pypowsybl drops, or keeps only for a group of buses."""

    name: str
    kind: int
    area: int
    min_voltage_pu: float
    max_voltage_pu: float


class Piece(NamedTuple):
    """Lines of a RAW file after which it can be cut: a record, or a section of longer records."""

    section: str
    first: int
    last: int

    def __str__(self) -> str:
        lines = f"lines {self.first} to {self.last}" if self.last > self.first else None
        return f"{lines or f'line {self.first}'} ({self.section} data)"


@dataclass(frozen=True)
class Outline:
    """What is known of a file beside pypowsybl's network."""

    base_mva: float = 100.0
    buses: dict[int, BusRecord] = field(default_factory=dict)
    """By number, in the file's order."""
    facts_devices: tuple[str, ...] = ()
    """Their names. pypowsybl takes only those without a series element."""
    warnings: tuple[str, ...] = ()
    ac_warnings: tuple[str, ...] = ()
    """Those that concern no DC study."""
    pieces: tuple[Piece, ...] = ()


def outline_of(file: str, kind: str, text: str) -> Outline:
    """Returns the outline of a text file. Raises InputError if it is cut short."""
    if kind == "PSS/E RAW":
        return _of_raw(file, text.split("\n"))
    if kind == "PSS/E RAWX":
        return _of_rawx(file, text)
    if kind == "IEEE CDF":
        return _of_cdf(file, text)
    # UCTE and DGS have no mark at their end.
    if kind == "UCTE" and not re.search(r"(?m)^##R", text):
        return Outline(warnings=("it may be cut short, since it has no block ##R",))
    if not text.endswith("\n"):
        return Outline(warnings=("it may be cut short, since its last line has no end",))
    return Outline()


def _of_raw(file: str, lines: list[str]) -> Outline:
    numbered = [(at, line) for at, line in enumerate(lines, 1) if not line.startswith("@!")]
    at, first = numbered[0] if numbered else (1, "")
    try:
        _, base_mva, revision = (float(each or 0) for each in [*_fields(first), "", "", ""][:3])
    except ValueError:
        raise InputError(f"{file}, line {at}: expected PSS/E's IC, SBASE and REV") from None
    if revision not in _REVISIONS:
        stated = f"is of RAW revision {revision:g}" if revision else "states no RAW revision"
        raise InputError(f"{file}: {stated}, and pypowsybl reads 32, 33 and 35; save it as one")
    names = [each for each in _SECTIONS if revision >= 35 or each not in _SINCE_35]
    sections = _sections(file, names, numbered[3:])  # after the two lines of its title
    pieces = []
    for name, records in sections.items():
        if name in _ONE_LINE_A_RECORD:
            pieces += [Piece(name, line, line) for line in records]
        elif records:
            pieces += [Piece(name, min(records), max(records))]
    buses = (
        dict(zip(_BUS_FIELDS, _fields(each), strict=False)) for each in sections["bus"].values()
    )
    return Outline(
        base_mva or 100.0,
        _bus_records(buses),
        tuple(_fields(each)[0] for each in sections["FACTS device"].values()),
        tuple(f"pypowsybl leaves out {each}" for each in pieces if each.section in _DROPPED),
        pieces=tuple(pieces),
    )


def _sections(
    file: str, names: Sequence[str], lines: Iterable[tuple[int, str]]
) -> dict[str, dict[int, str]]:
    """Returns the lines of each section by their numbers."""
    sections: dict[str, dict[int, str]] = {name: {} for name in names}
    closed = 0
    for at, line in lines:
        data = line.partition("/")[0].strip()
        if data.upper() == "Q":
            return sections
        if data == "0":
            # After a lost end of a section, pypowsybl takes records for another kind or skips them.
            said = _END_OF.search(line.lower())
            if said and said[1] != names[closed] and sections[names[closed]]:
                raise InputError(
                    f"{file}, line {at}: ends the {said[1]} data, where the {names[closed]} data "
                    "should end; an earlier section lacks its last line, 0, or has two"
                )
            closed = min(closed + 1, len(names) - 1)  # substations have inner sections
        elif data:
            sections[names[closed]][at] = line
    # Some writers omit the Q, and the sections after the switched shunts.
    if "substation" in names or closed <= names.index("switched shunt") or sections[names[closed]]:
        raise InputError(
            f"{file}: is cut short: it ends in the {names[closed]} data, with no line Q"
        )
    return sections


def _fields(line: str) -> list[str]:
    fields = _FIELD.findall(line)
    return [each.strip("'\"").strip() for each in fields if not each.startswith("/")]


def _of_rawx(file: str, text: str) -> Outline:
    try:
        tables = json.loads(text)["network"]
        case = dict(zip(tables["caseid"]["fields"], tables["caseid"]["data"], strict=False))
        records = {
            name: [dict(zip(table["fields"], row, strict=False)) for row in table["data"]]
            for name, key in _SECTIONS.items()
            if (table := tables.get(key))
        }
        base_mva = float(case.get("sbase") or 100)
    except json.JSONDecodeError as error:
        raise InputError(f"{file}: not valid JSON: {error}") from None
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError(f"{file}: not RAWX, whose 'network' has tables such as 'caseid'") from None
    dropped = (name for name in _DROPPED if records.get(name))
    return Outline(
        base_mva,
        _bus_records(records.get("bus", ())),
        tuple(str(each.get("name")).strip() for each in records.get("FACTS device", ())),
        tuple(f"pypowsybl leaves out the table '{_SECTIONS[n]}' ({n} data)" for n in dropped),
    )


def _bus_records(rows: Iterable[dict[str, Any]]) -> dict[int, BusRecord]:
    records: dict[int, BusRecord] = {}
    for row in rows:
        try:
            record = BusRecord(
                str(row.get("name") or "").replace("''", "'"),
                int(row.get("ide") or 1),
                int(row.get("area") or 1),
                float(row.get("nvlo") or 0.9),
                float(row.get("nvhi") or 1.1),
            )
            records.setdefault(int(row["ibus"]), record)
        except (KeyError, TypeError, ValueError):
            continue  # pypowsybl reports the record
    return records


def _of_cdf(file: str, text: str) -> Outline:
    for section in ("BUS", "BRANCH"):
        if not re.search(rf"(?ms)^{section} DATA FOLLOWS(?:(?!FOLLOWS).)*?^-999", text):
            raise InputError(f"{file}: is cut short: it has no {section} DATA that ends in -999")
    try:
        return Outline(float(text.partition("\n")[0][_CDF_BASE]))
    except ValueError:
        raise InputError(f"{file}, line 1: expected the base MVA in columns 32 to 37") from None
