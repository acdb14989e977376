"""A large table of a dispatch as arrays by hour."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gridbound.reports.style import label
from gridbound.studies import Result


@dataclass(frozen=True, eq=False)
class Series:
    """`values` has a row for each hour, and a column for each of the `names` that has any value."""

    values: Any
    names: list[str]
    weight: Any
    hours: list[int]
    snapshots: list[Any]
    """The network's own name for each hour, if it has any."""

    @classmethod
    def of(cls, result: Result, name: str) -> Self | None:
        """Returns None if the result lacks the table, or has fewer than two hours or no value."""
        table = result.large_tables.get(name)
        if table is None or (hours := result.large_tables.get("hours")) is None:
            return None
        table = table.dropna(axis="columns", how="all")
        if len(table) < 2 or table.empty:
            return None
        snapshots = list(hours.get("snapshot", ()))
        weight = hours["weight"].to_numpy(float)
        names = list(map(str, table.columns))
        return cls(table.to_numpy(float), names, weight, table.index.tolist(), snapshots)

    def snapshot(self, at: int) -> str:
        """The name of the hour in this row, without its seconds, or else an empty text."""
        name = label(self.snapshots[at], 24) if self.snapshots else ""
        return re.sub(r"(\d\d:\d\d):00$", r"\1", name)

    def medians(self) -> Any:
        """The median of each row."""
        is_known, medians = ~np.isnan(self.values).all(axis=1), np.full(len(self.values), np.nan)
        known = self.values[is_known]
        medians[is_known] = (np.nanmedian if np.isnan(known).any() else np.median)(known, axis=1)
        return medians

    def means(self) -> Any:
        """The weighted mean of each column."""
        return block_means(self.values, self.weight, len(self.values))[0]


def block_means(values: Any, weight: Any, step: int) -> Any:
    """The weighted mean of each `step` rows, over the values that are known."""
    starts, is_known = np.arange(0, len(values), step), ~np.isnan(values)
    # An hour of weight 0 still has a price, which shows where its block has no other.
    weights = is_known * np.maximum(weight, 1e-12)[:, None]
    total = np.add.reduceat(np.where(is_known, values, 0) * weights, starts)
    counted = np.add.reduceat(weights, starts)
    return total / np.where(counted > 0, counted, np.nan)


def hours_text(result: Result) -> str:
    """The hours that the totals and means of a solution are taken over."""
    solved, count = result.solution["solved_hours"], result.solution["hours"]
    if solved < count:
        return f"the {solved:,} of {count:,} hours that have a dispatch"
    return "the one hour" if count == 1 else f"the {count:,} hours"
