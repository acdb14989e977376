"""The network of any instance that has one in MATPOWER's form."""

from ..instances.dispatch.dispatch_file import read_dispatch_case
from ..instances.errors import InputError
from ..instances.files.study_file import StudyFile
from ..instances.network.network import Network
from ..instances.network.network_file import named_network
from ..instances.plan.entries import read_plan
from ..instances.plan.planning_file import read_planning_case
from ..instances.transfer.transfer_file import read_transfer_case


def network_of(file: StudyFile, stage: int | None = None) -> Network:
    """A planning study's is that of a stage, by default the first, as `dispatch` takes it."""
    study = file.keys.get("study")
    if study == "plan" or "corridors" in file.keys:
        case = read_planning_case(file)
        return case.whole_network(1 if stage is None else stage, read_plan(file, case))
    if stage is not None:
        raise InputError(f"{file.label}: only a plan has stages")
    if "network" in file.keys:
        return named_network(file)
    if study not in (None, "dispatch", "transfer"):
        raise InputError(f"{file.label}: these tables have no MATPOWER form")
    return (read_transfer_case(file) if study == "transfer" else read_dispatch_case(file)).network
