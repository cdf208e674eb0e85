"""A program as `Events`, where it can be stated so. The grids then value it, with no noise.

That takes a state of a few values, no party's choice, and payments that are cash between some levels of the price.
On the last date they may be linear in the price between those levels.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from saltus.claims.events import ENDED, START, Events, Payout, Trigger
from saltus.claims.strike_payoff import StrikePayoff
from saltus.programs.interpreter import Interpreter
from saltus.programs.operations import ALIVE, FIRST_VARIABLE, PAID, Code, Program, Run

# Beyond these, finding the grid's rows takes longer than paths do.
_MOST_STATES = 64
_MOST_PAIRS_OF_STATES = 100_000  # summed over the dates
_MOST_TRIALS = 5000

_DIGITS = 12  # of a level or a state, so that two ways to one number agree
_APART = 1e-9  # relative: nearer levels are one
_FAR = 2.0  # an option that stands for a line in one zone is struck this many times beyond it, clear of any grid's cell


class _NoEvents(Exception):
    """The program cannot be stated as events."""


class _Line(NamedTuple):
    """cash + units·price."""

    cash: float
    units: float = 0.0

    @classmethod
    def of(cls, value: Any) -> "_Line":
        return value if isinstance(value, _Line) else cls(value)

    def at(self, price: float) -> float:
        return self.cash + self.units * price


class _Zone(NamedTuple):
    """What one date does to one state, between two prices."""

    low: float
    high: float
    paid: _Line
    state: tuple[float, ...] | None
    """None if the trade ends."""


def _rounded(number: float) -> float:
    return float(f"{number:.{_DIGITS}g}")


class _OnLines(Interpreter):
    """Runs on a price that is not known. It takes the side of each level that `trial` is on, and lists those levels."""

    def __init__(self, program: Program, state: tuple[float, ...], trial: float) -> None:
        super().__init__(program, state)
        self._trial = trial
        self.levels: list[float] = []

    def weight(self, a: Any, b: Any, or_equal: bool) -> float:
        gap = self.arithmetic(Code.SUBTRACT, a, b)
        if not isinstance(gap, _Line):
            return super().weight(_Line.of(a).cash, _Line.of(b).cash, or_equal)
        self.levels.append(_rounded(-gap.cash / gap.units))
        return float(gap.at(self._trial) > 0)

    def arithmetic(self, code: Code, a: Any, b: Any) -> Any:
        if not (isinstance(a, _Line) or isinstance(b, _Line)):
            return super().arithmetic(code, a, b)
        (cash, units), (other_cash, other_units) = _Line.of(a), _Line.of(b)
        match code:
            case Code.ADD | Code.SUBTRACT:
                sign = 1 if code is Code.ADD else -1
                line = _Line(cash + sign * other_cash, units + sign * other_units)
            case Code.MULTIPLY if not (units and other_units):
                line = _Line(cash * other_cash, units * other_cash + cash * other_units)
            case Code.DIVIDE if other_cash and not other_units:
                line = _Line(cash / other_cash, units / other_cash)
            case Code.MIN | Code.MAX:
                return a if self.weight(a, b, True) == (code is Code.MAX) else b
            case Code.ABS:
                return a if self.weight(a, 0.0, True) else _Line(-cash, -units)
            case _:
                raise _NoEvents
        return line if line.units else line.cash


class _Zoning:
    """Finds each state's zones on each date. Like dates are worked out once."""

    def __init__(self, program: Program, spot: float) -> None:
        self._program, self._spot = program, spot
        self._found: dict[Hashable, list[_Zone]] = {}
        self._trials = 0

    def by_state(self, runs: Sequence[Run], states: Sequence[tuple[float, ...]], is_last: bool) -> list[list[_Zone]]:
        numbers = (
            each.number[run.rank]
            for run in runs
            for each in run.routine.operations
            if not isinstance(each.number, float)
        )
        kind = (is_last, *(run.routine for run in runs), *numbers)
        for state in states:
            if (kind, state) not in self._found:
                zones = self._between(0.0, math.inf, runs, state, is_last)
                alike = [list(own) for _, own in groupby(zones, lambda zone: (zone.paid, zone.state))]
                self._found[kind, state] = [own[0]._replace(high=own[-1].high) for own in alike]
        return [self._found[kind, state] for state in states]

    def _between(
        self, low: float, high: float, runs: Sequence[Run], state: tuple[float, ...], is_last: bool
    ) -> Iterator[_Zone]:
        left = [(low, high)]
        while left:
            low, high = left.pop()
            self._trials += 1
            trial = (low + high) / 2 if high < math.inf else 2 * low or self._spot
            interpreter = _OnLines(self._program, (1.0, 0.0, *state), trial)
            for run in runs:
                interpreter.run(run, _Line(0.0, 1.0))
            if inside := {each for each in interpreter.levels if low * (1 + _APART) < each < high * (1 - _APART)}:
                left += reversed(list(pairwise([low, *sorted(inside), high])))
                continue
            after, paid = interpreter.state, _Line.of(interpreter.state[PAID])
            variables = after[FIRST_VARIABLE:] if after[ALIVE] and not is_last else None
            is_known = all(isinstance(each, float) and math.isfinite(each) for each in variables or ())
            if (
                not (is_known and math.isfinite(sum(paid)))
                or (paid.units and not is_last)
                or self._trials > _MOST_TRIALS
            ):
                raise _NoEvents
            yield _Zone(low, high, paid, None if variables is None else tuple(map(_rounded, variables)))


