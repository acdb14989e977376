"""AC power flows by PYPOWER, and the transfer problem once more on its matrices and SciPy."""

import warnings

import numpy as np
from pypower.api import ext2int, makeYbus, ppoption, runpf
from scipy.optimize import minimize
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from synthetic import EMPTY, line

from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.transfer.transfer_file import read_transfer_case


def transfer_case(keys, instance=EMPTY):
    return read_transfer_case(StudyFile(instance, keys))


def pypower_case(network, outage=None, circuits=1, reactances=()):
    """An island with a generator gets a reference, and any other is isolated. Rows count from 1."""
    buses, units, lines = network.buses, network.generators, network.branches
    bus, gen = np.zeros((len(buses.number), 13)), np.zeros((len(units.bus), 21))
    branch = np.zeros((len(lines.tap), 13))
    bus[:, 0] = buses.number
    bus[:, 2:6] = np.c_[buses.load_mw, buses.load_mvar, buses.shunt_mw, buses.shunt_mvar]
    bus[:, 7], bus[:, 11], bus[:, 12] = 1, buses.max_voltage_pu, buses.min_voltage_pu
    gen[:, :10] = np.c_[
        units.bus, units.output_mw, units.output_mvar, units.max_mvar.clip(max=1e6),
        units.min_mvar.clip(-1e6), units.voltage_pu, 0 * units.bus, units.in_service, units.max_mw,
        units.min_mw,
    ]  # fmt: skip
    branch[:, :6] = np.c_[
        lines.from_bus, lines.to_bus, lines.r_pu, lines.x_pu, lines.charging_pu, lines.rating_mw
    ]  # fmt: skip
    branch[:, 8:11] = np.c_[lines.tap, lines.shift_deg, lines.in_service]
    for row, reactance_pu in reactances:
        branch[row - 1, 3] += reactance_pu
    if outage and circuits == 1:
        branch[outage - 1, 10] = 0
    elif outage:
        branch[outage - 1, 2:4] *= circuits / (circuits - 1)
        branch[outage - 1, 4:6] *= (circuits - 1) / circuits
    ends = tuple(buses.positions(branch[branch[:, 10] > 0, end]) for end in (0, 1))
    joins = coo_array((np.ones(len(ends[0])), ends), shape=(len(bus), len(bus)))
    island = connected_components(joins, directed=False)[1]
    stations = buses.positions(units.bus[network.live_generators()])
    bus[:, 1] = np.where(np.isin(island, island[stations]) & buses.in_service, 1, 4)
    bus[stations, 1] = 2
    by_rank = sorted(
        stations,
        key=lambda at: (buses.is_reference[at], units.max_mw[units.bus == buses.number[at]].sum()),
    )
    bus[list({island[at]: at for at in by_rank}.values()), 1] = 3
    return {"version": "2", "baseMVA": network.base_mva, "bus": bus, "gen": gen, "branch": branch}


def power_flow(case, mismatch_pu=1e-9):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solved, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=mismatch_pu))
    return solved if converged else None


def with_transfers(case, row):
    """The PYPOWER case of a reported point. A transfer lowers its source's load."""
    circuits = case.circuits[row["outage"] - 1] if row["outage"] else 1
    devices = [(each["branch"], each["reactance_pu"]) for each in row["tcsc"]]
    data = pypower_case(case.network, row["outage"], circuits, devices)
    loads_mw = case.network.buses.load_mw
    data["gen"][:, [1, 5]] = [(unit["p_mw"], unit["v_pu"]) for unit in row["generators"]]
    for pair in row["pairs"]:
        for end, sign in (("source", -1), ("sink", 1)):
            shares = shares_of(data, case.network.buses.area, loads_mw, pair[end], end)
            data["bus"][:, 2:4] += (
                sign * pair["mw"] * np.outer(shares, [1, case.rules.reactive_ratio])
            )
    return data


def shares_of(data, areas, loads_mw, name, end):
    """By bus: of a bus's number, `3+7`, or `area 2` by capacity as a source and load as a sink."""
    numbers, gen = data["bus"][:, 0], data["gen"]
    if str(name).startswith("area"):
        capacity = (numbers[:, None] == gen[:, 0]) @ (gen[:, 8] * gen[:, 7])
        weights = loads_mw if end == "sink" else capacity
        weights = weights.clip(0) * (areas == int(name[4:]))
    else:
        weights = np.isin(numbers, [int(each) for each in str(name).split("+")])
    return weights / weights.sum()


