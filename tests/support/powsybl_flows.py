"""Compares a converted network with pypowsybl's own load flows."""

import numpy as np
import pypowsybl

import gridbound

_TABLES = "lines", "2_windings_transformers", "3_windings_transformers", "boundary_lines"


def _run(run, given, network, **options):
    """Solves each island with the slack at our reference bus, and the limits on Mvar off."""
    view = given.get_bus_breaker_view_buses().bus_id.to_dict()
    keys = [each.key for each in network.buses.origin.elements]
    slacks = [
        view.get(f"B{key}", view.get(key, str(key)))
        for key, is_reference in zip(keys, network.buses.is_reference, strict=True)
        if is_reference
    ]
    parameters = pypowsybl.loadflow.Parameters(
        distributed_slack=False,
        use_reactive_limits=False,
        write_slack_bus=False,
        component_mode=pypowsybl.loadflow.ComponentMode.ALL_CONNECTED,
        provider_parameters={
            "slackBusSelectionMode": "NAME",
            "slackBusesIds": ",".join(slacks),
            "newtonRaphsonConvEpsPerEq": "1e-10",
            "voltageRemoteControl": "false",
        },
        **options,
    )
    return run(given, parameters)


def _at_from_ends(given, network, quantity):
    """pypowsybl's `p` or `q` into each branch, or NaN."""
    tables = [getattr(given, f"get_{name}")() for name in _TABLES]
    rows = {key.strip(): row for table in tables for key, row in table.iterrows()}
    ties = given.get_tie_lines().boundary_line1_id
    rows |= {key: rows[half] for key, half in ties.items()}
    found = [
        (rows.get(each.key, {}), each.part[-1:] or 1) for each in network.branches.origin.elements
    ]
    return np.array(
        [row.get(f"{quantity}{side}", row.get(quantity, np.nan)) for row, side in found]
    )


def dc_flows_of_both(given, network):
    """Returns our DC flows and pypowsybl's, in MW."""
    results = _run(pypowsybl.loadflow.run_dc, given, network, hvdc_ac_emulation=False)
    assert results[0].status.name == "CONVERGED"
    theirs = np.nan_to_num(_at_from_ends(given, network, "p"))
    return gridbound.dc_flows(network).flow_mw.to_numpy(), theirs


def ac_flows_of_both(given, network):
    """Returns the MVA into each branch in service: by PYPOWER on our data, and by pypowsybl."""
    from pypower.api import ppoption, runpf

    results = _run(pypowsybl.loadflow.run_ac, given, network, hvdc_ac_emulation=False)
    assert results[0].status.name == "CONVERGED"
    case = {name: np.array(network.source.tables[name]) for name in ("bus", "gen", "branch")}
    buses, lines, live = network.buses, network.branches, network.carries()
    case["bus"][buses.is_reference, 1] = 3
    # PYPOWER's branches have only their charging, so the other shunts move to the buses.
    shunt_mva = np.zeros((len(live), 2), complex)
    if network.source.branch_shunt_pu is not None:
        shunt_mva += network.source.branch_shunt_pu * network.base_mva * live[:, None]
    shunt_mva[:, 0] /= lines.tap**2
    ends = buses.positions(np.column_stack([lines.from_bus, lines.to_bus]))
    np.add.at(case["bus"][:, 4], ends, shunt_mva.real)
    np.add.at(case["bus"][:, 5], ends, shunt_mva.imag)
    case |= {"version": "2", "baseMVA": network.base_mva}
    solved, has_converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-9))
    assert has_converged
    ours = solved["branch"][:, 13] + 1j * solved["branch"][:, 14]
    ours += shunt_mva[:, 0].conj() * solved["bus"][ends[:, 0], 7] ** 2
    theirs = _at_from_ends(given, network, "p") + 1j * _at_from_ends(given, network, "q")
    return ours[live], theirs[live]
