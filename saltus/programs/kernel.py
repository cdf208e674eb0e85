"""The one kernel that runs every program, on a block of paths: forward for what they pay, and backward for its slopes.

It takes a tile of lanes at a time through the whole tape, and an operation is a loop over a few rows of those. On the
way forward only the state is kept. On the way back each run is made again from the state before it, so that its working
stays in the first cache.
"""

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.lanes import choose, larger, smaller
from saltus.programs.loops import add_price_slopes, add_slopes, compute, fold, index, is_blended, reads_price, times
from saltus.programs.operations import PAID, Code
from saltus.programs.tape import CHOICE, CODE, DATE, FIRST_SIGNAL, FOLDS, NO_ROW, OUT, ROW, A, B, C, Policy, Tape

_IN_CACHE = 8192  # numbers that a tile's registers hold. An event uses about half of them, which fit the first cache
_WIDE_ENOUGH = 320  # lanes, to hide the cost of starting an operation
_MOST_KEPT = 2**22  # numbers that a tile keeps for the way back. A long tape takes fewer lanes
_LANE_MULTIPLE = 32
_CACHE_LINE = 8  # numbers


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
def _rows(row_of: Array, operations: Array, k: int) -> tuple[index, ...]:
    return row_of[operations[k, OUT]], row_of[operations[k, A]], row_of[operations[k, B]], row_of[operations[k, C]]


@inline
def _choose(tape: Tape, policy: Policy, k: int, r: Array, row_of: Array, market: Array, n: index) -> None:
    """Fills the row of a choice. `market` has the policy's rows, with those of the price and the signals filled in."""
    choice, (out, reach, amount, _) = tape.operations[k, CHOICE], _rows(row_of, tape.operations, k)
    for place, register in enumerate(tape.features[choice]):
        for i in range(n):
            market[len(market) - tape.features.shape[1] + place, i] = r[row_of[register] + i]
    worth, side = going_on(policy, choice, market, int(np.int64(n))), tape.numbers[k, 0]
    for i in range(n):
        r[out + i] = choose(side * (r[amount + i] - worth[i]) > 0, r[reach + i], 0.0)


