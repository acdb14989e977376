"""Imports and calls the library of another tool, such as pandapower."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from time import monotonic
from typing import Any

from ..errors import InputError

_import_seconds = 0.0


def import_seconds() -> float:
    """Returns how long this process has spent importing other tools."""
    return _import_seconds


def imported(tool: str, file: object) -> Any:
    global _import_seconds
    started = monotonic()
    try:
        with quietly():
            return import_module(tool)
    except ImportError:
        raise InputError(f"{file}: reading it needs `pip install {tool}`") from None
    finally:
        _import_seconds += monotonic() - started


@contextmanager
def quietly() -> Iterator[None]:
    """Silences the other tool's logs and warnings, which concern work the user did not ask for."""
    level = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(level)


@contextmanager
def converting(tool: str, file: object) -> Iterator[None]:
    """Reports any exception that the other tool raises as an InputError about the network."""
    try:
        with quietly():
            yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(f"{file}: not a whole {tool} network ({cause:.300})") from error
