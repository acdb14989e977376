"""Tells which files are for pypowsybl, without importing it."""

from pathlib import Path

_BY_SUFFIX = {
    ".raw": "PSS/E RAW",
    ".rawx": "PSS/E RAWX",
    ".cdf": "IEEE CDF",
    ".uct": "UCTE",
    ".ucte": "UCTE",
    ".dgs": "PowerFactory DGS",
    ".xiidm": "XIIDM",
    ".iidm": "XIIDM",
    ".xml": "XIIDM",
    ".jiidm": "JIIDM",
    ".biidm": "BIIDM",
    ".zip": "CGMES",
}
_HEAD_BYTES = 2000


def kind_of(path: Path) -> str | None:
    """Returns the name of the format of a file or folder, or None if it is not for pypowsybl."""
    if path.is_dir():
        return "CGMES" if cgmes_files(path) else None
    if path.suffix.lower() == ".txt":  # as in the archive of IEEE's test cases
        return "IEEE CDF" if b"BUS DATA FOLLOWS" in _head(path) else None
    return _BY_SUFFIX.get(path.suffix.lower())


def cgmes_files(folder: Path) -> list[Path]:
    """Returns the files of the CGMES model in a folder: its profiles, each zipped or not."""
    return sorted(each for each in folder.glob("*") if is_profile(each.name) and each.is_file())


def is_profile(name: str) -> bool:
    # macOS leaves a hidden file beside each one that it zips or copies.
    return name.lower().endswith((".xml", ".zip")) and not name.startswith(".")


def _head(path: Path) -> bytes:
    if not path.is_file():
        return b""
    try:
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES).replace(b"\0", b"")  # UTF-16 too
    except OSError:
        return b""
