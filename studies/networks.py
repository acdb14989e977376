"""The network of any instance that has one in MATPOWER's form."""

from ..instances.dispatch_file import read_dispatch_case
from ..instances.errors import InputError
from ..instances.network import Network
from ..instances.network_file import named_network
from ..instances.planning_file import read_planning_case
from ..instances.study_file import StudyFile
from ..instances.transfer_file import read_transfer_case

_READERS = {
    "dispatch": read_dispatch_case,
    "plan": read_planning_case,
    "transfer": read_transfer_case,
}


def network_of(file: StudyFile) -> Network:
    if "network" in file.keys:
        return named_network(file)
    if (study := str(file.keys.get("study", "dispatch"))) not in _READERS:
        raise InputError(f"{file.label}: these tables have no MATPOWER form")
    return _READERS[study](file).network  # type: ignore[attr-defined]
