"""Takes what a user's script has registered along to the workers."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pkgutil import resolve_name
from typing import Any

import cloudpickle

from ...instances.registry import Registry

_Entry = tuple[str, str, bytes]
"""The home of a registry, the name of an entry, and the entry pickled."""


class Plugins:
    """The user's entries in every registry. To unpickle it is to register them."""

    def __reduce__(self) -> tuple[Any, ...]:
        entries: list[_Entry] = []
        for home, registry in list(Registry.shared.items()):
            for key, entry in registry.added.items():
                with _left_out_on_failure(key):
                    entries.append((home, key, cloudpickle.dumps(entry)))
        return _register, (entries,)


def _register(entries: list[_Entry]) -> Plugins:
    for home, key, entry in entries:
        with _left_out_on_failure(key):
            resolve_name(home).adopt({key: cloudpickle.loads(entry)})
    return Plugins()


@contextmanager
def _left_out_on_failure(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        warnings.warn(f"'{name}' cannot be sent to the workers: {error!r}", stacklevel=1)
