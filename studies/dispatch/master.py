"""The lossless DC OPF, for experiments."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...instances.arrays import Floats
from ...instances.dispatch.dispatch_file import read_dispatch_case
from ...instances.errors import InputError
from ...instances.files.study_file import StudyFile
from ...models.dc.dispatch.opf import Opf
from ...models.dc.dispatch.pricing import Market
from ...models.dc.formulations import FORMULATIONS
from ...models.solver import find_solver
from ..core.result import Answer
from ..experiments.study_model import Judged, StudyModel, values_of
from .report import unpriced_answer
from .study import cost_resolution

_BEYOND_ANY_LIMIT_MW = 1e30


class DispatchModel(StudyModel):
    formulations = FORMULATIONS

    def __init__(self, file: StudyFile, formulation: str | None) -> None:
        self.blank = Answer("", formulation or "angle", "$/h", {})
        writer, case = FORMULATIONS[self.blank.formulation], read_dispatch_case(file)
        if case.rules.losses:
            raise InputError(f"{file.label}: with losses, a dispatch is many models and not one")
        self._market = market = Market.of(case.network, case.susceptance)
        self.blank = replace(self.blank, resolution=cost_resolution(market))
        opf = Opf(market.topology, market.offers, market.demand_mw, find_solver(), writer)
        self.model, self._network, offers = opf.model, opf.network, market.offers
        buses = case.network.buses.number[offers.bus_index].tolist()
        self.decisions = [
            {"generator": row + 1, "bus": bus, "variable": output}
            for row, bus, output in zip(
                offers.rows.tolist(), buses, opf.model.output.values(), strict=True
            )
        ]

    def complete(self) -> None:
        for flow_mw in (_BEYOND_ANY_LIMIT_MW, -_BEYOND_ANY_LIMIT_MW):
            while self._network.tighten(np.full(self._market.topology.grid.line_count, flow_mw)):
                pass

    def judge(self, deadline: float | None) -> Judged:
        market, output_mw = self._market, values_of(self.model.output)
        supply_mw = np.bincount(market.offers.bus_index, output_mw, len(market.demand_mw))
        flow_mw = market.topology.flows(supply_mw - market.demand_mw)
        return Judged(not self._network.tighten(flow_mw), partial(self._review, output_mw, flow_mw))

    def _review(self, output_mw: Floats, flow_mw: Floats) -> Answer:
        """Prices are left out: with other constraints they no longer split into three parts."""
        answer = unpriced_answer(self._market, output_mw, flow_mw, losses=False)
        return replace(answer, formulation=self.blank.formulation)
