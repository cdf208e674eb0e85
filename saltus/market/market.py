"""One underlying's market. Nothing outside this package reads a rate or a dividend."""

import copy
import math
from collections.abc import Collection, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from saltus.contracts import market as contract
from saltus.contracts.base import MAX_YEARS
from saltus.contracts.models import TermStructure
from saltus.contracts.results import Notice
from saltus.contracts.times import share_of_day
from saltus.errors import refusal
from saltus.market.calendars import Calendar
from saltus.market.clock import CALENDAR_CLOCK, Clock
from saltus.market.curves import CURVE_ROUNDING, Curve
from saltus.market.dividends import NO_CASH, TODAY, CashDrops, DividendBump, Drops, Fractions
from saltus.market.escrow import Escrow
from saltus.market.greeks import Greek
from saltus.market.price_map import PriceMap
from saltus.market.splits import Shares, per_new_share, possible_splits
from saltus.numerics.arrays import Array, Number

_LEAST_FREE_SHARE = 1e-6  # of the spot, that the cash dividends must leave


class LastJump(NamedTuple):
    """A jump in the log price that has only just happened."""

    size: float
    reversion: float
    """The rate at which it fades from the forwards, on the model's clock."""


class Market:
    """The spot, the curves, the dividends and the past closes, in today's shares and with every time in years from now.

    Which cash dividends are escrowed depends on the trade (see `escrow.py`), so a market escrows none until it is asked
    for `until` a maturity. Those that drop the price are the same for every trade.
    """

    can_be_negative = False
    """Whether its price can, as that of a spread can."""

    def __init__(
        self,
        quotes: contract.Market,
        term_structure: TermStructure | None = None,
        todays_close: float | None = None,
        last_jump: LastJump | None = None,
    ) -> None:
        """`todays_close` and `last_jump` are as `Underlying` has them. The close is the spot, unless it is given."""
        self.last_jump = last_jump
        self._quotes = quotes
        self.spot = quotes.spot
        self.todays_close = todays_close or quotes.spot
        self.days_a_year = 360 if quotes.day_count == "ACT/360" else 365
        self.days_to_close = quotes.days_to_close
        self.history, self.dividends = quotes.history, quotes.dividends
        self.shares = Shares(
            {self.day_of(split.time): split.ratio for split in quotes.splits if self._is_placed(split)}
        )
        if self.shares.ratios:
            self._restate_the_past()
        self.calendar = Calendar(quotes.calendar)
        self.clock = self._clock(term_structure)
        self.rates = self._curve(quotes.rate, "market.rate")
        self._yields = self._curve(quotes.dividend_yield, "market.dividend_yield")
        self._fractions = Fractions(*self._dividends("fraction"))
        cash_times, amounts = self._dividends("amount")
        self._all_cash = Escrow(cash_times, amounts * np.exp(-self._log_carried(cash_times)), self._log_carried)
        self.escrow = self._all_cash.until(0.0)
        self.cash_drops = CashDrops(cash_times, amounts) if quotes.dividend_model == "spot" else NO_CASH
        self.modelled_spot = self.spot
        """The part of the spot that the model moves."""
        self._by_cash_count = {0: self}
        self._term_structure = term_structure

    def _is_placed(self, split: contract.Split) -> bool:
        """Marks with no date have no past, so a split at a time in years changes nothing in them."""
        return isinstance(split.time, date) or self._quotes.valuation_date is not None

    def _restate_the_past(self) -> None:
        today, between = self.today, self.shares.between
        self.history = {day: close / between(day, today) for day, close in self.history.items()}
        self.dividends = [
            per_new_share(each, between(min(self.day_of(each.time), today), today)) for each in self.dividends
        ]

    def _curve(self, quote: float | contract.Curve, field: str) -> Curve:
        if not isinstance(quote, contract.Curve):
            return Curve.flat(quote)
        field = f"{field}.times"
        times = np.array([self.years(time, field) for time in quote.times])
        if times[0] < 0 or times[-1] <= 0 or (np.diff(times) <= 0).any():
            raise refusal(field, "The pillars must rise, and lie after the valuation date: drop or reorder them")
        return Curve(times[times > 0], np.array(quote.zero_rates)[times > 0])

    def _clock(self, term_structure: TermStructure | None) -> Clock:
        if term_structure is None:
            return CALENDAR_CLOCK
        field = "model.term_structure.times"
        ends = np.array([self.years(time, field) for time in term_structure.times])
        if (np.diff(ends) <= 0).any():
            raise refusal(field, "List the times in increasing order, each once")
        return Clock.of(ends, np.array(term_structure.scales))

    def _dividends(self, kind: str) -> tuple[Array, Array]:
        """Returns the rising ex-dates and the sizes of the dividends to come that have this field."""
        listed = [
            (self.ex_time(dividend, f"market.dividends.{place}.time"), size)
            for place, dividend in enumerate(self.dividends)
            if (size := getattr(dividend, kind))
        ]
        times, sizes = np.reshape(sorted((time, size) for time, size in listed if time > TODAY), (-1, 2)).T
        return times, sizes

    def until(self, maturity: float) -> "Market":
        """Returns the market of a trade of this maturity, whose escrow holds the cash dividends up to then."""
        if self._quotes.close and (early := self._ex_earlier_that_day(maturity)):
            return early.until(maturity)
        if len(self._all_cash.times) == len(self.cash_drops.times):
            return self
        escrow = self._all_cash.until(maturity)
        if len(escrow.times) not in self._by_cash_count:
            value = float(escrow.values.sum())
            if not value < (1 - _LEAST_FREE_SHARE) * self.spot:
                worth = f"The cash dividends up to the maturity are worth {value:.6g}, which the spot cannot pay"
                raise refusal("market.dividends", f"{worth}: check the amounts, or give them as fractions")
            market = copy.copy(self)
            market.escrow = escrow
            market.modelled_spot = self.spot - value
            self._by_cash_count[len(escrow.times)] = market
        return self._by_cash_count[len(escrow.times)]

    def _ex_earlier_that_day(self, maturity: float) -> "Market | None":
        """Returns the market in which a dividend has gone ex by a maturity on its day but before the close, if one has."""
        opens_sooner = share_of_day(self._quotes.close or "0") / self.days_a_year
        dividends = [
            each.model_copy(update={"time": maturity})
            if isinstance(each.time, date) and TODAY < self.ex_time(each) - maturity <= opens_sooner + TODAY
            else each
            for each in self._quotes.dividends
        ]
        if maturity <= TODAY or dividends == self._quotes.dividends:
            return None
        quotes = self._quotes.model_copy(update={"dividends": dividends})
        return Market(quotes, self._term_structure, self.todays_close, self.last_jump)

    def as_it_closed(self, day: date, close: float) -> "Market":
        """Returns the market of a past day, in today's shares. It serves only to read what was fixed then."""
        dated = (each.model_copy(update={"time": self.day_of(each.time)}) for each in self.dividends)
        gone_ex = [each for each in dated if self.day_of(each.time) <= day]
        then = {
            "valuation_date": day,
            "time_of_day": None,
            "spot": close,
            "history": self.history,
            "splits": [],
            "rate": 0.0,
            "dividend_yield": 0.0,
            "dividends": gone_ex,
        }
        return Market(self._quotes.model_copy(update=then))

    # Dates.

    @property
    def today(self) -> date:
        """The valuation date. Asking for it refuses a request that has none."""
        if self._quotes.valuation_date is None:
            raise refusal("market.valuation_date", "The request holds a date or a period, so give today's date")
        return self._quotes.valuation_date

    def years(self, time: float | date, field: str) -> float:
        """Returns a date or a year fraction in years from now. A date is its close. A refusal names `field`."""
        years = ((time - self.today).days + self.days_to_close) / self.days_a_year if isinstance(time, date) else time
        if abs(years) > MAX_YEARS:
            raise refusal(field, f"{time} is over {MAX_YEARS} years from the valuation date: check it")
        return years

    def years_until(self, day: date, time_of_day: str, field: str) -> float:
        """Returns a moment on the exchange's clock in years from now. One that has passed today is now."""
        close, now = self._quotes.close, self._quotes.time_of_day
        if close is None:
            raise refusal("market.close", 'The trade has an expiry_time, so say when the exchange closes, as "16:00"')
        if day == self.today:
            return max(share_of_day(time_of_day) - share_of_day(now or close), 0.0) / self.days_a_year
        if day < self.today:
            return self.years(day, field)
        return self.years(day, field) + (share_of_day(time_of_day) - share_of_day(close)) / self.days_a_year

    def ex_time(self, dividend: contract.Dividend, field: str = "market.dividends") -> float:
        """Returns when a dividend goes ex, in years from now. Today's has done so, even before the close."""
        years = self.years(dividend.time, field)
        return 0.0 if dividend.time == self._quotes.valuation_date else years

    def day_of(self, time: float | date) -> date:
        """Returns the first day whose close is not before a time."""
        if isinstance(time, date):
            return time
        return self.today + timedelta(math.ceil((time - TODAY) * self.days_a_year - self.days_to_close))

    def last_day_by(self, time: float) -> date:
        """Returns the last day whose close is not after a time."""
        return self.today + timedelta(math.floor((time + TODAY) * self.days_a_year - self.days_to_close))

    def close(self, day: date) -> float:
        """Returns a past day's close, and refuses the request if the history lacks it."""
        return self.closes([day])[0]

    def closes(self, days: Collection[date]) -> list[float]:
        """Returns past days' closes, and refuses the request if the history lacks any."""
        known = self.known_closes(days)
        missing = [day for day in days if day not in known]
        if len(missing) == 1:
            raise refusal("market.history", f"The trade needs the close of {missing[0]}: add it")
        if missing:
            needs = f"The trade needs {len(missing)} more closes, from {min(missing)} to {max(missing)}"
            raise refusal("market.history", f"{needs}: add them")
        return [known[day] for day in days]

    def days_with_closes(self, first: date) -> list[date]:
        """Returns the past days, from one on, for which the history has a close."""
        return sorted(day for day in self.history if first <= day < self.today)

    def named_closes(self, names: Sequence[str], day: date | None) -> list[float]:
        """Returns each named underlying's close on a past day, or today's. Only a basket has more than one."""
        return [self.close(day) if day else self.todays_close for _ in names]

    def known_closes(self, days: Collection[date]) -> dict[date, float]:
        """Returns those of these past days' closes that are known. While the exchange is shut, its last close stands."""
        known = {day: self.history[day] for day in days if day in self.history}
        lacking = [day for day in days if day not in known and day < self.today] if self.history else []
        for day, last_open in zip(lacking, self.calendar.preceding(lacking) if lacking else (), strict=True):
            shut_since = (day - timedelta(back) for back in range(1, (day - last_open).days + 1))
            if latest := next((earlier for earlier in shut_since if earlier in self.history), None):
                known[day] = self.history[latest]
        return known

    def possible_splits(self) -> list[Notice]:
        """Returns a warning if a day's move looks like a split that is not listed."""
        today = self._quotes.valuation_date
        if not (today and self.history):
            return []
        return possible_splits({day: close for day, close in self.history.items() if day < today} | {today: self.spot})

    def ex_dates(self, horizon: float) -> Array:
        """Returns the times up to the horizon at which the price drops by a dividend, rising."""
        of_cash = self.escrow.times if len(self.escrow.times) else self.cash_drops.times
        if not len(self._fractions.times) and not len(of_cash):
            return of_cash
        times: Array = np.union1d(self._fractions.times, of_cash)
        return times[times <= horizon + TODAY]

    def drops_between(self, times: Array, bump: DividendBump | None = None) -> Drops:
        """Returns what the dividends take off the price from each of these rising times, past or future, to the next."""
        kept, cash = np.ones(len(times) - 1), np.zeros(len(times) - 1)
        listed = [
            (
                self.ex_time(each),
                each.amount is not None,
                place,
                each.amount or each.fraction or 0.0,
            )
            for place, each in enumerate(self.dividends)
        ]
        for time, is_cash, place, size in sorted(listed):  # on one day a fraction goes first, as in the forward
            period = np.searchsorted(times, time - TODAY) - 1
            if 0 <= period < len(kept):
                size += bump.size if bump and bump.place == place else 0.0
                share, amount = (1.0, size) if is_cash else (1 - size, 0.0)
                kept[period], cash[period] = share * kept[period], share * cash[period] + amount
        return Drops(kept, cash)

    def dividends_since(self, first: date) -> list[tuple[date, float]]:
        """Returns the day and the amount of each discrete dividend that has gone ex after a day."""
        paid = []
        for day in sorted({self.day_of(dividend.time) for dividend in self.dividends}):
            if first < day <= self.today:
                (kept,), (cash,) = self.drops_between(self.years(day, "") - np.array([1 / self.days_a_year, 0.0]))
                close = self.spot if day == self.today or kept == 1 else self.close(day)
                paid.append((day, float(cash + (1 - kept) / kept * (close + cash))))
        return paid

    def yield_over(self, days: int) -> float:
        """Returns what the dividend yield pays on one share, at today's spot, over so many days."""
        return float(self._yields.accrued(days / self.days_a_year)) * self.spot

    @property
    def pillars(self) -> Array:
        """The times at which the rate or the yield may change."""
        return np.concatenate([self.rates.kinks, self._yields.kinks])

    def breaks_in_forward(self, horizon: float) -> Array:
        """Returns the times before the horizon at which the forward drops, or changes the rate of its growth."""
        times: Array = np.unique(np.concatenate([self.pillars, self.ex_dates(horizon)]))
        return times[times < horizon]

    # Forwards. Each takes one time, or an array of them.

    @property
    def has_surface(self) -> bool:
        return self._quotes.surface is not None

    def drops_by(self, time: float) -> bool:
        """Returns whether the price drops by a cash dividend up to a time."""
        return bool(len(self.cash_drops.times) and self.cash_drops.times[0] <= time + TODAY)

    def has_cash_by(self, time: float) -> bool:
        """Returns whether cash dividends keep the prices up to a time from scaling with the spot."""
        return len(self.escrow.times) > 0 or self.drops_by(time)

    def mean_offsets(self, times: Array, greek: Greek | None = None) -> Array:
        """Returns by how much each forward exceeds the modelled price's, or the slope of that along a Greek."""
        if len(self.cash_drops.times):
            return -self._all_cash.gone_ex(times, greek)
        offsets: Array = self.price_slopes(greek, times) if greek else self.price_map(times).prices(0.0)
        return offsets

    def forwards(self, times: Array) -> Array:
        """Returns the forward at each time. It is negative where the cash dividends come to more than the spot."""
        forwards: Array = self.modelled_spot * np.exp(self.log_growth(times)) + self.mean_offsets(times)
        return forwards

    def price_map(self, time: Number) -> PriceMap:
        """Returns how the price follows from the modelled price."""
        return self.escrow.price_map(time)

    def price_slopes(self, greek: Greek, time: Number) -> Number:
        """Returns the slope of the price along a Greek, where the modelled price is held."""
        return self.escrow.price_slopes(greek, time)

    @property
    def short_carry(self) -> float:
        """The rate at which the forward grows today, per year."""
        return self.rates.short_rate - self._yields.short_rate

    def accrued_carry(self, time: Number) -> Number:
        """Returns the log of the growth by the rate and the yield alone, which has no jumps."""
        return self.rates.accrued(time) - self._yields.accrued(time)

    def log_growth(self, time: Number) -> Number:
        """Returns the log of the modelled price's forward over its spot."""
        jump = self.last_jump
        if jump and jump.reversion:
            return self._log_carried(time) + jump.size * np.expm1(-jump.reversion * self.clock.at(time))
        return self._log_carried(time)

    def _log_carried(self, time: Number) -> Number:
        """Returns the log of the growth by the rate, the yield and the dividends that are fractions."""
        return self.accrued_carry(time) + self._fractions.log_kept(time)

    def log_forward(self, time: Number) -> Number:
        """Returns the log of the modelled price's forward."""
        return math.log(self.modelled_spot) + self.log_growth(time)

    def log_forwards_at_maturities(self, maturities: Array) -> Array:
        """Returns the log forward of a trade of each maturity, at that maturity. It is NaN where the dividends leave none."""
        modelled_spots = self.spot - self._all_cash.value_until(maturities)
        modelled_spots = np.where(modelled_spots > _LEAST_FREE_SHARE * self.spot, modelled_spots, np.nan)
        log_forwards: Array = np.log(modelled_spots) + self.log_growth(maturities)
        for maturity in np.unique(maturities).tolist() if self._quotes.close and self.dividends else ():
            if early := self._ex_earlier_that_day(maturity):
                log_forwards = np.where(
                    maturities == maturity, early.log_forwards_at_maturities(maturity), log_forwards
                )
        return log_forwards

    def forward_multiples(self, maturities: Array, multiples: Array) -> Array:
        """Returns how many times as large each maturity's forward is, at each multiple of the spot. NaN if it cannot be."""
        modelled_spots = np.exp(self.log_forwards_at_maturities(maturities) - self.log_growth(maturities))
        ratios = 1 + (multiples - 1) * self.spot / modelled_spots
        return np.where(ratios > _LEAST_FREE_SHARE, ratios, np.nan)

    def is_steady(self, horizon: float) -> bool:
        """Returns whether, until the horizon, the forward grows at one rate and the model runs on the calendar."""
        if len(self.ex_dates(horizon)) or not self.clock.is_calendar_until(horizon):
            return False
        if self.rates.is_flat_until(horizon) and self._yields.is_flat_until(horizon):
            return True
        times = np.minimum(np.append(self.pillars, horizon), horizon)
        return bool(np.abs(self.log_growth(times) - self.short_carry * times).max() < CURVE_ROUNDING)
