"""Routes that compute."""

from typing import Annotated

from fastapi import APIRouter, Body, Response

from app import examples
from app.routes.shared import JOB_ROUTE, Submit
from saltus.contracts.drawdown import DrawdownRequest
from saltus.contracts.inspection import DistributionRequest, PathsRequest
from saltus.contracts.requests import PriceRequest
from saltus.planning.drawdown import plan_drawdown
from saltus.planning.inspection import plan_distribution, plan_paths
from saltus.planning.plan import plan_price

router = APIRouter(prefix="/v1", tags=["Pricing"])


@router.post("/price", **JOB_ROUTE)
async def price(request: Annotated[PriceRequest, Body(openapi_examples=examples.PRICE)], submit: Submit) -> Response:
    """The price of one trade and its Greeks. The truth lies within `4*std_error + bias` of each."""
    return await submit("price", request, plan_price)


@router.post("/drawdown", **JOB_ROUTE)
async def drawdown(
    request: Annotated[DrawdownRequest, Body(openapi_examples=examples.DRAWDOWN)], submit: Submit
) -> Response:
    """The depth and duration of a drawdown or a drawup, and the chances of ruin."""
    return await submit("drawdown", request, plan_drawdown)


@router.post("/paths", **JOB_ROUTE)
async def paths(request: Annotated[PathsRequest, Body(openapi_examples=examples.PATHS)], submit: Submit) -> Response:
    """Sample paths of the price."""
    return await submit("paths", request, plan_paths)


@router.post("/distribution", **JOB_ROUTE)
async def distribution(
    request: Annotated[DistributionRequest, Body(openapi_examples=examples.DISTRIBUTION)], submit: Submit
) -> Response:
    """The CDF, the density and the scores of log(S(t)/forward)."""
    return await submit("distribution", request, plan_distribution)
