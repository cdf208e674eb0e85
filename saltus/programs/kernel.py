"""The one kernel that runs every program, on a block of paths: forward for what they pay, and backward for its slopes.

It takes a tile of lanes at a time through the whole tape. Each register has a row of one flat array, and an operation
is a loop over a few rows. On the way forward only the state is kept. On the way back each run is made again from the
state before it, so that its working stays in the first cache.
"""

import math

import numpy as np

from saltus.numerics.arrays import TINY, Array
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.lanes import choose, exp, larger, log, quick_exp, smaller
from saltus.programs.operations import PAID, TIE, Code
from saltus.programs.tape import CHOICE, CODE, DATE, FIRST_FEATURE, OUT, A, B, C, Policy, Tape

_MOST_LANES = 320  # of a tile: a dozen rows then fit the first cache
_MOST_KEPT = 2**22  # numbers that a tile keeps for the way back. A long tape takes fewer lanes
_LANE_MULTIPLE = 32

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
def _times(weight: float, x: float) -> float:
    """Returns weight·x, and 0 for a weight of 0: what a branch that is not taken holds may be no number."""
    result: float = choose(weight != 0, weight * x, 0.0)
    return result


@inline
def _is_blended(weight: float) -> bool:
    return (weight > 0) & (weight < 1)


