"""The Monte Carlo experiment, in which every variant of the system sees the same earthquakes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from time import monotonic
from typing import Any

import numpy as np

from ....decomposition.sampling.monte_carlo import Separable
from ....decomposition.sampling.statistics import Interval, Means
from ....decomposition.storage.serialisation import storable
from ....instances.arrays import Bools, Floats
from ....models.supply.grid import SupplyGrid
from .exposure import Exposure
from .outcomes import Outcomes, TrialAssessor
from .ranking import Ranking

_NOTHING = 1e-9
_MOSTLY = 0.7

_Columns = dict[str, Any]
"""Named arrays, each with a row per trial."""


@storable("seismic tally")
@dataclass(frozen=True)
class Tally:
    """The accumulated results. `by_variant` has a column per variant, the existing system first.

    Only `losses_mw` grows with the trials: it holds one array of trials by variants per block.
    """

    losses_mw: tuple[Floats, ...]
    by_variant: dict[str, Means]
    by_site: dict[str, Means]
    by_part: dict[str, Means]
    overall: dict[str, Means]
    intact_loss: float
    faults: tuple[str, ...] = ()
    """The violations that the checker found."""

    @property
    def trials(self) -> int:
        return self.by_variant["loss"].count


class Trials(Separable[Tally]):
    def __init__(
        self,
        grid: SupplyGrid,
        variants: Sequence[Exposure],
        assess: TrialAssessor,
        ranking: Ranking | None,
        confidence: float,
    ) -> None:
        self._grid, self._variants, self._assess = grid, variants, assess
        self._ranking, self._confidence = ranking, confidence
        self.largest_block = min(each.largest_block for each in variants)
        self._is_mostly_methods = False

    @property
    def keeps_workers_busy(self) -> bool:
        """True if solving states dominates: they then share a cache and balance better."""
        return self._is_mostly_methods

    def mean(self, tally: Tally) -> Interval:
        return Interval(*(each[0] for each in tally.by_variant["loss"].interval(self._confidence)))

    def joined(self, first: Tally, second: Tally) -> Tally:
        groups: dict[str, Any] = {
            group: {name: each.joined(getattr(second, group)[name]) for name, each in own.items()}
            for group in ("by_variant", "by_site", "by_part", "overall")
            for own in [getattr(first, group)]
        }
        faults = tuple(dict.fromkeys(first.faults + second.faults))
        return replace(first, losses_mw=first.losses_mw + second.losses_mw, faults=faults, **groups)

    def run(self, trials: range) -> tuple[Tally, bool]:
        tally, (standing, *others) = self._empty, self._variants
        began, shared_before, self._assess.faults = monotonic(), self._assess.shared_seconds, {}
        is_damaged = standing.damage(trials)
        first = self._assess(standing, is_damaged)
        outcomes = [first, *(self._assess(each, each.damage(trials)) for each in others)]
        is_whole, by_part = all(each.is_whole for each in outcomes), {}
        if self._ranking:
            blame, is_split = self._ranking.blame(trials, is_damaged, first.loss, tally.intact_loss)
            by_part, is_whole = (
                {"risk": blame, "failure": is_damaged.T},
                is_whole and is_split,
            )
        by_variant = _by_variant(outcomes)
        own = Tally(
            (by_variant["loss_mw"],),
            _plus(tally.by_variant, by_variant),
            _plus(tally.by_site, self._by_site(first)),
            _plus(tally.by_part, by_part),
            _plus(tally.overall, _overall(first, is_damaged, is_whole)),
            tally.intact_loss,
            tuple(dict.fromkeys((*tally.faults, *self._assess.faults))),
        )
        shared_seconds = self._assess.shared_seconds - shared_before
        self._is_mostly_methods = shared_seconds > _MOSTLY * (monotonic() - began)
        return own, is_whole

    def intact(self) -> list[Outcomes]:
        """Returns the outcome of each variant with nothing damaged."""
        return self._intact[0]

    @cached_property
    def _intact(self) -> tuple[list[Outcomes], tuple[str, ...]]:
        outcomes = [self._assess(v, np.zeros((len(v.parts), 1), bool)) for v in self._variants]
        return outcomes, tuple(self._assess.faults)

    @cached_property
    def _empty(self) -> Tally:
        grid, standing = self._grid, self._variants[0]
        each, parts = np.ones(len(self._variants)), np.ones(len(standing.parts))
        most, most_mw, sites = grid.priority @ grid.load_mw, grid.total_mw, 1.0 * (grid.load_mw > 0)
        (intact, *_), faults = self._intact
        by_variant = {
            **dict.fromkeys(("loss", "bound"), Means(0, most * each)),
            "loss_mw": Means(0, most_mw * each),
            "saved_mw": Means(-most_mw, most_mw * each),
            "unproven": Means(0, each),
        }
        by_site = {"loss_mw": Means(0, grid.load_mw)}
        by_site |= dict.fromkeys(("any", "all"), Means(0, sites))
        is_meshed = intact.opens_shifters is not None
        # On a meshed network a failure can relieve a bottleneck, so its share can be negative.
        by_part = {
            "risk": Means(-most if is_meshed else 0, most * parts),
            "failure": Means(0, parts),
        }
        overall = {"inside_mw": Means(0, most_mw)}
        overall |= dict.fromkeys(("damaged", "screened"), Means(0, 1))
        if is_meshed:
            overall |= dict.fromkeys(("opened", "cut short"), Means(0, 1))
        by_part = by_part if self._ranking else {}
        return Tally((), by_variant, by_site, by_part, overall, float(intact.loss[0]), faults)

    def _by_site(self, outcomes: Outcomes) -> _Columns:
        load_mw, loss_mw = self._grid.load_mw, outcomes.site_loss_mw
        is_hit = loss_mw > _NOTHING * load_mw
        is_dark = is_hit & (loss_mw >= (1 - _NOTHING) * load_mw)
        return {"loss_mw": loss_mw, "any": is_hit, "all": is_dark}


def _by_variant(outcomes: list[Outcomes]) -> _Columns:
    loss_mw = np.column_stack([each.loss_mw for each in outcomes])
    return {
        "loss": np.column_stack([each.loss for each in outcomes]),
        "bound": np.column_stack([each.bound for each in outcomes]),
        "loss_mw": loss_mw,
        "saved_mw": loss_mw[:, :1] - loss_mw,
        "unproven": np.column_stack([~each.is_proven for each in outcomes]),
    }


def _overall(outcomes: Outcomes, is_damaged: Bools, is_whole: bool) -> _Columns:
    return {
        "inside_mw": outcomes.inside_mw,
        "damaged": is_damaged.any(axis=0),
        "screened": outcomes.is_screened,
        "opened": outcomes.opens_shifters,
        "cut short": np.full(len(outcomes.loss), not is_whole),
    }


def _plus(means: dict[str, Means], values: _Columns) -> dict[str, Means]:
    return {name: each.plus(values[name]) for name, each in means.items()}
