"""Named choices (studies, methods, formulations, solvers) that a user's script can add to."""

from collections.abc import Iterator
from typing import Generic, TypeVar

from .errors import InputError

T = TypeVar("T")


class Registry(Generic[T]):
    def __init__(self, kind: str, entries: dict[str, T]) -> None:
        self._kind = kind
        self._entries = dict(entries)
        self.added: dict[str, T] = {}
        """What was registered later, which another process would lack."""

    def register(self, name: str, entry: T) -> None:
        if name in self._entries:
            raise ValueError(f"the {self._kind} '{name}' is already registered")
        self.adopt({name: entry})

    def adopt(self, added: dict[str, T]) -> None:
        """A worker outlives its scripts, so these replace any of the same names."""
        self._entries |= added
        self.added |= added

    def require(self, name: str, *others: str) -> None:
        """`others` are further choices, which the caller runs by itself."""
        if name not in (known := dict.fromkeys((*self, *others))):
            raise InputError(f"unknown {self._kind} '{name}'; choose from {', '.join(known)}")

    def is_built_in(self, name: str, *built_in: str) -> bool:
        """Whether `name` is one of these choices, and no user has registered their own under it."""
        return name in built_in and name not in self.added

    def __getitem__(self, name: str) -> T:
        self.require(name)
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)
