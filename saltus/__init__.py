"""Prices and Greeks, with honest error bars, for models with jumps and stochastic volatility.

Each function takes the body of its HTTP route, as a dict or as the request class, and computes in this process.
Arrays, NumPy scalars, series and data frames may stand for lists, numbers, dates, a history, quotes or trades.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, cast

from saltus.contracts.base import Contract
from saltus.contracts.calibration import CalibrationRequest, CalibrationResult
from saltus.contracts.drawdown import DrawdownRequest, DrawdownResult
from saltus.contracts.inspection import DistributionRequest, DistributionResult, PathsRequest, PathsResult
from saltus.contracts.prices import PricesRequest, PricesResult
from saltus.contracts.requests import PriceRequest
from saltus.contracts.results import Estimate, PriceResult, Progress
from saltus.contracts.risk import RiskRequest
from saltus.contracts.risk_results import RiskResult
from saltus.errors import InvalidRequest, NumericalError
from saltus.laws.cache import TableCache

__all__ = [
    "CalibrationRequest",
    "CalibrationResult",
    "DistributionRequest",
    "DistributionResult",
    "DrawdownRequest",
    "DrawdownResult",
    "Estimate",
    "InvalidRequest",
    "NumericalError",
    "PathsRequest",
    "PathsResult",
    "PriceRequest",
    "PriceResult",
    "PricesRequest",
    "PricesResult",
    "Progress",
    "RiskRequest",
    "RiskResult",
    "TableCache",
    "calibrate",
    "distribution",
    "drawdown",
    "paths",
    "price",
    "prices",
    "run_risk",
]

_Body: TypeAlias = Mapping[str, Any]
_Listener: TypeAlias = Callable[[Progress], None] | None


def _run(request: Contract, on_progress: _Listener = None, cache: TableCache | None = None) -> object:
    from saltus import engine  # here, so that importing the contracts does not load Numba

    return engine.run(request, on_progress, cache)


def price(
    request: PriceRequest | _Body, *, on_progress: _Listener = None, cache: TableCache | None = None
) -> PriceResult:
    """One trade's price and Greeks."""
    return cast(PriceResult, _run(PriceRequest.parse(request), on_progress, cache))


def prices(
    request: PricesRequest | _Body, *, on_progress: _Listener = None, cache: TableCache | None = None
) -> PricesResult:
    """Many trades' prices and Greeks, under one model. They share what work they can, and each fails alone."""
    return cast(PricesResult, _run(PricesRequest.parse(request), on_progress, cache))


def drawdown(
    request: DrawdownRequest | _Body, *, on_progress: _Listener = None, cache: TableCache | None = None
) -> DrawdownResult:
    """The depth and duration of a drawdown, and the chances of ruin."""
    return cast(DrawdownResult, _run(DrawdownRequest.parse(request), on_progress, cache))


def paths(request: PathsRequest | _Body) -> PathsResult:
    """Sample paths of the price."""
    return cast(PathsResult, _run(PathsRequest.parse(request)))


def distribution(request: DistributionRequest | _Body) -> DistributionResult:
    """The CDF, density and scores of a log return."""
    return cast(DistributionResult, _run(DistributionRequest.parse(request)))


def calibrate(request: CalibrationRequest | _Body, *, on_progress: _Listener = None) -> CalibrationResult:
    """A model fitted to option quotes."""
    return cast(CalibrationResult, _run(CalibrationRequest.parse(request), on_progress))


def run_risk(
    request: RiskRequest | _Body, *, on_progress: _Listener = None, cache: TableCache | None = None
) -> RiskResult:
    """A book's values, Greeks, scenarios and value at risk. The request holds the trades and the marks themselves."""
    return cast(RiskResult, _run(RiskRequest.parse(request), on_progress, cache))
