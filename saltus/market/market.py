"""One underlying's market. Nothing outside this package reads a rate."""

import math
from datetime import date

import numpy as np

from saltus.contracts import market as contract
from saltus.contracts.base import MAX_YEARS
from saltus.errors import refusal
from saltus.market.curves import Curve
from saltus.numerics.arrays import Number

TODAY = 1e-12
"""Times closer than this, in years, are the same time."""

_CURVE_ROUNDING = 1e-13  # in a log forward: a curve that is this close to flat is flat


class Market:
    """The spot, the curves and the past closes, with every time in years from the valuation date."""

    def __init__(self, quotes: contract.Market, todays_close: float | None = None) -> None:
        """`todays_close` is the spot unless it is given: a scenario moves the spot, but not a close already made."""
        self.spot = quotes.spot
        self.todays_close = todays_close or quotes.spot
        self.history = quotes.history
        self.days_a_year = 360 if quotes.day_count == "ACT/360" else 365
        self._valuation_date = quotes.valuation_date
        self._rates = self._curve(quotes.rate, "market.rate")
        self._yields = self._curve(quotes.dividend_yield, "market.dividend_yield")

    def _curve(self, quote: float | contract.Curve, field: str) -> Curve:
        if not isinstance(quote, contract.Curve):
            return Curve.flat(quote)
        field = f"{field}.times"
        times = np.array([self.years(time, field) for time in quote.times])
        if times[0] < 0 or times[-1] <= 0 or (np.diff(times) <= 0).any():
            raise refusal(field, "The pillars must rise, and lie after the valuation date: drop or reorder them")
        return Curve(times[times > 0], np.array(quote.zero_rates)[times > 0])

    @property
    def today(self) -> date:
        """The valuation date. Asking for it refuses a request that has none."""
        if self._valuation_date is None:
            raise refusal("market.valuation_date", "The request holds a date, so give today's")
        return self._valuation_date

    def years(self, time: float | date, field: str) -> float:
        """Returns a date or a year fraction in years from today. A refusal names `field`."""
        years = (time - self.today).days / self.days_a_year if isinstance(time, date) else time
        if abs(years) > MAX_YEARS:
            raise refusal(field, f"{time} is over {MAX_YEARS} years from the valuation date: check it")
        return years

    def close(self, day: date) -> float:
        """Returns a past day's close, and refuses the request if the history lacks it."""
        if day not in self.history:
            raise refusal("market.history", f"The trade needs the close of {day}: add it")
        return self.history[day]

    @property
    def short_rate(self) -> float:
        """Today's interest rate, per year."""
        return self._rates.short_rate

    @property
    def short_carry(self) -> float:
        """The rate at which the forward grows today, per year."""
        return self._rates.short_rate - self._yields.short_rate

    def log_growth(self, time: Number) -> Number:
        """Returns log(forward/spot), for one time or an array of them."""
        return self._rates.accrued(time) - self._yields.accrued(time)

    def log_forward(self, time: Number) -> Number:
        """Returns the log of the forward price, for one time or an array of them."""
        return math.log(self.spot) + self.log_growth(time)

    def log_discount(self, time: Number) -> Number:
        """Returns the log of the discount factor, for one time or an array of them."""
        return -self._rates.accrued(time)

    def discount(self, time: float) -> float:
        """Returns today's value of one unit of currency that is paid at this time."""
        return math.exp(self.log_discount(time))

    def has_steady_carry(self, horizon: float) -> bool:
        """Returns whether the forward grows at one rate until the horizon."""
        times = np.minimum(np.concatenate([self._rates.pillars, self._yields.pillars, [horizon]]), horizon)
        return bool(np.abs(self.log_growth(times) - self.short_carry * times).max() < _CURVE_ROUNDING)
