"""Bounds on a new trade's price that hold under any model, some of them in terms of that model's Europeans."""

import math
from contextlib import suppress

import numpy as np

import saltus
from saltus.market import Market

_SAMPLES = 1000  # times at which the forward and the discount factor are searched for their extremes


def bar_of(estimate):
    """Returns how far from the value the truth is promised to lie."""
    return 4 * estimate.std_error + estimate.bias


class _Bounds:
    """It has a method for each type of product, which returns the least and the greatest price."""

    def __init__(self, request, pays_cash):
        """A price that drops stops at 0, so its mean lies between those of one that `pays_cash` in full, and of one that pays none."""
        self._request, self._pays_cash = request, pays_cash
        self._terms = terms = request.product
        self._market = market = Market(request.market, None, None).until(terms.maturity)
        times = np.append(np.linspace(0, terms.maturity, _SAMPLES), market.breaks_in_forward(terms.maturity))
        times = times.clip(0, terms.maturity)
        self._forwards, discounts = self._forward(times), np.exp(market.rates.log_discount(times))
        self._last_forward, self._discount = self._forward(terms.maturity), market.rates.discount(terms.maturity)
        self._most_discount, self._most_asset = discounts.max(), (discounts * self._forwards).max()
        self._side = 1 if getattr(terms, "right", None) == "call" else -1

    def _forward(self, times):
        if self._pays_cash and self._market.drops_by(self._terms.maturity):
            is_martingale = (
                self._request.model.type != "levy_ou"
            )  # or a drop's share of a fallen price outlasts the fall
            return is_martingale * self._market.forwards(np.atleast_1d(times)).clip(0).reshape(np.shape(times))
        return np.exp(self._market.log_forward(times)) + self._market.price_map(times).prices(0.0)

    def _dates(self, schedule):
        if isinstance(schedule, int):
            return self._terms.maturity * np.arange(1, schedule + 1) / schedule
        return np.array(schedule)

    def _vanilla(self):
        """Returns the range of the European with the same strike: by its transform, if the model has one."""
        terms = {"type": "european"} | self._terms.model_dump(include={"right", "strike", "maturity"})
        body = {"market": self._request.market, "model": self._request.model, "product": terms}
        low, high = self.european()
        method = "forward_equation" if self._market.drops_by(self._terms.maturity) else "fourier"
        with suppress(saltus.InvalidRequest):
            price = saltus.price(body | {"method": {"type": method}, "accuracy": {"max_seconds": 1}}).price
            return max(price.value - bar_of(price), low), min(price.value + bar_of(price), high)
        return low, high

    def european(self):
        strike, forward = self._discount * self._terms.strike, self._discount * self._last_forward
        return max(self._side * (forward - strike), 0), forward if self._side > 0 else strike

    def digital(self):
        return 0, self._discount * (self._last_forward if self._terms.pays == "asset" else 1)

    def forward(self):
        return (self._discount * (self._last_forward - self._terms.strike),) * 2

    def _means(self):
        """Returns the least and the greatest that the arithmetic mean's expectation may be."""
        if self._terms.fixings == "continuous":
            return self._forwards.min(), self._forwards.max()
        return (self._forward(self._dates(self._terms.fixings)).mean(),) * 2

    def asian(self):
        (least, most), strike = self._means(), self._terms.strike
        if self._side < 0:
            return self._discount * max(strike - most, 0), self._discount * strike
        return self._discount * max(least - strike, 0) * (self._terms.average == "arithmetic"), self._discount * most

    def average_strike(self):
        return 0, self._discount * (self._last_forward if self._side > 0 else self._means()[1])

    def barrier(self):
        return 0, self._vanilla()[1] + self._terms.rebate * self._most_discount

    def touch(self):
        return 0, self._most_discount if self._terms.pays_at == "hit" else self._discount

    double_barrier, double_touch = barrier, touch

    def lookback(self):
        if self._terms.strike is None:
            return 0, self._discount * self._last_forward if self._side > 0 else math.inf
        return self._vanilla()[0], math.inf if self._side > 0 else self._discount * self._terms.strike

    def forward_start(self):
        return 0, self._discount * (
            self._last_forward if self._side > 0 else self._terms.moneyness * self._forwards.max()
        )

    def american(self):
        """Without dividends, and with a rate that is not negative, a call is never exercised early."""
        (low, high), market = self._vanilla(), self._request.market
        if self._side < 0:
            return low, self._most_discount * self._terms.strike
        if not market.dividends and market.dividend_yield == 0 and isinstance(market.rate, float) and market.rate >= 0:
            return low, high
        return low, self._most_asset + self._most_discount * self._market.price_map(0.0).prices(0.0)

    bermudan = american

    def cliquet(self):
        terms, periods = self._terms, len(self._dates(self._terms.resets))
        sums = [periods * (terms.local_floor or -1), periods * (terms.local_cap or math.inf)]
        return self._discount * np.clip(sums, terms.global_floor, terms.global_cap or math.inf)

    def variance_swap(self):
        power = 2 if self._terms.on == "variance" else 1
        return self._discount * (np.array([0, self._terms.cap or math.inf]) ** power - self._terms.strike**power)

    def future(self):
        return (self._last_forward - self._terms.strike,) * 2

    def cash(self):
        return (self._discount * self._terms.amount,) * 2

    def script(self):
        """Each of the sweep's scripts pays from 0 to 1 on each date."""
        return 0, self._most_discount * (1 + len(self._dates(self._terms.events[0].on)))

    def autocallable(self):
        return 0, self._most_discount * (1 + self._terms.coupon * len(self._dates(self._terms.observations)))


def bounds_of(request):
    """Returns the least and the greatest price of a `PriceRequest` that has no past, and an `amount` of 1."""
    if request.product.type == "stock":
        return request.market.spot, request.market.spot
    lows, highs = zip(*(getattr(_Bounds(request, each), request.product.type)() for each in (True, False)), strict=True)
    return float(min(lows)), float(max(highs))
