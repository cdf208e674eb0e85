"""Rejection sampling with no branches: every lane tries once, and the rejected ones are packed together to try again.

The variates are never negative, so a negative value marks a rejected draw.
"""

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel


@kernel
def rejected_places(draws: Array) -> Array:
    """Returns the indices of the rejected draws, in order."""
    places = np.empty(draws.size, np.int64)
    count = 0
    for i in range(draws.size):
        places[count] = i  # the next pass overwrites it, unless this draw is rejected
        count += draws[i] < 0
    return places[:count]


@kernel
def gather(values: Array, places: Array) -> Array:
    """Returns values[places]."""
    gathered = np.empty(places.size)
    for i in range(places.size):
        gathered[i] = values[places[i]]
    return gathered


@kernel
def scatter(retries: Array, places: Array, draws: Array) -> Array:
    """Writes the retries to their places in `draws`. Returns the places rejected again, and overwrites `places`."""
    count = 0
    for i in range(places.size):
        draws[places[i]] = retries[i]
        places[count] = places[i]
        count += retries[i] < 0
    return places[:count]
