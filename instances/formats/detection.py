"""Detects the format of a network file or object, and calls the code for that format."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..network.network import Network
from .matpower.case import convert_pypower, read_case
from .powsybl.kinds import cgmes_files, kind_of

_EXPECTED = (
    "a network (MATPOWER .m or .mat, PSS/E .raw or .rawx, IEEE .cdf, CGMES .zip or folder, "
    "UCTE .uct, PowerFactory .dgs, PowSyBl .xiidm, pandapower .json, PyPSA .nc or folder)"
)
_CODE = "{}: this file could run code, so it is not opened; load it in Python and pass the network"


def split_snapshot(path: Path, folder: Path = Path()) -> tuple[Path, str]:
    """Splits PyPSA's `network.nc#SNAPSHOT` into the path and the snapshot."""
    name, mark, snapshot = str(path).rpartition("#")
    return (Path(name), snapshot) if mark and _is_pypsa(folder / name) else (path, "")


def is_network_file(path: Path) -> bool:
    if path.suffix.lower() in (".m", ".mat", ".json"):
        return True
    return _is_pypsa(split_snapshot(path)[0]) or kind_of(path) is not None


def files_read(folder: Path) -> list[Path]:
    """Returns the files of the network in a folder, which is of PyPSA or CGMES."""
    return sorted(folder.glob("*.csv")) if _is_pypsa(folder) else cgmes_files(folder)


def refuse_format(name: str, alternative: str = "") -> InputError:
    if Path(name).suffix.lower() in (".py", ".p", ".pkl", ".h5"):
        return InputError(_CODE.format(name))
    if name.lower().endswith((".lp.gz", ".mps.gz")):
        return InputError(f"{name}: is compressed; unpack it for `gridbound solve`")
    if Path(name).suffix.lower() in (".lp", ".mps"):
        return InputError(f"{name}: holds a model and no network; `gridbound solve` takes it")
    return InputError(f"{name}: expected {_EXPECTED}{alternative}")


def tool_of(path: Path) -> str | None:
    """Returns the library that reads a network's file. A MATPOWER case needs none."""
    if path.suffix.lower() == ".json":
        return "pandapower"
    return "pypsa" if _is_pypsa(split_snapshot(path)[0]) else "pypowsybl" if kind_of(path) else None


def read_network_file(path: Path) -> Network:
    if path.suffix.lower() == ".json":
        from .pandapower.file import read_pandapower

        return read_pandapower(path)
    if _is_pypsa((parts := split_snapshot(path))[0]):
        from .pypsa.file import read_pypsa

        return read_pypsa(*parts)
    if kind := kind_of(path):
        from .powsybl.file import read_powsybl

        return read_powsybl(path, kind)
    return read_case(path)


def as_network(given: Any, place: str = "the instance") -> Network:
    """Converts a PYPOWER, pandapower, PyPSA or pypowsybl object to a Network."""
    tools = _packages_of(given)
    if isinstance(given, Network):
        return given
    if "pandapower" in tools:
        from .pandapower.conversion import convert_pandapower

        return convert_pandapower(given)
    if "pypsa" in tools:
        from .pypsa.conversion import convert_pypsa

        return convert_pypsa(given)
    if "pypowsybl" in tools:
        from .powsybl.conversion import convert

        return convert(given)
    if isinstance(given, Mapping):
        return convert_pypower(given)
    raise InputError(
        f"{place}: a network is a file's name, or one of PYPOWER, pandapower, PyPSA or pypowsybl"
    )


def applied(given: Any, read: Network, planned: Network, by_switches: bool) -> Any:
    """Returns a copy of a pandapower or PyPSA network with the branches of `planned`.

    `read` is that network as the study read it. `planned` has the same rows, and then any new ones.
    """
    if not _packages_of(given) & {"pandapower", "pypsa"}:
        raise InputError(
            "an answer is applied to a pandapower or PyPSA network; read_network takes any other"
        )
    own = as_network(given)
    if read.labels() not in (own.labels(), (own.source.switched or own).labels()):
        raise InputError(f"{own.file}: its elements are not those of {read.file}")
    count, lines = len(read.branches.tap), planned.branches
    is_opened = read.carries() & ~lines.in_service[:count]
    if planned.source.open_at_end is not None:  # a fault also opens the other end of an open line
        is_opened |= (planned.source.open_at_end != read.source.open_at_end).any(axis=1)
    is_closed = ~read.branches.in_service & lines.in_service[:count]
    opened, closed = (np.flatnonzero(each).tolist() for each in (is_opened, is_closed))
    built = lines.take(np.arange(count, len(lines.tap)))
    was_source = read.buses.is_reference & read.buses.in_service
    started, following = planned.source.started, planned.source.following
    was_source &= ~np.isin(read.buses.number, [unit.bus for unit in following])
    struck = np.flatnonzero(was_source & ~planned.buses.is_reference & by_switches).tolist()
    if "pypsa" in _packages_of(given):
        from .pypsa import applying as pypsa

        is_dark = read.buses.in_service & ~planned.buses.in_service & by_switches
        changed = pypsa.applied(given, read, opened, closed, built, struck)
        pypsa.de_energise(changed, read, np.flatnonzero(is_dark).tolist())
        pypsa.start_units(changed, read, started)
        return changed
    from .pandapower import applying as pandapower

    changed = pandapower.applied(
        given, read, opened, closed, built, struck, by_switches=by_switches
    )
    pandapower.start_units(changed, started, following)
    return changed


def _packages_of(given: Any) -> set[str]:
    return {kind.__module__.partition(".")[0] for kind in type(given).__mro__}


def _is_pypsa(path: Path) -> bool:
    return path.suffix.lower() == ".nc" or (path / "buses.csv").is_file()
