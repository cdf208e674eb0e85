"""From a request to its computation. Importing this loads Numba."""

from typing import Any

from saltus.calibration import Calibration
from saltus.computation import Computation
from saltus.contracts.base import Contract
from saltus.contracts.calibration import CalibrationRequest
from saltus.contracts.drawdown import DrawdownRequest
from saltus.contracts.inspection import DistributionRequest, PathsRequest
from saltus.contracts.requests import PriceRequest
from saltus.contracts.risk import RiskRequest
from saltus.laws.cache import TableCache, TableStore
from saltus.methods.dispatch import pricing
from saltus.methods.drawdown import DrawdownHierarchy, DrawdownReport
from saltus.methods.inspection import Distribution, Paths
from saltus.methods.multilevel.driver import Multilevel
from saltus.planning.calibration import plan_calibration
from saltus.planning.drawdown import plan_drawdown
from saltus.planning.plan import plan_price
from saltus.planning.risk import plan_risk
from saltus.risk.run import RiskRun


def computation(request: Contract, cache: TableCache | None = None) -> Computation[Any, Any]:
    match request:
        case PriceRequest():
            return pricing(plan_price(request), cache)
        case DrawdownRequest():
            plan = plan_drawdown(request)
            hierarchy = DrawdownHierarchy(plan, TableStore(cache))
            return Multilevel(
                hierarchy, DrawdownReport(plan, len(hierarchy.tolerances)), single=not plan.method.multilevel
            )
        case CalibrationRequest():
            return Calibration(plan_calibration(request))
        case RiskRequest():
            return RiskRun(plan_risk(request), cache)
        case PathsRequest():
            return Paths(request, TableStore(cache))
        case DistributionRequest():
            return Distribution(request)
    raise TypeError(type(request))
