"""Converts a pandapower network, with its switches. A bus's index becomes its number."""

import copy
import json
from typing import Any

import numpy as np

from ...arrays import Complexes, Floats
from ...errors import InputError
from ...network.network import Network
from ..assembly import Assembly, column
from ..tools import converting
from .branches import add_branches, assumed_ratings, is_kind
from .characteristics import apply_characteristics
from .costs import add_costs, has_costs, note_stray_costs
from .dc_lines import with_dc_lines
from .differences import note_left_out, note_unlike_opf
from .islands import unfed_buses
from .per_unit import bus_loads, per_unit_case
from .problems import problems_of
from .tables import bus_numbers, elements_of, live
from .units import add_flexible_loads, add_held_storage, add_units, note_open_ranges, slack_gens


def from_pandapower(net: Any, name: str | None = None) -> Network:
    """Converts a pandapower network to a Network.

    Each bus keeps its index as its number. Buses joined by closed switches without impedance are
    merged. `source.switched` holds the network before that, with bus-bus switches as branches.
    Controllable loads and storage are the last generators, with their sign reversed.

    Parameters
    ----------
    net : pandapower.pandapowerNet
        The network to convert. It is not changed.
    name : str, optional
        The network's name in messages and results. By default `net.name`, or else "pandapower".

    Returns
    -------
    Network
        Its `left_out` lists what was ignored or simplified.

    Raises
    ------
    InputError
        If the network is invalid.
    """
    return convert_pandapower(net, name).checked()


def convert_pandapower(net: Any, name: str | None = None) -> Network:
    """Like `from_pandapower`, but a bad value only refuses the studies that read it."""
    name = name or str(net.get("name") or "pandapower")
    with converting("pandapower", name):
        return Converter(net, name).network()


class Converter:
    """Converts a checked copy of a net. Raises InputError if the net's structure is invalid."""

    def __init__(self, net: Any, name: str) -> None:
        self._net, self._name = copy.deepcopy(net), name
        self._flaws = list(problems_of(self._net))
        if any(each.concerns is None for each in self._flaws):
            raise InputError(*(f"{name}: {each.text}" for each in self._flaws))
        self._flaws += apply_characteristics(self._net)
        self._case = per_unit_case(self._net)

    def network(self) -> Network:
        """Returns the network. `source.switched` has the version with switches as branches."""
        net = self._net
        built = self.assembly(is_dispatched=True)[0]
        built.note("each winding is a branch to a star point", live(net, "trafo3w"))
        if not has_costs(net):
            built.note("it has no costs, so where they count each generator costs 1 for a MWh")
        built.fuse(is_kind(built, "switch") & (built.column("branch", "BR_R") == 0))
        is_unfed = unfed_buses(net, built)
        note_stray_costs(net, built, is_unfed)
        note_open_ranges(net, built)
        note_unlike_opf(net, built)
        is_assumed = assumed_ratings(net, built)
        network = self._finished(
            built, switched=self._switched(), assumed_ratings=is_assumed, is_unfed=is_unfed
        )
        return with_dc_lines(net, network)

    def assembly(self, is_dispatched: bool) -> tuple[Assembly, dict[str, Any]]:
        """Returns the tables before any bus is merged, and the Source fields of their branches.

        If `is_dispatched`, controllable loads and storage are generators.
        """
        net, built = self._net, Assembly(self._name, float(self._net["sn_mva"]))
        note_left_out(net, built, holds_loads=not is_dispatched)
        _add_buses(net, built, self._case["bus"], *bus_loads(net, self._case, is_dispatched))
        add_units(net, built)
        if is_dispatched:
            add_flexible_loads(net, built)
        add_costs(net, built, is_dispatched)
        return built, add_branches(net, built, self._case)

    def _switched(self) -> Network:
        built, about_branches = self.assembly(is_dispatched=False)
        # A valid star equivalent can have a negative resistance, which would break loss bounds.
        is_negative = is_kind(built, "trafo3w") & (built.column("branch", "BR_R") < 0)
        built.column("branch", "BR_R")[is_negative] = 0
        built.note("a negative resistance counts as 0", built.branches(is_negative))
        add_held_storage(self._net, built)
        return self._finished(built, slack_gens=slack_gens(self._net), **about_branches)

    def _finished(self, built: Assembly, **source: Any) -> Network:
        for each in self._flaws:
            if each.concerns is not None:
                built.flaw(each.text, each.concerns, each.cell(built))
        try:
            return built.network(**source)
        except InputError as error:
            error.args += tuple(f"{self._name}: {each.text}" for each in self._flaws)
            raise


def _add_buses(
    net: Any, built: Assembly, bus: Floats, load: Complexes, non_load: Complexes
) -> None:
    """Adds the buses, and one more for the star point of each three-winding transformer."""
    stars = len(net.trafo3w)
    in_service = np.append(net.bus.in_service, net.trafo3w.in_service).astype(bool)
    least, most = (
        np.append(column(net.bus, key, usual), [widest] * stars)
        for key, usual, widest in (("min_vm_pu", 0.9, 0), ("max_vm_pu", 1.1, 2))
    )
    own, threefold = elements_of(net.bus, "bus"), elements_of(net.trafo3w, "trafo3w")
    built.add(
        "bus",
        own + [each._replace(part="star point") for each in threefold],
        [*map(str, own), *(f"star of {each}" for each in threefold)],
        BUS_I=bus_numbers(net),
        BUS_TYPE=np.where(in_service, 1, 4),
        PD=load.real,
        QD=load.imag,
        NON_LOAD_P=non_load.real,
        NON_LOAD_Q=non_load.imag,
        GS=bus[:, 4],
        BS=bus[:, 5],
        BASE_KV=bus[:, 9],
        VMAX=most,
        VMIN=least,
    )
    places = [*net.bus.get("geo", [None] * len(net.bus)), *[None] * stars]
    built.positions = np.array(list(map(_point, places)))


def _point(geo: Any) -> tuple[float, float]:
    try:
        x, y, *_ = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]
        return float(x), float(y)
    except (TypeError, ValueError, KeyError):
        return np.nan, np.nan
