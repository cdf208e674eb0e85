"""From a request to its computation. Importing this loads Numba."""

from functools import partial
from typing import Any

from saltus.contracts.base import Contract
from saltus.contracts.drawdown import DrawdownRequest
from saltus.contracts.inspection import DistributionRequest, PathsRequest
from saltus.contracts.methods import StickBreaking, TimeStepping
from saltus.contracts.requests import PriceRequest
from saltus.contracts.results import PriceResult
from saltus.laws.cache import TableCache, Tables
from saltus.methods.computation import Computation
from saltus.methods.continuous import StickHierarchy
from saltus.methods.deterministic import SOLVERS, solve
from saltus.methods.drawdown import DrawdownHierarchy, DrawdownReport
from saltus.methods.inspection import Distribution, Paths
from saltus.methods.monte_carlo import MonteCarlo
from saltus.methods.multilevel import Multilevel
from saltus.methods.pricing import Deterministic, PriceReport, no_claim
from saltus.methods.time_stepping import StepHierarchy
from saltus.planning.drawdown import plan_drawdown
from saltus.planning.plan import plan_price


def pricing(request: PriceRequest, cache: TableCache | None = None) -> Computation[Any, PriceResult]:
    plan = plan_price(request)
    if plan.problem.trade.claim is None:
        return Deterministic(plan, "closed_form", no_claim)
    if plan.method.type in SOLVERS:
        return Deterministic(plan, plan.method.type, partial(solve, name=plan.method.type))
    if isinstance(plan.method, TimeStepping):
        report = PriceReport(plan, [choice.estimator for choice in plan.choices.values()])
        return Multilevel(StepHierarchy(plan, Tables(cache)), report, single=False)
    if isinstance(plan.method, StickBreaking):
        report = PriceReport(plan, [choice.estimator for choice in plan.choices.values()])
        return Multilevel(StickHierarchy(plan, Tables(cache)), report, single=not plan.method.multilevel)
    return MonteCarlo(plan, Tables(cache))


def computation(request: Contract, cache: TableCache | None = None) -> Computation[Any, Any]:
    match request:
        case PriceRequest():
            return pricing(request, cache)
        case DrawdownRequest():
            plan = plan_drawdown(request)
            hierarchy = DrawdownHierarchy(plan, Tables(cache))
            return Multilevel(
                hierarchy, DrawdownReport(plan, len(hierarchy.tolerances)), single=not plan.method.multilevel
            )
        case PathsRequest():
            return Paths(request, Tables(cache))
        case DistributionRequest():
            return Distribution(request)
    raise TypeError(type(request))
