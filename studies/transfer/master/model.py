"""The DC siting MILP, for experiments. What it chooses is then tuned and checked in AC."""

from dataclasses import replace
from time import monotonic

import numpy as np

from ....decomposition.budget import LEAST_SECONDS, Budget
from ....instances.files.study_file import StudyFile
from ....instances.transfer.transfer_file import read_transfer_case
from ....models.dc.siting import DcSitingModel
from ....models.solver import find_solver
from ...core.options import Options
from ...core.result import Answer
from ...experiments.study_model import Judged, StudyModel
from ..base_case import with_base_case
from ..methods import METHODS
from ..outages.jobs import Effort
from ..outages.run import Run
from ..study import FORMULATION, require_formulation, solve_case
from ..subproblems.system import System


class SitingModel(StudyModel):
    formulations = (FORMULATION,)
    caveat = "the DC approximation, whose optimum bounds nothing in AC"
    is_approximation = True

    def __init__(self, file: StudyFile, formulation: str | None) -> None:
        require_formulation(formulation)
        case = read_transfer_case(file)
        self._case = case = with_base_case(case, find_solver(), file.warnings, file.label)
        self.blank, self._warnings = Answer("", FORMULATION, "MW", {}), file.warnings
        system = System(case, find_solver())
        outages = Run(
            system, METHODS["hybrid"], Options(), Effort(Budget(), 0, None)
        ).secure_outages()
        states, zones = list(map(system.state, outages)), system.zones(outages)
        siting = DcSitingModel(case, states, zones, system.devices, case.rules.tcsc)
        self.model, self._wheeling = siting.model, siting.wheeling
        self.decisions = [
            *({"pair": k + 1, "variable": each} for k, each in self.model.transfer.items()),
            *({"branch": row + 1, "variable": each} for row, each in self.model.site.items()),
        ]
        self.decided = [row["variable"] for row in self.decisions]

    def judge(self, deadline: float | None) -> Judged:
        """The model's pairs and sites stay, and its transfers are the most that AC may wheel."""
        case, model = self._case, self.model
        ends, transfers_mw = self._wheeling.read(lambda each: each.extract_values())
        most_mw = tuple(np.maximum(transfers_mw, case.pairs.min_mw).tolist())
        sites = tuple(row for row, site in model.site.items() if site.value)
        chosen = replace(
            case,
            pairs=replace(case.pairs, given=ends, max_mw=most_mw),
            sites=sites,
            rules=case.rules.model_copy(update={"tcsc": len(sites), "bound_share": 0}),
        )
        seconds = deadline and max(deadline - monotonic(), LEAST_SECONDS)
        answer = solve_case(chosen, Options(time_limit=seconds), self._warnings)
        for transfer, row in zip(model.transfer.values(), answer.solution["pairs"], strict=False):
            transfer.set_value(row["mw"], skip_validation=True)
        return Judged(answer.objective is not None, lambda: answer)
