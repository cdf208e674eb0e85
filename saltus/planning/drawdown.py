"""The plan for a drawdown."""

import math
from dataclasses import dataclass
from typing import Any

from saltus.contracts.drawdown import DrawdownRequest
from saltus.contracts.methods import Auto, MonteCarlo, StickBreaking
from saltus.contracts.results import Notice
from saltus.errors import refusal
from saltus.models import model_of
from saltus.models.base import Levy
from saltus.planning.options import best_sticks, check_sticks, check_variance_reduction
from saltus.planning.problem import PINNED

DEFAULT_TOLERANCE = 0.0005

_NO_SQUARE = Notice(
    code="infinite_moment", message="E[D^2] is infinite under this model, so the ulcer indices are null."
)
_HEAVY = Notice(
    code="infinite_variance",
    message="The drawup's upper tail is so heavy that the standard errors of its highest finite moment are not reliable.",
)


@dataclass(frozen=True, eq=False)
class DrawdownPlan:
    request: DrawdownRequest
    model: Levy[Any]
    method: StickBreaking
    tolerance: float
    has_second_moment: bool
    warnings: tuple[Notice, ...]


def plan_drawdown(request: DrawdownRequest) -> DrawdownPlan:
    model, accuracy = model_of(request.model), request.accuracy
    if not isinstance(model, Levy):
        raise refusal("model.type", f"A drawdown needs a Levy model, which {model.name} is not")
    method = best_sticks(model) if isinstance(request.method, Auto | MonteCarlo) else request.method
    if not isinstance(method, StickBreaking):
        raise refusal("method.type", "A drawdown is found by stick_breaking: name that, or auto")
    if method.estimator != "auto" or accuracy.greek_tolerances:
        raise refusal(
            "accuracy.greek_tolerances" if accuracy.greek_tolerances else "method.estimator",
            "A drawdown has no Greeks: remove it",
        )
    if method.control_variate:
        raise refusal("method.control_variate", "A drawdown has no controls: remove it")
    check_variance_reduction(model, method)
    check_sticks(model, request.horizon, method)
    moments = model.strip()[1] if request.side == "drawup" else math.inf
    warnings = [_NO_SQUARE] * (moments <= 2) + [_HEAVY] * (moments <= 4) + [PINNED] * method.pinned
    tolerance = math.inf if accuracy.paths else accuracy.tolerance or DEFAULT_TOLERANCE
    return DrawdownPlan(request, model, method, tolerance, moments > 2, tuple(warnings))
