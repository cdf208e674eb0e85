"""Plans for looking inside a model."""

from dataclasses import replace

import numpy as np

from saltus.contracts.inspection import DistributionRequest, PathsRequest
from saltus.contracts.methods import Fourier, Recursion, Simulated
from saltus.contracts.products import Asian
from saltus.contracts.requests import Accuracy, PriceRequest
from saltus.errors import refusal
from saltus.laws.law import Law
from saltus.laws.saddlepoint import Saddlepoint
from saltus.market import Market
from saltus.models import model_of
from saltus.planning.greeks import spelt_out
from saltus.planning.options import check_saddlepoint
from saltus.planning.plan import plan_price
from saltus.planning.problem import Plan
from saltus.products.base import TODAY


def plan_paths(request: PathsRequest) -> Plan:
    """That of a product that reads the same times, on enough paths that an approximate sampler is made fine."""
    method = request.method
    times = [Market(request.market).years(time, "times") for time in request.times]
    if not times or times[0] < 0 or times[-1] <= TODAY or sorted(set(times)) != times:
        raise refusal("times", "Give increasing times from today on, with at least one in the future")
    if isinstance(method, Fourier | Recursion):
        raise refusal("method.type", f"{method.type} draws no paths: use auto, or name a simulation")
    for name in ("estimator", "inner_paths", "control_variate", "importance_sampling"):
        default = type(method).model_fields[name].default if name in vars(method) else None
        if isinstance(method, Simulated) and method.option(name) != default:
            raise refusal(f"method.{name}", "Nothing is estimated here: remove it")
    product = Asian(right="put", strike=1e15, maturity=times[-1], fixings=list(times))
    fields = {"market": request.market, "model": request.model, "method": method, "seed": request.seed}
    plan = plan_price(PriceRequest.parse({**fields, "product": product, "accuracy": Accuracy(paths=10**6)}))
    plain = plan.method.model_copy(update={"control_variate": False, "importance_sampling": False})
    return replace(plan, method=plain, tilt=None, controls=())


def plan_distribution(request: DistributionRequest) -> tuple[Law, list[str]]:
    """The law, and the parameters to score."""
    law = Law(model_of(request.model), request.time)
    names, known = spelt_out(request.scores, law.model), spelt_out(["model.*"], law.model)
    for name in names:
        if name not in known:
            raise refusal("scores", f"{name!r} is no parameter of {law.model.name}: use model.* or {', '.join(known)}")
    if request.method.type == "transform_table" and not law.model.is_invertible:
        raise refusal("method", f"{law.model.name} has no density: use a saddlepoint, which smooths it")
    if request.method.type == "saddlepoint_2":
        check_saddlepoint(law, "method")
    if request.method.type != "transform_table":
        saddlepoint, shift = (
            Saddlepoint(law, int(request.method.type[-1])),
            law.model.convexity(np.array([law.time]))[0],
        )
        low, high = np.where(saddlepoint.log_density[[0, -1]] > -20, saddlepoint.x[[0, -1]] - shift, [-np.inf, np.inf])
        if not low <= min(request.points) <= max(request.points) <= high:
            raise refusal("points", f"This law has saddlepoints only from {low:.4g} to {high:.4g}: use transform_table")
    return law, [name.removeprefix("model.") for name in names]
