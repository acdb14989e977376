"""Samples the peak ground acceleration (PGA) at each site."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from ....decomposition.sampling.draws import Streams
from ....instances.arrays import Floats, Ints
from ....instances.quake.hazard import Correlation, Hazard

if TYPE_CHECKING:
    from ....decomposition.sampling.fields import ExponentialField


class Shaking:
    """Lognormal shaking: the median, times a between-event and a within-event residual.

    The first is common to all sites. The second may be correlated between sites by distance.
    """

    def __init__(self, hazard: Hazard, sites: Sequence[int], seed: int | str) -> None:
        self._hazard = hazard
        self._within = Streams(f"{seed} shaking", map(str, sites))
        self._between = Streams(f"{seed} shaking", ["between events"])
        self._field = _field(hazard.correlation, tuple(sites)) if hazard.correlation else None

    def pga_g(self, trials: range) -> Floats:
        """Returns a row per site, and a column per trial or, with no scatter, one for all."""
        hazard = self._hazard
        if not hazard.scatter:
            return hazard.pga_g[:, None]
        residual = ndtri(self._within.uniforms(trials))
        if self._field:
            placed, field = self._field
            residual[placed] = field.correlated(residual[placed])
        if share := hazard.between_event_share:
            common = ndtri(self._between.uniforms(trials))
            residual = np.sqrt(1 - share) * residual + np.sqrt(share) * common
        return hazard.pga_g[:, None] * 10 ** (hazard.scatter * residual)


@lru_cache(maxsize=1)  # every variant and retrofit of a run has the same field
def _field(correlation: Correlation, sites: tuple[int, ...]) -> tuple[Ints, "ExponentialField"]:
    """Returns the indices of the sites that have a position, and their field.

    They go by site number, so that the order of the rows changes no draw.
    """
    from ....decomposition.sampling.fields import ExponentialField

    order = np.argsort(sites)
    placed = order[~np.isnan(correlation.points_km[order]).any(axis=1)]
    return placed, ExponentialField(correlation.points_km[placed], correlation.range_km)
