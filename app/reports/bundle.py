"""All the files of a report."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from gridbound.reports.charts import charts_of
from gridbound.reports.dispatch.maps import mean_map_caption, widest_hour_map
from gridbound.reports.network import network_figure
from gridbound.reports.page import page_of
from gridbound.reports.style import Picture, figure_files, styled
from gridbound.studies import (
    DIAGRAMS,
    NETWORKS_AFTER,
    Diagram,
    Network,
    Result,
    StudyFile,
    matpower_text,
)

_WIDTH = "A wider line carries more."
_CAPTIONS = {
    "dispatch": f"The network under the dispatch. {_WIDTH}",
    "plan": f"The planned network, under its cheapest dispatch with nothing out. {_WIDTH}",
    "restore": f"The network after the switching. {_WIDTH}",
    "transfer": f"The network at the secure transfers. {_WIDTH}",
}


@dataclass(frozen=True)
class Bundle:
    """A result, with what its report needs from the instance."""

    result: Result
    diagram: Diagram | None = None
    network: Network | None = None
    """As the answer leaves it."""

    @classmethod
    def of(cls, result: Result, file: StudyFile, warnings: list[str]) -> Self:
        study, solution, diagram, network = result.study, result.solution, None, None
        if study in DIAGRAMS:
            diagram = DIAGRAMS[study](file, solution)
        is_switched = "network" in file.keys and solution.get("open_branches") is not None
        if study in NETWORKS_AFTER and result.has_answer and (is_switched or study == "plan"):
            network = NETWORKS_AFTER[study](file, solution, None)
        warnings += [each for each in dict.fromkeys(file.warnings) if each not in result.warnings]
        return cls(result, diagram, network)

    def files(self, warnings: list[str]) -> dict[str, bytes]:
        files, shown = dict[str, bytes](), []
        with styled():
            for picture in self.pictures():
                files |= figure_files(picture.name, picture.figure, warnings)
                shown.append((picture.name, picture.caption, files[f"{picture.name}.svg"].decode()))
        if self.network is not None:
            files["network.m"] = matpower_text(self.network, "network").encode()
        return files | {"report.html": page_of(self.result, shown).encode()}

    def pictures(self) -> Iterator[Picture]:
        yield from self.maps()
        yield from charts_of(self.result)

    def maps(self) -> Iterator[Picture]:
        if self.diagram is not None:
            captions = {} if self.result.objective is None else _CAPTIONS
            caption = captions.get(self.result.study, "The network.")
            is_hourly = self.result.study == "dispatch" and "hours" in self.result.solution
            if is_hourly and self.result.solution["solved_hours"]:
                caption = mean_map_caption(self.result)
            elif self.result.study == "plan" and captions and self.diagram.views[0].values_name:
                caption += (
                    " Flows and prices are weighted means over the hours that have a dispatch."
                )
            yield Picture("network", caption, network_figure(self.diagram))
            if is_hourly:
                yield from widest_hour_map(self.result, self.diagram)
