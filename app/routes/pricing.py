"""Routes that compute."""

from fastapi import APIRouter, Response

from app.routes.submission import Submit, SubmitBatch, documented_job
from app.schema import examples
from app.schema.openapi import documented_body
from saltus.contracts.calibration import CalibrationRequest
from saltus.contracts.drawdown import DrawdownRequest
from saltus.contracts.inspection import DistributionRequest, PathsRequest
from saltus.contracts.prices import PricesRequest
from saltus.contracts.requests import PriceRequest
from saltus.contracts.risk import RiskRequest
from saltus.planning.calibration import plan_calibration
from saltus.planning.distribution import plan_distribution
from saltus.planning.drawdown import plan_drawdown
from saltus.planning.paths import plan_paths
from saltus.planning.price import plan_price
from saltus.planning.prices import plan_prices
from saltus.planning.risk import plan_risk
from workers.jobs import contracts as job_contracts

router = APIRouter(prefix="/v1", tags=["Pricing"])


@router.post(
    "/price", **documented_job(job_contracts.PriceJob), openapi_extra=documented_body(PriceRequest, examples.PRICE)
)
async def price(submit: Submit) -> Response:
    """The price of one trade and its Greeks. The error bar of each is `4*std_error + bias`."""
    return await submit("price", plan_price)


@router.post(
    "/prices", **documented_job(job_contracts.PricesJob), openapi_extra=documented_body(PricesRequest, examples.PRICES)
)
async def prices(submit: Submit) -> Response:
    """Many products under one model, such as a ladder of strikes. They share their work, and each fails alone."""
    return await submit("prices", plan_prices)


@router.post(
    "/drawdown",
    **documented_job(job_contracts.DrawdownJob),
    openapi_extra=documented_body(DrawdownRequest, examples.DRAWDOWN),
)
async def drawdown(submit: Submit) -> Response:
    """The depth and duration of a drawdown or a drawup, and the chances of ruin."""
    return await submit("drawdown", plan_drawdown)


@router.post(
    "/paths", **documented_job(job_contracts.PathsJob), openapi_extra=documented_body(PathsRequest, examples.PATHS)
)
async def paths(submit: Submit) -> Response:
    """Sample paths of the price."""
    return await submit("paths", plan_paths)


@router.post(
    "/distribution",
    **documented_job(job_contracts.DistributionJob),
    openapi_extra=documented_body(DistributionRequest, examples.DISTRIBUTION),
)
async def distribution(submit: Submit) -> Response:
    """The CDF, the density and the scores of log(S(t)/forward)."""
    return await submit("distribution", plan_distribution)


@router.post(
    "/calibrate",
    **documented_job(job_contracts.CalibrationJob),
    openapi_extra=documented_body(CalibrationRequest, examples.CALIBRATE),
)
async def calibrate(submit: Submit) -> Response:
    """A model's parameters, fitted to option quotes in implied volatility."""
    return await submit("calibrate", plan_calibration)


@router.post(
    "/risk", **documented_job(job_contracts.RiskJob), openapi_extra=documented_body(RiskRequest, examples.RISK)
)
async def risk(submit: SubmitBatch) -> Response:
    """A book's values, Greeks, scenarios and value at risk, on its trades and marks as they are now."""
    return await submit("risk", plan_risk)
