"""De-Americanisation: each American quote gives a Black–Scholes volatility, at which its European is priced."""

from collections.abc import Callable

import numpy as np

from saltus.contracts import market as contract
from saltus.contracts.methods import Auto
from saltus.contracts.models import BlackScholes
from saltus.contracts.products import American, European
from saltus.contracts.requests import Accuracy
from saltus.laws.cache import TableStore
from saltus.market import Market
from saltus.market.world import World
from saltus.methods.start import start_pricings
from saltus.numerics.arrays import Array
from saltus.numerics.black import time_value
from saltus.planning.calibration import CalibrationPlan
from saltus.planning.parity import parity_pairs, with_implied_yield
from saltus.planning.price import Question, plan_product
from saltus.planning.quotes import QuoteColumns
from saltus.planning.smile import Smile, implied_volatilities

_TOLERANCE = 2e-6  # of the spot, in an American's price
_MOST_ROUNDS = 12  # of the search for a volatility
_FORWARD_ROUNDS = 6
_SETTLED_FORWARD = 1e-5  # relative
_VOLATILITIES = (1e-3, 10.0)

# Where flat rates do not give the market, each side of an expiry is solved in the true one at so many strikes at most.
# What that changes in the volatility is smooth, and is interpolated between them.
_MOST_EXACT_STRIKES = 16


def as_european(plan: CalibrationPlan, on_share: Callable[[float], None]) -> Smile:
    """Returns the smile of the quotes, less their premiums for early exercise. It tells `on_share` how far it is."""
    quotes, terms, implies_forwards = plan.smile.quotes, plan.smile.terms, plan.implies_forwards
    premiums = np.zeros(len(quotes.strikes))
    pairs = parity_pairs(quotes) if implies_forwards else {}
    paired = [place for own in pairs.values() for place in own.ravel().tolist()]
    for _ in range(_FORWARD_ROUNDS if pairs else 0):  # parity holds only for Europeans, whose prices need the forwards
        exercise = _EarlyExercise(quotes, terms)
        premiums[paired] = exercise.premiums(np.array(paired))
        terms, _ = with_implied_yield(plan.market, quotes.less(premiums), pairs, plan.request.fits_surface)
        if np.nanmax(np.abs(_EarlyExercise(quotes, terms).forwards / exercise.forwards - 1)[paired]) < _SETTLED_FORWARD:
            break

    exercise, before = _EarlyExercise(quotes, terms), Smile.of(quotes, terms, implies_forwards=False)
    is_wanted = (before.reasons < 0) & np.isfinite(quotes.prices)
    premiums = np.where(np.isfinite(quotes.prices), np.nan, 0.0)
    for expiry in range(len(quotes.expiries)):
        own = np.flatnonzero(is_wanted & (quotes.expiry_of == expiry))
        premiums[own] = exercise.premiums(own)
        on_share((expiry + 1) / len(quotes.expiries))
    return Smile.of(quotes.less(premiums), terms, implies_forwards=False)


