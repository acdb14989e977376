"""The switching MILP of the undamaged network, for experiments."""

from functools import partial

import numpy as np

from ...instances.seismic.quake_file import read_quake_case
from ...instances.study_file import StudyFile
from ...models.radiality import RADIALITY
from ...models.supply.grid import SupplyGrid
from ...models.supply.switching import SwitchingModel
from ..study_model import Judged, StudyModel, values_of
from .forest import reviewed
from .study import blank_answer


class Editable(StudyModel):
    """`shed` goes by the order of the sites."""

    formulations = RADIALITY
    caveat = "the undamaged network"

    def __init__(self, file: StudyFile, formulation: str | None) -> None:
        name = formulation or "parent-arcs"
        writer, self._system = RADIALITY[name], read_quake_case(file, needs_threat=False).system
        self.blank = blank_answer("", name, self._system)
        self._grid = SupplyGrid(self._system)
        written = SwitchingModel(self._grid, writer)
        written.hold_to(self._grid.intact.capacity_mw[0])
        self.model, self._arcs, sites = written.model, written.arcs, self._system.sites
        self.decisions = [
            {
                "branch": self._system.lines[link].row + 1,
                "from_site": sites[self._arcs.tail[arc]].number,
                "to_site": sites[self._arcs.head[arc]].number,
                "variable": self.model.feeds[arc],
            }
            for arc, link in enumerate(self._arcs.link.tolist())
            if link < self._grid.lines
        ]

    def judge(self, deadline: float | None) -> Judged:
        grid, arcs, model = self._grid, self._arcs, self.model
        is_feeding, closed = values_of(model.feeds) > 0.5, np.zeros(grid.links, dtype=bool)
        closed[arcs.link[is_feeding]] = True
        closed &= grid.intact.capacity_mw[0] > 0
        closed &= grid.graph.reached(closed)[grid.graph.start]
        along = np.where(arcs.tail == grid.graph.start[arcs.link], 1, -1) * values_of(model.flow)
        flow_mw = np.bincount(arcs.link, along * is_feeding, grid.links).astype(float) * closed
        served_mw = np.clip(grid.load_mw - values_of(model.shed), 0, grid.load_mw)
        model.total.set_value(float(grid.priority @ (grid.load_mw - served_mw)))
        return Judged(
            True, partial(reviewed, self.blank, self._system, grid, closed, flow_mw, served_mw)
        )
