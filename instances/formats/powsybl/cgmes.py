"""Gathers the profiles of a CGMES model from a folder or a zip file."""

import re
import zlib
from collections.abc import Iterable, Iterator
from io import BytesIO
from pathlib import Path, PurePosixPath
from zipfile import BadZipFile, ZipFile

from ...errors import InputError
from ...files.text import read_bytes, refuse_size
from .kinds import cgmes_files, is_profile

_DEEPEST = 2
"""A zip file may hold a zip file of each profile, as ENTSO-E publishes them."""
# Without the second, pypowsybl gives a network with no loads and outputs, or no connections.
_NEEDED = {
    "EQ (equipment)": rb"/(?:EquipmentCore|CoreEquipment)",
    "SSH (steady-state hypothesis)": rb"/SteadyStateHypothesis",
}


def zipped_profiles(path: Path) -> bytes:
    """Returns one flat zip file of the model's XML files."""
    files = cgmes_files(path) if path.is_dir() else [path]
    profiles: dict[str, bytes] = {}
    size = 0
    for name, content in _unpacked(path, ((each.name, read_bytes(each)) for each in files), 0):
        refuse_size(path, size := size + len(content), " when unpacked")
        if profiles.setdefault(name, content) != content:
            raise InputError(f"{path}: holds two different files named {name}")
    for profile, mark in _NEEDED.items():
        if not any(re.search(mark, content) for content in profiles.values()):
            raise InputError(f"{path}: not a whole CGMES model: it has no {profile} profile")
    with ZipFile(flat := BytesIO(), "w") as archive:
        for name in sorted(profiles):
            archive.writestr(f"{name[: -len('.xml')]}.xml", profiles[name])
    return flat.getvalue()


def _unpacked(
    path: Path, files: Iterable[tuple[str, bytes]], depth: int
) -> Iterator[tuple[str, bytes]]:
    for name, content in files:
        if name.lower().endswith(".xml"):
            yield name, content
        elif depth < _DEEPEST:
            yield from _unpacked(path, _members(path, name, content), depth + 1)
        else:
            raise InputError(f"{path}: {name} lies too deep in other zip files; unpack them")


def _members(path: Path, name: str, content: bytes) -> Iterator[tuple[str, bytes]]:
    try:
        with ZipFile(BytesIO(content)) as archive:
            refuse_size(path, sum(each.file_size for each in archive.infolist()), " when unpacked")
            for member in archive.namelist():
                if is_profile(own := PurePosixPath(member).name):
                    yield own, archive.read(member)
    except (BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"{path}: {name} cannot be unpacked: {error}") from None
