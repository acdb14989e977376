"""Reads a PyPSA network from netCDF, or from a folder of CSV files however they were saved."""

import csv
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unicodedata import normalize

from ..errors import InputError, raise_if_any
from ..network import Network
from ..sheets import examine_sheet
from ..text import read_text, refuse_size
from .assembly import converting, imported
from .pypsa import TAKEN, from_pypsa


def read_pypsa(path: Path, snapshot: str = "") -> Network:
    """The `snapshot` is as it prints."""
    if not path.exists():
        raise InputError(f"{path}: cannot be read: No such file or directory")
    refuse_size(path, sum(each.stat().st_size for each in (path, *path.glob("*.csv"))))
    pypsa = imported("pypsa", path)
    with converting("PyPSA", path), TemporaryDirectory() as copy:
        blank = pypsa.Network()
        for file in path.glob("*.csv"):
            _copy_plainly(file, Path(copy, file.name), blank)
        network = pypsa.Network(copy if path.is_dir() else path.resolve())
    named = [each for each in network.snapshots if snapshot in (str(each), _short(each))]
    return from_pypsa(network, named[0] if named else snapshot or None, str(path))


def _short(snapshot: Any) -> str:
    return snapshot.strftime("%Y-%m-%d %H:%M") if hasattr(snapshot, "strftime") else str(snapshot)


def _copy_plainly(file: Path, copy: Path, blank: Any) -> None:
    """PyPSA would take a column that is spelt otherwise for one of the user's own, unannounced."""
    text = normalize("NFC", read_text(file))  # so that a name is the same in every file
    header = text.lstrip().partition("\n")[0]
    if file.stem not in TAKEN or header.split(",")[0] in ("", TAKEN[file.stem]):
        if "," not in header and {";", "\t"} & set(header):
            raise InputError(f"{file}: PyPSA needs commas between the cells of this table")
        copy.write_text(text, "utf-8")
        return
    amounts = list(getattr(blank, file.stem).select_dtypes("number"))
    sheet = examine_sheet(file, "", ["name"], amounts)
    raise_if_any(sheet.problems)
    with copy.open("w", encoding="utf-8", newline="") as plain:
        writer = csv.DictWriter(plain, list(dict.fromkeys(["name", *sheet.header])))
        writer.writeheader()
        writer.writerows({k: normalize("NFC", v) for k, v in row.items()} for row in sheet.rows)
