"""The plan for the law of a log return."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from saltus.contracts import market as contract
from saltus.contracts.inspection import DistributionRequest
from saltus.contracts.methods import SADDLEPOINT_ORDERS
from saltus.errors import refusal
from saltus.laws.law import Law
from saltus.laws.saddlepoint import Saddlepoint
from saltus.market import Market
from saltus.market.named_greeks import EVERY_PARAMETER, spelt_out
from saltus.methods.simulation.planning.checks import check_second_saddlepoint
from saltus.models import model_of

_NO_DENSITY = -20  # the log of a density that may be given as 0


@dataclass(frozen=True, eq=False)
class DistributionPlan:
    request: DistributionRequest
    law: Law
    scored: list[str]
    """The parameters whose scores are wanted."""
    saddlepoint_order: int | None
    """None if the transform is to be inverted."""


def plan_distribution(request: DistributionRequest) -> DistributionPlan:
    """Returns the plan for a request, or refuses it."""
    model = model_of(request.model)
    law = Law(model, _duration(request))
    names, known = spelt_out(request.scores, model), spelt_out([EVERY_PARAMETER], model)
    for name in names:
        if name not in known:
            raise refusal("scores", f"{name!r} is no parameter of {model.name}: use model.* or {', '.join(known)}")
    order = SADDLEPOINT_ORDERS.get(request.method.type)
    if order is None and not model.is_invertible:
        raise refusal("method", f"{model.name} has no density: use a saddlepoint, which smooths it")
    if order == 2:
        check_second_saddlepoint(law, "method")
    if order:
        _check_points(law, order, request.points)
    return DistributionPlan(request, law, [name.removeprefix("model.") for name in names], order)


def _duration(request: DistributionRequest) -> float:
    """Returns the request's time on the model's clock."""
    terms = request.model.term_structure
    if terms is None:
        return request.time
    if any(isinstance(time, date) for time in terms.times):
        raise refusal("model.term_structure.times", "There is no valuation date here: give these in years")
    return float(Market(contract.Market(spot=1.0, rate=0.0), terms).clock.at(request.time))


def _check_points(law: Law, order: int, points: list[float]) -> None:
    """Refuses points beyond the last saddlepoint, unless the density has died away by then."""
    saddlepoint = Saddlepoint(law, order)
    ends = saddlepoint.x[[0, -1]] - law.model.convexity(np.array([law.time]))[0]
    low, high = np.where(saddlepoint.log_density[[0, -1]] > _NO_DENSITY, ends, [-np.inf, np.inf])
    if not low <= min(points) <= max(points) <= high:
        raise refusal("points", f"This law has saddlepoints only from {low:.4g} to {high:.4g}: use transform_table")
