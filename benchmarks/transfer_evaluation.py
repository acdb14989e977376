"""One candidate of case30, decoded, solved and held against its limits, beside PYPOWER."""

import sys

import numpy as np
from pypower.api import case30, ppoption, runpf
from timing import meets, race

from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.transfer.transfer_file import read_transfer_case
from gridbound.models.solver import find_solver
from gridbound.studies.transfer.encoding import Chromosome
from gridbound.studies.transfer.problem import TransferProblem
from gridbound.studies.transfer.report.rows import point_row
from gridbound.studies.transfer.subproblems.scheme import Scheme
from gridbound.studies.transfer.subproblems.system import System

CANDIDATES, ROUNDS = 40, 7
KEYS = {"pairs": ["2:21:0:40", "13:7:0:40"], "tcsc": 2}


def main() -> bool:
    system = System(read_transfer_case(StudyFile("matpower:case30", KEYS)), find_solver())
    origin = Scheme(system.case.pairs.given, system.least_pu, (), (system.initial,))
    problem = TransferProblem(system, origin, system.zones([None]), devices=2)
    code, rng, evaluate = Chromosome(problem, 0), np.random.default_rng(0), problem.subproblem(None)
    drawn = [code.draw(rng) for _ in range(CANDIDATES)]
    for genes in drawn:
        genes[2:] = rng.integers(16, size=len(genes) - 2).tolist()

    cases, quiet = [], ppoption(VERBOSE=0, OUT_ALL=0)
    for scheme in map(code.decode, drawn):
        row, case = point_row(system, scheme, scheme.points[0]), case30()
        case["gen"][:, [1, 5]] = [(unit["p_mw"], unit["v_pu"]) for unit in row["generators"]]
        for pair in row["pairs"]:
            case["bus"][[pair["source"] - 1, pair["sink"] - 1], 2] += -pair["mw"], pair["mw"]
        for device in row["tcsc"]:
            case["branch"][device["branch"] - 1, 3] += device["reactance_pu"]
        cases.append(case)

    def ours() -> list[np.ndarray]:
        """Each from a flat start, as PYPOWER's are."""
        solved = (evaluate((code.decode(genes), None)).repaired for genes in drawn)
        return [np.abs(each.points[0].voltage) for each in solved]

    def peer() -> list[np.ndarray]:
        return [runpf(case, quiet)[0]["bus"][:, 7] for case in cases]

    times = race([("gridbound", ours)] * 10 + [("PYPOWER", peer)], ROUNDS)
    np.testing.assert_allclose(times["gridbound"][1], times["PYPOWER"][1], atol=1e-6)
    for name, (seconds, _) in times.items():
        print(f"{name:10}{1e3 * seconds / CANDIDATES:8.3f} ms a candidate")
    return meets("against PYPOWER", times["PYPOWER"][0] / times["gridbound"][0], 30)


if __name__ == "__main__":
    sys.exit(not main())
