"""A claim that is known only by its program. Its hints are found from that."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saltus.claims.claim import Claim, Forwards, Hints, equal_weights, last_price_control, on_last_date
from saltus.claims.log_linear import LogLinearClaim
from saltus.claims.script_events import events_of
from saltus.claims.strike_payoff import StrikePayoff
from saltus.numerics.arrays import Array
from saltus.programs.interpreter import Interpreter
from saltus.programs.operations import CONDITIONS, PAID, Code, Program, Run

_MOST_LEVELS = 8  # that its hints name
_MOST_CONTROLLED_LEVELS = 2
_SPREAD = 1.03  # two puts this far on each side of a level stand in for a digital, and have a gradient

# A payoff's growth is read between prices of these multiples of the spot, after prices of these others.
_FAR, _FARTHER = 1e3, 1e6
_EARLIER = (0.01, 0.9, 1.0, 100.0)
_MOST_POWER = 50.0
_MOST_TRIED_ROUTINES = 12


@dataclass(frozen=True, eq=False)
class ScriptClaim(Claim):
    script: Program
    spot: float
    amount: float
    """The trade's notional."""

    @cached_property
    def program(self) -> Program:
        return self.script

    def forms(self) -> Iterable[object]:
        events = events_of(self.script, 2.0 ** round(math.log2(self.spot)))  # which scenarios seldom change
        return [events] if events else []

    @cached_property
    def hints(self) -> Hints:
        with np.errstate(all="ignore"):
            power = self._power()
            paid = np.array([self._paid(1.0, each) for each in (1.0, 0.6, 1.4)])
            at_stake = np.nan_to_num(paid[1:] - paid[0], posinf=0, neginf=0)
        return Hints(
            growth=np.full(len(self.times), power) if power else None,
            is_lipschitz=not self.script.has(*CONDITIONS, Code.CHOOSE),
            is_scripted=True,
            pays_early=any(each.has(Code.PAY) and each.dates[0] < len(self.times) - 1 for each in self.script.routines),
            reads_price_map=True,
            cash_at_stake=max(self.amount / 5, *np.abs(at_stake).tolist()),
            units_at_stake=0.0,
            log_distances=lambda log_prices: log_prices - np.log(self._levels or [self.spot])[:, None],
            controls=self._controls,
        )

    @cached_property
    def _few_runs(self) -> list[Run]:
        """The first and the last run of some routines, which show how the payoff behaves in a moment."""
        routines = self.script.routines[-_MOST_TRIED_ROUTINES:]
        runs = [
            Run(int(each.dates[rank]), each, rank) for each in routines for rank in sorted({0, len(each.dates) - 1})
        ]
        return sorted(runs, key=lambda run: run.date)

    def _paid(self, earlier: float, last: float) -> float:
        """Returns the size of what those runs can pay, at these multiples of the spot before the last date and on it."""
        interpreter = Interpreter(self.script)
        for run in self._few_runs:
            interpreter.run(run, self.spot * (last if run.date == len(self.times) - 1 else earlier))
        return float(np.abs([interpreter.state[PAID], *(right.amount for right in interpreter.rights)]).max())

    def _power(self) -> float:
        """Returns the power of the price like which the payoff grows: negative if that is as the price falls."""
        powers = [0.0]
        for side in (1, -1):
            far, farther = _FAR**side, _FARTHER**side
            paths = [((far, far), (farther, farther)), *(((each, far), (each, farther)) for each in _EARLIER)]
            for near_path, far_path in paths:
                near = self._paid(*near_path)
                ratio = self._paid(*far_path) / (near + 1e-300)
                power = math.log(ratio, _FARTHER / _FAR) if ratio > 1 else _MOST_POWER * math.isinf(near)
                powers.append(side * round(2 * min(power, _MOST_POWER)) / 2)
        return max(powers, key=abs)

    @cached_property
    def _levels(self) -> list[float]:
        """The levels that are watched on most dates, that of the most first."""
        watched = [
            np.broadcast_to(each.number, len(routine.dates))
            for routine in self.script.routines
            for each in routine.operations
            if each.code in (Code.ABOVE, Code.BELOW)
        ]
        levels, counts = np.unique(np.concatenate([np.empty(0), *watched]), return_counts=True)
        ranked = levels[np.argsort(-counts, kind="stable")]
        found: list[float] = ranked[(ranked > self.spot / _FAR) & (ranked < self.spot * _FAR)][:_MOST_LEVELS].tolist()
        return found

    def _controls(self, times: Array, spot: float) -> list[Claim]:
        """Returns forwards and puts on the last price and on the mean, and puts around the levels."""
        if len(times) == 1:
            return last_price_control(times, spot)
        last, mean = on_last_date(len(times)), equal_weights(len(times))
        strikes = [level * side for level in self._levels[:_MOST_CONTROLLED_LEVELS] for side in (_SPREAD, 1 / _SPREAD)]
        puts = [(mean, spot), *((last, strike) for strike in (spot, *strikes))]
        return [
            Forwards(times, last),
            *(LogLinearClaim.on_mean(times, weights, StrikePayoff.option("put", strike)) for weights, strike in puts),
        ]
