"""The operation of a planning study: its hours with their time series, and its DC links."""

from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from ..errors import InputError, list_some
from ..files.study_file import StudyFile
from ..network.network import Network
from ..network.notes import Data
from ..operation.operation import Operation, Ranges, Storage, filled
from ..operation.operation_file import OperationKeys, read_operation

HOURS_A_YEAR = 8760


def read_plan_operation(
    study: StudyFile, keys: OperationKeys, network: Network, reads: Data
) -> tuple[Network, Operation]:
    """Returns the network at its peak load and rated wind, and its independent hours.

    The peak load is that of the study's hours, and a unit's peak output that of its whole series.
    """
    given = network
    network, operation = read_operation(study, keys, given, reads)
    operation = _uncoupled(study, network, operation)
    buses, units = network.buses, network.generators
    load_mw = filled(operation.load_mw, buses.load_mw)
    peak_mw = load_mw[(load_mw @ buses.in_service).argmax()]
    min_mw = filled(operation.generators.min_mw, units.min_mw).min(axis=0)
    max_mw = filled(operation.generators.max_mw, units.max_mw).max(axis=0)
    if keys.hours is not None and not (isinstance(keys.hours, str) and keys.hours == "all"):
        # A farm that follows a unit must not change its size with the choice of hours.
        quiet, every_hour = copy(study), keys.model_copy(update={"hours": "all"})
        quiet.warnings = []
        with suppress(InputError):  # hours that are not chosen need not be valid
            series_mw = read_operation(quiet, every_hour, given, reads)[1].generators.max_mw
            max_mw = np.fmax(max_mw, np.fmax.reduce(series_mw))
    units = replace(units, min_mw=min_mw, max_mw=max_mw)
    return replace(network, buses=replace(buses, load_mw=peak_mw), generators=units), operation


def _uncoupled(study: StudyFile, network: Network, operation: Operation) -> Operation:
    """Leaves out what a plan cannot model, each with a warning."""
    own = replace(
        operation,
        generators=_without_ramps(operation.generators),
        links=replace(operation.links, flow=_without_ramps(operation.links.flow)),
        storage=Storage.none(),
        rating_mw=np.full((1, operation.rating_mw.shape[1]), np.nan),
    )
    independent = f"{study.label}: the hours of a plan are independent, so"
    if count := len(operation.storage.bus):
        named = list_some(map(operation.storage.name, range(count)))
        study.warnings.append(f"{independent} this storage stays idle: {named}")
    if replace(operation, storage=Storage.none()).is_coupled:
        study.warnings.append(f"{independent} ramp limits are left out")
    rating_mw = network.branches.rating_mw
    varies = (filled(operation.rating_mw, rating_mw) != rating_mw).any(axis=0) & network.carries()
    if len(rows := np.flatnonzero(varies)):
        study.warnings.append(
            f"{study.label}: a plan takes one rating for all hours, so these branches keep that of "
            f"the network's snapshot: {network.branches.origin.listed(rows, rows + 1)}"
        )
    return own


def _without_ramps(ranges: Ranges) -> Ranges:
    free = np.full((1, len(ranges.initial_mw)), np.inf)
    return replace(ranges, ramp_up_mw=free, ramp_down_mw=free)
