"""Black's (1976) formula inverted in a kernel, to the six digits that comparing starts needs.

With `saltus.numerics.black`, which planning needs to be free of Numba, a whole calibration takes a quarter longer.
"""

import math

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.lanes import choose, exp, larger, log, mills_ratio, smaller

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_MOST_ROUNDS = 40
_LAST_STEP = 1e-3  # relative. The error that a step leaves is of the order of its cube
_MOST_FALL, _MOST_RISE = 4.0, 1.9  # in one step. They differ, so that two steps cannot undo each other
_LARGEST = 12.0  # there a time value is within 1e-8 of its limit
_LEAST_SLOPE_SHARE = 0.3  # far from the root, Halley's correction could otherwise cancel the slope or reverse it


@kernel
def rough_deviations(log_moneyness: Array, values: Array, guesses: Array) -> Array:
    """Returns the σ√T of each time value, as `saltus.numerics.black` defines it, by Halley's method on its log."""
    deviations, steps = np.minimum(guesses, _LARGEST), np.empty(len(values))
    for _ in range(_MOST_ROUNDS):
        for place in range(len(values)):
            deviation = deviations[place]
            away = abs(log_moneyness[place]) / deviation
            near, far = away - deviation / 2, away + deviation / 2
            of_near = mills_ratio(abs(near))
            over_slope = choose(near > 0, of_near, _ROOT_TWO_PI * exp(near * near / 2) - of_near) - mills_ratio(far)
            miss = log(over_slope / (_ROOT_TWO_PI * values[place])) - away * away / 2 - deviation * deviation / 8
            bend = near * far * over_slope / deviation - 1
            steps[place] = miss * over_slope / larger(1 - miss * bend / 2, _LEAST_SLOPE_SHARE) / deviation
            factor = smaller(larger(1 - steps[place], 1 / _MOST_FALL), _MOST_RISE)
            deviations[place] = smaller(deviation * factor, _LARGEST)
        if not (np.abs(steps) >= _LAST_STEP).any():
            break
    for place, step in enumerate(steps):
        if not (abs(step) < _LAST_STEP and values[place] > 0):
            deviations[place] = np.nan
    return deviations
