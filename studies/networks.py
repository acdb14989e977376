"""The network of an instance: as it is, as an answer changes it, and back in the user's tool."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from warnings import warn

import numpy as np

from ..instances.dispatch.dispatch_file import read_held_network
from ..instances.errors import InputError
from ..instances.files.study_file import NETWORK_TABLES, StudyFile
from ..instances.formats.detection import applied
from ..instances.network.network import Network
from ..instances.network.network_file import load_scale_of, named_network
from ..instances.network.notes import Data
from ..instances.plan.entries import read_plan
from ..instances.plan.planning_file import read_planning_case
from ..instances.transfer.transfer_file import read_transfer_case
from .checking.claim import Claim


def network_of(file: StudyFile, stage: int | None = None) -> Network:
    """A planning study's is that of a stage, by default the first, as `dispatch` takes it."""
    study = file.keys.get("study")
    if study == "plan" or "corridors" in file.keys:
        case = read_planning_case(file)
        return case.whole_network(1 if stage is None else stage, read_plan(file, case))
    if stage is not None:
        raise InputError(f"{file.label}: only a plan has stages")
    if "network" in file.keys:
        return named_network(file, ~Data.SWITCHES).with_load_scaled(load_scale_of(file))
    if study not in (None, "dispatch", "transfer"):
        raise InputError(f"{file.label}: these tables have no MATPOWER form")
    return read_transfer_case(file).network if study == "transfer" else read_held_network(file)


def switched_network(
    file: StudyFile, solution: Mapping[str, Any], reads: Data = Data.BASIC
) -> Network:
    """The named network of a study that `reads` this data, with the answer's branches open."""
    if "network" not in file.keys:
        raise InputError(f"{file.label}: these tables have no MATPOWER form")
    claim = Claim({"solution": solution}, "the answer")
    network = named_network(file, reads).with_load_scaled(load_scale_of(file))
    claim.require("open_branches")
    count = len(network.branches.tap)
    is_open = np.isin(np.arange(count) + 1, claim.branches(solution["open_branches"], count))
    return replace(network, branches=replace(network.branches, in_service=~is_open))


def applied_to(given: Any, study: str, file: StudyFile, changed: Network, claim: Claim) -> Any:
    """A copy of the user's own network, with the branches that a study's answer has `changed`."""
    if not isinstance(read := file.keys.get("network"), Network):
        raise InputError(f"{file.label}: has tables of its own, and names no network")
    now = {(row["kind"], row["number"]): row["name"] for row in read.labels()}
    for row in claim.solution.get("element_names") or ():
        own = now.get((row["kind"], row["number"]))
        if row["kind"] != "generator" and own != row["name"]:
            raise InputError(
                f"{claim.label}: is of another network: its {row['kind']} {row['number']} is "
                f"{row['name']}, but that of {read.file} is {own or 'missing'}"
            )
    if file.row_overrides or file.keys.keys() & set(NETWORK_TABLES):
        warn(
            "of the study's changes to the network, only the state of its branches is applied",
            stacklevel=3,
        )
    return applied(given, read, changed, by_switches=study != "plan")
