"""Builds the result figures and tables of a seismic Monte Carlo run."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from ....decomposition.sampling.statistics import Distribution, Means
from ....instances.arrays import Floats
from ....instances.quake.hazard import Hazard
from ....instances.quake.system import Measure
from ...core.result import Table
from ..subproblems.exposure import Exposure
from ..subproblems.trials import Tally
from .damage import part_columns

_QUANTILES = np.array([0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999])
_CURVE_POINTS = 101


@dataclass(frozen=True)
class Variant:
    """The system with these retrofit measures applied."""

    name: str
    measures: tuple[Measure, ...] = ()

    @property
    def cost(self) -> float | None:
        costs = [each.cost for each in self.measures if each.cost is not None]
        return float(sum(costs)) if len(costs) == len(self.measures) else None


class Report:
    """The figures and tables of a tally. `intact_mw` is what each variant loses undamaged."""

    def __init__(
        self, tally: Tally, standing: Exposure, confidence: float, intact_mw: Floats
    ) -> None:
        self._intact_mw = intact_mw
        self._tally, self._standing, self._confidence = tally, standing, confidence
        self._sites = standing.system.sites
        self._load_mw = float(sum(site.load_mw for site in self._sites))
        self._losses_mw = np.concatenate(tally.losses_mw)
        self._sorted = [Distribution(np.sort(each), 0, self._load_mw) for each in self._losses_mw.T]
        self._levels = _levels(self._losses_mw)

    def figures(self) -> dict[str, Any]:
        tally, count = self._tally, self._tally.trials
        mean, low, high = tally.by_variant["loss_mw"].interval(self._confidence)
        return {
            "trials": count,
            "load_mw": self._load_mw,
            "components": sum(part.name is not None for part in self._standing.parts),
            "expected_loss_mw": float(mean[0]),
            "intact_loss_mw": float(self._intact_mw[0]),
            "added_loss_mw": float(mean[0] - self._intact_mw[0]),
            "confidence": self._confidence,
            "interval_mw": [float(low[0]), float(high[0])],
            "lost_inside_substations_mw": float(tally.overall["inside_mw"].mean),
            "chance_of_loss": float(np.count_nonzero(self._losses_mw[:, 0]) / count),
            "worst_loss_mw": float(self._sorted[0].values[-1]),
            "trials_with_damage": round(tally.overall["damaged"].mean * count),
            "trials_proven": count - round(tally.by_variant["unproven"].mean[0] * count),
            "trials_proven_by_flows": round(tally.overall["screened"].mean * count),
        }

    def quantiles(self) -> Table:
        loss, low, high = self._sorted[0].quantiles(_QUANTILES, self._confidence)
        return Table.of({"quantile": _QUANTILES, "loss_mw": loss, "low_mw": low, "high_mw": high})

    def curve(self, variant: int = 0) -> Table:
        chance, low, high = self._sorted[variant].exceedance(self._levels, self._confidence)
        columns = {"loss_mw": self._levels, "exceedance": chance, "low": low, "high": high}
        return Table.of(columns).unsummarised()

    def sites(self, hazard: Hazard) -> Table:
        by_site, sites = self._tally.by_site, self._sites
        table = Table.of(
            {
                "site": np.array([site.number for site in sites]),
                "pga_g": hazard.pga_g,
                "load_mw": np.array([site.load_mw for site in sites], dtype=float),
                **self._ranges(by_site["loss_mw"], "expected_loss_mw", "low_mw", "high_mw"),
                "chance_of_loss": by_site["any"].mean,
                "chance_of_blackout": by_site["all"].mean,
            }
        )
        rows = [row | {"name": site.name} for row, site in zip(table, sites, strict=True)]
        rows.sort(key=itemgetter("expected_loss_mw"), reverse=True)
        shown = "site", "name", "load_mw", "expected_loss_mw", "chance_of_blackout"
        columns = "site", "name", *table.columns[1:]
        return Table(columns, (row for row in rows if row["load_mw"]), shown)

    def components(self) -> Table:
        """Ranks the components by risk. What the undamaged network sheds is attributed to none."""
        by_part = self._tally.by_part
        risk = self._ranges(by_part["risk"], "risk", "low", "high")
        total = self._tally.by_variant["loss"].mean[0] or 1
        figures = {
            "share": risk["risk"] / total,
            **risk,
            "chance_of_failure": by_part["failure"].mean,
        }
        rows = Table.of(part_columns(self._standing) | figures)
        columns = rows.columns
        rows.sort(key=itemgetter("risk"), reverse=True)
        return Table(columns, rows, ("site", "component", "share", "risk", "chance_of_failure"))

    def comparison(self, variants: Sequence[Variant]) -> Table:
        by_variant, count = self._tally.by_variant, self._tally.trials
        shares = np.array([0.5, 0.95])
        median, high = np.array(
            [d.quantiles(shares, self._confidence).estimate for d in self._sorted]
        ).T
        saved = self._ranges(by_variant["saved_mw"], "saved_mw", "saved_low_mw", "saved_high_mw")
        for column in saved.values():
            column[0] = 0
        figures = Table.of(
            {
                **self._ranges(by_variant["loss_mw"], "expected_loss_mw", "low_mw", "high_mw"),
                "intact_loss_mw": self._intact_mw,
                "added_loss_mw": by_variant["loss_mw"].mean - self._intact_mw,
                **saved,
                "median_mw": median,
                "quantile_95_mw": high,
                "objective": by_variant["loss"].mean,
                "bound": by_variant["bound"].mean,
                "trials_proven": count - np.round(by_variant["unproven"].mean * count).astype(int),
            }
        )
        rows = [
            {
                "name": each.name,
                "cost": each.cost,
                **row,
                "measures": [m.name for m in each.measures],
            }
            for each, row in zip(variants, figures, strict=True)
        ]
        rows.sort(key=itemgetter("objective"))
        intact = ("intact_loss_mw",) if self._intact_mw.any() else ()
        shown = "name", "cost", "expected_loss_mw", *intact, *saved
        return Table(("name", "cost", *figures.columns, "measures"), rows, shown)

    def curves(self, variants: Sequence[Variant]) -> Table:
        rows = [{"name": v.name, **row} for at, v in enumerate(variants) for row in self.curve(at)]
        return Table(list(rows[0]), rows).unsummarised()

    def each_trial(self) -> Table:
        columns = {"trial": np.arange(self._tally.trials) + 1, "loss_mw": self._losses_mw[:, 0]}
        return Table.of(columns).unsummarised()

    def _ranges(self, means: Means, *names: str) -> dict[str, Floats]:
        return dict(zip(names, means.interval(self._confidence), strict=True))


def _levels(losses_mw: Floats) -> Floats:
    """Returns the exceedance curves' levels: each distinct loss if few, or else an even grid."""
    steps = np.unique(np.append(losses_mw, 0))
    return steps if len(steps) <= _CURVE_POINTS else np.linspace(0, steps[-1], _CURVE_POINTS)
