"""From a request to its computation. Importing this loads Numba."""

from typing import Any

from saltus.contracts.base import Contract
from saltus.contracts.inspection import DistributionRequest, PathsRequest
from saltus.contracts.methods import Fourier
from saltus.contracts.requests import PriceRequest
from saltus.laws.cache import TableCache, Tables
from saltus.methods.computation import Computation
from saltus.methods.fourier import fourier
from saltus.methods.inspection import Distribution, Paths
from saltus.methods.monte_carlo import MonteCarlo
from saltus.methods.pricing import Deterministic, Pricing, no_claim
from saltus.planning.plan import plan_price


def pricing(request: PriceRequest, cache: TableCache | None = None) -> Pricing[Any]:
    plan = plan_price(request)
    if plan.problem.trade.claim is None:
        return Deterministic(plan, "closed_form", no_claim)
    if isinstance(plan.method, Fourier):
        return Deterministic(plan, "fourier", fourier)
    return MonteCarlo(plan, Tables(cache))


def computation(request: Contract, cache: TableCache | None = None) -> Computation[Any, Any]:
    match request:
        case PriceRequest():
            return pricing(request, cache)
        case PathsRequest():
            return Paths(request, Tables(cache))
        case DistributionRequest():
            return Distribution(request)
    raise TypeError(type(request))
