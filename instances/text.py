"""The one place where a user's file becomes bytes or text."""

import codecs
from pathlib import Path

from .errors import InputError

MAX_FILE_BYTES = 500_000_000

# UTF-32 comes first: its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 10**6} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def read_text(path: Path) -> str:
    """The file's text with Unix line ends."""
    raw = read_bytes(path)
    marked = _marked_encoding(raw)
    try:
        text = raw.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(f"{path}: damaged {marked} text at byte {error.start}") from None
        # Numbers and keys are ASCII in every code page, so only names and comments can suffer.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")


def is_guessed(path: Path) -> bool:
    """That it is text in a code page, so that `read_text` may garble what is not ASCII."""
    raw = read_bytes(path)
    try:
        raw.decode(_marked_encoding(raw) or "utf-8")
    except UnicodeDecodeError:
        return not raw.startswith(b"PK")  # a workbook
    return False


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows itself by the zero byte in every ASCII character.
    if len(raw) >= 4 and raw[1] == raw[3] == 0 and raw[0] and raw[2]:
        return "utf-16-le"
    if len(raw) >= 4 and raw[0] == raw[2] == 0 and raw[1] and raw[3]:
        return "utf-16-be"
    return None
