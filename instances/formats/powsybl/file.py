"""Loads a file with pypowsybl, and turns its logs into warnings and errors."""

import logging
import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from io import BytesIO
from itertools import filterfalse
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...errors import InputError, list_some
from ...files.text import read_bytes, read_text
from ...network.network import Network
from ..tools import imported
from .cgmes import zipped_profiles
from .conversion import convert, require_release
from .outline import Outline, Piece, outline_of

# The suffix by which pypowsybl knows each format. It reads the first ones only as UTF-8.
_TEXTS = {
    "PSS/E RAW": "raw",
    "PSS/E RAWX": "rawx",
    "IEEE CDF": "txt",
    "UCTE": "uct",
    "PowerFactory DGS": "dgs",
}
_SUFFIXES = _TEXTS | {"XIIDM": "xiidm", "JIIDM": "jiidm", "BIIDM": "biidm", "CGMES": "zip"}
# These concern nothing that is converted. Taps are held where they are, whatever their control.
_HARMLESS = re.compile(
    "PSS/E Validation|Transformer Winding. Cod fixed|Tap steps are not yet supported"
    "|Location of boundaries|Data extension is empty|does not match any Country"
    "|not supported for ratio tap changer|TWT has both Ratio and Phase"
)
_ONLY_AC = re.compile("Branch G not supported|Regulating|minQ/maxQ|shunt conductance")
_PARSING = "Parsing error"
_SHOWN = 5


def read_powsybl(path: Path, kind: str) -> Network:
    """Reads a file or folder in the format `kind`, with only placeholders for flawed data."""
    if kind in _TEXTS:
        text = read_text(path)
        content, outline = text.encode(), outline_of(str(path), kind, text)
    else:
        text, content, outline = "", _content(path, kind), Outline()
    tool = imported("pypowsybl", path)
    require_release(tool, path)
    with _logged() as log:
        try:
            loaded = _load(tool, _SUFFIXES[kind], content)
        except tool.PyPowsyblError as error:
            causes = _causes(log) or [str(error)]
            place = _place(tool, text, outline) if str(error) == _PARSING else ""
            said = f"pypowsybl cannot read it as {kind}: {'; '.join(causes[-_SHOWN:])}"
            raise InputError(f"{path}{place}: {said}") from None
    messages = _messages(log)
    outline = replace(
        outline,
        warnings=(*outline.warnings, *_warnings(filterfalse(_ONLY_AC.search, messages))),
        ac_warnings=tuple(_warnings(filter(_ONLY_AC.search, messages))),
    )
    return convert(loaded, str(path), outline)


def _content(path: Path, kind: str) -> bytes:
    if kind == "CGMES":
        return zipped_profiles(path)
    content = read_bytes(path)
    if kind == "XIIDM" and b"rdf:RDF" in content[:2000]:
        raise InputError(f"{path}: is one profile of a CGMES model; name the folder or .zip of all")
    return content


def _load(tool: Any, suffix: str, content: bytes) -> Any:
    """Loads a lone copy, since pypowsybl also reads the files beside one that share its stem."""
    with TemporaryDirectory() as folder:
        # Boundary files in the user's home would be no part of a checkpoint's hash.
        parameters = {"iidm.import.cgmes.boundary-location": str(Path(folder, "none"))}
        if suffix == "zip":
            return tool.network.load_from_binary_buffer(BytesIO(content), parameters)
        (copy := Path(folder, f"network.{suffix}")).write_bytes(content)
        return tool.network.load(copy)


def _place(tool: Any, text: str, outline: Outline) -> str:
    """Finds the record of a RAW file that pypowsybl cannot parse, by bisection."""
    lines = text.split("\n")

    def fails(piece: Piece) -> bool:
        try:
            _load(tool, "raw", "\n".join([*lines[: piece.last], "Q\n"]).encode())
        except tool.PyPowsyblError as error:
            return str(error) == _PARSING
        return False

    at = bisect_left(outline.pieces, True, key=fails)
    return f", {outline.pieces[at]}" if at < len(outline.pieces) else ""


class _Log(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.records: list[logging.LogRecord] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.records.append(record)


@contextmanager
def _logged() -> Iterator[list[logging.LogRecord]]:
    """Collects pypowsybl's logs, which alone name the records that it drops or refuses."""
    logger, log = logging.getLogger("powsybl"), _Log()
    before = logger.handlers, logger.propagate, logger.disabled
    level, disabled = logger.level, logging.root.manager.disable
    logger.handlers, logger.propagate, logger.disabled = [log], False, False
    logger.setLevel(logging.WARNING)
    logging.disable(logging.NOTSET)
    try:
        yield log.records
    finally:
        logger.handlers, logger.propagate, logger.disabled = before
        logger.setLevel(level)
        logging.disable(disabled)


def _messages(log: list[logging.LogRecord]) -> list[str]:
    """Returns each message once, with the first cause of its Java exception and no stack trace."""
    messages = []
    for record in log:
        first, _, trace = record.getMessage().partition("\n")
        causes = re.findall(r"(?m)^Caused by: [\w.$]+: (.*)", trace)
        said = ": ".join([first, *(each for each in causes[-1:] if each not in first)])
        said = said.replace("For input string:", "a number of another kind is expected, not")
        said = re.sub(r"Invalid content in filename \S+ |\b(?:com|java|org)\.[\w.$]+: ", "", said)
        messages.append(" ".join(said.split())[:300])
    return [each for each in dict.fromkeys(messages) if not _HARMLESS.search(each)]


def _causes(log: list[logging.LogRecord]) -> list[str]:
    """Returns the messages that tell why a file is refused."""
    starts = [at for at, each in enumerate(log) if "Validation errors ..." in each.getMessage()]
    return _messages(log[starts[0] :] if starts else log)


def _warnings(messages: Iterable[str]) -> Iterator[str]:
    """Yields a warning for each kind of message, so that a frequent one hides no other."""
    by_kind: dict[str, list[str]] = {}
    for message in messages:
        words = [word for word in message.split() if word.rstrip(":").isalpha()]
        by_kind.setdefault(" ".join(words[:2]), []).append(message)
    for kind, alike in by_kind.items():
        drops = "keeps only the first record of an id" if "Duplicated" in kind else "warns"
        quoted = (f'"{each}"' for each in alike)
        yield f"pypowsybl {drops}: {list_some(quoted, _SHOWN)}"
