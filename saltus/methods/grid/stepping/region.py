"""Where an American is exercised, on a grid of finite differences."""

import math

import numpy as np

from saltus.methods.grid.stepping.stepper import NO_REGION
from saltus.numerics.arrays import Array


def exercised_region(nodes: Array, premiums: Array, losses: Array) -> tuple[float, float]:
    """Returns the ends of one row's region. Beyond each, the premium for holding on grows as the distance squared."""
    places = np.flatnonzero((losses > 0) & (premiums <= 1e-12 * np.abs(premiums).max()))
    if not len(places):
        return NO_REGION
    ends = []
    for last, way in ((places[0], -1), (places[-1], 1)):
        if not 0 <= last + 3 * way < len(nodes):
            ends.append(way * math.inf)
            continue
        near, far = last + 2 * way, last + 3 * way
        near_root, far_root = np.sqrt(premiums[[near, far]].clip(0))
        rise = far_root - near_root
        end = nodes[near] - (nodes[far] - nodes[near]) * near_root / rise if rise > 0 else nodes[last]
        limits = sorted(nodes[[last + way, min(max(last - way, 0), len(nodes) - 1)]])
        ends.append(float(np.clip(end, *limits)))
    return ends[0], ends[1]
