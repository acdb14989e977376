"""Keeps a second run out of an output folder, by a lock that dies with the process.

The lock is on a file, since NFS does not share a folder's lock between machines.
"""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gridbound.studies import InputError

_LOCK_FILE = ".gridbound.lock"
_HELD_ELSEWHERE = errno.EAGAIN, errno.EACCES

if sys.platform == "win32":
    import msvcrt

    _FLAGS = os.O_RDWR | os.O_CREAT | os.O_TEMPORARY  # deleted when it is last closed

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    _FLAGS = os.O_RDWR | os.O_CREAT

    def _lock(descriptor: int) -> None:
        # Unlike `lockf`, it also keeps apart two runs in one process.
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def locked(folder: str | Path | None) -> Iterator[list[str]]:
    """Makes and locks the folder, if there is one, and gives warnings.

    It raises InputError if another run holds the lock. Workers do not inherit it.
    """
    warnings: list[str] = []
    if folder is None:
        yield warnings
        return
    path = Path(folder).absolute() / _LOCK_FILE
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = _acquire(path, str(folder), warnings)
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder: {error.strerror}") from None
    try:
        yield warnings
    finally:
        with suppress(OSError):
            if sys.platform != "win32" and _is_at(descriptor, path):
                path.unlink()
        os.close(descriptor)


def _acquire(path: Path, label: str, warnings: list[str]) -> int:
    while True:
        descriptor = os.open(path, _FLAGS, 0o666)
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno in _HELD_ELSEWHERE:
                os.close(descriptor)
                raise InputError(
                    f"{label} is in use by another run; wait for it, or choose another folder"
                ) from None
            warnings.append(
                f"{label} cannot be locked ({error.strerror}); start no other run in it"
            )
            return descriptor
        # The last holder may have removed the file between our opening and locking it.
        if _is_at(descriptor, path):
            return descriptor
        os.close(descriptor)


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False
