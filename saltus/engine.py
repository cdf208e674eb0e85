"""From a request to its computation. Importing this loads Numba."""

from typing import Any

from saltus.contracts.methods import Fourier
from saltus.contracts.requests import PriceRequest
from saltus.methods.fourier import fourier
from saltus.methods.monte_carlo import MonteCarlo
from saltus.methods.pricing import Deterministic, Pricing, no_claim
from saltus.planning.plan import plan_price


def pricing(request: PriceRequest) -> Pricing[Any]:
    plan = plan_price(request)
    if plan.problem.trade.claim is None:
        return Deterministic(plan, "closed_form", no_claim)
    if isinstance(plan.method, Fourier):
        return Deterministic(plan, "fourier", fourier)
    return MonteCarlo(plan)
