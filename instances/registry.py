"""Named choices (studies, methods, formulations, solvers) that a user's script can add to."""

from collections.abc import Iterator
from typing import Any, ClassVar, Generic, TypeVar

from .errors import InputError

T = TypeVar("T")


class Registry(Generic[T]):
    """Entries by name.

    Parameters
    ----------
    kind : str
        What messages call an entry.
    entries : dict
        The built-in ones.
    home : str, optional
        Where the registry stands, as `module:name`. With it, what a user adds goes to the workers.
    """

    shared: ClassVar[dict[str, "Registry[Any]"]] = {}
    """Each registry with a home that has been imported, by that home."""

    def __init__(self, kind: str, entries: dict[str, T], home: str | None = None) -> None:
        self._kind = kind
        self._entries = dict(entries)
        self.added: dict[str, T] = {}
        """What was registered later, which another process would lack."""
        self.replaceable: set[str] = set()
        """Built-in names that came after a release, so that a user's program may have them."""
        if home:
            Registry.shared[home] = self

    def register(self, name: str, entry: T) -> None:
        """Adds an entry, or replaces one that was added before. A built-in name is refused."""
        if name in self._entries and name not in {*self.added, *self.replaceable}:
            raise ValueError(f"the {self._kind} '{name}' is already registered")
        self.adopt({name: entry})

    def adopt(self, added: dict[str, T]) -> None:
        """Takes the entries that another process has registered."""
        self._entries |= added
        self.added |= added

    def require(self, name: str, *others: str) -> None:
        """Raises InputError unless the name is that of an entry, or one of the `others`."""
        if name not in (known := dict.fromkeys((*self, *others))):
            raise InputError(f"unknown {self._kind} '{name}'; choose from {', '.join(known)}")

    def __getitem__(self, name: str) -> T:
        self.require(name)
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)
