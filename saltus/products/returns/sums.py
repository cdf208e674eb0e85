"""What a cliquet and a swap pay, from a sum over their returns."""

import math
from typing import NamedTuple

import numpy as np

from saltus.market.dividends import Drops
from saltus.numerics.arrays import Array, Number
from saltus.programs.compiler import Event, Source, compiled
from saltus.programs.operations import Program

_OUT_OF_REACH = 1e299  # a script has no infinity

_CLIQUET_RETURN = """
if n > 0 or has_started:
    total += min(max(price / last - 1, local_floor), local_cap)
last = price
"""

_SWAP_RETURN = """
if n > 0 or has_started:
    total += (log(price) - last) ** 2
if kept[n] < 1 or cash[n]:
    last = log(max(kept[n] * price - cash[n], price / 1e6))  # a price may have fallen to about its next dividend
else:
    last = log(price)
"""

_SWAP_PAYS = """
variance = min(so_far + weight * total, most)
pay(amount * (variance - strike ** 2 if on_variance else sqrt(variance) - strike))
"""


class Bounds(NamedTuple):
    """A floor and a cap. Either may be infinite."""

    floor: float
    cap: float

    @classmethod
    def of(cls, floor: float | None, cap: float | None) -> "Bounds":
        return cls(-math.inf if floor is None else floor, math.inf if cap is None else cap)

    def hold(self, values: Number) -> Number:
        """Returns the values, held within the bounds."""
        return np.minimum(np.maximum(values, self.floor), self.cap)


class CliquetTerms(NamedTuple):
    """A cliquet pays the amount times the held sum of the held simple returns."""

    amount: float
    each: Bounds
    total: Bounds
    so_far: float
    """The sum of the past returns, each held within its bounds."""

    def program(self, times: Array, base: float | None) -> Program:
        """`base` is the close from which a return runs to the first date, or None if that date only starts them."""
        bounds = np.clip([*self.each, *self.total], -_OUT_OF_REACH, _OUT_OF_REACH)
        terms = dict(zip(("local_floor", "local_cap", "floor", "cap"), bounds, strict=True))
        events = [
            Event(range(len(times)), _CLIQUET_RETURN),
            Event([len(times) - 1], "pay(amount * min(max(total, floor), cap))"),
        ]
        state = {"total": self.so_far, "last": base or 0.0}
        return compiled(Source(times, events, terms | {"has_started": base is not None}, state, self.amount))


class SwapTerms(NamedTuple):
    """A swap pays the amount times the capped realised variance or volatility, less its strike."""

    amount: float
    strike: float
    cap: float
    """Both are volatilities. The cap may be infinite."""
    on_variance: bool
    weight: float
    """Of one squared log return in the realised variance."""
    so_far: float
    """The past returns' part of that variance."""

    @property
    def pays_as_it_stands(self) -> float:
        """What it pays if no return adds to the variance."""
        variance = min(self.so_far, self.cap**2)
        return self.amount * (variance - self.strike**2 if self.on_variance else math.sqrt(variance) - self.strike)

    def program(self, times: Array, base: float | None, drops: Drops | None) -> Program:
        """`base` is as a cliquet's. `drops` are taken off the price on each date but the last, before the next return."""
        kept, cash = drops or (np.ones(len(times) - 1), np.zeros(len(times) - 1))
        terms = self._asdict() | {"kept": np.append(kept, 1.0), "cash": np.append(cash, 0.0)}
        terms |= {"has_started": base is not None, "most": min(self.cap**2, _OUT_OF_REACH)}
        events = [Event(range(len(times)), _SWAP_RETURN), Event([len(times) - 1], _SWAP_PAYS)]
        return compiled(Source(times, events, terms, {"total": 0.0, "last": math.log(base or 1.0)}))
