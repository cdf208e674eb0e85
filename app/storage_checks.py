"""What a portfolio or a schedule must satisfy to be stored, since it will be valued on later days."""

from app.limits import check_sizes
from saltus.contracts.results import MOST_LISTED, Notice
from saltus.contracts.risk import Portfolio, RiskRequest
from saltus.errors import FieldError, InvalidRequest
from saltus.planning.risk import check_greeks
from saltus.products import why_it_cannot_age
from workers.settings import Settings


def check_trades_can_age(portfolio: Portfolio, prefix: str = "") -> None:
    """Raises InvalidRequest for all the trades whose terms are relative to today, such as a maturity in years.

    `prefix` is the dotted path of the portfolio within the request, with its last dot.
    """
    errors = []
    for i, trade in enumerate(portfolio.trades):
        reason = why_it_cannot_age(trade.product)
        if reason:
            field, message = reason
            errors.append(FieldError(f"{prefix}trades.{i}.product.{field}", message))
    if errors:
        raise InvalidRequest(*errors)


def past_fixings_warnings(portfolio: Portfolio) -> list[Notice]:
    """Returns one warning if any trades list their own past fixings, because such a list is stale after the next."""
    ids = [trade.id for trade in portfolio.trades if getattr(trade.product, "past_fixings", None)]
    if not ids:
        return []
    message = (
        "These will fail once their next fixing is past, so list every fixing and put the closes in history: "
        f"{', '.join(ids[:MOST_LISTED])}."
    )
    return [Notice(code="past_fixings_do_not_age", message=message)]


def check_scheduled_request(request: RiskRequest, settings: Settings) -> None:
    """Raises InvalidRequest for what is wrong with a schedule's request whatever trades and marks are stored."""
    try:
        check_sizes(request, settings)
        check_greeks(request)
        if isinstance(request.portfolio, Portfolio):
            check_trades_can_age(request.portfolio, "portfolio.")
    except InvalidRequest as refused:
        errors = [FieldError(f"request.{error.field}", error.message) for error in refused.errors]
        raise InvalidRequest(*errors) from None
