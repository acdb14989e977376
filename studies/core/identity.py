"""What tells one instance, and one run, from another."""

from collections.abc import Mapping
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any

from ...decomposition.algorithm import Algorithm
from ...decomposition.parameters import call_text
from ...decomposition.storage.serialisation import NotSerialisableError, digest
from ...instances.files.sources import is_packaged, locate, read_toml
from ...instances.files.study_file import StudyFile
from ...instances.files.tables import is_time_series
from ...instances.files.text import read_bytes
from ...instances.formats.detection import files_read, split_snapshot
from ...instances.network.network import Network
from ...instances.network.notes import Data
from ...instances.operation.operation_file import OperationKeys
from ...instances.restore.levels_file import level_keys_in
from .options import Options

_READER_KEY, _READER_VERSION = "version of the network's reader", 2
_OPERATION_KEY = "hash of the network's hours, links and storage"
# The release gave the warnings of these scopes in every study, so they are part of its hashes.
_HASHED = Data.UNUSED, Data.HELD_DEVICES, Data.ONE_SNAPSHOT
# A plan reads more of its network only under these keys, which no released checkpoint has.
_OF_AN_OPERATED_PLAN = (
    *OperationKeys.model_fields,
    *("objective", "representative_hours", "emergency_rating"),
)
_FURTHER = "open_at_end", "branch_shunt_pu", "non_load_mva", "is_flexible_load"


def instance_hash(file: StudyFile) -> str:
    """Of its keys and of each file that they name. To move or rename the files changes nothing."""
    if file.is_model:  # its numbers, since a script may read any file
        from ..model.reading import snapshot_of

        return snapshot_of(file).digest()
    keys, network = dict(file.keys), file.keys.get("network")
    if isinstance(network, str | Path):
        name, snapshot = split_snapshot(Path(network), file.folder("network"))
        if (path := file.folder("network") / name).is_dir():
            keys["network"] = [snapshot, *(name / each.name for each in files_read(path))]
    if isinstance(network, Network) and (switched := network.source.switched):
        keys["network"] = [_without_notes(switched), switched.source.has_switch]
    elif isinstance(network, Network):
        keys["network"] = _without_notes(network)
    keys |= {"row_overrides": file.row_overrides} if file.row_overrides else {}
    return digest({key: _content(keys[key], file.folder(key), ()) for key in sorted(keys)})


def run_identity(study: str, file: StudyFile, options: Options) -> dict[str, Any]:
    """All that the answer depends on. The workers are no part of it."""
    names = "formulation", "solver", "time_limit", "max_evaluations"
    chosen = {"method": method_text(options.method, options.params)}
    chosen |= {name: _content(getattr(options, name), None, ()) for name in names}
    if study == "dispatch" and file.keys.get("hours") is not None:
        chosen["time_limit"] = None  # it changes no hour's answer, so a run may resume with another
    solver_options, of_subproblems = (
        {key: str(value) for key, value in each.items()}
        for each in (options.solver_options, options.subproblem_solver_options)
    )
    if options.subproblem_solver or of_subproblems:  # under a key that every checkpoint compares
        own = call_text(options.subproblem_solver or options.solver, of_subproblems)
        chosen["solver"] = f"{options.solver}, with subproblems on {own}"
    instance = {"hash of the instance and its settings": instance_hash(file)}
    rest = {"seed": int(options.seed), "solver_options": solver_options}
    if options.constraints:  # under a released key, which every checkpoint compares
        instance = {key: digest((each, options.constraints)) for key, each in instance.items()}
    instance |= _terminals(file) | (_operation(file) if study == "dispatch" else {})
    if study == "plan" and any(file.keys.get(key) is not None for key in _OF_AN_OPERATED_PLAN):
        instance |= _operation(file) | _further_tables(file)
    if study == "transfer" and file.keys.get("emergency_rating") is not None:
        instance |= _further_tables(file)
    if study == "restore":
        instance |= _operation(file) if level_keys_in(file) else {}
        instance |= _storage(file) if file.keys.get("grid_forming") is not None else {}
    return {"study": study} | instance | _reader(file) | chosen | rest


def stale_work(identity: Mapping[str, Any], earlier: Mapping[str, Any]) -> list[str]:
    """A warning if a checkpoint's `earlier` run may have read the same network otherwise."""
    if identity.get(_READER_KEY) == earlier.get(_READER_KEY):
        return []
    return [
        "the checkpoint is of an earlier release, which read some elements of pandapower and PyPSA "
        "otherwise, so its result and bound may not hold; --force without --resume starts anew"
    ]


