"""Synthetic feeders with many ties."""

import numpy as np


def lattice(seed, rows, length, load_mw, blocks=1):
    """A PYPOWER case: rows of buses, each fed by its own bank, with ties between neighbouring rows.

    No tie joins two of the `blocks` of rows. Each branch has a random direction.
    """
    rng, count = np.random.default_rng(seed), rows * (length + 1)
    number = np.arange(1, count + 1).reshape(length + 1, rows)
    along = np.column_stack([number[:-1].ravel(), number[1:].ravel()])
    tied = np.flatnonzero(np.arange(1, rows) % (rows // blocks))
    ties = np.column_stack([number[2:, tied].ravel(), number[2:, tied + 1].ravel()])
    ends = rng.permuted(np.vstack([along, ties]), axis=1)
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 12.66, 1, 1.1, 0.9], (count, 1))
    bus[:, 0], bus[:rows, 1] = number.ravel(), 3
    bus[rows:, 2:4] = load_mw * rng.uniform([0.2, 0], [1.8, 0.5], (count - rows, 2))
    gen = np.tile([0, 0, 0, 99, -99, 1, 10, 1, 99, 0.0], (rows, 1))
    gen[:, 0] = number[0]
    branch = np.zeros((len(ends), 13))
    branch[:, :2], branch[:, 2:4] = ends, rng.uniform(0.005, 0.09, (len(ends), 2))
    branch[:, 8], branch[: len(along), 10] = 1, 1
    return {"version": "2", "baseMVA": 10.0, "bus": bus, "gen": gen, "branch": branch}
