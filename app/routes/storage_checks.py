"""What a portfolio or a schedule must satisfy to be stored, since it will be valued on later days."""

from app.routes.limits import check_sizes
from saltus.contracts.books import Portfolio
from saltus.contracts.risk import RiskRequest
from saltus.errors import FieldError, InvalidRequest
from saltus.planning.positions import dealt_terms
from saltus.planning.risk import check_greeks
from saltus.products import why_it_cannot_be_stored
from workers.settings import Settings


def check_trades_can_be_stored(portfolio: Portfolio, prefix: str = "") -> None:
    """Raises InvalidRequest for all the trades whose terms are relative to today, such as a maturity in years.

    `prefix` is the dotted path of the portfolio within the request, with its last dot.
    """
    errors = [
        FieldError(f"{prefix}trades.{i}.product.{reason[0]}", reason[1])
        for i, trade in enumerate(portfolio.trades)
        if (reason := why_it_cannot_be_stored(dealt_terms(trade)))
    ]
    if errors:
        raise InvalidRequest(*errors)


def check_scheduled_request(request: RiskRequest, settings: Settings) -> None:
    """Raises InvalidRequest for what is wrong with a schedule's request whatever trades and marks are stored."""
    try:
        check_sizes(request, settings)
        check_greeks(request)
        if isinstance(request.portfolio, Portfolio):
            check_trades_can_be_stored(request.portfolio, "portfolio.")
    except InvalidRequest as refused:
        errors = [FieldError(f"request.{error.field}", error.message) for error in refused.errors]
        raise InvalidRequest(*errors) from None
