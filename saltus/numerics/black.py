"""Black's (1976) formula, and its inverse.

`log_moneyness` is log(forward/strike), of either sign, and `deviation` is σ√T. A time value is that of the
out-of-the-money option, undiscounted and divided by √(forward·strike).
"""

import numpy as np
from scipy import special

from saltus.numerics.arrays import Array, Number

_LEAST_VALUE = 1e-290  # below this the formula's terms are about to underflow
_LARGEST_DEVIATION = 100.0  # the bracket's upper end: there the time value has reached its limit
_AT_THE_MONEY_RATIO = 2.5  # about √(2π), which is a small deviation over its time value at the money
_MAX_ITERATIONS = 100  # enough for bisection alone
_LAST_STEP = 1e-5  # relative. The error that a step leaves is of the order of its cube
_LEAST_SLOPE_SHARE = 0.3  # far from the root, Halley's correction could otherwise cancel the slope or reverse it


def time_value(log_moneyness: Number, deviation: Number) -> Array:
    """Returns the out-of-the-money option's value, undiscounted and over √(forward·strike)."""
    x = -np.abs(log_moneyness)
    d1 = x / deviation + deviation / 2
    d2 = x / deviation - deviation / 2
    value: Array = np.exp(x / 2) * special.ndtr(d1) - np.exp(-x / 2) * special.ndtr(d2)
    return value


def time_value_slope(log_moneyness: Number, deviation: Number) -> Array:
    """Returns the derivative of `time_value` in the deviation."""
    slope: Array = np.exp(-0.5 * (log_moneyness / deviation) ** 2 - deviation**2 / 8) / np.sqrt(2 * np.pi)
    return slope


def implied_deviation(log_moneyness: Number, value: Number, guess: Array | None = None) -> Array:
    """Returns the σ√T at which `time_value` is `value`, or NaN where there is none. The search starts at `guess`."""
    distance, value = np.broadcast_arrays(np.abs(log_moneyness), value)
    limit = np.exp(-distance / 2)
    exists = (value > _LEAST_VALUE) & (value < limit)
    log_value = np.log(np.where(exists, value, 0.5 * limit))  # an impossible value must not hold up the others
    if guess is None:
        far_from_the_money = distance / np.sqrt(-2 * log_value)
        at_the_money = _AT_THE_MONEY_RATIO * np.exp(log_value)
        guess = np.maximum(far_from_the_money, at_the_money)
    with np.errstate(all="ignore"):
        deviation = _solve(distance, log_value, guess)
    return np.where(exists, deviation, np.nan)


def _solve(distance: Array, log_value: Array, deviation: Array) -> Array:
    """Runs Halley's method on the log of the time value, and bisects where a step would leave the bracket."""
    low = np.zeros(distance.shape)
    high = np.full(distance.shape, _LARGEST_DEVIATION)
    for _ in range(_MAX_ITERATIONS):
        value = time_value(distance, deviation)
        miss = np.log(np.maximum(value, 0)) - log_value
        low = np.where(miss < 0, deviation, low)
        high = np.where(miss > 0, deviation, high)

        slope = time_value_slope(distance, deviation) / value
        curvature_over_slope = distance * distance / deviation**3 - deviation / 4 - slope
        step = miss / np.maximum(slope - 0.5 * miss * curvature_over_slope, _LEAST_SLOPE_SHARE * slope)
        done = np.abs(step) < _LAST_STEP * deviation

        stepped = deviation - step
        bisected = np.minimum((low + high) / 2, 2 * deviation)
        in_bracket = (stepped > low) & (stepped < high)
        deviation = np.where(done | in_bracket, stepped, bisected)
        if done.all():
            break
    return deviation
