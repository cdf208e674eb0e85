"""Forwards, discount factors, dates and past closes. Nothing else reads a rate."""

import math
from datetime import date

import numpy as np

from saltus.contracts import market as terms
from saltus.contracts.base import MAX_YEARS
from saltus.errors import refusal
from saltus.numerics.arrays import Array, Number


class Market:
    def __init__(self, quotes: terms.Market, todays_close: float | None = None) -> None:
        """A scenario moves the spot, but leaves today's close as it was made."""
        self.quotes, self.spot, self.todays_close = quotes, quotes.spot, todays_close or quotes.spot
        self.days_a_year = 360 if quotes.day_count == "ACT/360" else 365
        self._rate, self._dividend = self._curve("rate"), self._curve("dividend_yield")
        self.short_rate = float(self._rate[1][0])
        self.short_carry = self.short_rate - float(self._dividend[1][0])

    @property
    def today(self) -> date:
        if self.quotes.valuation_date is None:
            raise refusal("market.valuation_date", "The request holds a date, so give today's")
        return self.quotes.valuation_date

    def years(self, time: float | date, field: str) -> float:
        years = (time - self.today).days / self.days_a_year if isinstance(time, date) else time
        if abs(years) > MAX_YEARS:
            raise refusal(field, f"{time} is over {MAX_YEARS} years from the valuation date: check it")
        return years

    def close(self, day: date) -> float:
        if day not in self.quotes.history:
            raise refusal("market.history", f"The trade needs the close of {day}: add it")
        return self.quotes.history[day]

    def _curve(self, name: str) -> tuple[Array, Array]:
        quote, field = getattr(self.quotes, name), f"market.{name}.times"
        if isinstance(quote, float):
            return np.ones(1), np.array([quote])
        times, rates = np.array([self.years(time, field) for time in quote.times]), np.array(quote.zero_rates)
        if times[0] < 0 or times[-1] <= 0 or (np.diff(times) <= 0).any():
            raise refusal(field, "The pillars must rise, and lie after the valuation date: drop or reorder them")
        return times[times > 0], rates[times > 0]

    @staticmethod
    def _accrued(curve: tuple[Array, Array], time: Number) -> Number:
        pillars, rates = curve
        if len(pillars) == 1:
            return float(rates[0]) * time
        inside = np.clip(time, pillars[0], pillars[-1])
        return np.interp(inside, pillars, rates * pillars) * (time / inside)

    def log_forward(self, time: Number) -> Number:
        return math.log(self.spot) + (self._accrued(self._rate, time) - self._accrued(self._dividend, time))

    def discount(self, time: float) -> float:
        return math.exp(-self._accrued(self._rate, time))

    def has_steady_carry(self, horizon: float) -> bool:
        """Whether the forward grows at one rate until then."""
        times = np.minimum(np.concatenate([self._rate[0], self._dividend[0], [horizon]]), horizon)
        return bool(np.abs(self.log_forward(times) - math.log(self.spot) - self.short_carry * times).max() < 1e-13)
