"""Refusals of a named method's options."""

from functools import lru_cache
from typing import Any

import numpy as np

from saltus.contracts import methods
from saltus.errors import refusal
from saltus.laws.inversion import series_step
from saltus.laws.jumps import approximation_for, jump_rate
from saltus.laws.law import Law
from saltus.laws.saddlepoint import Saddlepoint
from saltus.laws.sizes import grid_step_for
from saltus.models.base import Levy, Model
from saltus.planning.problem import Problem

MAX_TABLE_CELLS = 200_000
MAX_TABLE_TERMS = 10**8
MAX_JUMPS = 20_000
MAX_STEP_LENGTHS = 500
MAX_STOPS = 1000
MAX_DEVIATION = 20


@lru_cache(64)
def _is_a_density(model: Model[Any], time: float) -> bool:
    return Saddlepoint(Law(model, time, with_slopes=False), 2).positive


def check_saddlepoint(law: Law, field: str) -> None:
    if not _is_a_density(law.model, law.time):
        raise refusal(field, "The second-order saddlepoint density is negative here, so use saddlepoint_1")


def check_request(problem: Problem) -> None:
    """What is wrong even if the trade needs no method."""
    asked = problem.request.method
    if isinstance(asked, methods.Fourier | methods.Recursion) and problem.request.accuracy.paths is not None:
        raise refusal("accuracy.paths", f"{asked.type} draws no paths: give a tolerance, or use monte_carlo")
    gamma_difference = isinstance(asked, methods.Exact) and asked.representation == "gamma_difference"
    if gamma_difference and problem.model.name != "variance_gamma":
        raise refusal("method.representation", "Only variance_gamma is a difference of gammas: use time_change")


def check_variance_reduction(model: Model[Any], method: methods.Simulation) -> None:
    by_steps = isinstance(method, methods.Exact | methods.TransformTable)
    approximate = method.pinned or "saddlepoint" in method.estimator
    if method.sequence == "sobol" and (not by_steps or "saddlepoint" in method.estimator):
        raise refusal(
            "method.sequence", "Sobol points are for exact and transform_table, without saddlepoints: use pseudo"
        )
    if isinstance(method, methods.StickBreaking):
        approximate |= method.increments != "exact" and not (isinstance(model, Levy) and model.has_finite_activity)
    if method.control_variate and (
        approximate or method.type == "time_stepping" or method.estimator == "reset_formula"
    ):
        raise refusal(
            "method.control_variate",
            "Controls need paths that end in the model's own law, with nothing pinned: remove it",
        )
    if not method.importance_sampling:
        return
    if not by_steps or not isinstance(model, Levy) or "saddlepoint" in method.estimator:
        raise refusal(
            "method.importance_sampling",
            "It is for Levy models under exact and transform_table, without saddlepoints: remove it",
        )
    if method.option("center_score"):
        raise refusal("method.center_score", "A centred score undoes importance sampling: set it to false")
    if method.importance_sampling is not True and method.option("representation") != "gamma_difference":
        raise refusal("method.importance_sampling", "sigma and theta are for exact with gamma_difference: use true")


def check_paths(model: Model[Any], horizon: float) -> None:
    if not model.deviation(horizon) <= MAX_DEVIATION:
        raise refusal(
            "model",
            f"The log price has a deviation over {MAX_DEVIATION}, which paths cannot follow: check the parameters' units",
        )
    if model.expected_stops(horizon) > MAX_STOPS:
        raise refusal("model.intensity", f"A path would stop at over {MAX_STOPS:,} jumps: lower it")


def check_simulation(problem: Problem, method: methods.Simulation) -> None:
    check_variance_reduction(problem.model, method)
    if isinstance(method, methods.StickBreaking) and isinstance(problem.model, Levy):
        check_sticks(problem.model, problem.claim.times[-1], method)
    no_density = isinstance(problem.model, Levy) and not problem.model.has_jump_density()
    if (
        no_density
        and method.estimator in ("pathwise_truncated_density", "likelihood_ratio")
        and method.type == "compound_poisson"
    ):
        raise refusal("method.estimator", "It needs jumps with a density: use combined")
    lengths = np.unique(problem.claim.steps.round(11))
    tabulates = isinstance(method, methods.TransformTable) or method.estimator.startswith("saddlepoint")
    if tabulates and len(lengths) > MAX_STEP_LENGTHS:
        message = f"Each length of step needs its own table, and at most {MAX_STEP_LENGTHS} are built: round the times"
        raise refusal("product", message)
    laws = [Law(problem.model, float(step)) for step in {problem.claim.steps.min(), problem.claim.steps.max()}]
    for law in laws:
        if method.estimator == "saddlepoint_2" and problem.greeks:
            check_saddlepoint(law, "method.estimator")
        if isinstance(method, methods.TransformTable) and method.pinned:
            _check_table(law, method)
    if isinstance(method, methods.CompoundPoisson) and method.epsilon and isinstance(problem.model, Levy):
        approximation = approximation_for(problem.model, method, method.epsilon)
        if approximation.rate * problem.claim.times[-1] > MAX_JUMPS:
            raise refusal("method.epsilon", f"A path would have over {MAX_JUMPS:,} jumps: raise epsilon")
        if isinstance(method.small_jump_density, float) and approximation.variance[0] < 0:
            raise refusal("method.small_jump_density", "This holds more variance than the small jumps have: lower it")


def _check_table(law: Law, method: methods.TransformTable) -> None:
    cells = (law.bound(1.0) - law.bound(-1.0)) / grid_step_for(law, method.grid_step)
    if cells > MAX_TABLE_CELLS:
        raise refusal("method.grid_step", f"The table would have over {MAX_TABLE_CELLS:,} cells: raise grid_step")
    if (
        max(cells, 100) * (method.truncation or 0) / min(series_step(law, side) for side in (-1.0, 1.0))
        > MAX_TABLE_TERMS
    ):
        raise refusal("method.truncation", "The series would be too long: lower truncation, or raise grid_step")


def best_sticks(model: Levy[Any]) -> methods.StickBreaking:
    return methods.StickBreaking(increments="exact" if model.is_invertible else "gaussian")


def check_sticks(model: Levy[Any], horizon: float, method: methods.StickBreaking) -> None:
    if method.increments == "exact" and not model.is_invertible:
        raise refusal("method.increments", f"{model.name} has no exact sampler: use gaussian")
    if method.cutoff and model.has_finite_activity and not model.has_jump_density():
        raise refusal("method.cutoff", "These jumps are all simulated, exactly: remove it")
    if method.cutoff and jump_rate(model, method.cutoff) * horizon > 50 * MAX_JUMPS:
        raise refusal("method.cutoff", f"A path would have over {50 * MAX_JUMPS:,} jumps: raise it")
