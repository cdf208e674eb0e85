"""Black's (1976) formula, and its inverse."""

import numpy as np
from scipy import special

from saltus.numerics.arrays import Array, Number


def time_value(log_moneyness: Number, deviation: Number) -> Array:
    """The out-of-the-money option's value, undiscounted and over √(forward·strike)."""
    x = -np.abs(log_moneyness)
    high, low = x / deviation + deviation / 2, x / deviation - deviation / 2
    value: Array = np.exp(x / 2) * special.ndtr(high) - np.exp(-x / 2) * special.ndtr(low)
    return value


def time_value_slope(log_moneyness: Number, deviation: Number) -> Array:
    slope: Array = np.exp(-0.5 * (log_moneyness / deviation) ** 2 - deviation**2 / 8) / np.sqrt(2 * np.pi)
    return slope


def implied_deviation(log_moneyness: Number, value: Number, guess: Array | None = None) -> Array:
    """The σ√T at which `time_value` is `value`; NaN where there is none. Halley's method on the log, bracketed."""
    x, value = np.broadcast_arrays(np.abs(log_moneyness), value)
    exists = (value > 1e-290) & (value < np.exp(-x / 2))
    target = np.log(np.where(exists, value, 0.5 * np.exp(-x / 2)))
    low, high = np.zeros(x.shape), np.full(x.shape, 100.0)
    guess = np.maximum(x / np.sqrt(-2 * target), 2.5 * np.exp(target)) if guess is None else guess
    with np.errstate(all="ignore"):
        for _ in range(100):
            found = time_value(x, guess)
            miss = np.log(np.maximum(found, 0)) - target
            low, high = np.where(miss < 0, guess, low), np.where(miss > 0, guess, high)
            slope = time_value_slope(x, guess) / found
            step = miss / np.maximum(slope - 0.5 * miss * (x * x / guess**3 - guess / 4 - slope), 0.3 * slope)
            done = np.abs(step) < 1e-5 * guess  # what is left is of the order of its cube
            inside = done | ((guess - step > low) & (guess - step < high))
            guess = np.where(inside, guess - step, np.minimum((low + high) / 2, 2 * guess))
            if done.all():
                break
    return np.where(exists, guess, np.nan)
