"""Detects the format of a network file or object, and calls its reader."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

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
    tools = {kind.__module__.partition(".")[0] for kind in type(given).__mro__}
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


def _is_pypsa(path: Path) -> bool:
    return path.suffix.lower() == ".nc" or (path / "buses.csv").is_file()