def worst_excess_pu(case, row, emergency=1.0):
    """Of a reported point, from a flat start: over any limit, or off its own outputs."""
    data = with_transfers(case, row)
    data["branch"][:, 5] *= emergency if row["outage"] else 1
    if (solved := power_flow(data)) is None:
        return np.inf
    live = case.network.live_generators()
    off_mw = np.abs(solved["gen"][:, 1] - data["gen"][:, 1])[live].max()
    units, stated = case.network.generators, data["gen"][:, 1]
    outside_mw = np.maximum(stated - units.max_mw, units.min_mw - stated)[live].max()
    return max(max(off_mw, outside_mw) / data["baseMVA"], excess_pu(case.network, data, solved))


def excess_pu(network, data, solved):
    """The most by which a power flow is over a limit. A bus's generators count as one."""
    lit, gen = solved["bus"][data["bus"][:, 1] < 4], solved["gen"][network.live_generators()]
    branch, lines = solved["branch"], network.branches
    loading = np.hypot(branch[:, [13, 15]], branch[:, [14, 16]]).max(axis=1)
    at_bus = gen[:, :1] == gen[:, 0]
    mw, most_mw, least_mw, mvar, most, least = (at_bus @ gen[:, c] for c in (1, 8, 9, 2, 3, 4))
    powers = mw - most_mw, least_mw - mw, mvar - most, least - mvar, loading - branch[:, 5]
    start, end = (solved["bus"][network.buses.positions(b), 8] for b in branch.T[:2])
    across = np.where(branch[:, 10], start - end, 0)
    angles = np.radians([across - lines.max_angle_deg, lines.min_angle_deg - across])
    others = lit[:, 7] - lit[:, 11], lit[:, 12] - lit[:, 7], *angles
    return max(np.concatenate(powers).max() / data["baseMVA"], np.concatenate(others).max())


def switched_power_flow(data):
    """A PV bus beyond a Mvar limit becomes PQ there, until its voltage passes its set-point."""
    gen, side = data["gen"], np.zeros(len(data["gen"]))
    at = np.argmax(gen[:, :1] == data["bus"][:, 0], axis=1)
    is_pv, at_bus = (data["bus"][at, 1] == 2) & (gen[:, 7] > 0), (at[:, None] == at) * gen[:, 7]
    for _ in range(50):
        own = {key: np.copy(part) if key in ("bus", "gen") else part for key, part in data.items()}
        own["bus"][at[side != 0], 1] = 1
        own["gen"][:, 2] = np.where(side > 0, gen[:, 3], gen[:, 4])
        if (solved := power_flow(own)) is None:
            return None
        mvar, most, least = (at_bus @ solved["gen"][:, column] for column in (2, 3, 4))
        beyond = is_pv * (1.0 * (mvar > most + 1e-6) - (mvar < least - 1e-6))
        stays = side * (gen[:, 5] - solved["bus"][at, 7]) > -1e-9
        last, side = side, np.where(side, side * stays, beyond)
        if (last == side).all():
            return solved
    return None


def repeated_power_flow_mw(case, row, outages=(), emergency=1.0, steps=16):
    """The transfer of a row's one pair at which a limit is first broken, with its controls held.

    It doubles the transfer from 1 MW until a state fails, and then bisects.
    """
    solve = switched_power_flow if case.rules.pv_pq_switching else power_flow

    def holds(mw, outage):
        pairs = [row["pairs"][0] | {"mw": mw}]
        data = with_transfers(case, row | {"outage": outage, "pairs": pairs})
        data["branch"][:, 5] *= emergency if outage else 1
        return (solved := solve(data)) and excess_pu(case.network, data, solved) < 1e-7

    low, high = 0, 1
    while all(holds(high, outage) for outage in (None, *outages)):
        low, high = high, 2 * high
    for _ in range(steps):
        middle = (low + high) / 2
        is_secure = all(holds(middle, outage) for outage in (None, *outages))
        low, high = (middle, high) if is_secure else (low, middle)
    return low


def worst_with_no_control_moved(case, solution, emergency=1.0):
    """The intact point's outputs, set-points and devices, under each outage in PYPOWER."""
    worst, (intact, *others) = 0, solution["secure_cases"]
    for outage in (row["outage"] for row in others):
        data = with_transfers(case, intact | {"outage": outage})
        data["branch"][:, 5] *= emergency
        worst = max(worst, excess_pu(case.network, data, power_flow(data)))
    return worst


