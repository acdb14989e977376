"""The file behind a journal: a line of JSON that says whose it is, and a line for each save.

A save is one line, which counts only if it is whole. Whenever a run is killed, the file therefore
holds every save but perhaps the last.
"""

import json
import os
from pathlib import Path
from threading import Lock
from time import monotonic
from typing import Any
from zlib import crc32

FORMAT_VERSION = 1

_SAVE_SECONDS = 1.0

Entries = dict[str, dict[str, Any]]
"""By part of the run, and then by the digest of a key."""


class CheckpointError(ValueError):
    """The file is damaged, or that of another run."""


class Checkpoint:
    """Nothing is written until there is something to keep, so bad input replaces nothing."""

    def __init__(self, path: Path, identity: dict[str, Any], resume: bool = False) -> None:
        self._path, self._identity, self._lock = path, json.loads(_text(identity)), Lock()
        self._waiting: Entries = {}
        self._size, self._started = 0, monotonic()
        self._saved_at = self._started
        self.earlier: Entries = {}
        self.earlier_seconds = 0.0
        self.outcome: Any = None
        """What `finish` left, if the run came to its end."""
        self.is_sealed = False
        """After Ctrl-C a run takes another path, whose work a resumed run must not meet."""
        self.warnings: dict[str, None] = {}
        if resume and path.exists():
            self._read()

    def add(self, part: str, key: str, data: Any) -> None:
        with self._lock:
            if not self.is_sealed:
                self._waiting.setdefault(part, {})[key] = data
        self.save_if_due()

    def save_if_due(self) -> None:
        if monotonic() - self._saved_at >= _SAVE_SECONDS:
            self.save()

    def save(self, even_if_empty: bool = False) -> None:
        with self._lock:
            if self._waiting or even_if_empty:
                self._write({"entries": self._waiting})
                self._waiting, self._saved_at = {}, monotonic()

    def finish(self, outcome: Any) -> None:
        """Drops the work, and keeps only whose it was and this plain `outcome`."""
        with self._lock:
            self._waiting, self._size, self.is_sealed = {}, 0, True
            self._write({"outcome": outcome})

    def discard(self) -> None:
        """Unless it holds the work of an earlier sitting."""
        self._waiting = {}
        if self._size and not self.earlier_seconds:
            self._path.unlink(missing_ok=True)

    def _write(self, content: dict[str, Any]) -> None:
        content["seconds"] = self.earlier_seconds + monotonic() - self._started
        body = _text(content)
        lines, path = f'{{"crc32":{crc32(body.encode())},"save":{body}}}\n', self._path
        if not self._size:
            header = _text({"format_version": FORMAT_VERSION, "run": self._identity})
            lines, path = f"{header}\n{lines}", path.with_name(f".{path.name}.partial")
        try:
            with path.open("r+b" if self._size else "wb") as file:
                file.seek(self._size)  # over what a kill or a full disk left of a line
                file.write(lines.encode())
                file.truncate()
                os.fsync(file.fileno())
            path.replace(self._path)
            self._size += len(lines)
        except OSError as error:
            self.warnings[f"{self._path}: cannot be written: {error.strerror}"] = None

    def _read(self) -> None:
        try:
            with self._path.open("rb") as file:
                self._require_own(self._parsed(header := file.readline(), 1))
                self._size = len(header)
                for number, line in enumerate(file, 2):
                    if line.endswith(b"\n"):
                        self._take(self._parsed(line, number), number)
                        self._size += len(line)
        except OSError as error:
            raise CheckpointError(f"{self._path}: cannot be read: {error.strerror}") from None

    def _parsed(self, line: bytes, number: int) -> dict[str, Any]:
        try:
            content = json.loads(line)
        except (ValueError, RecursionError):
            content = None
        if not isinstance(content, dict):
            raise self._damaged(number)
        return content

    def _require_own(self, header: dict[str, Any]) -> None:
        version, theirs = header.get("format_version"), header.get("run")
        if version is not None and version != FORMAT_VERSION:
            raise CheckpointError(
                f"{self._path}: format_version is {version!r}; this release reads {FORMAT_VERSION}"
            )
        if version is None or not theirs or not isinstance(theirs, dict):
            raise self._damaged(1)
        if differences := [
            f"its {key} is {_text(theirs.get(key))}, not {_text(self._identity.get(key))}"
            for key in theirs
            if theirs.get(key) != self._identity.get(key)
        ]:
            raise CheckpointError(
                f"{self._path} is the checkpoint of another run: {'; '.join(differences[:4])}. "
                "Give what that run was given, or choose another folder"
            )

    def _take(self, line: dict[str, Any], number: int) -> None:
        save = line.get("save")
        if not isinstance(save, dict) or crc32(_text(save).encode()) != line.get("crc32"):
            raise self._damaged(number)
        self.earlier_seconds, self.outcome = save["seconds"], save.get("outcome")
        for part, entries in save.get("entries", {}).items():
            self.earlier.setdefault(part, {}).update(entries)

    def _damaged(self, number: int) -> CheckpointError:
        keep = "delete it and the lines after it to keep the rest, or " * (number > 1)
        return CheckpointError(f"{self._path}: line {number} is damaged; {keep}start anew")


def _text(content: Any) -> str:
    return json.dumps(content, separators=(",", ":"))
