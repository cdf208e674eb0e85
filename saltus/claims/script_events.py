"""A program as `Events`, where it can be stated so. The grids then value it, with no noise.

That takes a state with a few values on each date, and payments that are linear in the price between some levels.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from saltus.claims.events import ENDED, Choice, Events, Payout, Trigger
from saltus.programs.interpreter import Interpreter
from saltus.programs.operations import ALIVE, FIRST_VARIABLE, PAID, Code, Program, Run

# Beyond these, finding the grid's rows takes longer than paths do.
_MOST_STATES = 256  # on one date
_MOST_ZONES = 200_000  # over all dates and states
_MOST_OPERATIONS = 300_000  # that are tried
_MOST_LEVELS = 32  # on one date

_KEPT_PROGRAMS = 32
_DIGITS = 12  # of a level or a state, so that two ways to one number agree
_APART = 1e-9  # relative: nearer levels are one

_State: TypeAlias = tuple[float, ...]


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
    """What one date does to one state, from a price up to the next zone's."""

    low: float
    paid: _Line
    choices: tuple[Choice, ...]
    state: _State | None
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

    def __init__(self, program: Program) -> None:
        self._program = program
        self._found: dict[Hashable, dict[_State, list[_Zone]]] = defaultdict(dict)
        self._operations = 0

    def by_state(self, runs: Sequence[Run], states: Sequence[_State], is_last: bool) -> list[list[_Zone]]:
        operations = ((run, each) for run in runs for each in run.routine.operations)
        numbers = (each.number[run.rank] for run, each in operations if not isinstance(each.number, float))
        found = self._found[is_last, *(run.routine for run in runs), *numbers]
        for state in (state for state in states if state not in found):
            found[state] = [
                next(alike) for _, alike in groupby(self._zones(runs, state, is_last), lambda zone: zone[1:])
            ]
        return [found[state] for state in states]

    def _zones(self, runs: Sequence[Run], state: _State, is_last: bool) -> Iterator[_Zone]:
        """Yields them from the lowest up. A range of prices is split until one trial shows no level within it."""
        left = [(0.0, math.inf)]
        while left:
            low, high = left.pop()
            interpreter = _OnLines(
                self._program, (1.0, 0.0, *state), (low + high) / 2 if high < math.inf else 2 * low or 1.0
            )
            for run in runs:
                interpreter.run(run, _Line(0.0, 1.0))
                self._operations += len(run.routine.operations)
            if self._operations > _MOST_OPERATIONS:
                raise _NoEvents
            if inside := {each for each in interpreter.levels if low * (1 + _APART) < each < high * (1 - _APART)}:
                left += reversed(list(pairwise([low, *sorted(inside), high])))
                continue
            after = interpreter.state
            paid, choices = (
                _Line.of(after[PAID]),
                tuple(Choice(right.side, *_Line.of(right.amount)) for right in interpreter.rights),
            )
            variables = after[FIRST_VARIABLE:] if after[ALIVE] and not is_last else None
            numbers = [after[ALIVE], *paid, *map(sum, choices), *(variables or ())]
            if not all(isinstance(each, float) and math.isfinite(each) for each in numbers):
                raise _NoEvents
            yield _Zone(low, paid, choices, None if variables is None else tuple(map(_rounded, variables)))


def _zones_by_date(program: Program) -> Iterator[tuple[int, list[list[_Zone]], dict[_State | None, int]]]:
    """Yields each date that does anything, the zones of each state that it can meet, and the numbers of those after it."""
    zoning, states, count = _Zoning(program), [program.state[FIRST_VARIABLE:]], 0
    last = max(routine.dates[-1] for routine in program.routines)
    for date, runs in groupby(program.runs(), lambda run: run.date):
        by_state = zoning.by_state(list(runs), states, is_last=date == last)
        states = sorted({zone.state for zones in by_state for zone in zones if zone.state is not None})
        count += sum(map(len, by_state))
        if len(states) > _MOST_STATES or count > _MOST_ZONES:
            raise _NoEvents
        if len({zone.low for zones in by_state for zone in zones}) > _MOST_LEVELS:
            raise _NoEvents
        yield date, by_state, {None: ENDED} | {state: number for number, state in enumerate(states)}
        if not states:
            return


def _events(program: Program, any_level: float) -> Events:
    by_date = list(_zones_by_date(program))
    levels = Counter(zone.low for _, by_state, _ in by_date for zone in by_state[0][1:])
    any_level = max(levels, key=levels.__getitem__, default=any_level)  # where nothing depends on the price
    dates: dict[tuple[float, int, int, _Line, tuple[Choice, ...]], list[int]] = defaultdict(list)
    for date, by_state, numbers in by_date:
        own_level = next((zones[1].low for zones in by_state if len(zones) > 1), any_level)
        for state, zones in enumerate(by_state):
            # The lowest zone is reached from above, which a negative level stands for here.
            lowest, *higher = zones if len(zones) > 1 else [zones[0], zones[0]._replace(low=own_level)]
            for low, paid, choices, after in (*higher, lowest._replace(low=-higher[0].low)):
                dates[low, state, numbers[after], paid, choices].append(date)
    triggers = (
        Trigger(tuple(own), abs(low), math.copysign(1, low), after, paid.cash, state, paid.units, choices)
        for (low, state, after, paid, choices), own in sorted(dates.items(), reverse=True)
    )
    return Events((Payout(),), tuple(triggers), defers_last_date=True, is_complete=True)


@lru_cache(_KEPT_PROGRAMS)
def events_of(program: Program, any_level: float) -> Events | None:
    """Returns the program as events, or None if it cannot be stated so. `any_level` is a price of an ordinary size."""
    try:
        with np.errstate(all="ignore"):
            return _events(program, any_level)
    except _NoEvents:
        return None