class _EarlyExercise:
    """Finds the early-exercise premiums in American quotes, in one market."""

    def __init__(self, quotes: QuoteColumns, terms: contract.Market) -> None:
        self._quotes = quotes
        self._times = quotes.times
        self._terms, self._market = terms, Market(terms)
        self.forwards = np.exp(self._market.log_forwards_at_maturities(self._times))
        self._question = Question((), Accuracy(tolerance=_TOLERANCE * terms.spot), 0, Auto())

    def premiums(self, places: Array) -> Array:
        """Returns each of these quotes' prices less the European's. It is NaN where no volatility gives the price."""
        quotes, wanted = self._quotes, np.full(len(self._times), np.nan)
        wanted[places] = quotes.prices[places]
        volatilities = implied_volatilities(quotes, wanted, self._market, self.forwards)
        for expiry, side in {*zip(quotes.expiry_of[places].tolist(), quotes.sides[places].tolist(), strict=True)}:
            own = np.flatnonzero(np.isfinite(volatilities) & (quotes.expiry_of == expiry) & (quotes.sides == side))
            own = own[np.argsort(quotes.strikes[own], kind="stable")]
            if len(own):
                volatilities[own] = self._volatilities(own, volatilities[own])
        premiums: Array = quotes.prices[places] - self._european_prices(places, volatilities[places])
        return premiums

    def _volatilities(self, places: Array, as_europeans: Array) -> Array:
        """Returns Black's volatilities of the Europeans, for quotes of one expiry and one side whose strikes rise."""
        time = float(self._times[places[0]])
        market = self._market.until(time)
        if (market.is_steady(time) and market.rates.is_flat_until(time)) or len(places) <= _MOST_EXACT_STRIKES:
            return self._in_own_market(places, as_europeans)
        rate = -market.rates.log_discount(time) / time
        carry = float(market.log_growth(time)) / time
        spot = float(self.forwards[places[0]] * np.exp(-carry * time))
        flat = contract.Market.model_construct(spot=spot, rate=rate, dividend_yield=rate - carry)
        rough = self._by_secants(places, as_europeans, flat)
        exact = np.linspace(0, len(places) - 1, _MOST_EXACT_STRIKES).round().astype(int)
        changes = self._in_own_market(places[exact], np.fmin(rough, as_europeans)[exact]) - rough[exact]
        is_known, strikes = np.isfinite(changes), self._quotes.strikes[places]
        if not is_known.any():
            return np.full(len(places), np.nan)
        volatilities: Array = rough + np.interp(strikes, strikes[exact][is_known], changes[is_known], np.nan, np.nan)
        return volatilities

    def _in_own_market(self, places: Array, start: Array) -> Array:
        """Where the price drops by cash, the volatility that gives an American is not Black's of its European."""
        volatilities = self._by_secants(places, start, self._terms)
        if not self._market.drops_by(self._times[places[0]]):
            return volatilities
        prices, is_found = np.full(len(self._times), np.nan), np.isfinite(volatilities)
        prices[places[is_found]] = self._prices(European, places[is_found], volatilities[is_found], self._terms)
        return np.asarray(implied_volatilities(self._quotes, prices, self._market, self.forwards)[places])

    def _by_secants(self, places: Array, start: Array, market: contract.Market) -> Array:
        """Returns the volatilities by the secant method, or NaN for a price that is no more than exercise is worth."""
        prices, tolerance = self._quotes.prices[places], _TOLERANCE * market.spot
        volatilities = np.clip(start, *_VOLATILITIES)
        exercised = self._quotes.sides[places] * (self._market.spot - self._quotes.strikes[places])
        volatilities[prices < exercised + tolerance] = np.nan
        active = np.flatnonzero(np.isfinite(volatilities))
        misses = self._prices(American, places[active], volatilities[active], market) - prices[active]
        bumped = self._european_prices(places[active], 1.01 * volatilities[active])
        slopes = (bumped - self._european_prices(places[active], volatilities[active])) / (0.01 * volatilities[active])
        for _ in range(_MOST_ROUNDS):
            with np.errstate(all="ignore"):
                steps = np.clip(-misses / slopes, -volatilities[active] / 2, volatilities[active])
            volatilities[active] = np.clip(volatilities[active] + steps, *_VOLATILITIES)
            goes_on = (np.abs(misses) > 2 * tolerance) & np.isfinite(steps)
            active, steps, before = active[goes_on], steps[goes_on], misses[goes_on]
            misses = self._prices(American, places[active], volatilities[active], market) - prices[active]
            slopes = (misses - before) / steps
        volatilities[active] = np.nan
        return volatilities

    def _prices(
        self, kind: type[American | European], places: Array, volatilities: Array, market: contract.Market
    ) -> Array:
        plans = []
        for place, volatility in zip(places, volatilities.tolist(), strict=True):
            strike, time = float(self._quotes.strikes[place]), float(self._times[place])
            terms = kind(right="call" if self._quotes.sides[place] > 0 else "put", strike=strike, maturity=time)
            plans.append(plan_product(terms, World.of_one(market, BlackScholes(sigma=volatility)), self._question))
        return np.array([pricing.run().price.value for pricing in start_pricings(plans, TableStore())])

    def _european_prices(self, places: Array, volatilities: Array) -> Array:
        forwards, strikes, times = self.forwards[places], self._quotes.strikes[places], self._times[places]
        time_values = np.sqrt(forwards * strikes) * time_value(
            np.log(forwards / strikes), volatilities * np.sqrt(times)
        )
        intrinsic = np.maximum(self._quotes.sides[places] * (forwards - strikes), 0)
        prices: Array = np.exp(self._market.rates.log_discount(times)) * (intrinsic + time_values)
        return prices
