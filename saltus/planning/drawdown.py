"""The plan for a drawdown."""

import math
from dataclasses import dataclass
from typing import Any

from saltus.contracts.drawdown import DrawdownRequest
from saltus.contracts.methods import Auto, MonteCarlo, StickBreaking
from saltus.contracts.results import Notice
from saltus.errors import refusal
from saltus.methods.core.reporting import PINNED
from saltus.methods.multilevel.entries import best_sticks, check_sticks
from saltus.methods.simulation.planning.checks import check_variance_reduction
from saltus.models import model_of
from saltus.models.levy import Levy

DEFAULT_TOLERANCE = 0.0005
"""On the expected drawdown, which is a share of the peak."""

_INFINITE_SECOND_MOMENT = Notice(
    code="infinite_moment", message="E[D^2] is infinite under this model, so the ulcer indices are null."
)
_HEAVY_TAIL = Notice(
    code="infinite_variance",
    message="The drawup's upper tail is so heavy that the standard errors of its highest finite moment are not reliable.",
)


@dataclass(frozen=True, eq=False)
class DrawdownPlan:
    request: DrawdownRequest
    model: Levy[Any]
    options: StickBreaking
    tolerance: float
    has_second_moment: bool
    warnings: tuple[Notice, ...]


def plan_drawdown(request: DrawdownRequest) -> DrawdownPlan:
    """Returns the plan for a request, or refuses it."""
    model, accuracy = model_of(request.model), request.accuracy
    if not isinstance(model, Levy):
        raise refusal("model.type", f"A drawdown needs a Levy model, which {model.name} is not")
    if request.model.term_structure:
        raise refusal("model.term_structure", "A drawdown needs a model that runs at one speed: remove it")
    options = best_sticks(model) if isinstance(request.method, Auto | MonteCarlo) else request.method
    if not isinstance(options, StickBreaking):
        raise refusal("method.type", "A drawdown is found by stick_breaking: name that, or auto")
    if accuracy.greek_tolerances:
        raise refusal("accuracy.greek_tolerances", "A drawdown has no Greeks: remove it")
    if options.estimator != "auto":
        raise refusal("method.estimator", "A drawdown has no Greeks: remove it")
    if options.control_variate:
        raise refusal("method.control_variate", "A drawdown has no controls: remove it")
    check_variance_reduction(model, options)
    check_sticks(model, request.horizon, options)

    # A drawdown is at most 1, but a drawup has only the price's moments.
    _, highest_moment = model.strip() if request.side == "drawup" else (0.0, math.inf)
    has_second_moment = highest_moment > 2
    warnings = []
    if not has_second_moment:
        warnings.append(_INFINITE_SECOND_MOMENT)
    if highest_moment <= 4:
        warnings.append(_HEAVY_TAIL)
    if options.pinned:
        warnings.append(PINNED)
    tolerance = math.inf if accuracy.paths else accuracy.tolerance or DEFAULT_TOLERANCE
    return DrawdownPlan(request, model, options, tolerance, has_second_moment, tuple(warnings))
