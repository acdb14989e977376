"""Array types, and the base of the immutable tables built from them."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[Any]  # the stubs lose the width of a complex number at each operation
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def label_rows(rows: Floats) -> Ints:
    """Labels the rows from 0 in order of first appearance, with one label for equal rows."""
    labels: dict[bytes, int] = {}
    return np.array([labels.setdefault(row.tobytes(), len(labels)) for row in rows])


@dataclass(frozen=True, eq=False)
class Frozen:
    """A frozen dataclass whose arrays are its own read-only copies."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                copy = value.copy()
                copy.flags.writeable = False
                object.__setattr__(self, field.name, copy)
