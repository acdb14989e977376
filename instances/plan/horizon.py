"""Reads how loads, generation and wind change from stage to stage of a planning study."""

from typing import Any, Literal

import numpy as np

from ..arrays import Floats
from ..files.schema import Bus, Generator, Identifier, Schema, Series
from ..files.study_file import StudyFile
from ..network.network import Network
from ..operation.operation import Operation, is_stated
from .classic import balanced
from .rules import PlanRules
from .wind import WindFarms, WindModel


class HorizonKeys(PlanRules):
    load_scale: Series = (1.0,)
    generation_scale: Series = (1.0,)
    generation: Literal["redispatched", "fixed"] = "redispatched"
    wind: WindModel = WindModel()
    areas: Any = None
    generator_limits: Any = None
    wind_farms: Any = None


class AreaRow(Schema):
    area: Identifier
    load_scale: Series


class GeneratorLimitRow(Schema):
    generator: Generator
    max_mw: Series


class WindFarmRow(Schema):
    bus: Bus
    capacity_mw: Series
    follows: Generator | None = None


class Horizon:
    """Reads the data by stage. It collects `problems` for the caller to raise with its own.

    `hours` are the study's real hours, if it has them.
    """

    def __init__(
        self, study: StudyFile, keys: HorizonKeys, network: Network, hours: Operation | None = None
    ) -> None:
        self._study, self._keys, self._network, self._hours = study, keys, network, hours
        self.problems: list[str] = []
        self.load_growth = np.ones((keys.stages, len(network.buses.number)))
        """The factor on the loads by stage and bus, once they are read."""

    def read(self) -> tuple[WindFarms, Floats, Floats]:
        """Returns the wind farms, the bus loads by stage and the generator maxima by stage."""
        load_mw, max_output_mw, wind = self._loads(), self._outputs(), self._wind()
        if self._keys.generation == "fixed" and len(wind.bus):
            self.problems.append(f"{self._study.label}: fixed generation cannot follow wind_farms")
        elif self._keys.generation == "fixed" and not self.problems:
            max_output_mw = balanced(self._study, self._network, load_mw, max_output_mw)
        return wind, load_mw, max_output_mw

    def _by_stage(self, values: tuple[float, ...], place: str) -> Floats:
        stages = self._keys.stages
        if len(values) not in (1, stages):
            self.problems.append(f"{place} has {len(values)} values, but stages is {stages}")
        return np.resize(np.array(values), stages)

    def _scale(self, key: str) -> Floats:
        return self._by_stage(getattr(self._keys, key), f"{self._study.place(key)}: {key}")[:, None]

    def _loads(self) -> Floats:
        buses, others = self._network.buses, self._network.source.non_load_mva
        kept_mw = 0 if others is None else others.real
        growth = self._scale("load_scale")
        load_mw = growth * (buses.load_mw - kept_mw)
        self.load_growth *= growth
        areas = self._study.table("areas", AreaRow)
        for place, row in areas.known_once("area", set(buses.area.tolist()), self.problems):
            scale = self._by_stage(row.load_scale, f"{place}: load_scale")
            load_mw[:, buses.area == row.area] *= scale[:, None]
            self.load_growth[:, buses.area == row.area] *= scale[:, None]
        return load_mw + kept_mw

    def _outputs(self) -> Floats:
        scale, max_mw = self._scale("generation_scale"), self._network.generators.max_mw
        scaled = scale * np.where(scale > 0, max_mw, 0)  # avoids 0 * Inf = NaN
        limits = self._study.table("generator_limits", GeneratorLimitRow)
        for place, row in limits.known_once("generator", range(1, len(max_mw) + 1), self.problems):
            scaled[:, row.generator - 1] = self._by_stage(row.max_mw, f"{place}: max_mw")
        return scaled

    def _wind(self) -> WindFarms:
        farms, buses = self._study.table("wind_farms", WindFarmRow), self._network.buses
        capacity_mw = np.zeros((self._keys.stages, len(farms.rows)))
        for farm, (place, row) in enumerate(farms.located()):
            if row.bus not in buses.number[buses.in_service]:
                self.problems.append(f"{place}: the network has no bus {row.bus} in service")
            if cause := self._cannot_follow(row.follows):
                self.problems.append(f"{place}: {cause}")
            capacity_mw[:, farm] = self._by_stage(row.capacity_mw, f"{place}: capacity_mw")
        bus = np.array([row.bus for row in farms.rows], dtype=np.int64)
        follows = tuple(None if row.follows is None else row.follows - 1 for row in farms.rows)
        if self._hours is None and any(each is not None for each in follows):
            self._study.warnings.append(
                f"{farms.origin.file}: 'follows' has no effect without hours, so the wind farms "
                "take the Weibull levels"
            )
        return WindFarms(self._keys.wind, bus, capacity_mw, follows)

    def _cannot_follow(self, number: int | None) -> str | None:
        """Returns why a farm cannot take its availability from this generator, if it cannot."""
        units = self._network.generators
        if number is not None and not 1 <= number <= len(units.bus):
            return f"the network has no generator {number} to follow"
        if self._hours is None:
            return None
        has_series = is_stated(self._hours.generators.max_mw)
        can_lead = has_series & (units.max_mw > 0) & np.isfinite(units.max_mw)
        if number is not None and can_lead[number - 1]:
            return None
        rows = np.flatnonzero(can_lead)
        hint = "give one in hourly_availability"
        hint = f"these have one: {units.origin.listed(rows, rows + 1, 4)}" if len(rows) else hint
        if number is None:
            cause = "with hours, 'follows' must name a generator with a time series of availability"
        elif has_series[number - 1]:
            cause = f"{units.name(number - 1)} has no finite, positive peak of availability"
        else:
            cause = f"{units.name(number - 1)} has no time series of availability to follow"
        return f"{cause}; {hint}"
