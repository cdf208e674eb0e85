"""Saddlepoint densities and scores: Glasserman and Liu, "Estimating Greeks", §4.1.

Each saddlepoint s gives its x = K′(s) directly, so the formulas are tabulated along s, and nothing is solved.
"""

import numpy as np

from saltus.laws.law import Law
from saltus.numerics.arrays import Array

_NODES = 400
_NEGLIGIBLE = -30.0


def _saddlepoints(law: Law) -> tuple[Array, Array]:
    """They reach as far into each tail as matters, crowding towards the strip's ends. Also a safe radius at each."""
    unit, halves = 1 / law.model.deviation(max(law.time, 1.0)), []
    for end in law.strip:
        scale = min(unit, abs(end))

        def along(t: Array, end: float = end, scale: float = scale) -> Array:
            s: Array = -end * np.expm1(-scale * np.sinh(t) / abs(end))
            return s

        t = np.linspace(0, np.arcsinh(16 * abs(end) / scale), 4000)
        s, cumulant = along(t), law.envelope(along(t))[0].real
        with np.errstate(all="ignore"):
            matters = cumulant[:-1] - s[:-1] * np.diff(cumulant) / np.diff(s) > _NEGLIGIBLE
        halves.append(along(np.linspace(0, t[np.logical_and.accumulate(matters).sum()], _NODES)))
    s = np.concatenate([halves[0][:0:-1], halves[1]])
    room = np.minimum(s - law.strip[0], law.strip[1] - s)
    return s, np.minimum(0.4 * room, unit + 0.1 * np.abs(s))


class Saddlepoint:
    def __init__(self, law: Law, order: int) -> None:
        s, radius = _saddlepoints(law)
        k = law.derivatives(s, radius, 6)
        value, slope = k[:, :, :1], k[:, :, 1:]

        def at_fixed_x(n: int) -> Array:
            """The n-th derivative's slope, with the saddlepoint moving as in their eq. (16). Last, that in x."""
            return np.hstack([slope[n] - value[n + 1] * slope[1] / value[2], value[n + 1] / value[2]])

        log_density = value[0, :, 0] - s * value[1, :, 0] - 0.5 * np.log(2 * np.pi * value[2, :, 0])
        slopes = np.hstack([slope[0], -s[:, None]]) - 0.5 * at_fixed_x(2) / value[2]  # eq. (20)
        correction = np.ones_like(value[0])
        if order == 2:  # the derivative of the log of eq. (18)
            fourth, third = value[4] / (8 * value[2] ** 2), 5 * value[3] ** 2 / (24 * value[2] ** 3)
            correction += fourth - third
            change = at_fixed_x(4) / (8 * value[2] ** 2) - 5 * value[3] * at_fixed_x(3) / (12 * value[2] ** 3)
            slopes += (change + (3 * third - 2 * fourth) * at_fixed_x(2) / value[2]) / correction
        rising = np.append(True, value[1, 1:, 0] > np.maximum.accumulate(value[1, :-1, 0]) + 1e-13 * law.deviation)
        # Far out the correction can fall through 0, where the score has a pole. The table stops short of that.
        middle, sound = len(s) // 2, correction[:, 0] > 0.1
        sound[middle:], sound[middle::-1] = (
            np.logical_and.accumulate(half) for half in (sound[middle:], sound[middle::-1])
        )
        self.positive = bool(((value[0, :, 0] - s * value[1, :, 0])[~sound] < -3).all())
        """Whether the approximate density is positive over the body of the law, as it must be to have a score."""
        rising &= sound
        self.x = value[1, rising, 0]
        self.log_density = (log_density + np.log(np.maximum(correction[:, 0], 1e-300)))[rising]
        self.slopes = slopes[rising]
        """Of the log density: a column for each of the law's `wrt`, and one for x."""
