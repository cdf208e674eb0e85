"""Among many trades, whatever goes wrong with one fails that one alone."""

import logging
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from saltus.contracts.results import TradeFailure
from saltus.errors import InvalidRequest, NumericalError, dates_in_range
from saltus.polling import poll

P = ParamSpec("P")
T = TypeVar("T")

log = logging.getLogger("saltus")


def attempt(work: Callable[P, T], *arguments: P.args, **options: P.kwargs) -> T | TradeFailure:
    """Returns what the work returns or, if it raises any exception, why it failed. A cancel still stops everything."""
    try:
        with dates_in_range():
            return work(*arguments, **options)
    except Exception as error:
        poll()  # if the exception was the caller's way to stop the work, this raises it again
        if isinstance(error, InvalidRequest):
            return TradeFailure(field=error.errors[0].field, message=error.errors[0].message)
        if isinstance(error, NumericalError):
            return TradeFailure(field="product", message=str(error))
        log.exception("the valuation of a trade raised")
        message = f"Its valuation raised {type(error).__name__}, which is a fault in Saltus: name another method"
        return TradeFailure(field="product", message=message)
