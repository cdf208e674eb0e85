"""From a request to its computation. Importing this loads Numba."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from saltus.batch.prices import Prices
from saltus.calibration.run import Calibration
from saltus.computation import Computation
from saltus.contracts.base import Contract
from saltus.contracts.calibration import CalibrationRequest
from saltus.contracts.drawdown import DrawdownRequest
from saltus.contracts.inspection import DistributionRequest, PathsRequest
from saltus.contracts.prices import PricesRequest
from saltus.contracts.requests import PriceRequest
from saltus.contracts.results import Notice, Progress
from saltus.contracts.risk import RiskRequest
from saltus.errors import dates_in_range, refusal
from saltus.hedging.minimum_variance import hedged_if_asked
from saltus.inspection.distribution import Distribution
from saltus.inspection.drawdown import start_drawdown
from saltus.inspection.paths import Paths
from saltus.laws.cache import TableCache, TableStore
from saltus.methods.core.method import Pricing
from saltus.methods.start import start_pricings
from saltus.planning.calibration import plan_calibration
from saltus.planning.distribution import plan_distribution
from saltus.planning.drawdown import plan_drawdown
from saltus.planning.earlier import with_earlier_past
from saltus.planning.paths import plan_paths
from saltus.planning.price import Question
from saltus.planning.prices import plan_prices
from saltus.planning.request import plan_request
from saltus.planning.risk import plan_risk
from saltus.products import resolve
from saltus.risk.run import RiskRun
from saltus.structuring.cash_flows import WithCashFlows
from saltus.structuring.solve import Solved


def _pricing(request: PriceRequest, tables: TableStore) -> Pricing:
    (terms, world, _), plan, flows = plan_request(request)
    (pricing,), question = start_pricings([plan], tables), Question.of(request)
    pricing = hedged_if_asked(pricing, partial(resolve, terms), world, question, tables)
    return WithCashFlows(pricing, flows, tables) if flows else pricing


@dates_in_range()
def computation(
    request: Contract, cache: TableCache | None = None, warnings: Sequence[Notice] = ()
) -> Computation[Any, Any]:
    """Plans a request, and returns its computation, not yet run. `cache` keeps CDF tables between requests.

    `warnings` are about where a book, its marks or a chain came from. A risk run or a calibration repeats them.
    """
    match request:
        case PriceRequest():
            pricing_of = partial(_pricing, tables=TableStore(cache))
            return Solved(request, pricing_of) if request.solve else pricing_of(request)
        case PricesRequest():
            return Prices(plan_prices(request), cache)
        case RiskRequest():
            return RiskRun(plan_risk(request, warnings), cache)
        case CalibrationRequest():
            return Calibration(plan_calibration(request, warnings))
        case DrawdownRequest():
            return start_drawdown(plan_drawdown(request), TableStore(cache))
        case PathsRequest():
            return Paths(plan_paths(request), TableStore(cache))
        case DistributionRequest():
            return Distribution(plan_distribution(request))
    raise TypeError(type(request))


def run(
    request: Contract,
    on_progress: Callable[[Progress], None] | None = None,
    cache: TableCache | None = None,
    warnings: Sequence[Notice] = (),
) -> Any:
    """Computes a request in this process, with no service behind it, and returns its result."""
    if isinstance(request, CalibrationRequest) and request.store_as:
        raise refusal("store_as", "Only the service stores marks: remove it, and use the result's market and model")
    request, of_past = with_earlier_past(request) if isinstance(request, RiskRequest) else (request, [])
    return computation(request, cache, [*warnings, *of_past]).run(on_progress)
