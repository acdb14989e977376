"""Reads a PyPSA network from netCDF, or from a folder of CSV files in any dialect."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...errors import InputError
from ...files.text import refuse_size
from ...network.network import Network
from ..assembly import converting, imported
from .conversion import from_pypsa
from .folder import copy_plainly


def read_pypsa(path: Path, snapshot: str = "") -> Network:
    """Reads a PyPSA network at the `snapshot` that prints as this text, or else the first."""
    if not path.exists():
        raise InputError(f"{path}: cannot be read: No such file or directory")
    refuse_size(path, sum(each.stat().st_size for each in (path, *path.glob("*.csv"))))
    pypsa = imported("pypsa", path)
    with converting("PyPSA", path), TemporaryDirectory() as copy:
        left_out = copy_plainly(path, Path(copy), pypsa.Network())
        network = pypsa.Network(copy if path.is_dir() else path.resolve())
    named = [each for each in network.snapshots if snapshot in (str(each), _short(each))]
    ours = from_pypsa(network, named[0] if named else snapshot or None, str(path))
    return replace(ours, left_out=(*left_out, *ours.left_out))


def _short(snapshot: Any) -> str:
    return snapshot.strftime("%Y-%m-%d %H:%M") if hasattr(snapshot, "strftime") else str(snapshot)
