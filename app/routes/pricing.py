"""Routes that compute."""

from datetime import date
from typing import Annotated

from fastapi import APIRouter, Body, Response

from app import examples
from app.routes.dependencies import Records
from app.routes.submission import RETURNS_JOB, Submit, SubmitBatch
from saltus.contracts.calibration import CalibrationRequest
from saltus.contracts.drawdown import DrawdownRequest
from saltus.contracts.inspection import DistributionRequest, PathsRequest
from saltus.contracts.requests import PriceRequest
from saltus.contracts.risk import RiskRequest
from saltus.planning.calibration import plan_calibration
from saltus.planning.distribution import plan_distribution
from saltus.planning.drawdown import plan_drawdown
from saltus.planning.paths import plan_paths
from saltus.planning.price import plan_price
from saltus.planning.risk import plan_risk

router = APIRouter(prefix="/v1", tags=["Pricing"])


@router.post("/price", **RETURNS_JOB)
async def price(request: Annotated[PriceRequest, Body(openapi_examples=examples.PRICE)], submit: Submit) -> Response:
    """The price of one trade and its Greeks. The truth lies within `4*std_error + bias` of each."""
    return await submit("price", request, plan_price)


@router.post("/drawdown", **RETURNS_JOB)
async def drawdown(
    request: Annotated[DrawdownRequest, Body(openapi_examples=examples.DRAWDOWN)], submit: Submit
) -> Response:
    """The depth and duration of a drawdown or a drawup, and the chances of ruin."""
    return await submit("drawdown", request, plan_drawdown)


@router.post("/paths", **RETURNS_JOB)
async def paths(request: Annotated[PathsRequest, Body(openapi_examples=examples.PATHS)], submit: Submit) -> Response:
    """Sample paths of the price."""
    return await submit("paths", request, plan_paths)


@router.post("/distribution", **RETURNS_JOB)
async def distribution(
    request: Annotated[DistributionRequest, Body(openapi_examples=examples.DISTRIBUTION)], submit: Submit
) -> Response:
    """The CDF, the density and the scores of log(S(t)/forward)."""
    return await submit("distribution", request, plan_distribution)


@router.post("/calibrate", **RETURNS_JOB)
async def calibrate(
    request: Annotated[CalibrationRequest, Body(openapi_examples=examples.CALIBRATE)], submit: Submit
) -> Response:
    """A model's parameters, fitted to option quotes in implied volatility."""
    return await submit("calibrate", request, plan_calibration)


@router.post("/risk", **RETURNS_JOB)
async def risk(
    request: Annotated[RiskRequest, Body(openapi_examples=examples.RISK)], submit: SubmitBatch, records: Records
) -> Response:
    """A book's values, Greeks, scenarios and value at risk, on its trades and marks as they are now."""
    snapshot = await records.snapshot(request, date.today())
    return await submit("risk", snapshot, plan_risk)
