"""The leverage as a table: what multiplies a diffusion's volatility, at each time and price."""

import math
from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import Array
from saltus.surfaces.fit import LocalVolatilities
from saltus.surfaces.quotes import Pieces

SPACING = 0.04
"""Of a table's nodes, in asinh(log price / width). The knots of a fit are three or four times as far apart."""

_REACH = 12.0  # in log price, beyond which a table is flat


def table_nodes(width: float) -> Array:
    """Returns logs of the price over its forward, which are symmetric about 0."""
    count = math.ceil(math.asinh(_REACH / width) / SPACING)
    nodes: Array = width * np.sinh(SPACING * np.arange(-count, count + 1))
    return nodes


class Leverage(NamedTuple):
    """It is linear in the time within each piece."""

    bounds: Array
    """Of the pieces, in years from today."""
    width: float
    """Of its `table_nodes`."""
    values: Array
    """By piece, at its start and at its end, and by node."""
    offsets: Array
    """For each piece, what to add to the log of a price over its modelled forward, to have its place among the nodes."""
    log_spot: float
    """Where those forwards start."""
    error: float = 0.0
    """By how much it may miss the local volatility's options, over their forwards."""

    def places(self, times: Array) -> tuple[Array, Array]:
        """Returns the piece that holds each time, and the share of it that has passed then."""
        pieces = np.searchsorted(self.bounds[1:-1], times)
        return pieces, (times - self.bounds[pieces]) / np.diff(self.bounds)[pieces]


def local_volatilities_on(nodes: Array, volatilities: LocalVolatilities, pieces: Pieces) -> Array:
    """Returns a row for each piece."""
    keys = list(zip(pieces.expiries.tolist(), pieces.shifts.tolist(), strict=True))
    rows = {key: np.sqrt(volatilities.variances(key[0], nodes + key[1])[:, 0]) for key in set(keys)}
    return np.array([rows[key] for key in keys])
