"""Prints pip constraints that pin what gridbound runs on to the lower limits in pyproject.toml."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
# The tools of development stay current: another Hypothesis, for one, draws other examples.
groups = project["optional-dependencies"]
extras = [each for name in groups.keys() - {"test", "lint", "benchmarks"} for each in groups[name]]
for requirement in dict.fromkeys([*project["dependencies"], *extras]):
    if floor := re.match(r"([\w.-]+)>=([\w.]+)", requirement):
        print(f"{floor[1]}=={floor[2]}")
