"""Synthetic feeders with long chains, and the losses that the model over chains gives them."""

from itertools import combinations

import numpy as np
from feeders import case_text

from gridbound.models.feeder.chains.model import ChainModel, Level
from gridbound.models.feeder.chains.topology import Topology
from gridbound.models.feeder.ranges import Ranges
from gridbound.models.solver import find_solver


def random_feeder(seed, folder):
    """The file and keys of 12 to 25 buses. The seed's bits add generation, shunts and more."""
    rng = np.random.default_rng(seed)
    has_generation, has_shunts, has_taps, has_odd_lines = (seed >> bit & 1 for bit in range(4))
    banks, count = int(rng.integers(1, 3)), int(rng.integers(12, 26))
    ends = [(n - 1 if rng.random() < 0.7 else int(rng.integers(n)), n) for n in range(banks, count)]
    ends += [tuple(rng.choice(count, 2, replace=False).tolist()) for _ in range(rng.integers(1, 4))]
    lines, is_closed = len(ends), np.arange(len(ends)) < count - banks

    def now_and_then(low, high, size):
        return rng.uniform(low, high, size) * (rng.random(size) < 0.25)

    bus, gen, branch = np.zeros((count, 13)), np.zeros((banks, 21)), np.zeros((lines, 13))
    bus[:, 0], bus[:, 1] = np.arange(count) + 1, np.where(np.arange(count) < banks, 3, 1)
    bus[:, 2:4] = rng.uniform(0, (0.4, 0.2), (count, 2)) * (rng.random((count, 1)) < 0.8)
    bus[:, 2] -= has_generation * now_and_then(0, 2, count)
    bus[:, 3] -= has_generation * now_and_then(0, 0.6, count)
    bus[:, 4] = has_shunts * now_and_then(-0.02, 0.05, count)
    bus[:, 5] = has_shunts * now_and_then(-0.2, 0.9, count)
    bus[:, 6:13] = 1, 1, 0, 12.66, 1, rng.choice([1.05, 1.1, 1.3]), rng.choice([0.7, 0.9, 0.95])
    gen[:, 0], gen[:, 5], gen[:, 6:9] = (
        np.arange(banks) + 1,
        rng.choice([1, 1.02], banks),
        (10, 1, 99),
    )
    branch[:, :2] = [np.add(each[:: rng.choice([1, -1])], 1) for each in ends]
    branch[:, 2:4] = rng.uniform(0.002, 0.05, (lines, 2))
    branch[:, 4] = has_shunts * now_and_then(0, 0.03, lines)
    branch[:, 8] = 1 + has_taps * now_and_then(-0.02, 0.02, lines)
    if has_odd_lines:
        branch[:, 2] *= rng.random(lines) < 0.85
        branch[:, 3] *= rng.choice([1, 0, -0.5], lines, p=[0.85, 0.1, 0.05])
    branch[:, 5], branch[:, 10] = rng.choice([0, 0, 0, 2.5, 4], lines), is_closed
    (folder / "feeder.m").write_text(
        case_text({"baseMVA": 10.0, "bus": bus, "gen": gen, "branch": branch})
    )
    solid = np.flatnonzero(is_closed & (rng.random(lines) < 0.2)).tolist()
    return folder / "feeder.m", {
        "branch_data": [{"branch": row + 1, "switch": "none"} for row in solid],
        "banks": [{"bank": n + 1, "capacity_mw": rng.choice([3.0, 99])} for n in range(banks)],
    }


def chain_prices_kw(problem, switchings, exact_at):
    """The LP's losses at each switching, with every kind of cut. Infinite where it is cut off."""
    outage, feeder = problem.outage, problem.case.feeder
    limited = feeder.banks.node[feeder.banks.capacity_pu < 2 * feeder.size_pu]
    topology = Topology(outage.graph, outage.is_usable, outage.parallels.is_involved, limited)
    ranges = Ranges(feeder, topology.is_reached, topology.may_close, outage.parallels)
    levels, prices = (
        [Level(ranges, feeder.base_kva, feeder.size_pu / 100)],
        np.zeros(len(switchings)),
    )
    for part in topology.parts:
        model = ChainModel(topology, part, levels, outage.can_switch, np.zeros(len(outage.closed)))
        model.add_grid(1)
        model.add_cuts_at([[problem.state(each).flow] for each in exact_at])
        model.relax(True)
        solver = find_solver(role="check")(model.model)
        for _ in range(2):
            if (solution := solver.solve()).objective is not None:
                solver.add_constraints(
                    model.separate(solution.values[solver.columns(model.variables)], 0)
                )
        for at, switching in enumerate(switchings):
            fixed = model.states.binaries_at(
                model.states.places_in(problem.state(switching).flow.forest)
            )
            solver.set_bounds(solver.columns(model.binaries), fixed, fixed)
            objective = solver.solve().objective
            prices[at] += np.inf if objective is None else objective * model.unit
    return prices


def radial_switchings(problem):
    """Every switching that feeds all that a bank can reach, the least losses first."""
    outage, found = problem.outage, []
    free = np.flatnonzero(outage.can_switch).tolist()
    loops = int(outage.is_usable.sum()) - outage.graph.count + len(outage.graph.roots)
    for count in range(loops + 1) if outage.parallels else [loops]:
        for opened in combinations(free, count):
            closed = outage.is_usable.copy()
            closed[list(opened)] = False
            forest = outage.trace(switching := outage.switching_to(closed))
            if forest and len(forest.node) == outage.is_reachable.sum():
                found.append(switching)
    return sorted(found, key=lambda each: problem.evaluate(each).objectives)
