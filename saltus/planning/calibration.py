"""The plan for a calibration: the quotes as volatilities, and where to start."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from saltus.contracts import market as contract
from saltus.contracts.calibration import FARTHEST_STRIKES, REASONS, CalibrationRequest, has_strike_near
from saltus.contracts.models import MAX_PILLARS
from saltus.contracts.results import Notice
from saltus.contracts.surface import MAX_EXPIRIES
from saltus.errors import refusal
from saltus.market import Market
from saltus.methods.grid.entries import has_forward_equation
from saltus.planning.parity import check_spot, parity_pairs
from saltus.planning.quotes import QuoteColumns
from saltus.planning.smile import Smile
from saltus.planning.starts import Starts, starts_of

_MOST_UNFIT, _FEWEST_UNFIT = 4, 20  # for each quote that is fitted, and in all


@dataclass(frozen=True, eq=False)
class CalibrationPlan:
    """A calibration that has been checked, with its quotes as volatilities and its starting models."""

    request: CalibrationRequest
    market: contract.Market
    """As it was given."""
    implies_forwards: bool
    starts: Starts
    smile: Smile
    """With every price read as a European's. An American's needs a method, and is read when the calibration runs."""
    input_warnings: list[Notice]
    """About where the quotes came from. The result repeats them, and some make the fit poor."""


def plan_calibration(request: CalibrationRequest, input_warnings: Sequence[Notice] = ()) -> CalibrationPlan:
    """Returns the plan for a request, or refuses it."""
    if isinstance(request.quotes, str):
        raise refusal("quotes", "Only the service stores chains: give the quotes")
    if request.market.spot is None:
        raise refusal("market.spot", "Field required, as the quotes do not give it")
    market = request.market.as_market()
    if not has_strike_near(market.spot, (quote.strike for quote in request.quotes)):
        cure = "check that both are in the same units, and of the same underlying"
        raise refusal("market.spot", f"No quote's strike is within a factor of {FARTHEST_STRIKES} of it: {cure}")
    quotes = QuoteColumns.of(request.quotes, request, Market(market))
    check_spot(Market(market), quotes, parity_pairs(quotes))
    implies = implies_forwards(request, quotes)
    smile = Smile.of(quotes, market, implies, request.fits_surface)
    check_some_are_fitted(smile)
    _check_prices_fit_the_spot(smile)
    if request.term_structure and len(set(smile.quotes.expiry_of[smile.weights > 0])) > MAX_PILLARS:
        raise refusal("term_structure", f"It can have at most {MAX_PILLARS} scales: narrow maturities")
    if request.fits_surface and len(set(smile.quotes.expiry_of[smile.weights > 0])) > MAX_EXPIRIES:
        raise refusal("quotes", f"A surface can have at most {MAX_EXPIRIES} expiries: narrow maturities")
    starts = starts_of(request, _central_volatility(smile))
    Market(market, starts.term_structure)  # refuses a clock that cannot be built
    if Market(market).drops_by(quotes.times[smile.weights > 0].max()) and not all(
        map(has_forward_equation, starts.models[:1])
    ):
        cure = 'give them as fractions, or give the market "dividend_model": "escrowed"'
        raise refusal(
            "market.dividends", f"{request.model.type} cannot be fitted over cash that drops the price: {cure}"
        )
    return CalibrationPlan(request, market, implies, starts, smile, list(input_warnings))


def implies_forwards(request: CalibrationRequest, quotes: QuoteColumns) -> bool:
    """Returns whether put–call parity is to give the forwards: as asked, or else if it can and no yield is given."""
    if request.imply_forwards is not None:
        return request.imply_forwards
    return request.market.dividend_yield is None and bool(parity_pairs(quotes))


def check_some_are_fitted(smile: Smile) -> None:
    """Refuses quotes of which none is left to fit, and says why."""
    if not smile.weights.any():
        reasons = "; ".join(f"{count:,} because {REASONS[reason]}" for reason, count in smile.left_out().items())
        message = "No quote has a weight, a future maturity and a price between its bounds: check them"
        raise refusal("quotes", f"{message}. Left out: {reasons}" if reasons else message)


def _check_prices_fit_the_spot(smile: Smile) -> None:
    """Refuses a spot that puts most prices out of their bounds. A search on the few that are left takes minutes."""
    unfit, fitted = smile.left_out().get("no_volatility", 0), int(np.count_nonzero(smile.weights))
    if unfit > max(_MOST_UNFIT * fitted, _FEWEST_UNFIT):
        message = f"On this spot, no volatility gives {unfit:,} of the prices, and only {fitted:,} are left"
        raise refusal("market.spot", f"{message}: check that both are in the same units, and of the same underlying")


def _central_volatility(smile: Smile) -> float:
    """Returns the median volatility of the third of the fitted quotes that is nearest the money."""
    used = np.flatnonzero(smile.weights)
    distances = np.abs(smile.log_moneyness[used]) / np.sqrt(smile.quotes.times[used])
    return float(np.median(smile.volatilities[used[np.argsort(distances)[: 1 + len(used) // 3]]]))
