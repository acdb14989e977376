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


def worst_excess_pu(case, row):
    """Of a reported point, from a flat start: over any limit, or off its own outputs."""
    network, base = case.network, case.network.base_mva
    circuits = case.circuits[row["outage"] - 1] if row["outage"] else 1
    devices = [(each["branch"], each["reactance_pu"]) for each in row["tcsc"]]
    data = pypower_case(network, row["outage"], circuits, devices)
    stated = np.array([(unit["p_mw"], unit["v_pu"]) for unit in row["generators"]])
    data["gen"][:, [1, 5]] = stated
    for pair in row["pairs"]:
        for end, sign in (("source", -1), ("sink", 1)):
            at = data["bus"][:, 0] == pair[end]
            data["bus"][at, 2:4] += sign * pair["mw"] * np.array([1, case.rules.reactive_ratio])
    if (solved := power_flow(data)) is None:
        return np.inf
    lit, live = solved["bus"][data["bus"][:, 1] < 4], network.live_generators()
    gen, branch = solved["gen"][live], solved["branch"]
    loading = np.hypot(branch[:, [13, 15]], branch[:, [14, 16]]).max(axis=1)
    at_bus = gen[:, :1] == gen[:, 0]
    mvar, most, least = (at_bus @ gen[:, column] for column in (2, 3, 4))
    powers = (
        np.abs(gen[:, 1] - stated[live, 0]), gen[:, 1] - gen[:, 8], gen[:, 9] - gen[:, 1],
        mvar - most, least - mvar, loading - branch[:, 5],
    )  # fmt: skip
    voltages = lit[:, 7] - lit[:, 11], lit[:, 12] - lit[:, 7]
    return max(np.concatenate(powers).max() / base, np.concatenate(voltages).max())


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