@inline
def _compute(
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
            r[out + i] = _times(r[a + i], r[b + i])
    elif code == Code.SELECT:
        for i in range(n):
            r[out + i] = _times(r[c + i], r[a + i]) + _times(1 - r[c + i], r[b + i])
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
def _add_slopes(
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
            s[to + i] += _times(s[source + i], r[other + i])
    elif code == Code.WEIGHT or code == Code.PAY:
        for i in range(n):
            s[to + i] += choose(r[a + i] != 0, _times(s[source + i], r[b + i]), 0.0)
    elif code == Code.SELECT:
        for i in range(n):
            s[to + i] += _times(s[source + i], choose(of_b, 1 - r[c + i], r[c + i]))
    elif code == Code.GREATER:
        for i in range(n):
            s[to + i] += choose(_is_blended(r[out + i]), sign * slope * s[source + i], 0.0)
    elif code == Code.DIVIDE:
        for i in range(n):
            s[to + i] += _times(s[source + i], choose(of_b, -r[out + i], 1.0) / r[b + i])
    elif code == Code.POWER and of_b:
        for i in range(n):
            s[to + i] += _times(s[source + i], _times(r[out + i], _log(abs(r[a + i]))))
    elif code == Code.POWER:
        for i in range(n):
            s[to + i] += _times(s[source + i], choose(r[a + i] != 0, r[b + i] * r[out + i] / r[a + i], 0.0))
    elif code == Code.ABS:
        for i in range(n):
            s[to + i] += choose(r[own + i] < 0, -s[source + i], s[source + i])
    elif code == Code.EXP:
        for i in range(n):
            s[to + i] += _times(s[source + i], r[out + i])
    elif code == Code.LOG:
        for i in range(n):
            s[to + i] += _times(s[source + i], 1 / r[a + i])
    elif code == Code.SQRT:  # a root of exactly 0 is that of something that does not move, such as max(x, 0)
        for i in range(n):
            s[to + i] += _times(s[source + i], choose(r[out + i] > 0, 0.5 / r[out + i], 0.0))


@inline
def _add_price_slopes(
    code: int,
    r: Array,
    out: index,
    numbers: Array,
    k: int,
    s: Array,
    source: index,
    gradient: Array,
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
    elif slope:
        slope = slope if code == Code.ABOVE else -slope
        for i in range(n):
            gradient[at + i] += choose(_is_blended(r[out + i]), slope * s[source + i], 0.0)


@kernel
def going_on(policy: Policy, choice: int, features: Array, n: int) -> Array:
    """Returns what a policy takes going on to be worth, on the first n lanes. It overwrites the features' rows."""
    cells, worth = np.zeros(n, np.uint32), np.zeros(n)
    for edge in policy.edges[choice]:
        for i in range(n):
            cells[i] += np.uint32(features[1, i] > edge)
    for row in range(len(features)):
        middle, inverse_reach = policy.scales[choice, row, 0], policy.scales[choice, row, 1]
        for i in range(n):
            features[row, i] = smaller(larger((features[row, i] - middle) * inverse_reach, -1.0), 1.0) if row else 1.0
    for term in range(len(policy.terms)):
        p, q, t = policy.terms[term, 0], policy.terms[term, 1], policy.terms[term, 2]
        for i in range(n):
            worth[i] += policy.coefficients[choice, term, cells[i]] * features[p, i] * features[q, i] * features[t, i]
    least, most = policy.bounds[choice, 0], policy.bounds[choice, 1]
    for i in range(n):
        worth[i] = smaller(larger(worth[i], least), most)
    return worth


@inline
def _tile_width(lanes: int, rows: int) -> int:
    most = min(max(_MOST_KEPT // rows, _LANE_MULTIPLE), _MOST_LANES)
    tiles = -(-lanes // most)
    return _LANE_MULTIPLE * -(-lanes // (tiles * _LANE_MULTIPLE))


@kernel
def run_tape(
    tape: Tape, log_prices: Array, variances: Array, policy: Policy, watches: Array, goes_back: bool
) -> tuple[Array, Array, Array]:
    """Returns what each path is paid, in money of the payment time; its slope in each log price; and the watched rows.

    A row of `watches` names an operation and a register, whose row is recorded as that operation starts. They are in
    the tape's order. `variances` has no rows unless the model has a stochastic one.
    """
    operations, numbers, lanes = tape.operations, tape.numbers, log_prices.shape[1]
    registers, runs = len(tape.registers), len(tape.run_starts) - 1
    stores = (operations[:, CODE] == Code.STORE.value).sum() if goes_back else 0
    width = _tile_width(lanes, registers + stores)
    r, s = np.empty((registers + stores) * width), np.empty(registers * width * goes_back)
    row_of, replaced = np.empty(registers, index), np.empty(stores, index)
    features = np.zeros((FIRST_FEATURE + tape.features.shape[1], width * (len(policy.edges) > 0)))
    paid, records = np.empty(lanes), np.empty((len(watches), lanes))
    gradient = np.zeros((len(log_prices) * goes_back, lanes))
    x, flat_gradient = log_prices.ravel(), gradient.ravel()

    for start in range(0, lanes, width):
        n, watch, kept = index(min(width, lanes - start)), 0, 0
        for register in range(registers):
            row_of[register] = register * width
            if not tape.state_size <= register < tape.first_constant:
                r[register * width : (register + 1) * width] = tape.registers[register]
        s[:] = 0.0
        for step in range(runs * (1 + goes_back)):
            is_back = step >= runs
            run = 2 * runs - 1 - step if is_back else step
            first, end = tape.run_starts[run], tape.run_starts[run + 1]
            while is_back and operations[end - 1, CODE] == Code.STORE:  # the state goes back to what it was
                end, kept = end - 1, kept - 1
                variable, source = operations[end, OUT], operations[end, A]
                row_of[source], row_of[variable] = row_of[variable], replaced[kept]
                of_variable, of_source = index(variable * width), index(source * width)
                for i in range(n):
                    s[of_source + i], s[of_variable + i] = s[of_variable + i], 0.0

            for k in range(first, end):
                code, at = operations[k, CODE], index(operations[k, DATE] * lanes + start)
                out, a = row_of[operations[k, OUT]], row_of[operations[k, A]]
                rows = out, a, row_of[operations[k, B]], row_of[operations[k, C]]
                while watch < len(watches) and watches[watch, 0] == k:
                    watched = row_of[watches[watch, 1]]
                    for i in range(n):
                        records[watch, index(start) + i] = r[watched + i]
                    watch += 1
                if code == Code.STORE:  # the variable takes its source's row. The old one is kept, or reused
                    row_of[operations[k, OUT]], row_of[operations[k, A]] = a, out
                    if goes_back:
                        row_of[operations[k, A]], replaced[kept] = (registers + kept) * width, out
                        kept += 1
                elif code == Code.CHOOSE and len(policy.edges):
                    choice = operations[k, CHOICE]
                    for i in range(n):
                        features[1, i] = x[at + i]
                    for i in range(n if len(variances) else index(0)):
                        features[2, i] = math.sqrt(variances[operations[k, DATE], index(start) + i])
                    for place, register in enumerate(tape.features[choice]):
                        for i in range(n):
                            features[FIRST_FEATURE + place, i] = r[row_of[register] + i]
                    worth = going_on(policy, choice, features, np.int64(n))
                    for i in range(n):
                        gain = numbers[k, 0] * (numbers[k, 1] * r[rows[2] + i] - worth[i])
                        r[out + i] = choose(gain > 0, r[a + i], 0.0)
                else:
                    _compute(Code.LOAD.value if code == Code.CHOOSE else code, r, rows, x, at, numbers, k, n)
                if code == Code.PAY and not is_back:
                    total, compounding = row_of[PAID], numbers[k, 0]
                    for i in range(n):
                        r[total + i] += compounding * r[out + i]

            for k in range(end - 1, first - 1 if is_back else end - 1, -1):
                code, own = operations[k, CODE], index(operations[k, OUT] * width)
                out = row_of[operations[k, OUT]]
                rows = out, row_of[operations[k, A]], row_of[operations[k, B]], row_of[operations[k, C]]
                if code == Code.PAY:
                    for i in range(n):
                        s[own + i] = numbers[k, 0]
                if code == Code.PRICE or code == Code.LOG_PRICE or code == Code.ABOVE or code == Code.BELOW:
                    at = index(operations[k, DATE] * lanes + start)
                    _add_price_slopes(code, r, out, numbers, k, s, own, flat_gradient, at, n)
                elif code != Code.LOAD:
                    for column in (A, B):
                        if operations[k, column] < tape.first_constant:
                            to = index(operations[k, column] * width)
                            _add_slopes(code, column == B, r, rows, numbers[k, 2], s, own, to, n)
                if code == Code.SELECT:
                    to, (_, a, b, c) = index(operations[k, C] * width), rows
                    for i in range(n):
                        s[to + i] += choose(_is_blended(r[c + i]), _times(s[own + i], r[a + i] - r[b + i]), 0.0)
                for i in range(n):
                    s[own + i] = 0.0
        for i in range(n):
            paid[index(start) + i] = r[row_of[PAID] + i]
    return paid, gradient, records
