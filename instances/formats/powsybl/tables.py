"""pypowsybl's tables, in physical units, and the elements behind their rows."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ...network.network import Element


@contextmanager
def in_physical_units(network: Any) -> Iterator[None]:
    was_per_unit, network.per_unit = network.per_unit, False
    try:
        yield
    finally:
        network.per_unit = was_per_unit


def table_of(network: Any, name: str) -> Any:
    """Returns a table with all its columns, such as `lines`."""
    return getattr(network, f"get_{name}")(all_attributes=True)


def element(kind: str, key: str, name: str = "", part: str = "") -> Element:
    """Returns an element without the blanks that pad PSS/E's ids and names."""
    key, name = key.strip(), " ".join(name.split())
    return Element(kind, key, "" if name == key else name, part)


def elements_of(table: Any, kind: str, part: str = "") -> list[Element]:
    names: Iterable[str] = table["name"] if "name" in table else [""] * len(table)
    return [element(kind, key, name, part) for key, name in zip(table.index, names, strict=True)]
