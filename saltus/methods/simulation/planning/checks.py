"""Refusals of a simulation's options, and of models that paths cannot follow."""

from functools import lru_cache
from typing import Any

import numpy as np

from saltus.contracts import methods as contract
from saltus.errors import refusal
from saltus.laws.inversion import series_step
from saltus.laws.jumps import approximation_for
from saltus.laws.law import Law
from saltus.laws.saddlepoint import Saddlepoint
from saltus.laws.table_sizes import grid_step_for, rounded_lengths
from saltus.methods.common.overflow import has_forward_in_range
from saltus.methods.core.problem import Problem
from saltus.methods.simulation.planning.traits import variance_jump_rate
from saltus.models.levy import Levy
from saltus.models.transform import TransformModel

# These bound the memory and the time of one chunk.
_MOST_JUMPS = 20_000
_MOST_STOPS = 1000
_MOST_TABLES = 500
_BUMPS_OF_DIFFERENCE = 4
_MOST_CELLS = 200_000
_MOST_TERMS = 10**8
_LEAST_CELLS = 100  # a series costs at least as much as it does on this many cells

_MOST_DEVIATION = 20  # beyond it, no sample comes near the paths that make the forward


def check_paths(problem: Problem) -> None:
    """Refuses a model that no simulation can follow to the horizon."""
    if not problem.deviation <= _MOST_DEVIATION:
        raise refusal(
            "model",
            f"The log price has a deviation over {_MOST_DEVIATION}, which paths cannot follow: "
            "check the parameters' units",
        )
    if variance_jump_rate(problem.model) * problem.duration > _MOST_STOPS:
        raise refusal("model.intensity", f"A path would stop at over {_MOST_STOPS:,} jumps: lower it")


def check_upper_tail(problem: Problem) -> None:
    """Refuses an unbounded payoff if the paths that make its value, which a tilt would draw, overflow."""
    if problem.claim.hints.growth is not None and not has_forward_in_range(problem.model, problem.duration):
        raise refusal(
            "model",
            "The forward is all but infinite, so the paths that make this payoff's value overflow: "
            "give the model a lighter upper tail",
        )


def check_variance_reduction(model: TransformModel[Any], options: contract.Simulation) -> None:
    """Refuses Sobol points, controls and importance sampling where they would be biased or would do nothing."""
    draws_each_step = isinstance(options, contract.Exact | contract.TransformTable) and not options.saddlepoint_order
    if options.sequence == "sobol" and not draws_each_step:
        raise refusal(
            "method.sequence", "Sobol points are for exact and transform_table, without saddlepoints: use pseudo"
        )
    if options.control_variate and not _can_take_controls(model, options):
        raise refusal(
            "method.control_variate",
            "Controls need paths that end in the model's own law, with nothing pinned: remove it",
        )
    if not options.importance_sampling:
        return
    if not (draws_each_step and isinstance(model, Levy)):
        raise refusal(
            "method.importance_sampling",
            "It is for Levy models under exact and transform_table, without saddlepoints: remove it",
        )
    if options.option("center_score"):
        raise refusal("method.center_score", "A centred score undoes importance sampling: set it to false")
    changes_parameters = isinstance(options.importance_sampling, contract.VarianceGammaChange)
    if changes_parameters and options.option("representation") != "gamma_difference":
        raise refusal("method.importance_sampling", "sigma and theta are for exact with gamma_difference: use true")


def _can_take_controls(model: TransformModel[Any], options: contract.Simulation) -> bool:
    if options.pinned or options.saddlepoint_order or options.estimator == "reset_formula":
        return False
    if isinstance(options, contract.StickBreaking):
        return options.increments == "exact" or (isinstance(model, Levy) and model.has_finite_activity)
    return True


@lru_cache(64)
def _is_a_density(model: TransformModel[Any], time: float) -> bool:
    return Saddlepoint(Law(model, time, with_slopes=False), 2).positive


def check_second_saddlepoint(law: Law, field: str) -> None:
    """Refuses a law whose second-order saddlepoint density is negative somewhere."""
    if not _is_a_density(law.model, law.time):
        raise refusal(field, "The second-order saddlepoint density is negative here, so use saddlepoint_1")


def check_step_laws(problem: Problem, options: contract.Simulation) -> None:
    """Refuses tables and saddlepoints of the steps' laws that cannot be built."""
    if not (isinstance(options, contract.TransformTable) or options.saddlepoint_order):
        return
    lengths = np.unique(rounded_lengths(problem.timeline.steps))
    if len(lengths) > _MOST_TABLES:
        raise refusal(
            "product", f"Each length of step needs its own table, and at most {_MOST_TABLES} are built: round the times"
        )
    if isinstance(options, contract.TransformTable) and options.estimator == "finite_difference":
        buckets = (problem.timeline.step_slopes(greek) for greek in problem.greeks if greek.wrt and greek.profile)
        if _BUMPS_OF_DIFFERENCE * sum(map(np.count_nonzero, buckets)) > _MOST_TABLES:
            raise refusal("method.estimator", "Each bump of each step in a bucket would need its own table: use auto")
    for length in {lengths[0], lengths[-1]}:
        law = Law(problem.model, float(length))
        if options.estimator == "saddlepoint_2" and problem.greeks:
            check_second_saddlepoint(law, "method.estimator")
        if isinstance(options, contract.TransformTable) and options.pinned:
            _check_pinned_table(law, options)


def _check_pinned_table(law: Law, options: contract.TransformTable) -> None:
    cells = (law.bound(1.0) - law.bound(-1.0)) / grid_step_for(law, options.grid_step)
    if cells > _MOST_CELLS:
        raise refusal("method.grid_step", f"The table would have over {_MOST_CELLS:,} cells: raise grid_step")
    frequencies = (options.truncation or 0) / min(series_step(law, -1.0), series_step(law, 1.0))
    if max(cells, _LEAST_CELLS) * frequencies > _MOST_TERMS:
        raise refusal("method.truncation", "The series would be too long: lower truncation, or raise grid_step")


def check_jumps(model: Levy[Any], horizon: float, options: contract.CompoundPoisson) -> None:
    """Refuses options of `compound_poisson` that do not suit this model's jumps."""
    if options.estimator in ("pathwise_truncated_density", "likelihood_ratio") and not model.has_jump_density():
        raise refusal("method.estimator", "It needs jumps with a density: use combined")
    if not options.epsilon:
        return
    approximation = approximation_for(model, options, options.epsilon)
    if approximation.rate * horizon > _MOST_JUMPS:
        raise refusal("method.epsilon", f"A path would have over {_MOST_JUMPS:,} jumps: raise epsilon")
    if isinstance(options.small_jump_density, float) and approximation.variance[0] < 0:
        raise refusal("method.small_jump_density", "This holds more variance than the small jumps have: lower it")
