"""Prices and Greeks, with honest error bars, for models with jumps and stochastic volatility."""

from collections.abc import Callable, Mapping
from typing import Any

from saltus.contracts.requests import PriceRequest
from saltus.contracts.results import Estimate, PriceResult, Progress
from saltus.errors import InvalidRequest, NumericalError

__all__ = ["Estimate", "InvalidRequest", "NumericalError", "PriceRequest", "PriceResult", "Progress", "price"]


def price(
    request: PriceRequest | Mapping[str, Any], *, on_progress: Callable[[Progress], None] | None = None
) -> PriceResult:
    """Values one trade, in this process. The request is the body of POST /v1/price."""
    from saltus import engine  # here, so that importing the contracts does not load Numba

    return engine.pricing(PriceRequest.parse(request)).run(on_progress)
