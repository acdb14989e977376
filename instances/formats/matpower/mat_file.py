"""Reads a case from a .mat file.

A damaged file can crash SciPy's reader, so this module also runs as a process of its own.
"""

import pickle
import subprocess
import sys
import zlib
from io import BytesIO
from pathlib import Path
from typing import Any

_HEADER_BYTES, _COMPRESSED = 128, 15
_SECONDS = 60


def read_mat(path: Path) -> dict[str, Any]:
    """Returns the struct that holds the case, or the variables of a version 1 case."""
    from ...errors import InputError
    from ...files.text import MAX_FILE_BYTES, read_bytes, refuse_size

    raw = read_bytes(path)
    if raw.startswith((b"MATLAB 7.3", b"# Created by Octave")):
        raise InputError(f"{path}: this kind of .mat file is not read; save it with the option -v7")
    try:
        refuse_size(path, _unpacked_bytes(raw, MAX_FILE_BYTES), " when unpacked")
        command = [sys.executable, "-P", __file__]
        done = subprocess.run(command, input=raw, capture_output=True, check=True, timeout=_SECONDS)
    except (zlib.error, subprocess.SubprocessError):
        raise InputError(f"{path}: not a .mat file, or a damaged one") from None
    variables: dict[str, Any] = pickle.loads(done.stdout)
    cases = [name for name, each in variables.items() if isinstance(each, dict) and "bus" in each]
    if cases[1:] and "mpc" not in cases:
        raise InputError(f"{path}: holds the cases {', '.join(cases)}; save one alone, or as mpc")
    return variables["mpc" if "mpc" in cases else cases[0]] if cases else variables


def _unpacked_bytes(raw: bytes, most: int) -> int:
    order: Any = "little" if raw[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else "big"
    at, total = _HEADER_BYTES, 0
    while raw.startswith(b"MATLAB") and at < len(raw) and total <= most:
        kind, size = (int.from_bytes(raw[start : start + 4], order) for start in (at, at + 4))
        if kind == _COMPRESSED:
            stream, rest = zlib.decompressobj(), raw[at + 8 : at + 8 + size]
            while rest and not stream.eof and total <= most:
                total += len(stream.decompress(rest, 1 << 24))
                rest = stream.unconsumed_tail
        at += 8 + size
    return total


def _plain(value: Any) -> Any:
    """Converts to dicts, lists, text and numeric arrays. A table keeps both its dimensions."""
    names, kind = getattr(getattr(value, "dtype", None), "names", None), getattr(value, "dtype", "")
    if names and value.size == 1:
        return {name: _plain(value[name].flat[0]) for name in names}
    if type(value).__name__ != "ndarray" or names:
        return {"unread": None}
    if kind == "object":
        return [_plain(each) for each in value.flat]
    if value.dtype.kind == "U":
        return "".join(value.flat) if value.size <= 1 else list(map(str, value.flat))
    return value.item() if value.size == 1 else value


if __name__ == "__main__":
    from scipy.io import loadmat

    content = loadmat(BytesIO(sys.stdin.buffer.read()))
    plain = {name: _plain(each) for name, each in content.items() if not name.startswith("__")}
    sys.stdout.buffer.write(pickle.dumps(plain))
