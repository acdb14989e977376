"""Wind farms, and the discrete states of their output (eqs. 4.1.15-4.1.18 and 4.3.1)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ..arrays import Floats, Frozen, Ints
from ..files.schema import NonNegative, Positive, Schema


class WindModel(Schema):
    """Weibull wind speed, and a turbine whose output is linear from cut-in to rated speed."""

    shape: Positive = 2
    scale_m_s: Positive = 11
    cut_in_m_s: NonNegative = 3
    rated_m_s: Positive = 12
    cut_out_m_s: Positive = 25
    bins: int = Field(default=8, ge=1, le=1000)
    independent: bool = False

    @model_validator(mode="after")
    def _speeds_rise(self) -> Self:
        if not self.cut_in_m_s < self.rated_m_s <= self.cut_out_m_s:
            raise ValueError("the speeds must rise from cut-in through rated to cut-out")
        return self

    def levels(self) -> tuple[Floats, Floats]:
        """Returns output shares (zero, each bin's midpoint, rated) and their probabilities."""
        speeds = np.linspace(self.cut_in_m_s, self.rated_m_s, self.bins + 1)
        speeds = np.append(speeds, self.cut_out_m_s)
        turning = -np.diff(np.exp(-((speeds / self.scale_m_s) ** self.shape)))
        shares = np.concatenate([[0], (np.arange(self.bins) + 0.5) / self.bins, [1]])
        return shares, np.concatenate([[1 - turning.sum()], turning])


@dataclass(frozen=True, eq=False)
class WindFarms(Frozen):
    model: WindModel
    bus: Ints
    capacity_mw: Floats
    """The capacity by stage and farm."""
    follows: tuple[int | None, ...] = ()
    """With hours: for each farm, the index of the generator whose availability it shares."""
