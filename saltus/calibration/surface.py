"""A surface from a chain: the smoothest local volatility whose prices stay inside the spreads."""

from datetime import date
from typing import NamedTuple

import numpy as np

from saltus.contracts import surface as contract
from saltus.contracts.calibration import ExpiryFit
from saltus.errors import NumericalError
from saltus.market import Market
from saltus.market.surface import Forwards, Surface
from saltus.numerics.arrays import Array
from saltus.numerics.black import implied_deviation
from saltus.planning.smile import Smile
from saltus.surfaces.fit import REPRICED_WITHIN, Fit, Smoothing
from saltus.surfaces.fits import fit_of
from saltus.surfaces.targets import LEAST_VALUE, Targets

_WITHIN_SPREADS = Smoothing(of_bends=1000.0, of_slopes=3.0, of_change=300.0)
_WITH_NO_SPREADS = Smoothing(of_bends=3.0, of_slopes=0.1)
_SMOOTHER = (1, 10, 100, 1000)  # times those weights of the bends
_CEILINGS = 3  # of the later expiries, under whose asks an earlier one must stay where it has no quotes
_DECIMALS, _STRIKE_DIGITS = 7, 7
_SHOWN_STRIKES, _SHOWN_DEVIATIONS = 81, (-5.0, 3.5)


class FittedSurface(NamedTuple):
    terms: contract.Surface
    volatilities: Array
    """At each quote that has one of its own, on an expiry that was fitted. They are those of `terms`, as it is priced."""
    expiries: list[ExpiryFit]


def _first_fit(smile: Smile, market: Market, expiries: Array, smoother: float) -> Fit:
    quotes, used = smile.quotes, np.flatnonzero(smile.weights)
    used = used[np.lexsort([quotes.strikes[used], quotes.expiry_of[used]])]
    columns = np.searchsorted(expiries, quotes.expiry_of[used]), quotes.strikes[used], smile.volatilities[used]
    own = Surface(Forwards(market), "strike", (), quotes.expiry_times[expiries], *columns).quotes
    units = (smile.forwards * np.exp(market.rates.log_discount(quotes.times)))[used]
    intrinsic = np.maximum(quotes.sides[used] * (1 - own.strikes), 0.0)
    bids, asks = (np.maximum(prices[used] / units - intrinsic, 0.0) for prices in (quotes.bids, quotes.asks))
    weights = np.nan_to_num(quotes.weights[used], nan=1.0)
    targets = Targets.of(own, bids, asks, weights / np.median(weights))

    by_expiry = list(map(targets.only, own.by_expiry))
    for expiry, first in enumerate(by_expiry):
        for later in by_expiry[expiry + 1 : expiry + 1 + _CEILINGS]:
            is_beyond = (later.strikes < first.strikes[0]) | (later.strikes > first.strikes[-1])
            by_expiry[expiry] = by_expiry[expiry].joined(later.only(is_beyond).as_ceilings())
    smoothing = _WITHIN_SPREADS if np.isfinite(asks).any() else _WITH_NO_SPREADS
    return Fit(own, by_expiry, smoothing._replace(of_bends=smoother * smoothing.of_bends))


def _volatilities(fit: Fit, expiry: int, strikes: Array) -> Array:
    """Returns Black's, which are NaN where the fit's price is too small to have one."""
    values = fit.values_at(expiry, strikes)
    deviations = implied_deviation(np.log(strikes), values * (values > LEAST_VALUE / 100) / np.sqrt(strikes))
    return np.asarray(deviations / np.sqrt(fit.quotes.times[expiry]))


def _expiry_of(fit: Fit, expiry: int, time: float | date, forward: float) -> contract.Expiry:
    """Its strikes are the knots, so that fitting it again gives the same local volatility."""
    strikes = np.array(
        [float(f"{each:.{_STRIKE_DIGITS}g}") for each in forward * np.exp(fit.volatilities.knots[expiry].centres[1:-1])]
    )
    volatilities = _volatilities(fit, expiry, strikes / forward).round(_DECIMALS)
    is_sound = (volatilities > 1e-4) & (volatilities <= contract.MOST_VOLATILITY) & (np.diff(strikes, prepend=0.0) > 0)
    if not is_sound.any():
        raise NumericalError(
            f"No sound surface comes near the quotes of the expiry {time}: check them, or leave it out"
        )
    return contract.Expiry.model_construct(
        time=time, strikes=strikes[is_sound].tolist(), volatilities=volatilities[is_sound].tolist()
    )


def _shown(fit: Fit, expiry: int, forward: float) -> ExpiryFit:
    knots = fit.volatilities.knots[expiry]
    log_strikes = knots.width * np.linspace(*_SHOWN_DEVIATIONS, _SHOWN_STRIKES)
    return ExpiryFit(
        maturity=float(fit.quotes.times[expiry]),
        strikes=(forward * np.exp(log_strikes)).tolist(),
        densities=(np.maximum(fit.values_at(expiry, np.exp(log_strikes), order=2), 0.0) / forward).tolist(),
        local_volatilities=np.sqrt(fit.volatilities.variances(expiry, log_strikes)[:, 0]).tolist(),
    )


def fitted_surface(smile: Smile, sticky: contract.Sticky) -> FittedSurface:
    market, quotes = Market(smile.terms), smile.quotes
    expiries = np.unique(quotes.expiry_of[smile.weights > 0])
    forwards = market.forwards(quotes.expiry_times[expiries]).tolist()
    # Quotes with arbitrage can pull the local volatility into spikes that no fit of the surface would find again.
    tried = []
    for smoother in _SMOOTHER:
        first = _first_fit(smile, market, expiries, smoother)
        listed = [_expiry_of(first, rank, quotes.expiries[each], forwards[rank]) for rank, each in enumerate(expiries)]
        terms = contract.Surface.model_construct(expiries=listed, sticky=sticky)
        tried.append((terms, fit := fit_of(Surface.of(terms, market).quotes)))
        if fit.misses.max() < REPRICED_WITHIN:
            break
    else:  # smoothing is no cure, so keep nearest to the quotes
        terms, fit = tried[0]

    volatilities = np.full(len(quotes.strikes), np.nan)
    for rank, expiry in enumerate(expiries):
        own = np.flatnonzero((quotes.expiry_of == expiry) & np.isfinite(smile.volatilities))
        volatilities[own] = _volatilities(fit, rank, quotes.strikes[own] / forwards[rank])
    return FittedSurface(terms, volatilities, [_shown(fit, rank, forward) for rank, forward in enumerate(forwards)])
