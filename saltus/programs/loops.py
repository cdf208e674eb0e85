"""What each operation does to a tile of lanes, and what it gives back to the slopes. Only `kernel.py` calls these.

The registers' values are rows of one flat array r, and the slopes of what is paid in each register are rows of s. A
row is named by where it starts, and has n lanes. x holds the log prices.
"""

import math

import numpy as np

from saltus.numerics.arrays import TINY, Array
from saltus.numerics.compiler.jit import inline
from saltus.numerics.lanes import choose, exp, larger, log, quick_exp, smaller
from saltus.programs.operations import TIE, Code

index = np.uint64  # an unsigned index needs no test for wrapping round, which would keep a loop from vectorising


@inline
def _log(x: float) -> float:
    result: float = choose(x > TINY, log(x), choose(x >= 0, -np.inf, np.nan))
    return result


@inline
def _power(x: float, y: float) -> float:
    half = np.floor(y / 2)
    sign = choose(x >= 0, 1.0, choose(y == 2 * half, 1.0, choose(y == 2 * half + 1, -1.0, np.nan)))
    at_zero = choose(y > 0, 0.0, choose(y == 0, 1.0, np.inf))
    result: float = choose(x == 0, at_zero, sign * exp(y * _log(abs(x))))
    return result


@inline
def times(weight: float, x: float) -> float:
    """Returns weight·x, and 0 for a weight of 0: what a branch that is not taken holds may be no number."""
    result: float = choose(weight != 0, weight * x, 0.0)
    return result


@inline
def is_blended(weight: float) -> bool:
    return (weight > 0) & (weight < 1)


@inline
def reads_price(code: int) -> bool:
    reads: bool = code == Code.PRICE or code == Code.LOG_PRICE or code == Code.ABOVE or code == Code.BELOW
    return reads or code == Code.LEVEL or code == Code.LOG_LEVEL


@inline
def compute(
    code: int, r: Array, rows: tuple[index, ...], x: Array, at: index, numbers: Array, k: int, n: index
) -> None:
    """Fills the row `out` for operation k. Its date's log prices start at x[at]."""
    out, a, b, c = rows
    first, second, slope = numbers[k, 0], numbers[k, 1], numbers[k, 2]
    if code == Code.ABOVE or code == Code.BELOW:
        side = 1.0 if code == Code.ABOVE else -1.0
        if slope:
            for i in range(n):
                r[out + i] = smaller(larger((side * (x[at + i] - first) - second) * slope, 0.0), 1.0)
        else:
            for i in range(n):
                r[out + i] = choose(side * (x[at + i] - first) > 0, 1.0, 0.0)
    elif code == Code.BOTH:
        for i in range(n):
            r[out + i] = choose((r[a + i] == 0) | (r[a + i] != r[a + i]), r[a + i], smaller(r[b + i], r[a + i]))
    elif code == Code.EITHER:
        for i in range(n):
            r[out + i] = choose((r[a + i] == 1) | (r[a + i] != r[a + i]), r[a + i], larger(r[b + i], r[a + i]))
    elif code == Code.PRICE:
        for i in range(n):
            r[out + i] = first * (quick_exp(x[at + i]) + second)
    elif code == Code.LEVEL:
        for i in range(n):
            r[out + i] = first * x[at + i]
    elif code == Code.ADD:
        for i in range(n):
            r[out + i] = r[a + i] + r[b + i]
    elif code == Code.SUBTRACT:
        for i in range(n):
            r[out + i] = r[a + i] - r[b + i]
    elif code == Code.MULTIPLY:
        for i in range(n):
            r[out + i] = r[a + i] * r[b + i]
    elif code == Code.WEIGHT or code == Code.PAY:
        for i in range(n):
            r[out + i] = times(r[a + i], r[b + i])
    elif code == Code.SELECT:
        for i in range(n):
            r[out + i] = times(r[c + i], r[a + i]) + times(1 - r[c + i], r[b + i])
    elif code == Code.GREATER:
        if slope:
            for i in range(n):
                r[out + i] = smaller(larger((r[a + i] - r[b + i] - second) * slope, 0.0), 1.0)
        else:
            for i in range(n):
                margin = r[a + i] - r[b + i] + first * TIE * abs(r[b + i])  # `first` is 1 if a tie is true, else −1
                r[out + i] = choose(margin == 0, 1.0 * (first > 0), choose(margin > 0, 1.0, 0.0 * larger(margin, -1.0)))
    elif code == Code.MIN:
        for i in range(n):
            r[out + i] = choose(r[b + i] != r[b + i], np.nan, smaller(r[a + i], r[b + i]))
    elif code == Code.MAX:
        for i in range(n):
            r[out + i] = choose(r[b + i] != r[b + i], np.nan, larger(r[a + i], r[b + i]))
    elif code == Code.DIVIDE:
        for i in range(n):
            r[out + i] = r[a + i] / r[b + i]
    elif code == Code.LOAD:
        for i in range(n):
            r[out + i] = first
    elif code == Code.LOG_PRICE and not second:
        for i in range(n):
            r[out + i] = x[at + i]
    elif code == Code.LOG_PRICE:
        for i in range(n):
            r[out + i] = log(exp(x[at + i]) + second)
    elif code == Code.LOG_LEVEL:
        for i in range(n):
            r[out + i] = _log(x[at + i])
    elif code == Code.ABS:
        for i in range(n):
            r[out + i] = abs(r[a + i])
    elif code == Code.EXP:
        for i in range(n):
            r[out + i] = exp(r[a + i])
    elif code == Code.LOG:
        for i in range(n):
            r[out + i] = _log(r[a + i])
    elif code == Code.SQRT:
        for i in range(n):
            r[out + i] = math.sqrt(r[a + i])
    elif code == Code.POWER:
        for i in range(n):
            r[out + i] = _power(r[a + i], r[b + i])


