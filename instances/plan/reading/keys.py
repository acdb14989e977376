"""The keys of a planning study file, and the columns of its tables of circuits."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationInfo

from ...files.schema import Branch, NonNegative, Positive, Schema, Series
from ...files.study_file import StudyFile
from ...network.branch_lists import as_outages
from ...network.network_file import NetworkKeys, learn_names, unchanged_network
from ...operation.operation_file import OperationKeys
from ...operation.security_file import EmergencyRating, SecureLineRow
from ..classic import CLASSIC_DEFAULTS, CircuitCount
from ..horizon import HorizonKeys
from ..rules import FrontRules, Share

Probability = Annotated[float, Field(ge=0, lt=1)]


def own_criterion(outages: Any) -> str | None:
    """Returns `single` or `probability` if `outages` is one of these, which only a plan takes."""
    given = outages[0] if isinstance(outages, list) and len(outages) == 1 else outages
    word = given.strip().lower() if isinstance(given, str) else None
    return word if word in ("single", "probability") else None


def _as_plan_outages(value: Any, info: ValidationInfo) -> Any:
    if word := own_criterion(value):
        return word
    try:
        return as_outages(value, info) or "none"
    except ValueError as error:
        raise ValueError(str(error).replace("give ", "give single, probability, ", 1)) from None


PlanOutages = Annotated[
    Literal["single", "probability", "none", "all", "connected"] | tuple[int, ...],
    BeforeValidator(_as_plan_outages),
]


class CircuitCost(Schema):
    """Estimates the build cost of a branch that states none. Reactance is a proxy for length."""

    fixed: NonNegative = 1
    per_pu_reactance: NonNegative = 80
    per_mw: NonNegative = 0


class PlanKeys(NetworkKeys, HorizonKeys, OperationKeys):
    study: Literal["plan"] = "plan"
    outages: PlanOutages = "single"  # type: ignore[assignment]
    emergency_rating: EmergencyRating = 1.0
    classic: bool | None = None
    bound_share: Share = 0.1
    front: FrontRules = FrontRules()
    retirement: bool = True
    max_new_circuits: CircuitCount = 2
    copy_branches: bool | None = None
    circuit_cost: CircuitCost = CircuitCost()
    outage_probability: Probability = 0.001
    default_rating_mw: Positive | None = None
    branch_data: Any = None
    candidates: Any = None
    corridors: Any = None
    scenarios: Any = None
    representative_hours: int | None = Field(default=None, ge=1)
    budget: Series | None = None
    must_build: Any = None
    must_not_build: Any = None
    plan: Any = None

    @property
    def given(self) -> set[str]:
        """The keys that have a value in the study, or by the defaults of the classic problem."""
        return {key for key in self.model_fields_set if getattr(self, key) is not None}

    @property
    def lists_outages(self) -> bool:
        """Whether `outages` is given as for a dispatch."""
        return self.outages not in ("single", "probability", "none")

    @property
    def drawn_by(self) -> str | None:
        """The setting, if any, that makes the outages random events and not contingencies."""
        if self.outages == "probability":
            return "outages = probability"
        return "samples" if self.samples and self.outages != "none" else None

    @property
    def reads_operation(self) -> bool:
        """Whether the study dispatches the DC links. Otherwise they stay at their set-points."""
        own = self.hours, self.links, self.storage, self.ramps
        return self.objective == "total" or self.dcline or any(each is not None for each in own)


class CircuitData(Schema):
    cost: NonNegative | None = None
    outage_probability: Probability | None = None
    retirable: bool | None = None


class PlanBranchRow(SecureLineRow, CircuitData):
    pass


class BranchDataRow(CircuitData):
    branch: Branch


class CandidateRow(SecureLineRow):
    cost: NonNegative
    max_new: CircuitCount | None = None
    outage_probability: Probability | None = None


def read_plan_keys(study: StudyFile) -> PlanKeys:
    learn_names(study)
    implied = {} if study.keys.get("representative_hours") is None else {"hours": "all"}
    keys = study.settings(PlanKeys, implied)
    has_ne_branch = study.is_bare_network and unchanged_network(study).new_branches is not None
    is_classic = (
        has_ne_branch or "corridors" in study.keys if keys.classic is None else keys.classic
    )
    return study.settings(PlanKeys, CLASSIC_DEFAULTS | implied) if is_classic else keys
