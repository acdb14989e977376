"""Takes what a user's script has registered along to the workers."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import cloudpickle

from ..instances.registry import Registry

_PACKAGE = __name__.partition(".")[0]

_Entry = tuple[str, str, str, bytes]
"""A module that has the registry, its name there, the entry's name, and the entry pickled."""


class Plugins:
    """To unpickle it is to register them. One that cannot travel holds up no other."""

    def __reduce__(self) -> tuple[Any, ...]:
        registries = {
            id(each): (module, name, each)
            for module, content in list(sys.modules.items())
            if module.startswith(f"{_PACKAGE}.")
            for name, each in list(vars(content).items())
            if type(each) is Registry
        }
        entries: list[_Entry] = []
        for module, name, registry in registries.values():
            for key, entry in registry.added.items():
                with _left_out_on_failure(key):
                    entries.append((module, name, key, cloudpickle.dumps(entry)))
        return _register, (entries,)


def _register(entries: list[_Entry]) -> Plugins:
    for module, name, key, entry in entries:
        with _left_out_on_failure(key):
            getattr(import_module(module), name).adopt({key: cloudpickle.loads(entry)})
    return Plugins()


@contextmanager
def _left_out_on_failure(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        warnings.warn(f"'{name}' cannot be sent to the workers: {error!r}", stacklevel=1)
