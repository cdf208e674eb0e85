"""The limits on what one request may ask for: dates, paths and trades. Each is a setting."""

from datetime import UTC, date, datetime

from saltus.contracts.base import Contract
from saltus.contracts.books import Portfolio
from saltus.contracts.prices import PricesRequest
from saltus.contracts.schedules import Every
from saltus.contracts.terms import PathDependent
from saltus.errors import refusal
from saltus.products import schedules_of
from workers.settings import Settings

_NESTED_FIELDS = {"product", "accuracy", "portfolio"}  # the parts of a request that hold limited fields
_PERIODS_A_YEAR = {"D": 365, "W": 52, "M": 12, "Y": 1}
_BUSINESS_DAYS_A_YEAR = 252


def check_sizes(request: Contract, settings: Settings, prefix: str = "") -> None:
    """Raises InvalidRequest if a request, or a part of one, has too many dates, paths or trades.

    `prefix` is the dotted path of the part within the whole request, with its last dot.
    """
    for name, value in vars(request).items():
        if name == "times":  # a request for sample paths has them, and no product
            _check_size(prefix + name, value, settings.max_dates, "SALTUS_MAX_DATES")
        elif name == "paths":
            _check_size(prefix + name, value, settings.max_paths, "SALTUS_MAX_PATHS")
        elif name in _NESTED_FIELDS and isinstance(value, Contract):
            check_sizes(value, settings, f"{prefix}{name}.")
    if isinstance(request, PathDependent):
        for name, schedule in schedules_of(request).items():
            dates = _estimated_date_count(schedule, request) if isinstance(schedule, Every) else schedule
            _check_size(prefix + name, dates, settings.max_dates, "SALTUS_MAX_DATES")
    if isinstance(request, PricesRequest):
        for i, terms in enumerate(request.products):
            check_sizes(terms, settings, f"{prefix}products.{i}.")
    if isinstance(request, Portfolio):
        _check_size(f"{prefix}trades", request.trades, settings.max_trades, "SALTUS_MAX_TRADES")
        for i, trade in enumerate(request.trades):
            check_sizes(trade, settings, f"{prefix}trades.{i}.")


def _estimated_date_count(period: Every, terms: PathDependent) -> int:
    """Returns about how many dates a period gives. A dated trade with no start is counted from the server's today."""
    start = terms.start_date or datetime.now(UTC).date()
    years = (terms.maturity - start).days / 365 if isinstance(terms.maturity, date) else terms.maturity
    return round(years * min(_PERIODS_A_YEAR[period.unit] / period.count, _BUSINESS_DAYS_A_YEAR))


def _check_size(field: str, value: object, limit: int, setting: str) -> None:
    """Refuses a count, or a list's length, that is over the limit. Other values, such as `continuous`, pass."""
    size = len(value) if isinstance(value, list) else value
    if isinstance(size, int) and size > limit:
        raise refusal(field, f"This service takes at most {limit:,}: ask for fewer, or raise {setting}")
