"""Small synthetic feeders, and their optimum by brute force on code of its own."""

import itertools
from math import inf, sqrt
from pathlib import Path
from types import MappingProxyType

import numpy as np

CRITERIA = ("unserved", "operations", "losses")
EMPTY = Path(__file__).with_name("empty.toml")


def _layout(rng, banks, count, ties):
    closed = [(int(rng.integers(max(n - 3, 0), n)), n) for n in range(banks, count)]
    closed = [ends[:: rng.choice([1, -1])] for ends in closed]
    opened = [tuple(rng.choice(count, 2, replace=False).tolist()) for _ in range(ties)]
    kinds = rng.choice(["remote", "manual", "none"], len(closed), p=[0.7, 0.15, 0.15]).tolist()
    kinds += rng.choice(["remote", "manual"], ties, p=[0.8, 0.2]).tolist()
    return [
        {"from": one + 1, "to": two + 1, "switch": kind, "closed": row < len(closed)}
        for row, ((one, two), kind) in enumerate(zip(closed + opened, kinds, strict=True))
    ]


def _faults(rng, banks, count):
    return [
        {},
        {"fault_branches": [int(rng.integers(1, 4))]},
        {"fault_buses": [int(rng.integers(1, banks + 3))]},
        {"fault_branches": rng.integers(1, count - banks + 1, 2).tolist()},
    ][rng.choice(4, p=[0.2, 0.35, 0.3, 0.15])]


def random_sections(seed):
    """The keys of a study file."""
    rng = np.random.default_rng(seed)
    banks, count = int(rng.integers(2, 4)), int(rng.integers(8, 11))
    return {
        "voltage_v": 6600,
        "max_drop_v": int(rng.choice([250, 660])),
        "power_factor": float(rng.choice([1, 0.9])),
        "banks": [{"bank": n + 1, "capacity_a": int(rng.integers(170, 300))} for n in range(banks)],
        "sections": [
            {
                "section": n + 1,
                "load_a": int(rng.integers(10, 50) * (rng.random() < 0.85)),
                "r_ohm": rng.uniform(0.05, 0.4),
                "x_ohm": rng.uniform(0, 0.3),
                "max_a": int(rng.choice([150, 325])),
                "priority": int(rng.choice([1, 1, 3])),
            }
            for n in range(banks, count)
        ],
        "branches": _layout(rng, banks, count, 3),
        **_faults(rng, banks, count),
    }


def random_buses(seed):
    """A PYPOWER case, and the other keys. Odd seeds have taps, shunts and negative loads."""
    rng, is_odd = np.random.default_rng(seed), seed % 2
    banks, count = int(rng.integers(1, 3)), int(rng.integers(7, 10))
    layout = _layout(rng, banks, count, 3)
    bus, gen, branch = np.zeros((count, 13)), np.zeros((banks, 21)), np.zeros((len(layout), 13))

    def now_and_then(low, high, size):
        return is_odd * rng.uniform(low, high, size) * (rng.random(size) < 0.25)

    is_loaded = rng.random(count) < 0.8
    bus[:, 0], bus[:, 1] = np.arange(count) + 1, np.where(np.arange(count) < banks, 3, 1)
    bus[:, 2] = (is_loaded * rng.uniform(0.1, 0.8, count) - now_and_then(0, 1.5, count)).round(2)
    bus[:, 3] = is_loaded * rng.uniform(0, 0.4, count) - now_and_then(0, 0.6, count)
    bus[:, 4], bus[:, 5] = now_and_then(0, 0.05, count), now_and_then(0, 0.5, count)
    bus[:, 6:13] = 1, 1, 0, 12.66, 1, rng.choice([1.03, 1.1]), rng.choice([0.9, 0.95])
    gen[:, 0], gen[:, 5], gen[:, 6:8] = np.arange(banks) + 1, rng.choice([1, 1.02], banks), (10, 1)
    gen[:, 3], gen[:, 4], gen[:, 8] = 99, -99, rng.uniform(2.5, 7, banks) / banks + 1
    branch[:, :2] = [(row["from"], row["to"]) for row in layout]
    branch[:, 2:4] = rng.uniform(0.005, 0.09, (len(layout), 2))
    branch[:, 4], branch[:, 8] = now_and_then(0, 0.02, len(layout)), 1
    branch[:, 8] += now_and_then(-0.03, 0.03, len(layout))
    branch[:, 5] = rng.choice([0, 0, 1.5, 3], len(layout))
    branch[:, 10] = [row["closed"] for row in layout]
    keys = {
        "branch_data": [{"branch": n + 1, "switch": row["switch"]} for n, row in enumerate(layout)],
        "banks": [{"bank": n + 1, "capacity_mw": gen[n, 8]} for n in range(banks)],
        **_faults(rng, banks, count),
    }
    return {"version": "2", "baseMVA": 10.0, "bus": bus, "gen": gen, "branch": branch}, keys


