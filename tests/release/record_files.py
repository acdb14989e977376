"""Where the records of the releases lie, and how they are written."""

import json
import platform
from importlib.metadata import version
from pathlib import Path

import numpy as np

RECORDS = Path(__file__).with_name("records")
RELEASES = sorted(path.parent for path in RECORDS.glob("*/runs.json"))

_LIBRARIES = "deap", "highspy", "lightsim2grid", "moocore", "numpy", "pyomo", "scipy"
_WIDTH = 100


def read(path):
    return json.loads(path.read_text("utf-8"))


def write(path, content):
    path.write_text(_text(content, "") + "\n", "utf-8")


def _text(content, indent):
    """JSON with a line for each entry, so that it reads and compares well."""
    line = json.dumps(content)
    if len(line) <= _WIDTH or not isinstance(content, dict | list):
        return line
    inner = indent + " "
    if isinstance(content, dict):
        rows = [f"{inner}{json.dumps(key)}: {_text(each, inner)}" for key, each in content.items()]
        return "{\n" + ",\n".join(rows) + f"\n{indent}}}"
    if not any(isinstance(each, dict | list) for each in content):
        return line
    return "[\n" + ",\n".join(inner + _text(each, inner) for each in content) + f"\n{indent}]"


def environment():
    """What decides the random streams, the last bits of a sum, and the solver's choice of ties."""
    instructions = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    return {name: version(name) for name in _LIBRARIES} | {
        "python": ".".join(platform.python_version_tuple()[:2]),
        "system": f"{platform.system()} {platform.machine()}",
        "vector instructions": " ".join(instructions),
    }


def other_environment(recorded):
    """Each way in which this environment differs from a recorded one."""
    now = environment()
    return [f"{key} is {now[key]}, not {was}" for key, was in recorded.items() if now[key] != was]
