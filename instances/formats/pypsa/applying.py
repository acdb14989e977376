"""Applies a switching or a plan to a copy of the PyPSA network that it was found for."""

from collections.abc import Iterable
from copy import deepcopy
from itertools import count
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from ...arrays import Floats
from ...errors import InputError
from ...network.network import Branches, Element, Network
from ...network.units import Unit
from ..tools import quietly
from .tables import TAKEN

_ALIKE_IN = ("r_pu", "x_pu", "charging_pu", "rating_mw", "tap", "shift_deg")


def applied(
    n: Any,
    network: Network,
    opened: Iterable[int] = (),
    closed: Iterable[int] = (),
    built: Branches | None = None,
    struck: Iterable[int] = (),
) -> Any:
    """Returns a copy of a PyPSA network with branches opened, closed and built.

    An opened branch is removed. If it were only inactive, PyPSA's `optimize` would still count the
    loops through it. The copy has no solver model, and its results are the original's.

    Parameters
    ----------
    n : pypsa.Network
        It is not changed.
    network : Network
        What was read from `n`.
    opened, closed : iterable of int
        Row indices of `network.branches`.
    built : Branches, optional
        New circuits between bus numbers, in per unit on `network.base_mva`.
    struck : iterable of int, optional
        Row indices of the reference buses that a fault has struck. Their generators go inactive.

    Raises
    ------
    InputError
        If `n` lacks a bus or a branch of `network`.
    """
    _require_elements(n, network)
    elements = network.branches.origin.elements
    with quietly():
        changed = _copy(n)
        for element in (elements[row] for row in closed):
            changed.c[element.kind].static.loc[element.key, "active"] = True
        if built is not None and built.in_service.any():
            builder = _Builder(changed, network)
            for row in np.flatnonzero(built.in_service):
                builder.add(built.take(np.array([row])))
        for element in {elements[row] for row in opened}:
            changed.remove(element.kind, element.key)
        units = changed.c.generators.static
        dead = [network.buses.origin.elements[row].key for row in struck]
        units.loc[units.bus.isin(dead), "active"] = False
    return changed


def de_energise(n: Any, network: Network, buses: Iterable[int]) -> None:
    """Makes all that gives or draws power at these rows of buses inactive.

    PyPSA's power flow would otherwise choose a slack among them, and serve their load.
    """
    names = [network.buses.origin.elements[row].key for row in buses]
    for kind in ("generators", "loads", "storage_units", "stores"):
        table = n.c[kind].static
        table.loc[table.bus.isin(names), "active"] = False


def start_units(n: Any, network: Network, started: Iterable[Unit]) -> None:
    """Makes each of these units the slack of its island.

    Only a generator can be a slack, so a new one takes the place of any other unit.
    """
    for unit in started:
        (row,) = network.buses.positions(np.array([unit.bus]))
        bus, element = network.buses.origin.elements[row].key, unit.element
        n.c.buses.static.loc[bus, "v_mag_pu_set"] = unit.voltage_pu
        if element and unit.generator is not None:
            n.c.generators.static.loc[element.key, "control"] = "Slack"
            continue
        if element:
            n.c[element.kind].static.loc[element.key, "active"] = False
        name = f"{element or f'unit at {bus}'}, grid-forming"
        with quietly():
            n.add("Generator", name, bus=bus, control="Slack", p_nom=unit.max_mw)


def _require_elements(n: Any, network: Network) -> None:
    buses, branches = network.buses.origin.elements, network.branches.origin.elements
    if not buses or buses[0].kind != TAKEN["buses"]:
        raise InputError(f"{network.file}: was not read from a PyPSA network")
    if missing := [
        each for each in (*buses, *branches) if each.key not in n.c[each.kind].static.index
    ]:
        raise InputError(*(f"{network.file}: the PyPSA network has no {each}" for each in missing))


def _copy(n: Any) -> Any:
    """PyPSA's own `copy` refuses a network that holds a solver model."""
    # The sub-networks refer to the original, and PyPSA finds them again when it needs them.
    left_behind = [n._model, *n.c.sub_networks.static.get("obj", ())]
    copy = deepcopy(n, {id(each): None for each in left_behind})
    copy.c.sub_networks.static = copy.c.sub_networks.static.iloc[:0]
    # A copy of an index of periods and time steps loses its name, and `optimize` then fails.
    series = (each for component in copy.c.values() for each in component.dynamic.values())
    for table in (copy.snapshot_weightings, *series):
        table.index.name = n.snapshots.name
    return copy