def most_transfer_mw(case, outages=(None,), reactances=(), pairs=None):
    """By SLSQP on voltages, for outages that leave one island. None if it finds nothing."""
    network, base, pairs = case.network, case.network.base_mva, pairs or case.pairs.given
    circuits = [case.circuits[outage - 1] if outage else 1 for outage in outages]
    states = [
        ext2int(pypower_case(network, *each, reactances))
        for each in zip(outages, circuits, strict=True)
    ]
    matrices = [[m.toarray() for m in makeYbus(base, s["bus"], s["branch"])] for s in states]
    bus, gen, size, count = states[0]["bus"], states[0]["gen"], len(states[0]["bus"]), len(pairs)
    placed = (np.arange(size)[:, None] == gen[:, 0]).astype(float)
    wheeled = np.array([np.eye(size)[source] - np.eye(size)[sink] for source, sink in pairs]).T
    wheeled = wheeled * (1 + 1j * case.rules.reactive_ratio)

    def each_state(x):
        for own, state, matrix in zip(
            np.split(x[count:], len(states)), states, matrices, strict=True
        ):
            v, angle, p, q = np.split(own, [size, 2 * size, 2 * size + len(gen)])
            yield v * np.exp(1j * angle), p + 1j * q, state["branch"], *matrix

    def balance(x):
        others = wheeled @ x[:count] - (bus[:, 2] + 1j * bus[:, 3]) / base
        short = [v * np.conj(y @ v) - placed @ s - others for v, s, _, y, *_ in each_state(x)]
        return np.concatenate([*np.real(short), *np.imag(short)])

    def room(x):
        return np.concatenate(
            [
                (branch[:, 5].clip(max=1e4) / base) ** 2
                - np.abs(v[branch[:, end].astype(int)] * (y @ v)) ** 2
                for v, _, branch, _, *by_end in each_state(x)
                for end, y in enumerate(by_end)
            ]
        )

    band = bus[:, [12, 11]]
    if case.rules.fixed_voltages:
        band[gen[:, 0].astype(int)] = gen[:, [5, 5]]
    angles = np.where(bus[:, 1:2] == 3, 0, [-3, 3])
    own = np.vstack([band, angles, gen[:, [9, 8]] / base, gen[:, [4, 3]] / base])
    ranges = np.c_[case.pairs.min_mw, case.pairs.max_mw] / base
    start = np.r_[ranges[:, 0], np.tile(own.mean(axis=1), len(states))]
    found = minimize(
        lambda x: -x[:count].sum(),
        start,
        method="SLSQP",
        bounds=np.vstack([ranges, *[own] * len(states)]),
        constraints=[{"type": "eq", "fun": balance}, {"type": "ineq", "fun": room}],
        options={"maxiter": 400, "ftol": 1e-8},
    )
    holds = np.abs(balance(found.x)).max() < 1e-6 and room(found.x).min() > -1e-6
    return -base * found.fun if holds else None


def random_ac_study(rng, size=5, chords=2):
    """A synthetic ring with chords, taps, a phase shift and shunts, which no outage splits."""
    numbers = rng.choice(np.arange(1, 100), size, replace=False).tolist()
    buses = [
        {
            "bus": bus,
            "load_mw": (mw := float(rng.uniform(5, 35))),
            "load_mvar": mw * rng.uniform(0, 0.4),
        }
        | {"shunt_mw": rng.choice([0.0, 1.0]), "shunt_mvar": rng.choice([0.0, 5.0]), "base_kv": 230}
        | {"min_voltage_pu": 0.94, "max_voltage_pu": 1.06}
        for bus in numbers
    ]
    ends = [(numbers[at - 1], numbers[at]) for at in range(size)]
    ends += [rng.choice(numbers, 2, replace=False).tolist() for _ in range(chords)]
    branches = [
        line(*pair, x := float(rng.uniform(0.05, 0.25)), r_pu=x * rng.uniform(0.05, 0.3))
        | {"charging_pu": rng.uniform(0, 0.05), "rating_mva": rng.choice([70.0, 100.0, 140.0])}
        for pair in ends
    ]
    branches[1] |= {"tap": rng.uniform(0.97, 1.03), "shift_deg": rng.uniform(-2, 2)}
    generators = [
        {
            "bus": bus,
            "max_mw": 25.0 * size,
            "min_mw": 5,
            "output_mw": 8.0 * size,
            "voltage_pu": 1.02,
        }
        | {"min_mvar": -rng.uniform(20, 50), "max_mvar": rng.uniform(40, 80)}
        for bus in (numbers[0], numbers[size // 2])
    ]
    a, b, c, d = rng.choice(numbers, 4, replace=False).tolist()
    return {
        "buses": buses,
        "generators": generators,
        "branches": branches,
        "pairs": [[a, b], [c, d]],
    }
