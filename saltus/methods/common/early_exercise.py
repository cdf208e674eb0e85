"""Whether to exercise today, given what holding on is worth and how well that is known."""

import math

import numpy as np
from pydantic import JsonValue

from saltus.claims.strike_payoff import StrikePayoff
from saltus.methods.common.forwards import Solution
from saltus.methods.core.problem import Problem


def held_or_exercised(
    problem: Problem, option: StrikePayoff, held: Solution, margin: float, margin_error: float
) -> Solution:
    """Returns the outputs of an option that may be exercised now. It is held if the margin is positive."""
    if margin > margin_error:
        return held
    payoff = option.exercised(problem.market.spot) / problem.discount
    delta = option.units / problem.discount
    exercised = np.array([payoff, *(delta if greek.is_delta else 0.0 for greek in problem.greeks)])
    if margin < -margin_error:
        return Solution(exercised, 0 * held.errors)
    # It is too close to tell, and gamma jumps here, so the errors must span both answers.
    return Solution(held.values if margin > 0 else exercised, held.errors + np.abs(held.values - exercised))


def better_of_now_and_later(problem: Problem, option: StrikePayoff, held: Solution) -> Solution:
    """Returns the outputs of an option that may be exercised now, and then not before its next date."""
    payoff = option.pays(problem.market.spot) / problem.discount
    return held_or_exercised(problem, option, held, held.values[0] - payoff, held.errors[0]) if payoff else held


def boundary_diagnostics(boundary: float, error: float, far_boundary: float = math.nan) -> dict[str, JsonValue]:
    """Returns what a result says of the spots at which the holder exercises today. NaN stands for no boundary."""
    found: dict[str, JsonValue] = {"exercise_boundary": boundary if math.isfinite(boundary) else None}
    if math.isfinite(boundary + error):
        found["exercise_boundary_error"] = error
    if math.isfinite(far_boundary):
        found["far_exercise_boundary"] = far_boundary
    return found
