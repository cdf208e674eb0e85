"""Routes that compute."""

from typing import Annotated

from fastapi import APIRouter, Body, Response

from app import examples
from app.routes.shared import JOB_ROUTE, Submit
from saltus.contracts.requests import PriceRequest
from saltus.planning.plan import plan_price

router = APIRouter(prefix="/v1", tags=["Pricing"])


@router.post("/price", **JOB_ROUTE)
async def price(request: Annotated[PriceRequest, Body(openapi_examples=examples.PRICE)], submit: Submit) -> Response:
    """The price of one trade and its Greeks. The truth lies within `4*std_error + bias` of each."""
    plan_price(request)  # refuses now, before any job exists
    return await submit("price", request)
