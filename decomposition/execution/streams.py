"""Standard output and error that cannot stop a run, whatever befalls their pipe or disk."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from io import BufferedIOBase, TextIOWrapper
from pathlib import Path
from typing import IO, Any, TextIO

# Windows reports a closed pipe as EINVAL.
_CLOSED_PIPE = errno.EPIPE, errno.ECONNRESET, *([errno.EINVAL] if os.name == "nt" else [])


@contextmanager
def guarded_streams() -> Iterator[list[OSError]]:
    """Drops what standard output and error cannot take, where a write would raise.

    It gives the errors that cost standard output some text, such as a full disk. A reader that has
    left, by closing its pipe or its terminal, is no error.
    """
    errors: list[OSError] = []
    with ExitStack() as stack:
        for redirect, stream, own in (
            (redirect_stdout, sys.stdout, errors),
            (redirect_stderr, sys.stderr, []),
        ):
            # Python has no stream for a descriptor that was closed from the start.
            stream = stream or stack.enter_context(Path(os.devnull).open("w"))
            stack.enter_context(redirect(_guarded(stream, own)))
        yield errors


def _guarded(stream: TextIO, errors: list[OSError]) -> TextIO:
    if not isinstance(stream, TextIOWrapper):
        return stream
    stream.flush()
    # The escapes are for names outside the terminal's code page.
    guard: Any = _Guard(stream.buffer, errors)
    return TextIOWrapper(guard, stream.encoding, "backslashreplace", write_through=True)


class _Guard(BufferedIOBase):
    """Passes bytes on at once. After a failure, its descriptor leads to the null device."""

    def __init__(self, target: IO[bytes], errors: list[OSError]) -> None:
        self._target, self._errors, self._is_terminal = target, errors, target.isatty()

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return self._is_terminal

    def fileno(self) -> int:
        return self._target.fileno()

    def write(self, data: Any) -> int:
        try:
            self._target.write(data)
            self._target.flush()
        except OSError as error:
            if error.errno not in _CLOSED_PIPE and not self._is_terminal:
                self._errors.append(error)
            # Or Python's own flush at exit would fail again, and change the exit status.
            with suppress(OSError), Path(os.devnull).open("wb") as null:
                os.dup2(null.fileno(), self.fileno())
        return len(data)
