"""The market on a claim's own dates, which is all that a method needs of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from saltus.market.curves import Curve
from saltus.market.dividends import TODAY, DividendBump
from saltus.market.escrow import Escrow
from saltus.market.greeks import Greek
from saltus.market.market import Market
from saltus.market.price_map import PriceMap
from saltus.models.base import STRETCH, length_slopes
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array, Number

_KEPT_TIMELINES = 64  # a surface's quotes share their maturities, and a claim's controls share its dates


@dataclass(frozen=True, eq=False)
class Timeline:
    """On date j the *modelled price* is exp(log_forwards[j]) times the model's martingale.

    Paths and grids follow it, and `price_map` turns it into the price. Arrays have an entry for each date.
    """

    times: Array
    """The dates, in years from today."""
    steps: Array
    """For how long the model runs from the date before, in years of its clock."""
    spot: float
    log_spot: float
    """Of the modelled price."""
    log_growth: Array
    """Of the modelled price's forward."""
    price_map: PriceMap
    """It is the identity on the maturity."""
    cash: Array
    """By which the price drops on each date, before it is read. Dates that miss an ex-date miss its drop."""
    payment_time: float
    """When the claim is paid. A claim's figures are all in money of that date."""
    log_compounding: Array
    """The log of what one unit of cash, paid on a date, has grown to by the payment time."""
    _escrow: Escrow
    dividend_bump: DividendBump | None = None
    """For a payoff whose own terms hold the dividends."""

    @staticmethod
    def of(market: Market, discounting: Curve, times: Array, payment_time: float) -> "Timeline":
        """Returns the market on these future dates."""
        return _timeline(market, discounting, times.astype(float, copy=False).tobytes(), payment_time)

    @property
    def log_forwards(self) -> Array:
        return self.log_spot + self.log_growth

    def discount_slope(self, greek: Greek) -> float:
        """Returns the slope, along a Greek, of the log of the payment time's discount factor."""
        return float(greek.log_discount_slopes(self.payment_time))

    def compounding_slopes(self, greek: Greek) -> Array:
        """Returns the slope of `log_compounding` along a Greek."""
        slopes: Array = greek.log_discount_slopes(self.times) - self.discount_slope(greek)
        return slopes

    def price_map_slopes(self, greek: Greek) -> Array:
        """Returns the slope along a Greek of each date's price, where the modelled price is held."""
        slopes: Array = self._escrow.price_slopes(greek, self.times)
        return slopes

    def cash_slopes(self, greek: Greek) -> Array:
        """Returns the slope of `cash` along a Greek."""
        return np.where(np.abs(self.times - (greek.cash_ex_date or 0.0)) <= TODAY, self.cash != 0, 0.0)

    def moves_prices(self, greek: Greek) -> bool:
        """Returns whether a Greek moves the price on some date, where the modelled price is held."""
        return bool(self.price_map_slopes(greek).any() or self.cash_slopes(greek).any())

    def step_slopes(self, greek: Greek) -> Array:
        """Returns the slope of `steps` along a Greek."""
        return greek.wrt_slope * self._steps_by_wrt(greek)

    def _steps_by_wrt(self, greek: Greek) -> Array:
        if greek.wrt == STRETCH and greek.profile:
            slopes: Array = np.diff(greek.profile(self.times), prepend=0.0)
            return slopes
        return length_slopes(greek.wrt, self.steps)

    def differentiated(
        self, model: TransformModel[Any], greeks: Sequence[Greek]
    ) -> tuple[tuple[str, ...], TransformModel[Any], Number]:
        """Returns the Greeks' directions in the model, and the model and the steps as Duals with a slope in each."""
        directions = {greek.direction: greek for greek in greeks if greek.direction}
        of_buckets = {name: self._steps_by_wrt(greek) for name, greek in directions.items() if greek.profile}
        return tuple(directions), *model.differentiated(self.steps, list(directions), of_buckets)

    def with_terms_bumped(self, greek: Greek, size: float) -> Self:
        """Returns the timeline after a bump of a Greek's first factor in only what a payoff reads, so that no path moves."""
        if greek.in_spot:
            return replace(self, spot=self.spot + size)
        return replace(
            self,
            price_map=self.price_map.shifted(size * self.price_map_slopes(greek)),
            cash=self.cash + size * self.cash_slopes(greek) if greek.cash_ex_date else self.cash,
            log_compounding=self.log_compounding + size * self.compounding_slopes(greek),
            dividend_bump=DividendBump(greek.factor.key, size) if isinstance(greek.factor.key, int) else None,
        )

    def bumped(self, greek: Greek, size: float) -> Self:
        """Returns the timeline after a Greek's first factor is bumped by `size`."""
        bumped = self.with_terms_bumped(greek, size)
        if greek.in_spot:
            return replace(bumped, log_spot=self.log_spot + math.log1p(size * greek.forward_slope))
        steps = self.steps + greek.wrt_change(size) * self._steps_by_wrt(greek)
        return replace(bumped, steps=steps, log_growth=self.log_growth + size * greek.log_forward_slopes(self.times))

    def after_drops_on(self, places: Array) -> Self:
        """Returns it on some of its dates, for a payoff that is given prices which have dropped already."""
        return replace(
            self,
            times=self.times[places],
            steps=np.diff(self.steps.cumsum()[places], prepend=0.0),
            log_growth=self.log_growth[places],
            price_map=self.price_map[places],
            cash=np.zeros(len(places)),
            log_compounding=self.log_compounding[places],
        )

    def after_first_date(self) -> Self:
        """Returns the later dates as they will look on the first, if the price is then 1 and no cash dividend is left."""
        return replace(
            self,
            times=self.times[1:] - self.times[0],
            steps=self.steps[1:],
            spot=1.0,
            log_spot=0.0,
            log_growth=self.log_growth[1:] - self.log_growth[0],
            price_map=self.price_map[1:],
            cash=self.cash[1:],
            payment_time=self.payment_time - self.times[0],
            log_compounding=self.log_compounding[1:],
            _escrow=self._escrow.until(0.0),
        )


@lru_cache(_KEPT_TIMELINES)
def _timeline(market: Market, discounting: Curve, dates: bytes, payment_time: float) -> Timeline:
    times = np.frombuffer(dates).copy()
    return Timeline(
        times=times,
        steps=market.clock.steps(times),
        spot=market.spot,
        log_spot=math.log(market.modelled_spot),
        log_growth=market.log_growth(times),
        price_map=market.price_map(times),
        cash=market.cash_drops.on(times),
        payment_time=payment_time,
        log_compounding=discounting.log_discount(times) - discounting.log_discount(payment_time),
        _escrow=market.escrow,
    )