def case_text(case):
    tables = [
        f"mpc.{name} = [\n" + "".join(" ".join(map(repr, r)) + ";\n" for r in case[name].tolist())
        for name in ("bus", "gen", "branch")
    ]
    return f"mpc.version = '2';\nmpc.baseMVA = {case['baseMVA']};\n" + "];\n".join(tables) + "];\n"


class Oracle:
    """`scores` holds (unserved, operations, losses) by the open rows of each feasible state.

    `units` names the grid-forming unit at some nodes. A state also holds those that it starts.
    """

    couplers, units = frozenset(), MappingProxyType({})

    def __init__(self, keys, count, banks, ends, kinds, closed, worth):
        self.ends, self.count = ends, count
        solid = [row for row, kind in enumerate(kinds) if kind == "none"]
        struck = [n - 1 for n in keys.get("fault_buses", [])]
        faulted = [row - 1 for row in keys.get("fault_branches", [])]
        dead = self.reach(struck + [ends[row][0] for row in faulted if row in solid], solid)
        self.banks = [bank for bank in range(banks) if bank not in dead]
        usable = [r for r, two in enumerate(ends) if r not in faulted and not dead.keys() & two]
        before = [row for row in usable if closed[row]]
        self.normal = {row for row in range(len(ends)) if closed[row]}
        wanted = self.reach(self.banks, before if struck or faulted else usable)
        for bank in range(banks):
            for node, rows in self.paths(bank, set(range(banks))):
                if bank in dead or not rows <= set(usable):
                    wanted.pop(node, None)
        free, self.scores = [row for row in usable if row not in solid], {}
        banks = self.banks
        units = [node for node in self.units if node not in dead and node not in wanted]
        for states in itertools.product([False, True], repeat=len(free) + len(units)):
            rows = [*itertools.compress(free, states), *(row for row in usable if row in solid)]
            started = list(itertools.compress(units, states[len(free) :]))
            self.banks = banks + started
            fed = self.reach(self.banks, rows)
            if wanted.keys() <= fed.keys() and self.is_radial(rows):
                loss_kw = self.loss_kw(fed, [row for row in rows if ends[row][0] in fed])
                if loss_kw is not None:
                    operated = set(rows) ^ set(before)
                    operations = sum(10 if kinds[row] == "manual" else 1 for row in operated)
                    operations += len(started)
                    unserved = sum(worth[n] for n in range(count) if n not in fed)
                    opened = {row + 1 for row in range(len(ends)) if row not in (*rows, *solid)}
                    state = frozenset([*opened, *(self.units[node] for node in started)])
                    self.scores[state] = round(unserved, 9), operations, loss_kw
        self.banks = banks

    def reach(self, starts, rows):
        """Each node that is reached, with the one that it is reached from."""
        found, queue = dict.fromkeys(starts), list(starts)
        for node in queue:
            for row in rows:
                for near, far in (self.ends[row], self.ends[row][::-1]):
                    if near == node and far not in found:
                        found[far] = near
                        queue.append(far)
        return found

    def paths(self, node, passed, rows=frozenset()):
        """The end and the rows of each path from this node in the normal state."""
        yield node, rows
        for row in self.normal:
            for near, far in (self.ends[row], self.ends[row][::-1]):
                if near == node and far not in passed:
                    yield from self.paths(far, passed | {far}, rows | {row})

    def is_radial(self, rows):
        """Parallel branches count once. Loops of the file may stay where they are de-energised."""
        fed, normal = self.reach(self.banks, rows), self.normal.intersection(rows)
        busbar = [min(self.reach([n], normal & self.couplers)) for n in range(self.count)]
        counted, pairs = [], set()
        for row in sorted(rows, key=lambda row: row not in normal):
            one, other = self.ends[row]
            pair = frozenset((busbar[one], busbar[other]))
            is_parallel = len(pair) == 2 and pair in pairs
            is_idle = one not in fed and other in self.reach([one], counted)
            if row not in normal or not (is_parallel or is_idle):
                counted.append(row)
            pairs.add(pair)
        return self.is_forest(counted)

    def is_forest(self, rows):
        group = [-1 if node in self.banks else node for node in range(self.count)]
        for row in rows:
            one, two = (group[end] for end in self.ends[row])
            if one == two:
                return False
            group = [one if each == two else each for each in group]
        return True

    def best(self, order=CRITERIA):
        rows = ([score[CRITERIA.index(name)] for name in order] for score in self.scores.values())
        return min(rows, default=None)

    def best_weighted(self):
        sums = (u + 0.003 * o + 0.333 * kw for u, o, kw in self.scores.values())
        return min(sums, default=inf)