@inline
def add_slopes(
    code: int, of_b: bool, r: Array, rows: tuple[index, ...], slope: float, s: Array, source: index, to: index, n: index
) -> None:
    """Adds to the row `to` of the slopes what the row `source`, an operation's own, gives its operand a, or else b."""
    out, a, b, c = rows
    own, other, sign = (b, a, -1.0) if of_b else (a, b, 1.0)
    if code == Code.ADD or code == Code.SUBTRACT:
        sign = 1.0 if code == Code.ADD else sign
        for i in range(n):
            s[to + i] += sign * s[source + i]
    elif code == Code.BOTH or code == Code.EITHER or code == Code.MIN or code == Code.MAX:
        for i in range(n):
            s[to + i] += choose((r[out + i] == r[a + i]) != of_b, s[source + i], 0.0)
    elif code == Code.MULTIPLY or (of_b and (code == Code.WEIGHT or code == Code.PAY)):
        for i in range(n):
            s[to + i] += times(s[source + i], r[other + i])
    elif code == Code.WEIGHT or code == Code.PAY:
        for i in range(n):
            s[to + i] += choose(r[a + i] != 0, times(s[source + i], r[b + i]), 0.0)
    elif code == Code.CHOOSE and not of_b:  # where the choice is best made, it does not matter that it moves
        for i in range(n):
            s[to + i] += choose(r[out + i] != 0, s[source + i], 0.0)
    elif code == Code.SELECT:
        for i in range(n):
            s[to + i] += times(s[source + i], choose(of_b, 1 - r[c + i], r[c + i]))
    elif code == Code.GREATER:
        for i in range(n):
            s[to + i] += choose(is_blended(r[out + i]), sign * slope * s[source + i], 0.0)
    elif code == Code.DIVIDE:
        for i in range(n):
            s[to + i] += times(s[source + i], choose(of_b, -r[out + i], 1.0) / r[b + i])
    elif code == Code.POWER and of_b:
        for i in range(n):
            s[to + i] += times(s[source + i], times(r[out + i], _log(abs(r[a + i]))))
    elif code == Code.POWER:
        for i in range(n):
            s[to + i] += times(s[source + i], choose(r[a + i] != 0, r[b + i] * r[out + i] / r[a + i], 0.0))
    elif code == Code.ABS:
        for i in range(n):
            s[to + i] += choose(r[own + i] < 0, -s[source + i], s[source + i])
    elif code == Code.EXP:
        for i in range(n):
            s[to + i] += times(s[source + i], r[out + i])
    elif code == Code.LOG:
        for i in range(n):
            s[to + i] += times(s[source + i], 1 / r[a + i])
    elif code == Code.SQRT:  # a root of exactly 0 is that of something that does not move, such as max(x, 0)
        for i in range(n):
            s[to + i] += times(s[source + i], choose(r[out + i] > 0, 0.5 / r[out + i], 0.0))


@inline
def add_price_slopes(
    code: int,
    r: Array,
    out: index,
    numbers: Array,
    k: int,
    s: Array,
    source: index,
    gradient: Array,
    x: Array,
    at: index,
    n: index,
) -> None:
    """Adds to a date's gradient what an operation that reads the price gives it."""
    first, second, slope = numbers[k, 0], numbers[k, 1], numbers[k, 2]
    if code == Code.PRICE:
        for i in range(n):
            gradient[at + i] += s[source + i] * (r[out + i] - first * second)
    elif code == Code.LOG_PRICE and not second:
        for i in range(n):
            gradient[at + i] += s[source + i]
    elif code == Code.LOG_PRICE:
        for i in range(n):
            gradient[at + i] += s[source + i] * (1 - second * exp(-r[out + i]))
    elif code == Code.LEVEL:
        for i in range(n):
            gradient[at + i] += s[source + i] * first
    elif code == Code.LOG_LEVEL:
        for i in range(n):
            gradient[at + i] += times(s[source + i], 1 / x[at + i])
    elif slope:
        slope = slope if code == Code.ABOVE else -slope
        for i in range(n):
            gradient[at + i] += choose(is_blended(r[out + i]), slope * s[source + i], 0.0)


@inline
def fold(
    code: int, into: int, r: Array, variable: index, x: Array, at: index, numbers: Array, k: int, n: index
) -> None:
    """Takes a sharp level or a price straight into a variable of the state: three operations in one pass."""
    first, second, side = numbers[k, 0], numbers[k, 1], 1.0 if code == Code.ABOVE else -1.0
    if into == Code.ADD:
        for i in range(n):
            r[variable + i] += first * (quick_exp(x[at + i]) + second)
    else:
        decided = 1.0 if into == Code.EITHER else 0.0
        for i in range(n):
            r[variable + i] = choose((side * (x[at + i] - first) > 0) == decided, decided, r[variable + i])