def _option(units: float, strike: float, side: float) -> StrikePayoff:
    return StrikePayoff(-units * strike, units, strike, side)


def _final_payouts(zones: list[_Zone], spot: float) -> list[tuple[float, Payout]]:
    """Returns the payout from each level up, the lowest first. A flat zone that a sloping one joins is an option."""
    if len(zones) == 1 and zones[0].paid.units:
        zones = [zones[0]._replace(high=spot), zones[0]._replace(low=spot)]
    payouts, left = [], zones[::-1]
    while left:
        low, high, paid, _ = left.pop()
        above = left[-1].paid if left else paid
        size = abs(paid.cash) + abs(above.cash)
        if bool(paid.units) != bool(above.units) and abs(paid.at(high) - above.at(high)) <= _APART * size:
            left.pop()
            flat, sloping, side = (above, paid, -1.0) if paid.units else (paid, above, 1.0)
            payouts.append((low, Payout(flat.cash, _option(sloping.units, high, side))))
        elif paid.units:
            strike, side = (high * _FAR, -1.0) if high < math.inf else (low / _FAR, 1.0)
            payouts.append((low, Payout(paid.at(strike), _option(paid.units, strike, side))))
        else:
            payouts.append((low, Payout(paid.cash)))
    return payouts


def _triggers(state: int, fates: list[tuple[float, int, float]], spot: float) -> Iterator[Trigger]:
    """Yields a state's triggers, with no dates yet. A fate is a zone's lowest price, its next state and its cash."""
    (_, *lowest), *others = fates
    if not others and lowest != [state, 0.0]:
        others = [(spot, *fates[0][1:])]
    for level, next_state, pays in reversed(others):
        yield Trigger((), level, 1.0, next_state, pays, state)
    if lowest != [state, 0.0]:
        yield Trigger((), others[0][0], -1.0, *fates[0][1:], state)


def _events(program: Program, spot: float) -> Events:
    zoning, pairs = _Zoning(program, spot), 0
    live: list[tuple[float, ...]] = [program.state[FIRST_VARIABLE:]]
    numbers: dict[Hashable, int] = {live[0]: START}
    payouts: dict[int, Payout] = {}
    dates: dict[tuple[int, Trigger], list[int]] = defaultdict(list)
    for date, runs in groupby(program.runs(), lambda run: run.date):
        is_last, pairs = date == program.date_count - 1, pairs + len(numbers) ** 2
        if len(numbers) > _MOST_STATES or pairs > _MOST_PAIRS_OF_STATES:
            raise _NoEvents
        zones_by_state = zoning.by_state(list(runs), live, is_last)
        for state, zones in zip([numbers[each] for each in live], zones_by_state, strict=True):
            if is_last:
                (_, payouts[state]), *higher = _final_payouts(zones, spot)
                fates = [
                    (0.0, state, 0.0),
                    *((low, numbers.setdefault((each,), len(numbers)), 0.0) for low, each in higher),
                ]
                payouts |= {numbers[each,]: each for _, each in higher}
            else:
                fates = [
                    (low, ENDED if after is None else numbers.setdefault(after, len(numbers)), paid.cash)
                    for low, _, paid, after in zones
                ]
            for rank, trigger in enumerate(_triggers(state, fates, spot)):
                dates[rank, trigger].append(date)
        live = list(dict.fromkeys(zone.state for zones in zones_by_state for zone in zones if zone.state is not None))
    triggers = (
        trigger._replace(dates=tuple(own)) for (_, trigger), own in sorted(dates.items(), key=lambda each: each[0][0])
    )
    by_state = tuple(payouts.get(state, Payout()) for state in range(len(numbers)))
    return Events(by_state, tuple(triggers), defers_last_date=True, one_a_date=True)


def events_of(program: Program, spot: float) -> Events | None:
    """Returns the program as events, or None if it cannot be stated so. The spot is only a price to start from."""
    if program.has(Code.CHOOSE):
        return None
    try:
        with np.errstate(all="ignore"):
            return _events(program, spot)
    except _NoEvents:
        return None
