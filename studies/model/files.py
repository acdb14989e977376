"""Reads an LP or MPS file by HiGHS, and refuses whatever HiGHS would drop or misread."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ...instances.errors import InputError, raise_if_any
from ...instances.files.text import read_text
from ...models.solver.compiler import LinearModel, RowBlock
from ...models.solver.to_pyomo import pyomo_model

# HiGHS only warns of these, and then goes on with another model.
_LOSES_DATA = re.compile("ignor|duplicate|same name|not defined", re.IGNORECASE)
# A section's count of the remarks before it, and a fractional bound on an integer, which is kept.
_HARMLESS = re.compile("section: ignored|: not integer$")
_STRICT_READER = 1, 16, 1
_SENSE = re.compile(r"^OBJSENSE?\s+(MAX|MIN)\w*[ \t]*$", re.MULTILINE | re.IGNORECASE)
_SENSE_IN_A_COMMENT = re.compile(r"^\*SENSE:\s*Max", re.MULTILINE | re.IGNORECASE)


def read_model(path: Path) -> tuple[Any, list[str]]:
    """The Pyomo model of an LP or MPS file, under the file's names, and warnings."""
    if not (text := read_text(path)).strip():
        raise InputError(f"{path}: the file is empty")
    is_mps, warnings = path.suffix.lower() == ".mps", list[str]()
    lp = _parsed(path, text, warnings)
    names, kinds = list(lp.col_names_), highspy.HighsVarType
    if not names:
        raise InputError(f"{path}: holds no variables, or a column whose lines are not together")
    integrality = list(lp.integrality_) or [kinds.kContinuous] * len(names)
    for name, kind in zip(names, integrality, strict=True):
        if kind in (kinds.kSemiContinuous, kinds.kSemiInteger):
            raise InputError(f"{path}: {name} is semi-continuous; write it with a binary variable")
    is_maximised = lp.sense_ == highspy.ObjSense.kMaximize
    if is_mps:
        _require_plain_mps(path, text, names)
        if sense := _SENSE.search(text):  # HiGHS knows only some of its spellings
            is_maximised = sense[1].upper() == "MAX"
        elif _SENSE_IN_A_COMMENT.search(text):
            is_maximised = True
            warnings.append(f"{path}: it is maximised, as its comment *SENSE says")
    entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    matrix = sparse.csc_array(entries, shape=(lp.num_row_, len(names)), dtype=float).tocsr()
    rows = RowBlock(matrix, np.array(lp.row_lower_), np.array(lp.row_upper_))
    cost, lower, upper = (np.array(each) for each in (lp.col_cost_, lp.col_lower_, lp.col_upper_))
    is_integer = np.array([each == kinds.kInteger for each in integrality])
    linear = LinearModel(is_maximised, lp.offset_, cost, lower, upper, is_integer, rows)
    return pyomo_model(linear, names, list(lp.row_names_)), warnings


def _parsed(path: Path, text: str, warnings: list[str]) -> Any:
    highs, log = highspy.Highs(), list[str]()
    version = highs.versionMajor(), highs.versionMinor(), highs.versionPatch()
    if version < _STRICT_READER:
        raise InputError(
            f"{path}: highspy {highs.version()} misreads damaged files without a word; upgrade it "
            "to 1.16.1 or later"
        )
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.cbLogging.subscribe(lambda event: log.append(event.message))
    with TemporaryDirectory() as folder:  # HiGHS reads only plain UTF-8
        (copy := Path(folder, f"model{path.suffix.lower()}")).write_text(text, "utf-8")
        has_failed = highs.readModel(str(copy)) == highspy.HighsStatus.kError
    remarks = [_worded(path, each) for each in log if each.startswith(("WARNING", "ERROR"))]
    remarks = [each for each in remarks if str(copy) not in each]
    if has_failed:
        raise InputError(*remarks or [f"{path}: cannot be read as an LP or MPS file"])
    remarks = [each for each in remarks if not _HARMLESS.search(each)]
    # A coefficient too small to keep is rounding error.
    losses = [each for each in remarks if _LOSES_DATA.search(each) and "|value|" not in each]
    raise_if_any([re.sub("(: | is )ignored", "", each) for each in losses])
    if highs.getHessianNumNz():
        raise InputError(f"{path}: the objective is not linear")
    warnings += remarks
    return highs.getLp()


def _worded(path: Path, message: str) -> str:
    """One line, without HiGHS's excerpt of the file."""
    cause = " ".join(message.partition(":")[2].partition("-->")[0].split())
    line, advice = re.search(r"-->.*:(\d+):\d+", message), re.search("help: (.*)", message)
    return (
        f"{path}{f', line {line[1]}' if line else ''}: {cause}{f'; {advice[1]}' if advice else ''}"
    )


def _require_plain_mps(path: Path, text: str, names: list[str]) -> None:
    """Refuses a bound on an unknown column, and an objective that is not the first free row."""
    section, columns, free_rows = "", set[str](), list[str]()
    for line in text.splitlines():
        if not (words := line.split()) or line.startswith("*"):
            continue
        if not line[0].isspace() and (not words[1:] or words[0].upper() in ("NAME", "OBJSENSE")):
            section = words[0].upper()
        elif section == "COLUMNS":
            columns.add(words[0])
        elif section == "ROWS" and words[0].upper() == "N":
            free_rows += words[1:2]
    if (named := re.search(r"^OBJNAME\s+(\S+)", text, re.MULTILINE)) and [named[1]] != free_rows[
        :1
    ]:
        raise InputError(f"{path}: OBJNAME is {named[1]}; make that the first row of type N")
    unknown = (name for name in names if name.split()[0] not in columns)
    raise_if_any([f"{path}: BOUNDS has {name}, which COLUMNS lacks" for name in unknown])
