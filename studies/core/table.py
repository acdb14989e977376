"""The tables of a result."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

if TYPE_CHECKING:
    from pandas import DataFrame


class Displayed:
    """What a notebook shows as HTML. The application, a layer above, supplies the `renderer`."""

    renderer: ClassVar[Callable[[Any], str] | None] = None

    def _repr_html_(self) -> str | None:
        return None if Displayed.renderer is None else Displayed.renderer(self)


class Table(list[dict[str, Any]], Displayed):
    """Rows that know their columns even when there are none. A summary prints those `shown`."""

    is_summarised = True

    def __init__(
        self, columns: Sequence[str], rows: Iterable[dict[str, Any]] = (), shown: Sequence[str] = ()
    ) -> None:
        super().__init__(rows)
        self.columns, self.shown = tuple(columns), tuple(shown or columns)

    @classmethod
    def of(cls, columns: Mapping[str, Any]) -> Self:
        """From NumPy columns and lists. NaN and infinity, which JSON lacks, become None."""
        cells = [
            column
            if isinstance(column, list)
            else [each + 0 if each - each == 0 else None for each in column.tolist()]
            for column in columns.values()
        ]
        rows = (dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True))
        return cls(list(columns), rows)

    def to_pandas(self) -> "DataFrame":
        import pandas as pd

        return pd.DataFrame(list(self), columns=list(self.columns))

    def unsummarised(self) -> Self:
        """For one that is too long or too fine to read on a terminal."""
        self.is_summarised = False
        return self
