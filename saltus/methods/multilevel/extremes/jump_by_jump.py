"""A jump diffusion's extreme, from the Brownian maximum between each jump and the next.

González Cázares and Mijatović's Algorithm 2. A minimum is found as the maximum of the path turned over, so a height
below is the log price times the side. Every draw is named by a key and an index, not by its turn, so that two
approximations share the draws that they have in common.
"""

import math
from typing import NamedTuple

import numpy as np

from saltus.methods.multilevel.extremes.sticks import FIRST_EXTRA_ROW, LOG_PRICE_ROW, TIME_ROW, TO_END, TO_EXTREME
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.random.bits import bits_at, coarse_uniform, subkey
from saltus.numerics.random.jump_sums import interpolate_row, jump_place
from saltus.numerics.random.normals import exponential, normal_pair

_INDICES_PER_PATH = 2**32  # far more than a path has jumps, so that no two paths share a draw

# Band k takes subkey k, and the Brownian motion these, which do not depend on the number of bands.
_MOVE_SUBKEY = -3
_RISE_SUBKEY = -2
_PEAK_TIME_SUBKEY = -1

_NO_BAND = -1


class _BrownianPiece(NamedTuple):
    """The Brownian motion between two jumps. Its heights are measured from its own start."""

    start: float
    length: float
    deviation: float
    increment: float
    """The height of its end."""
    rise: float
    """The height of its maximum."""


@inline
def _halves(bits: np.uint64) -> tuple[np.uint32, np.uint32]:
    return np.uint32(bits), np.uint32(bits >> np.uint64(32))


@inline
def _normal(bits: np.uint64) -> float:
    first, second = _halves(bits)
    return float(normal_pair(exponential(first), first, second)[0])


@inline
def _draw_jump(key: int, index: int, rate: float) -> tuple[float, np.uint32]:
    """Returns the wait for a band's next jump, and the random bits that will pick its size."""
    wait_bits, size_bits = _halves(bits_at(key, index))
    return float(exponential(wait_bits)) / rate, size_bits


@inline
def _draw_piece(
    increment_key: int, rise_key: int, index: int, start: float, end: float, drift: float, volatility: float
) -> _BrownianPiece:
    """Draws a Brownian motion's increment between two times, and then its maximum given that increment."""
    length = end - start
    deviation = max(volatility * math.sqrt(length), 1e-150)
    standard_exponential = exponential(np.uint32(bits_at(rise_key, index)))
    increment = drift * length + deviation * _normal(bits_at(increment_key, index))
    rise = 0.5 * (increment + math.sqrt(increment * increment + 2 * deviation * deviation * standard_exponential))
    return _BrownianPiece(start, length, deviation, increment, rise)


@inline
def _draw_peak_time(key: int, path: int, piece: _BrownianPiece) -> float:
    """Draws the time of a piece's maximum, by Devroye's (2010) MAXLOCATION."""
    root_bits, side_bits = _halves(bits_at(key, 2 * path))
    z = _normal(bits_at(key, 2 * path + 1))
    # The rise to the maximum and the fall from it, in standard deviations.
    rise = max(piece.rise / piece.deviation, 1e-100)
    fall = max((piece.rise - piece.increment) / piece.deviation, 1e-100)

    # An inverse Gaussian of mean 1 and shape rise·fall is `large` or its inverse.
    root = abs(z) + math.sqrt(z * z + 4 * rise * fall)
    large = root * root / (4 * rise * fall)
    inverse_gaussian = 1 / large if coarse_uniform(root_bits) * (1 + large) <= large else large

    # The time after the maximum, over the time before it, is fall/rise times that variate or times its inverse.
    takes_variate = coarse_uniform(side_bits) * (rise + fall) < rise
    factor = inverse_gaussian if takes_variate else 1 / inverse_gaussian
    share_before = 1 / (1 + fall / rise * factor)
    return piece.start + share_before * piece.length


@kernel
def jump_by_jump(
    key: int, lengths: Array, rates: Array, tables: Array, drift: float, volatility: float, side: float
) -> Array:
    """Returns the path sums over a time of lengths[i] on path i. The extra rows are those of the tables.

    `rates` and `tables` have an entry for each band of jumps, and row 0 of a table holds the jumps' sizes. Each band
    has its own arrival times, so an approximation with fewer bands has the same large jumps.
    """
    bands = rates.size
    rows = tables.shape[1]
    sums = np.zeros((2, FIRST_EXTRA_ROW + rows, lengths.size))
    increment_key = subkey(key, _MOVE_SUBKEY)
    rise_key = subkey(key, _RISE_SUBKEY)
    peak_time_key = subkey(key, _PEAK_TIME_SUBKEY)
    band_keys = np.empty(bands, np.int64)
    for band in range(bands):
        band_keys[band] = subkey(key, band)

    # The state of one path: each band's next jump and its number of jumps so far, and the sums over those jumps.
    arrivals = np.empty(bands)
    size_bits = np.empty(bands, np.uint32)
    jumps_taken = np.empty(bands, np.int64)
    jump_totals = np.empty(rows)

    for i in range(lengths.size):
        first_index = i * _INDICES_PER_PATH
        for band in range(bands):
            arrivals[band], size_bits[band] = _draw_jump(band_keys[band], first_index, rates[band])
            jumps_taken[band] = 0
        for row in range(rows):
            jump_totals[row] = 0.0
        now = 0.0
        height = 0.0
        peak = -1.0  # the first piece's maximum is at least 0, and so replaces this
        peak_piece = _BrownianPiece(0.0, 0.0, 1.0, 0.0, 0.0)
        piece_index = first_index

        while True:
            # Find the next jump, if one comes before the end.
            until = lengths[i]
            jumping = _NO_BAND
            for band in range(bands):
                if arrivals[band] < until:
                    until = arrivals[band]
                    jumping = band

            # Run the Brownian motion until then.
            piece = _draw_piece(increment_key, rise_key, piece_index, now, until, side * drift, volatility)
            if height + piece.rise > peak:
                peak = height + piece.rise
                peak_piece = piece
                for row in range(rows):
                    sums[TO_EXTREME, FIRST_EXTRA_ROW + row, i] = jump_totals[row]
            now = until
            height += piece.increment
            piece_index += 1
            if jumping == _NO_BAND:
                break

            # Take the jump, and draw that band's next.
            cell, share = jump_place(size_bits[jumping])
            height += side * interpolate_row(tables[jumping, 0], cell, share)
            for row in range(rows):
                jump_totals[row] += interpolate_row(tables[jumping, row], cell, share)
            jumps_taken[jumping] += 1
            next_index = first_index + jumps_taken[jumping]
            wait, size_bits[jumping] = _draw_jump(band_keys[jumping], next_index, rates[jumping])
            arrivals[jumping] += wait

        sums[TO_END, LOG_PRICE_ROW, i] = side * height
        sums[TO_END, TIME_ROW, i] = lengths[i]
        sums[TO_EXTREME, LOG_PRICE_ROW, i] = side * peak
        sums[TO_EXTREME, TIME_ROW, i] = _draw_peak_time(peak_time_key, i, peak_piece)
        for row in range(rows):
            sums[TO_END, FIRST_EXTRA_ROW + row, i] = jump_totals[row]
    return sums