class SectionOracle(Oracle):
    def __init__(self, keys):
        self.keys, rows, banks = keys, keys["branches"], len(keys["banks"])
        self.couplers = set(range(len(rows)))
        self.sections = {row["section"] - 1: row for row in keys["sections"]}
        worth = [0] * banks + [row["load_a"] * row["priority"] for row in keys["sections"]]
        ends = [(row["from"] - 1, row["to"] - 1) for row in rows]
        kinds, closed = [row["switch"] for row in rows], [row["closed"] for row in rows]
        super().__init__(keys, len(worth), banks, ends, kinds, closed, worth)

    def with_keys(self, keys):
        return SectionOracle(keys)

    def loss_kw(self, fed, rows):
        """In amperes and ohms, each section cut into short pieces."""
        keys, cosine = self.keys, self.keys["power_factor"]
        passed, drop_v, loss_w = dict.fromkeys(fed, 0), dict.fromkeys(fed, 0), 0
        served = [(node, self.sections[node]) for node in fed if node in self.sections]
        for node, section in reversed(served):
            passed[fed[node]] += passed[node] + section["load_a"]
        for node, section in served:
            along = passed[node] + section["load_a"] * (np.arange(2000) + 0.5) / 2000
            ohm = section["r_ohm"] * cosine + section["x_ohm"] * sqrt(1 - cosine**2)
            drop_v[node] = drop_v[fed[node]] + sqrt(3) * ohm * along.mean()
            loss_w += 3 * section["r_ohm"] * (along**2).mean()
            if passed[node] + section["load_a"] > section["max_a"]:
                return None
        is_over = any(passed[bank] > keys["banks"][bank]["capacity_a"] for bank in self.banks)
        is_low = max(drop_v.values(), default=0) > keys["max_drop_v"]
        return None if is_over or is_low else loss_w / 1000


class BusOracle(Oracle):
    def __init__(self, case, keys):
        self.case, bus, branch = case, case["bus"], case["branch"]
        ends = [tuple(two) for two in (branch[:, :2].astype(int) - 1).tolist()]
        kinds, worth = [row["switch"] for row in keys["branch_data"]], 1000 * bus[:, 2].clip(0)
        self.gen_at = {int(row[0]) - 1: row for row in case["gen"]}
        rows = [row["generator"] for row in keys.get("grid_forming", [])]
        self.units = {int(case["gen"][row - 1, 0]) - 1: f"generator {row}" for row in rows}
        super().__init__(keys, len(bus), np.sum(bus[:, 1] == 3), ends, kinds, branch[:, 10], worth)

    def with_keys(self, keys):
        return BusOracle(self.case, keys)

    def loss_kw(self, fed, rows):
        """On a dense bus admittance matrix."""
        bus, branch, base = (self.case[key] for key in ("bus", "branch", "baseMVA"))
        admittance = np.diag(bus[:, 4] + 1j * bus[:, 5]) / base
        for row in rows:
            series, tap = 1 / complex(*branch[row, 2:4]), branch[row, 8]
            own = series + 0.5j * branch[row, 4]
            block = [[own / tap**2, -series / tap], [-series / tap, own]]
            admittance[np.ix_(self.ends[row], self.ends[row])] += block
        banks, free = self.banks, [node for node in fed if node not in self.banks]
        load, voltage = (bus[:, 2] + 1j * bus[:, 3]) / base, np.ones(len(bus), complex)
        for node, gen in self.gen_at.items():
            if node in banks:
                voltage[node] = gen[5]
            else:
                load[node] -= complex(gen[1], gen[2]) / base
        inverse = np.linalg.inv(admittance[np.ix_(free, free)])
        pull = admittance[np.ix_(free, banks)] @ voltage[banks]
        for _ in range(30):
            voltage[free] = inverse @ (-np.conj(load[free] / voltage[free]) - pull)
        limited = [node for node in fed if bus[node, 1] != 3]
        size, loss = np.abs(voltage[limited]), 0
        if any(size < bus[limited, 12]) or any(size > bus[limited, 11]):
            return None
        output = ((voltage * np.conj(admittance @ voltage) + load) * base).round(9)
        for node in banks:
            gen, mw, mvar = self.gen_at[node], output[node].real, output[node].imag
            is_within = node not in self.units or (gen[9] <= mw and gen[4] <= mvar <= gen[3])
            if mw > gen[8] or not is_within:
                return None
        for row in rows:
            near, far = voltage[list(self.ends[row])]
            tap, half = branch[row, 8], 0.5j * branch[row, 4]
            current = (near / tap - far) / complex(*branch[row, 2:4])
            at_ends = abs(current + half * near / tap) / tap, abs(current - half * far)
            if 0 < branch[row, 5] < max(at_ends) * base:
                return None
            loss += branch[row, 2] * abs(current) ** 2
        return 1000 * base * loss


