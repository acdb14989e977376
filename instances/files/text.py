"""Reads and decodes a user's files, and writes files atomically."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError

MAX_FILE_BYTES = 500_000_000

# UTF-32 comes first: its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SHIFT_JIS, _WESTERN = "Shift-JIS", "Windows-1252"
_CODECS = {_SHIFT_JIS: "cp932", _WESTERN: "cp1252"}
_PIECE_BYTES = 1 << 16
_SAMPLED_CHARACTERS = 2000


@dataclass(frozen=True)
class Decoded:
    """Decoded text, with Unix line ends. `guess` names the code page if it was guessed."""

    text: str
    guess: str | None = None


def read_bytes(path: Path) -> bytes:
    try:
        refuse_size(path, path.stat().st_size)
        pieces, size = [], 0
        with path.open("rb") as file:
            while piece := file.read(_PIECE_BYTES):  # a pipe or a device reports no size
                refuse_size(path, size := size + len(piece))
                pieces.append(piece)
        return b"".join(pieces)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def refuse_size(path: Path, size: int, when: str = "") -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 10**6} MB{when}")


def read_text(path: Path) -> str:
    return decode(path).text


def decode(path: Path, code_page: str | None = None) -> Decoded:
    """Reads a text file. `code_page` applies only if the file is not Unicode."""
    raw, guess = read_bytes(path), None
    marked = _marked_encoding(raw)
    try:
        text = raw.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(f"{path}: damaged {marked} text at byte {error.start}") from None
        if code_page:
            text = _in_code_page(path, raw, code_page)
        else:
            # Numbers and keys are ASCII in every code page, so only names and comments can suffer.
            guess = _SHIFT_JIS if _is_japanese(raw) else _WESTERN
            text = raw.decode(_CODECS[guess], errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    return Decoded(text.lstrip("\ufeff").rstrip("\x1a"), guess)


def is_guessed(path: Path) -> bool:
    """Whether the file's code page is guessed, so that `read_text` may garble non-ASCII text."""
    return not read_bytes(path).startswith(b"PK") and decode(path).guess is not None


def known_code_page(name: str) -> str:
    """Returns a code page's codec. Shift-JIS means cp932, the superset that Windows writes."""
    try:
        b"0".decode(name)
    except (LookupError, ValueError):
        raise ValueError("name a code page, such as shift_jis, cp1252 or gbk") from None
    return "cp932" if codecs.lookup(name).name == "shift_jis" else name


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a temporary path to write, which then replaces `path` atomically."""
    partial = path.with_name(f".partial.{path.name.lower()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _in_code_page(path: Path, raw: bytes, code_page: str) -> str:
    try:
        return raw.decode(known_code_page(code_page))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not {code_page} text, as code_page says") from None
    except ValueError as error:
        raise InputError(f"{path}: code_page = {code_page!r}: {error}") from None


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a byte order mark is recognised by the zero byte in each ASCII character.
    even, odd = raw[:4096:2].count(0), raw[1:4096:2].count(0)
    if len(raw) % 2 == 0 and max(even, odd) > max(4 * min(even, odd), len(raw[:4096]) / 8):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_japanese(raw: bytes) -> bool:
    """Whether the text is Shift-JIS. Accents also decode, but as rare kanji or within a word."""
    try:
        text = raw.decode("cp932")
    except UnicodeDecodeError:
        return False
    votes = 0
    for _, run in zip(range(_SAMPLED_CHARACTERS), re.finditer("[^\0-\x7f]+", text), strict=False):
        codes = [each.encode("cp932") for each in run[0]]
        is_common = any(len(code) == 2 and code[0] <= 0x98 for code in codes)
        is_kana = len(codes) > 2 and all(len(code) == 1 for code in codes)
        beside = text[max(run.start() - 1, 0) : run.start()] + text[run.end() : run.end() + 1]
        is_in_word = len(codes) == 1 and codes[0][-1] < 0x80 and any(map(str.isalpha, beside))
        votes += 1 if (is_common or is_kana) and not is_in_word else -1
    return votes > 0