@inline
def _aligned(size: int) -> Array:
    """Returns an empty array that starts a cache line, so that no vector of it straddles two."""
    padded = np.empty(size + _CACHE_LINE)
    return padded[-(np.int64(padded.ctypes.data) // 8) % _CACHE_LINE :]


@inline
def _tile_width(lanes: int, registers: int, stores: int) -> int:
    most = min(max(_MOST_KEPT // (registers + stores), _LANE_MULTIPLE), max(_IN_CACHE // registers, _WIDE_ENOUGH))
    tiles = -(-lanes // most)
    return _LANE_MULTIPLE * -(-lanes // (tiles * _LANE_MULTIPLE))


@kernel
def run_tape(
    tape: Tape, log_prices: Array, signals: Array, policy: Policy, watches: Array, goes_back: bool
) -> tuple[Array, Array, Array]:
    """Returns what each path is paid, in money of the payment time; its slope in each log price; and the watched rows.

    A row of `watches` names an operation and a register, whose row is recorded as that operation starts. They are in
    the tape's order. The axes of `signals` are the signal, the date and the path. A tape that reads levels is given
    those in place of the log prices.
    """
    operations, numbers, run_starts, lanes = tape.operations, tape.numbers, tape.run_starts, log_prices.shape[1]
    registers, runs = len(tape.registers), len(run_starts) - 1
    stores = (operations[:, CODE] == Code.STORE.value).sum() if goes_back else 0
    width, may_fold = _tile_width(lanes, registers, stores), not (goes_back or len(watches))
    r, s = _aligned((registers + stores) * width), _aligned(registers * width * goes_back)
    row_of, replaced = np.empty(registers, index), np.empty(stores, index)
    market = np.zeros((FIRST_SIGNAL + len(signals) + tape.features.shape[1], width * (len(policy.edges) > 0)))
    paid, records = np.empty(lanes), np.empty((len(watches), lanes))
    gradient = np.zeros((max(len(log_prices), operations[:, ROW].max() + 1) * goes_back, lanes))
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
            first, end = run_starts[run], run_starts[run + 1]
            if may_fold and operations[first, FOLDS] and not numbers[first, 2]:
                variable, at = row_of[operations[end - 1, OUT]], index(operations[first, ROW] * lanes + start)
                fold(operations[first, CODE], operations[first + 1, CODE], r, variable, x, at, numbers, first, n)
                continue

            # On the way back, the state goes back to what it was before the run, and its slopes to their sources.
            while is_back and operations[end - 1, CODE] == Code.STORE:
                end, kept = end - 1, kept - 1
                target, source = operations[end, OUT], operations[end, A]
                row_of[source], row_of[target] = row_of[target], replaced[kept]
                of_target, of_source = index(target * width), index(source * width)
                for i in range(n):
                    s[of_source + i], s[of_target + i] = s[of_target + i], 0.0

            for k in range(first, end):
                code, rows, at = (
                    operations[k, CODE],
                    _rows(row_of, operations, k),
                    index(operations[k, ROW] * lanes + start),
                )
                while watch < len(watches) and watches[watch, 0] == k:
                    watched = row_of[watches[watch, 1]]
                    for i in range(n):
                        records[watch, index(start) + i] = r[watched + i]
                    watch += 1
                if code == Code.STORE:  # the variable takes its source's row, and its old one is reused or kept
                    row_of[operations[k, OUT]], row_of[operations[k, A]] = rows[1], rows[0]
                    if goes_back:
                        row_of[operations[k, A]], replaced[kept] = (registers + kept) * width, rows[0]
                        kept += 1
                elif code == Code.CHOOSE and len(policy.edges):
                    for i in range(n):
                        market[1, i] = x[at + i]
                    for signal in range(len(signals)):
                        for i in range(n):
                            market[FIRST_SIGNAL + signal, i] = signals[signal, operations[k, DATE], index(start) + i]
                    _choose(tape, policy, k, r, row_of, market, n)
                else:
                    compute(Code.LOAD.value if code == Code.CHOOSE else code, r, rows, x, at, numbers, k, n)
                if code == Code.PAY and not is_back:
                    total, compounding = row_of[PAID], numbers[k, 0]
                    for i in range(n):
                        r[total + i] += compounding * r[rows[0] + i]

            for k in range(end - 1, first - 1 if is_back else end - 1, -1):
                code, rows, own = operations[k, CODE], _rows(row_of, operations, k), index(operations[k, OUT] * width)
                at = index(operations[k, ROW] * lanes + start)
                if code == Code.PAY:
                    compounding = numbers[k, 0]
                    for i in range(n):
                        s[own + i] = compounding
                    for i in range(index(0) if operations[k, ROW] == NO_ROW else n):
                        flat_gradient[at + i] += compounding * r[rows[0] + i]
                if reads_price(code):
                    add_price_slopes(code, r, rows[0], numbers, k, s, own, flat_gradient, x, at, n)
                elif code != Code.LOAD:
                    for operand in (A, B):
                        if operations[k, operand] < tape.first_constant:
                            to = index(operations[k, operand] * width)
                            add_slopes(code, operand == B, r, rows, numbers[k, 2], s, own, to, n)
                if code == Code.SELECT:
                    to, (_, a, b, c) = index(operations[k, C] * width), rows
                    for i in range(n):
                        s[to + i] += choose(is_blended(r[c + i]), times(s[own + i], r[a + i] - r[b + i]), 0.0)
                for i in range(n):
                    s[own + i] = 0.0

        total = row_of[PAID]
        for i in range(n):
            paid[index(start) + i] = r[total + i]
    return paid, gradient, records
