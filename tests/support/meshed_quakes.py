"""Small synthetic meshed networks, and their least loss by an LP that shares no code with ours."""

import numpy as np
from quakes import branch, random_system
from scipy.optimize import linprog


def random_mesh(rng, size=7, lines=11, shifts=True):
    """With taps, phase shifts, unrated lines, priorities and islands now and then."""
    keys = random_system(rng, size, lines, priorities=rng.random() < 0.5)
    for row in keys["branches"]:
        row["x_pu"] = round(rng.uniform(0.02, 0.4), 3)
        row["tap"] = rng.choice([1, 1, 0.9, 1.1]).item()
        row["shift_deg"] = rng.choice([0, 0, 0, 0, 0, 0, 0.3, -1]).item() * shifts
    return keys | {"operation": "meshed"}


def least_loss(keys, shares):
    """Returns the weighted loss of a state, or None if it has no dispatch.

    `shares` are those of the loads, the branches and the sources. The variables are the angle, the
    served load and the output of each site, and there is none for a flow.
    """
    sites, lines = keys["sites"], keys["branches"]
    count, index = len(sites), {row["site"]: at for at, row in enumerate(sites)}
    load, source, priority = (
        np.array([row.get(key, usual) for row in sites], float)
        for key, usual in (("load_mw", 0), ("source_mw", 0), ("priority", 1))
    )
    source[source > 0] *= shares[count + len(lines) :]
    laplacian, pushed, limited, limits = np.zeros((count, count)), np.zeros(count), [], []
    for row, share in zip(lines, shares[count:], strict=False):
        ends = np.zeros(count)
        ends[[index[row["from"]], index[row["to"]]]] = 1, -1
        mw_per_radian = share * 100 / (row["x_pu"] * row.get("tap", 1))
        shift_mw = mw_per_radian * np.radians(row.get("shift_deg", 0))
        laplacian += mw_per_radian * np.outer(ends, ends)
        pushed += shift_mw * ends
        for sign in (1, -1) if row["rating_mw"] else ():
            limited.append([*(sign * mw_per_radian * ends), *np.zeros(2 * count)])
            limits.append(share * row["rating_mw"] + sign * shift_mw)
    found = linprog(
        [*np.zeros(count), *-priority, *np.zeros(count)],
        limited or None,
        limits or None,
        np.hstack([laplacian, np.eye(count), -np.eye(count)]),
        pushed,
        [(None, None)] * count + [(0, most) for most in (*(load * shares[:count]), *source)],
    )
    assert found.status in (0, 2), found.message
    return priority @ load + found.fun if found.status == 0 else None


BRAESS = {
    "operation": "meshed",
    "sites": [
        {"site": 1, "source_mw": 200, "scheme": "none"},
        {"site": 2},
        {"site": 3, "load_mw": 90, "scheme": "none"},
    ],
    "branches": [
        branch(1, 3, 100, x_pu=0.1),
        branch(1, 2, 20, x_pu=0.1),
        branch(2, 3, 100, x_pu=0.1),
    ],
}
"""A third of the flow takes the weak path, so only 60 MW arrive. Without site 2, all 90 do."""