def method_text(method: str | Algorithm | None, params: Mapping[str, Any]) -> str | None:
    """A method with the parameters that were given, such as `ga(population=80)`."""
    if isinstance(method, Algorithm):
        params, method = {**method.given_params, **params}, type(method).__name__
    return call_text(method or "default", dict(sorted(params.items()))) if params else method


def _without_notes(network: Network) -> Network:
    """Released checkpoints hold a hash of a network with the warnings that it then had."""
    notes = {note.text for note in network.source.notes if note.concerns not in _HASHED}
    return replace(network, left_out=tuple(text for text in network.left_out if text not in notes))


def _reader(file: StudyFile) -> dict[str, Any]:
    """For a network of another tool, what released checkpoints lack: how it is read."""
    network = file.keys.get("network")
    if isinstance(network, str | Path):
        is_matpower = is_packaged(str(network)) or Path(network).suffix.lower() in (".m", ".mat")
        return {} if is_matpower else {_READER_KEY: _READER_VERSION}
    if not isinstance(network, Network) or not network.buses.origin.labels:
        return {}
    further = [
        (each.buses, each.generators, each.branches, *(getattr(each.source, k) for k in _FURTHER))
        for each in (network, network.source.switched or network)
    ]
    return {_READER_KEY: _READER_VERSION, "hash of the network's further data": digest(further)}


def _terminals(file: StudyFile) -> dict[str, str]:
    """A key of its own, since released checkpoints hold a hash of the instance without it."""
    network = file.keys.get("network")
    if not isinstance(network, Network) or not (switched := network.source.switched):
        return {}
    terminals = switched.source.switch_at_end, switched.source.rated_voltage_pu
    return {"hash of the branches' terminals": digest(terminals)}


def _operation(file: StudyFile) -> dict[str, str]:
    """For a network in memory, its hours, links and storage. Files are hashed whole."""
    network = file.keys.get("network")
    if not isinstance(network, Network) or (source := network.source.operation) is None:
        return {}
    # Time series are hashed as the reader keeps them, since only some of their hours may be valid.
    content = source if source.hour_count else replace(source.at(None), notes=())
    return {_OPERATION_KEY: digest(content)}


def _storage(file: StudyFile) -> dict[str, str]:
    """For a network in memory, the set-points and limits of its storage."""
    if not isinstance(network := file.keys.get("network"), Network):
        return {}
    units = (network.source.switched or network).source.storage
    rows = [repr(tuple(unit)) for unit in units]
    return {"hash of the network's storage": digest(rows)} if rows else {}


def _further_tables(file: StudyFile) -> dict[str, str]:
    """For a MATPOWER case in memory, its emergency ratings and its DC lines."""
    if not isinstance(network := file.keys.get("network"), Network):
        return {}
    tables = [network.source.tables.get(name) for name in ("branch", "dcline", "dclinecost")]
    return {"hash of the network's emergency ratings and DC lines": digest(tables)}


def _content(value: Any, folder: Path | None, within: tuple[Path, ...]) -> Any:
    if is_time_series(value):  # a year is too long to walk cell by cell
        from pandas.util import hash_pandas_object

        rows = hash_pandas_object(value).to_numpy().tobytes()
        return [*map(repr, value.columns), sha256(rows).hexdigest()]
    if hasattr(value, "notna"):  # a pandas table
        value = value.to_dict("list") if hasattr(value, "columns") else value.tolist()
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): _content(value[key], folder, within) for key in sorted(value, key=str)}
    if isinstance(value, list | tuple):
        return [_content(each, folder, within) for each in value]
    if isinstance(value, str | Path):
        return str(value) if folder is None else _file_or_text(str(value), folder, within)
    if value is None or isinstance(value, int | float):
        return value
    try:
        return digest(value)
    except NotSerialisableError:
        return repr(value)


def _file_or_text(text: str, folder: Path, within: tuple[Path, ...]) -> Any:
    for name, _, sheet in ((text, "", ""), text.partition("#")):
        try:
            # A name with no dot or colon, such as that of a load, is no file.
            if not {".", ":"} & set(name) or not (path := locate(name, folder)).is_file():
                continue
            if path.suffix.lower() == ".toml" and (own := path.resolve()) not in within:
                return _content(read_toml(path), path.parent, (*within, own))
            return [sha256(read_bytes(path)).hexdigest(), sheet]
        except (OSError, ValueError, RuntimeError):
            continue
    return text