def random_study(kind, seed, folder, is_meshed=False):
    """An instance of `sections` or of `buses`, its overrides, and its oracle.

    A meshed one has its first two ties closed.
    """
    if kind == "sections":
        keys = random_sections(seed)
        for row in keys["branches"][-3:-1]:
            row["closed"] = is_meshed
        return EMPTY, keys, SectionOracle(keys)
    case, keys = random_buses(seed)
    case["branch"][-3:-1, 10] = is_meshed
    (folder / "feeder.m").write_text(case_text(case))
    return folder / "feeder.m", keys, BusOracle(case, keys)


def random_islands(seed, folder, is_meshed=False):
    """As `random_study`, with a fault near a bank, and two grid-forming units.

    The first is a generator, often with a least output. The second is a battery, which may charge.
    """
    (case, keys), rng = random_buses(seed), np.random.default_rng([seed, 1])
    banks, units = len(case["gen"]), np.zeros((2, 21))
    units[:, 0] = rng.choice(np.arange(banks, len(case["bus"])), 2, replace=False) + 1
    units[:, 5], units[:, 6:8] = rng.choice([1, 1.02], 2), (10, 1)
    units[:, 8], units[:, 3] = rng.uniform(0.4, [2.5, 1.5]), rng.uniform(0.2, 1.2, 2)
    units[:, 9] = units[:, 8] * (rng.choice([0, 0.3, 0.6]), -1)
    units[:, 4] = -rng.uniform(0, 0.3, 2)
    units[:, 1] = units[:, 8] * (rng.choice([0, 0.6, 1]), rng.choice([-0.5, 0, 0.5]))
    units[:, 2] = rng.choice([0, 0.1], 2)
    case["gen"] = np.vstack([case["gen"], units])
    case["branch"][-3:-1, 10] = is_meshed
    keys = {key: keys[key] for key in ("banks", "branch_data")}
    keys["grid_forming"] = [{"generator": banks + 1}, {"generator": banks + 2}]
    keys |= [{"fault_buses": [1]}, {"fault_branches": [1, 2]}, {"fault_branches": [1]}][seed % 3]
    (folder / "feeder.m").write_text(case_text(case))
    return folder / "feeder.m", keys, BusOracle(case, keys)


def two_banks(**changes):
    """Bank 1 - 11 - 12 - 13, a tie, 22 - 21 - bank 2. Each section draws 100 A."""
    pairs = (1, 11), (11, 12), (12, 13), (13, 22), (21, 22), (2, 21)
    return {
        "voltage_v": 6600,
        "banks": [{"bank": 1, "capacity_a": 500}, {"bank": 2, "capacity_a": 400}],
        "sections": [{"section": n, "load_a": 100, "r_ohm": 0.1} for n in (11, 12, 13, 21, 22)],
        "branches": [{"from": a, "to": b, "closed": (a, b) != (13, 22)} for a, b in pairs],
        **changes,
    }
