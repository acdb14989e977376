"""Reads a PyPSA network from netCDF, or from a folder of CSV files in any dialect."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...errors import InputError, list_some
from ...files.text import refuse_size
from ...network.network import Network
from ...network.notes import Data, Note
from ..tools import converting, imported
from .conversion import convert_pypsa, snapshot_position
from .folder import copy_plainly
from .series import TimeSeries
from .stored import snapshot_labels


def read_pypsa(path: Path, snapshot: str = "") -> Network:
    """Reads a PyPSA network at the `snapshot` that prints as this text, or else the first."""
    if not path.exists():
        raise InputError(f"{path}: cannot be read: No such file or directory")
    refuse_size(path, sum(each.stat().st_size for each in (path, *path.glob("*.csv"))))
    pypsa = imported("pypsa", path)
    # PyPSA would look for a new release on the internet.
    with converting("PyPSA", path), pypsa.option_context("general.allow_network_requests", False):
        if path.is_dir():
            return _read_folder(pypsa, path, snapshot)
        network = pypsa.Network(path.resolve())
        return convert_pypsa(network, _named(network, snapshot), str(path))


def _read_folder(pypsa: Any, path: Path, snapshot: str) -> Network:
    network = pypsa.Network()
    with TemporaryDirectory() as copy:
        folder = copy_plainly(path, Path(copy), network)
        network.import_from_csv_folder(copy)
    named = _named(network, snapshot)
    series = TimeSeries(folder, network, snapshot_position(network, named, str(path)))
    ours = convert_pypsa(network, named, str(path), series.bad_cells(), series.files)
    unread = [f"{problem}; the table is left out" for problem in folder.unread]
    if series.unknown_files:
        files = list_some(series.unknown_files)
        unread.append(f"{path}: these are no time series of PyPSA and are left out: {files}")
    notes = (*ours.source.notes, *(Note(text, Data.BASIC) for text in unread))
    return replace(
        ours,
        left_out=(*series.warnings, *ours.left_out, *unread),
        source=replace(ours.source, notes=notes),
    )


def _named(network: Any, snapshot: str) -> Any:
    """Returns the snapshot that prints as this text, or else the text. None if it is empty."""
    if not snapshot:
        return None
    labelled = zip(network.snapshots, snapshot_labels(network.snapshots), strict=True)
    named = (each for each, label in labelled if snapshot in (label, str(each), _short(each)))
    return next(named, snapshot)


def _short(snapshot: Any) -> str:
    return snapshot.strftime("%Y-%m-%d %H:%M") if hasattr(snapshot, "strftime") else str(snapshot)
