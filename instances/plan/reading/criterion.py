"""Reads the N-1 criterion of a planning study: which circuits fail, and the ratings after that."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...arrays import Bools, Floats
from ...files.study_file import StudyFile
from ...network.network import Network
from ...operation.operation import filled
from ...operation.security_file import (
    SecureLineRow,
    about_splitting,
    read_emergency,
    read_outages,
    without_effect,
)
from .keys import PlanKeys


@dataclass(frozen=True)
class Criterion:
    """The contingencies of a study. The arrays have an entry for each branch of the network."""

    outages: Literal["single", "probability", "none"]
    can_fail: Bools
    emergency_mw: Floats
    emergency_factor: float | None = None
    """For the candidates. None if no emergency rating applies."""
    new_can_fail: bool = True

    def ratings_mw(self, normal_mw: Floats, stated_mw: Floats) -> Floats:
        """Returns the ratings of candidates after an outage. NaN stands for one not stated."""
        if self.emergency_factor is None:
            return normal_mw
        return filled(stated_mw, self.emergency_factor * normal_mw)


def read_criterion(
    study: StudyFile,
    keys: PlanKeys,
    network: Network,
    lines: Sequence[SecureLineRow],
    candidates: Sequence[SecureLineRow],
) -> Criterion:
    """Reads the criterion. `lines` are the study's own branches."""
    normal_mw, outages = network.branches.rating_mw, keys.outages
    can_fail = np.ones(len(normal_mw), bool)
    study.warnings += without_effect(study, keys.given, outages != "none", keys.security)
    if outages == "none":
        return Criterion("none", can_fail, normal_mw)
    if keys.drawn_by:
        is_changed = any(cell.column == "emergency_mw" for cell in network.source.changes)
        if is_changed or any(row.emergency_mw > 0 for row in (*lines, *candidates)):
            study.warnings.append(f"{study.label}: emergency_mw has no effect with {keys.drawn_by}")
        return Criterion(
            "probability" if outages == "probability" else "single", can_fail, normal_mw
        )
    if isinstance(outages, tuple):
        can_fail = np.isin(np.arange(len(normal_mw)), read_outages(study, network, outages))
    elif outages == "connected":
        effect = "so they are left out unless the plan gives them a second path"
        study.warnings += about_splitting(study, network, network.bridges(), effect)
    stated_mw, factor = read_emergency(study, keys.emergency_rating, network, lines)
    emergency_mw = filled(stated_mw, factor * normal_mw)
    return Criterion("single", can_fail, emergency_mw, factor, not isinstance(outages, tuple))
