"""The lossless DC OPF of one snapshot, for experiments."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...instances.dispatch.dispatch_file import read_dispatch_case
from ...instances.errors import InputError
from ...instances.files.study_file import StudyFile
from ...models.dc.formulations import FORMULATIONS
from ...models.dc.hourly.dispatcher import write_outputs
from ...models.dc.hourly.window import HourlyGrid, Window
from ...models.dc.schedule import Schedule
from ...models.solver import find_solver
from ..core.result import Answer
from ..experiments.study_model import Judged, StudyModel, values_of
from .batches import checker_of
from .report.elements import Elements
from .report.snapshot import unpriced_answer

_BEYOND_ANY_LIMIT_MW = 1e30


class DispatchModel(StudyModel):
    formulations = FORMULATIONS

    def __init__(self, file: StudyFile, formulation: str | None) -> None:
        self.blank = Answer("", formulation or "angle", "$/h", {})
        writer, case = FORMULATIONS[self.blank.formulation], read_dispatch_case(file)
        for what, is_given in (
            ("losses", case.rules.losses),
            ("hours", case.has_hours),
            ("outages", len(case.security.outages)),
        ):
            if is_given:
                raise InputError(
                    f"{file.label}: with {what}, a dispatch is many models and not one"
                )
        self._elements = elements = Elements(case, file.names)
        self.blank = replace(self.blank, resolution=elements.resolution())
        network = case.network
        rating_mw = network.branches.rating_mw.copy()
        rating_mw[elements.rows] = elements.rating_mw[0]
        network = replace(network, branches=replace(network.branches, rating_mw=rating_mw))
        operation = replace(case.operation, rating_mw=case.operation.rating_mw * np.nan)
        grid = HourlyGrid.of(network, case.susceptance, operation, case.security)
        self._window = Window(grid, elements.units, find_solver(), writer)
        self.model, known = self._window.model, elements.identities("generator")
        self.decisions = [
            {"generator": row, "bus": bus, "variable": output}
            for row, bus, output in zip(
                known["generator"].tolist(),
                known["bus"].tolist(),
                self.model.output.values(),
                strict=False,
            )
        ]

    def complete(self) -> None:
        for flow_mw in (_BEYOND_ANY_LIMIT_MW, -_BEYOND_ANY_LIMIT_MW):
            while self._window.network.tighten(np.full(len(self._elements.rows), flow_mw)):
                pass

    def judge(self, deadline: float | None) -> Judged:
        window, case, output_mw = self._window, self._elements.case, values_of(self.model.output)
        supply_mw = np.bincount(window.offers.bus_index, output_mw, len(window.demand_mw))
        flow_mw = window.topology.flows(supply_mw - window.demand_mw)
        schedule = Schedule.filled(case.network, case.operation)
        write_outputs(schedule, window.units, output_mw[None])
        if len(case.operation.storage.bus):
            schedule.stored_mwh[:] = values_of(self.model.stored)
            schedule.spill_mw[:] = values_of(self.model.spill)
        return Judged(not window.network.tighten(flow_mw), partial(self._review, schedule))

    def _review(self, schedule: Schedule) -> Answer:
        """Prices are left out: with other constraints they no longer split into three parts."""
        answer = unpriced_answer(self._elements, checker_of(self._elements.case), schedule)
        return replace(answer, formulation=self.blank.formulation)
