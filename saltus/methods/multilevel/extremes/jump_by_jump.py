"""Their Algorithm 2: a jump diffusion's extreme, from the Brownian maximum between each jump and the next."""

import math

import numpy as np

from saltus.methods.multilevel.extremes.sticks import JUMPS, LOG_PRICE, TIME
from saltus.numerics.arrays import Array
from saltus.numerics.bits import bits_at, coarse_unit, subkey
from saltus.numerics.jit import inline, kernel
from saltus.numerics.jump_sums import jump_place, read
from saltus.numerics.normals import exponential, normal_pair

_NAMES = 2**32


@inline
def _halves(bits: np.uint64) -> tuple[np.uint32, np.uint32]:
    return np.uint32(bits), np.uint32(bits >> np.uint64(32))


@inline
def _normal(bits: np.uint64) -> float:
    first, second = _halves(bits)
    return float(normal_pair(exponential(first), first, second)[0])


@inline
def _share_before_maximum(rise: float, fall: float, z: float, u: float, v: float) -> float:
    """Devroye's (2010) MAXLOCATION. The rise to the maximum and the fall from it are in standard deviations."""
    rise, fall = max(rise, 1e-100), max(fall, 1e-100)
    above = abs(z) + math.sqrt(z * z + 4 * rise * fall)
    large = above * above / (4 * rise * fall)  # an inverse Gaussian of mean 1 is this or its inverse
    unit = 1 / large if u * (1 + large) <= large else large
    return 1 / (1 + fall / rise * (unit if v * (rise + fall) < rise else 1 / unit))


@kernel
def jump_by_jump(
    key: int, lengths: Array, rates: Array, tables: Array, drift: float, volatility: float, side: float
) -> Array:
    """Sums as those of `fold`. Each band has its own clock, so a coarser level has the same large jumps."""
    bands, rows = rates.size, tables.shape[1]
    out = np.zeros((2, JUMPS + rows, lengths.size))
    keys, arrivals, ranks, sums = (
        np.empty(bands + 3, np.int64),
        np.empty(bands),
        np.empty(bands, np.int64),
        np.empty(rows),
    )
    sizes = np.empty(bands, np.uint32)
    for band in range(bands + 3):
        keys[band] = subkey(key, band if band < bands else band - bands - 3)
    for i in range(lengths.size):
        for band in range(bands):
            wait, sizes[band] = _halves(bits_at(keys[band], i * _NAMES))
            arrivals[band], ranks[band] = exponential(wait) / rates[band], 0
        now, height, best, piece = 0.0, 0.0, -1.0, i * _NAMES
        best_start = best_length = best_rise = best_fall = 0.0
        for row in range(rows):
            sums[row] = 0.0
        while True:
            until, arriving = lengths[i], -1
            for band in range(bands):
                if arrivals[band] < until:
                    until, arriving = arrivals[band], band
            deviation = max(volatility * math.sqrt(until - now), 1e-150)
            move = side * drift * (until - now) + deviation * _normal(bits_at(keys[bands], piece))
            spare = exponential(np.uint32(bits_at(keys[bands + 1], piece)))
            rise = 0.5 * (move + math.sqrt(move * move + 2 * deviation * deviation * spare))
            if height + rise > best:
                best, best_start, best_length = height + rise, now, until - now
                best_rise, best_fall = rise / deviation, (rise - move) / deviation
                for row in range(rows):
                    out[1, JUMPS + row, i] = sums[row]
            now, height, piece = until, height + move, piece + 1
            if arriving < 0:
                break
            cell, way = jump_place(sizes[arriving])
            height += side * read(tables[arriving, 0], cell, way)
            for row in range(rows):
                sums[row] += read(tables[arriving, row], cell, way)
            ranks[arriving] += 1
            wait, sizes[arriving] = _halves(bits_at(keys[arriving], i * _NAMES + ranks[arriving]))
            arrivals[arriving] += exponential(wait) / rates[arriving]
        u, v = _halves(bits_at(keys[bands + 2], 2 * i))
        z = _normal(bits_at(keys[bands + 2], 2 * i + 1))
        share = _share_before_maximum(best_rise, best_fall, z, coarse_unit(u), coarse_unit(v))
        out[0, LOG_PRICE, i], out[0, TIME, i] = side * height, lengths[i]
        out[1, LOG_PRICE, i], out[1, TIME, i] = side * best, best_start + share * best_length
        for row in range(rows):
            out[0, JUMPS + row, i] = sums[row]
    return out
