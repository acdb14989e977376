"""Reads the N-1 criterion of a planning study: which circuits fail, and the ratings after that."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, ValidationInfo

from ..arrays import Bools, Floats
from ..errors import raise_if_any
from ..files.schema import Schema
from ..files.study_file import StudyFile
from ..network.branch_lists import as_outages
from ..network.network import Network
from ..operation.security_file import EmergencyRating, SecureLineRow, SecurityKeys, read_security

_OWN_WORDS = "single", "probability"


def _as_plan_outages(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, str) and (word := value.strip().lower()) in _OWN_WORDS:
        return word
    try:
        return as_outages(value, info)
    except ValueError as error:
        raise ValueError(str(error).replace("give ", "give single, probability, ", 1)) from None


PlanOutages = Annotated[
    Literal["single", "probability", "none", "all", "connected"] | tuple[int, ...],
    BeforeValidator(_as_plan_outages),
]


class CriterionKeys(Schema):
    emergency_rating: EmergencyRating = 1.0


@dataclass(frozen=True)
class Criterion:
    """The contingencies of a study. The arrays have an entry for each branch of the network."""

    outages: Literal["single", "probability", "none"]
    can_fail: Bools
    new_can_fail: bool
    emergency_mw: Floats
    emergency_factor: float
    checks_intact: bool

    def ratings_mw(self, normal_mw: Floats, stated_mw: Floats) -> Floats:
        """Returns the ratings of candidates after an outage. NaN stands for one not stated."""
        if self.outages != "single":
            return normal_mw
        return np.where(np.isnan(stated_mw), self.emergency_factor * normal_mw, stated_mw)


def read_criterion(
    study: StudyFile, keys: Any, network: Network, lines: Sequence[SecureLineRow]
) -> Criterion:
    """Reads the criterion of a study with these `PlanKeys`. `lines` are its own branches."""
    normal_mw, outages = network.branches.rating_mw, keys.outages
    everything = np.ones(len(normal_mw), bool)
    given = keys.model_fields_set & SecurityKeys.model_fields.keys() - {"outages"}
    is_listed = outages not in (*_OWN_WORDS, "none", ())
    if outages == "probability" or (keys.samples and outages != "none"):
        asked = [f"outages = {outages}"] * is_listed
        asked += ["emergency_rating"] * (keys.emergency_rating != 1)
        asked += ["preventive security"] * (keys.security == "preventive")
        cause = "outages = probability" if outages == "probability" else "samples"
        raise_if_any([f"{study.label}: {each} cannot stand beside {cause}" for each in asked])
        return Criterion(outages, everything, True, normal_mw, 1, False)

    own = SecurityKeys.model_construct(
        given,
        outages="all" if outages == "single" else outages,
        **{key: getattr(keys, key) for key in SecurityKeys.model_fields if key != "outages"},
    )
    before = len(study.warnings)
    security = read_security(study, own, network, lines)
    if outages in ("none", ()):
        return Criterion("none", everything, True, normal_mw, 1, False)
    if outages != "connected":  # a plan may give such a branch a second path
        study.warnings[before:] = [e for e in study.warnings[before:] if "split the" not in e]
    stated_mw = np.nan if security.emergency_mw is None else security.emergency_mw
    emergency_mw = np.where(np.isnan(stated_mw), security.emergency_factor * normal_mw, stated_mw)
    is_rows = isinstance(outages, tuple)
    return Criterion(
        "single",
        np.isin(np.arange(len(normal_mw)), security.outages) if is_rows else everything,
        not is_rows,
        emergency_mw,
        security.emergency_factor,
        is_listed or bool((emergency_mw != normal_mw).any()),
    )