class _Builder:
    """Adds new circuits to a PyPSA network."""

    def __init__(self, n: Any, network: Network) -> None:
        self._n, self._network = n, network
        n.calculate_dependent_values()  # for the phase shifts of standard types
        self._clock_deg = self._vector_groups()
        # Once one line has a capacity, an s_nom of 0 would no longer read as no limit.
        lines, branches = n.c.lines.static, network.branches
        rated = zip(branches.origin.elements, branches.rating_mw, strict=True)
        unlimited = [each.key for each, mw in rated if each.kind == "Line" and np.isinf(mw)]
        lines.loc[lines.index.isin(unlimited) & (lines.s_nom == 0), "s_nom"] = np.inf

    def add(self, circuit: Branches) -> None:
        """Adds the circuit that is the only row of this table."""
        buses = self._network.buses
        ends = buses.positions(np.append(circuit.from_bus, circuit.to_bus))
        bus0, bus1 = (buses.origin.elements[at].key for at in ends)
        if twin := self._twin(circuit, buses.base_kv[ends[0]] == buses.base_kv[ends[1]]):
            component = self._n.c[twin.kind]
            kind, stem = twin.kind, str(twin.key)
            values = component.static.loc[stem].to_dict()
            values |= {key: each[stem] for key, each in component.dynamic.items() if stem in each}
            is_output = component.defaults.status == "Output"
            values = {key: each for key, each in values.items() if not is_output.get(key, False)}
        else:
            (kind, values), stem = self._attributes(circuit, *ends), f"{bus0}-{bus1}"
        names = (f"{stem} new {number}" for number in count(1))
        name = next(each for each in names if each not in self._n.c[kind].static.index)
        self._n.add(kind, name, **values | {"bus0": bus0, "bus1": bus1, "active": True})

    def _twin(self, circuit: Branches, is_one_voltage: bool) -> Element | None:
        """Returns a branch in service, of a fixed capacity, that the circuit duplicates."""
        lines = self._network.branches
        is_twin = (lines.from_bus == circuit.from_bus) & (lines.to_bus == circuit.to_bus)
        if is_one_voltage:
            is_line = np.array([each.kind == "Line" for each in lines.origin.elements], bool)
            is_twin |= (
                is_line & (lines.from_bus == circuit.to_bus) & (lines.to_bus == circuit.from_bus)
            )
        for key in _ALIKE_IN:
            is_twin &= np.isclose(getattr(lines, key), getattr(circuit, key), rtol=1e-12, atol=0)
        twins = (lines.origin.elements[row] for row in np.flatnonzero(is_twin & lines.in_service))
        fixed = (
            each for each in twins if not self._n.c[each.kind].static.s_nom_extendable[each.key]
        )
        return next(fixed, None)

    def _attributes(self, circuit: Branches, start: int, end: int) -> tuple[str, dict[str, Any]]:
        """Returns the kind and the attributes of a new circuit between these rows of buses."""
        base_mva, base_kv = self._network.base_mva, self._network.buses.base_kv
        r_pu, x_pu, b_pu, rating_mw, tap, shift = (getattr(circuit, k).item() for k in _ALIKE_IN)
        shift += self._clock_deg[start] - self._clock_deg[end]
        if self._n.c.buses.static.carrier[self._network.buses.origin.elements[start].key] == "DC":
            r_pu = x_pu  # which determines the flows between DC buses
        values: dict[str, Any]
        if base_kv[start] == base_kv[end] and tap == 1 and shift == 0:
            kind, values = "Line", {"s_nom": rating_mw}
            scale = base_kv[start] ** 2 / base_mva
        else:
            # s_nom is also the base of the impedance, so it must be positive and finite.
            s_nom = rating_mw if 0 < rating_mw < np.inf else base_mva
            kind, scale = "Transformer", s_nom / base_mva
            values = {"s_nom": s_nom, "s_max_pu": rating_mw / s_nom, "model": "pi"}
            values |= {"tap_ratio": tap, "phase_shift": shift}
        return kind, values | {"r": r_pu * scale, "x": x_pu * scale, "b": b_pu / scale}

    def _vector_groups(self) -> Floats:
        """Returns the angle of each bus that was taken out of the phase shifts on reading."""
        buses, lines = self._network.buses, self._network.branches
        shifts = self._n.c.transformers.static.phase_shift
        given = [shifts[e.key] if e.kind == "Transformer" else 0 for e in lines.origin.elements]
        at_bus = sparse.csr_array(sparse.identity(len(buses.number)))
        incidence = at_bus[buses.positions(lines.from_bus)] - at_bus[buses.positions(lines.to_bus)]
        laplacian = incidence.T @ incidence
        first = np.unique(connected_components(laplacian)[1], return_index=True)[1]
        grounded = laplacian + at_bus[first].T @ at_bus[first]
        return np.round(spsolve(grounded.tocsc(), incidence.T @ (given - lines.shift_deg)))
