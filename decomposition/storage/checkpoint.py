"""The checkpoint file: a line of JSON that names the run, and then a line for each save.

A save is one line, which counts only if it is whole. Whenever a run is killed, the file therefore
holds every save but perhaps the last.
"""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import Lock
from time import monotonic
from typing import Any
from uuid import uuid4
from zlib import crc32

FORMAT_VERSION = 1

_SAVE_SECONDS = 1.0

Entries = dict[str, dict[str, Any]]
"""By part of the run, and then by the digest of a key."""


class CheckpointError(ValueError):
    """The file is damaged, or that of another run."""


class Checkpoint:
    """The saved work of the run with this `identity`. With `resume`, it reads the earlier work.

    Nothing is written until there is something to keep. The file of a run with another identity is
    refused, unless `extends` accepts that identity.
    """

    def __init__(
        self,
        path: Path,
        identity: dict[str, Any],
        resume: bool = False,
        extends: Callable[[dict[str, Any]], bool] | None = None,
    ) -> None:
        self.path, self._identity, self._lock = path, json.loads(_text(identity)), Lock()
        self._extends = extends
        self.first_identity: dict[str, Any] = self._identity
        """That of the run which began the file."""
        self._partial = path.with_name(f".{path.name}.partial")
        self._waiting: Entries = {}
        self._size, self._started = 0, monotonic()
        self._saved_at = self._started
        self._replaced: bytes | None = None
        self.run_id: str | None = uuid4().hex
        """Ties a result to this checkpoint, and lasts over resumed runs. Older files have none."""
        self.earlier: Entries = {}
        self.earlier_seconds = 0.0
        self.outcome: Any = None
        """What `finish` left, if the run came to its end."""
        self.is_sealed = False
        """That it takes no more work: an interrupted run leaves the path of an unbroken one."""
        self.warnings: dict[str, None] = {}
        if resume and path.exists():
            self._read()

    def add(self, part: str, key: str, data: Any) -> None:
        with self._lock:
            if not self.is_sealed:
                self._waiting.setdefault(part, {})[key] = data
        self.save_if_due()

    def save_if_due(self) -> None:
        """Saves if the last save is more than a second old."""
        if monotonic() - self._saved_at >= _SAVE_SECONDS:
            self.save()

    def save(self, even_if_empty: bool = False) -> None:
        with self._lock:
            if self._waiting or even_if_empty:
                self._write({"entries": self._waiting})
                self._waiting, self._saved_at = {}, monotonic()

    def finish(self, outcome: Any) -> None:
        """Marks the run as finished: replaces its work by this `outcome`, which is JSON data."""
        with self._lock:
            self._waiting, self._size, self.is_sealed = {}, 0, True
            self._write({"outcome": outcome})

    def discard(self) -> None:
        """Removes the checkpoint of a new run, and puts back the one that it replaced."""
        self._waiting = {}
        if not self._size or self.earlier_seconds:
            return
        with suppress(OSError):
            if self._replaced is None:
                self.path.unlink()
            else:
                self._partial.write_bytes(self._replaced)
                self._partial.replace(self.path)

    def _write(self, content: dict[str, Any]) -> None:
        content["seconds"] = self.earlier_seconds + monotonic() - self._started
        body = _text(content)
        lines, path = f'{{"crc32":{crc32(body.encode())},"save":{body}}}\n', self.path
        if not self._size:
            about = {"format_version": FORMAT_VERSION, "run": self._identity, "run_id": self.run_id}
            lines, path = f"{_text(about)}\n{lines}", self._partial
            with suppress(OSError):  # bad input may yet come to light
                self._replaced = None if "outcome" in content else self.path.read_bytes()
        try:
            with path.open("r+b" if self._size else "wb") as file:
                file.seek(self._size)  # over what a kill or a full disk left of a line
                file.write(lines.encode())
                file.truncate()
                os.fsync(file.fileno())
            path.replace(self.path)
            self._size += len(lines)
        except OSError as error:
            self.warnings[f"{self.path}: cannot be written: {error.strerror}"] = None

    def _read(self) -> None:
        try:
            with self.path.open("rb") as file:
                self._require_own(about := self._parsed(header := file.readline(), 1))
                self._size, self.run_id = len(header), about.get("run_id")
                for number, line in enumerate(file, 2):
                    if line.endswith(b"\n"):
                        self._take(self._parsed(line, number), number)
                        self._size += len(line)
        except OSError as error:
            raise CheckpointError(f"{self.path}: cannot be read: {error.strerror}") from None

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
                f"{self.path}: format_version is {version!r}; this release reads {FORMAT_VERSION}"
            )
        if version is None or not theirs or not isinstance(theirs, dict):
            raise self._damaged(1)
        self.first_identity = theirs
        if self._extends and self._extends(theirs):
            return
        if differences := [
            f"its {key} is {_text(theirs.get(key))}, not {_text(self._identity.get(key))}"
            for key in theirs
            if theirs.get(key) != self._identity.get(key)
        ]:
            raise CheckpointError(
                f"{self.path} is the checkpoint of another run: {'; '.join(differences[:4])}. "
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
        return CheckpointError(f"{self.path}: line {number} is damaged; {keep}start anew")


def _text(content: Any) -> str:
    return json.dumps(content, separators=(",", ":"))
