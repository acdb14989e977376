"""A network with the open branches of an answer."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..instances.errors import InputError
from ..instances.files.study_file import StudyFile
from ..instances.network.network import Network
from ..instances.network.network_file import named_network
from .claim import Claim


def switched_network(file: StudyFile, solution: Mapping[str, Any]) -> Network:
    if "network" not in file.keys:
        raise InputError(f"{file.label}: these tables have no MATPOWER form")
    claim, network = Claim({"solution": solution}, "the answer"), named_network(file)
    claim.require("open_branches")
    count = len(network.branches.tap)
    is_open = np.isin(np.arange(count) + 1, claim.branches(solution["open_branches"], count))
    return replace(network, branches=replace(network.branches, in_service=~is_open))
