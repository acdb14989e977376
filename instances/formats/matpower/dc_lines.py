"""The DC lines of a MATPOWER case, as its `toggle_dcline` has them dispatched."""

import re
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...errors import InputError, list_some, raise_if_any
from ...files.study_file import StudyFile
from ...network.costs import CostCurve, PolynomialCost
from ...network.network import Element, Network, Origin
from ...operation.devices import SteadySource, origin_of, plain_operation, selected, two_ended_links
from ...operation.operation import Links
from .case import cost_curve
from .columns import DC_LINE, Columns

_LEFT_OUT = re.compile(r": mpc\.dcline(cost)? \(DC [\w ]+\) is left out$")


def with_dc_lines(study: StudyFile, network: Network, are_on: bool) -> Network:
    """Applies the key `dcline`, and brings the warnings that they are left out in line with it."""
    values = network.source.tables.get("dcline")
    if not isinstance(values, np.ndarray) or not values.size:
        if are_on and any(map(_LEFT_OUT.search, network.left_out)):
            raise InputError(f"{network.file}: mpc.dcline is no table of numbers")
        if are_on:
            study.warnings.append(
                f"{study.place('dcline')}: dcline has no effect without a table mpc.dcline"
            )
        return network
    if not are_on:
        study.warnings[:] = [
            f"{text}; dcline = true dispatches them" if _LEFT_OUT.search(text) else text
            for text in study.warnings
        ]
        return network
    study.warnings[:] = [text for text in study.warnings if not _LEFT_OUT.search(text)]
    links = _links(network, values)
    is_gaining = (links.flow.min_mw[0] < 0) & (links.efficiency[0] < 1)
    if named := list_some(map(links.name, np.flatnonzero(is_gaining))):
        study.warnings.append(
            f"{network.file}: as in MATPOWER, LOSS1 is a gain while these flow backwards: {named}"
        )
    operation = replace(plain_operation(network), links=links)
    source = SteadySource(operation, np.zeros(len(network.buses.number)))
    return replace(network, source=replace(network.source, operation=source))


def _links(network: Network, values: Floats) -> Links:
    origin, problems = Origin(network.file, "mpc.dcline"), list[str]()
    if values.shape[1] < (width := len(DC_LINE.split())):
        raise InputError(
            f"{network.file}: mpc.dcline has {values.shape[1]} columns but needs {width}"
        )
    is_on = values[:, DC_LINE.split().index("BR_STATUS")] > 0
    table = Columns("dcline", origin, np.where(is_on[:, None], values, 0), DC_LINE, problems, [])
    start, end = table.whole("F_BUS"), table.whole("T_BUS")
    least, most = table.limit("PMIN"), table.limit("PMAX")
    loss_mw, efficiency = table.number("LOSS0"), 1 - table.number("LOSS1")
    for bad, cause, shown in (
        (~np.isin(start, network.buses.number), "unknown from bus {}", (start,)),
        (~np.isin(end, network.buses.number), "unknown to bus {}", (end,)),
        (efficiency <= 0, "LOSS1 is {}, but must be a share below 1", (1 - efficiency,)),
    ):
        problems += origin.flag(is_on & bad, cause, *shown)
    raise_if_any(problems)
    # A negative limit holds at the to end, which then sends.
    low, high = (np.where(mw < 0, (mw + loss_mw) / efficiency, mw) for mw in (least, most))
    raise_if_any(origin.flag(low > high, "PMIN {} and PMAX {} leave no flow", least, most))
    elements = [Element("dcline", row + 1) for row in range(len(values))]
    named, costs = origin_of(network.file, origin.table, elements), _costs(network, is_on.tolist())
    return selected(
        two_ended_links(named, (start, end), (low, high), costs, efficiency, loss_mw), is_on
    )


def _costs(network: Network, is_on: list[bool]) -> list[CostCurve]:
    """Returns the cost of each line, as a function of the flow at its from end."""
    rows, origin = network.source.tables.get("dclinecost"), Origin(network.file, "mpc.dclinecost")
    curves: list[CostCurve] = [PolynomialCost(())] * len(is_on)
    if rows is None and any("dclinecost" in text for text in network.left_out):
        raise InputError(f"{network.file}: mpc.dclinecost is no table of numbers")
    if rows is None or not len(rows):
        return curves
    if not isinstance(rows, np.ndarray) or len(rows) != len(is_on) or rows.shape[1] < 4:
        raise InputError(
            f"{network.file}: mpc.dclinecost needs a row like those of mpc.gencost for each of "
            f"the {len(is_on)} DC lines"
        )
    for at in np.flatnonzero(is_on).tolist():
        try:
            curves[at] = cost_curve(rows[at])
        except ValueError as error:
            raise InputError(f"{origin.row(at)}: {error}") from None
    return curves
