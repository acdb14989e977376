"""Takes what a user's script has registered along to the workers."""

import sys
from importlib import import_module
from typing import Any

from ..instances.registry import Registry

_PACKAGE = __name__.partition(".")[0]

_Added = list[tuple[str, str, dict[str, Any]]]
"""For each registry: a module that has it, its name there, and its new entries."""


class Plugins:
    """To unpickle it is to register them."""

    def __reduce__(self) -> tuple[Any, ...]:
        added = {
            id(each): (module, name, each.added)
            for module, content in list(sys.modules.items())
            if module.startswith(f"{_PACKAGE}.")
            for name, each in list(vars(content).items())
            if type(each) is Registry and each.added
        }
        return _register, (list(added.values()),)


def _register(added: _Added) -> Plugins:
    for module, name, entries in added:
        getattr(import_module(module), name).adopt(entries)
    return Plugins()
