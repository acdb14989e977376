"""Study files to start from."""

import json
from pathlib import Path
from typing import Any

from ..instances.errors import InputError
from ..instances.files.sources import bundled_cases, name_from, read_toml, starter
from ..instances.files.study_file import FORMAT_VERSION, StudyFile
from ..instances.files.text import read_text
from ..instances.network.network import Network
from . import TEMPLATES


def write_template(study: str, network: str | None, folder: Path) -> str:
    """For a network, as a copy of a bundled case, or with neither a small synthetic study."""
    write = TEMPLATES[study]
    if network is None:
        return read_text(starter(study))
    if (path := bundled_cases().get(network)) and read_toml(path)["study"] == study:
        return read_text(path)
    if not (file := StudyFile(network)).is_bare_network:
        raise InputError(f"{network} is a study already; give a network's file, or none")
    return write(file, name_from(network, folder))


def heading(study: str, subject: str, network: Network, name: str) -> str:
    size = f"{len(network.buses.number)} buses and {len(network.branches.tap)} branches"
    return (
        f"# {subject} for {size}. docs/{study}.md has every key.\n"
        f'format_version = {FORMAT_VERSION}\nstudy = "{study}"\nnetwork = {as_toml(name)}\n'
    )


def as_toml(value: Any) -> str:
    """JSON writes numbers, text and lists as TOML does."""
    return json.dumps(value, ensure_ascii=False)
