"""What planning must know of a script that is simulated."""

import numpy as np

from saltus.laws.law import Law
from saltus.methods.core.problem import Problem
from saltus.methods.simulation.planning.traits import is_brownian
from saltus.models.kou import Kou
from saltus.models.levy import Levy
from saltus.numerics.arrays import Array
from saltus.programs.operations import CONDITIONS, Code, Program
from saltus.programs.tape import DATE, tape_of

_MOST_BLENDED = 10_000  # conditions on a path. The pilot that sets their bands holds each on every path
_MOST_SOBOL_DATES = 16
_FELT_WITHIN = 2.5  # a level is felt on the scale of its date's deviation, or of this share of its distance
_LEAST_UNSEEN_SCALE = 0.25  # of the deviation, for a condition whose distance is not known
# Of the finest scale: the score of a first step with less deviation is noisier than a difference.
_LONG_STEP, _LONG_STEP_OF_LEVY = 0.6, 0.3


def can_blend(program: Program) -> bool:
    """Returns whether the Greeks may come from blending. A party's choice is too flat a condition for a band."""
    return not program.has(Code.CHOOSE) and len(tape_of(program).places(*CONDITIONS)) <= _MOST_BLENDED


def sobol_points_pay(problem: Problem) -> bool:
    """Returns whether they beat controls, for a script under a model that has an exact sampler.

    For the same time, they left a twelve-fixing Asian 1.6 to 150 times less variance, but for Kou's, whose jumps they do
    not reach; and a quarterly note under Black–Scholes 5 times less. A risk run needs paths that last from day to day.
    """
    hints, model = problem.claim.hints, problem.model
    if not hints.is_scripted or len(problem.claim.times) > _MOST_SOBOL_DATES or problem.goal.path_rule.is_steady:
        return False
    return is_brownian(model) or (hints.is_lipschitz and not isinstance(model, Kou))


def _deviations(problem: Problem) -> Array:
    """Returns about that of the log price on each date."""
    return np.asarray(problem.deviation * np.sqrt(problem.timeline.steps.cumsum() / problem.duration))


def finest_scale(problem: Problem) -> float:
    """Returns the least move of the log spot over which the slopes of a script's value can turn."""
    tape, deviations = tape_of(problem.claim.program), _deviations(problem)
    levels = tape.places(Code.ABOVE, Code.BELOW)
    dates = tape.operations[levels, DATE]
    distances = np.abs(np.log(np.maximum(tape.numbers[levels, 0], 1e-300)) - problem.centres[dates])
    of_levels = np.maximum(deviations[dates], distances / _FELT_WITHIN)
    others = tape.operations[tape.places(Code.GREATER, Code.CHOOSE, Code.MIN, Code.MAX, Code.ABS), DATE]
    of_others = np.maximum(deviations[others], _LEAST_UNSEEN_SCALE * problem.deviation)
    return float(np.concatenate([of_levels, of_others]).min(initial=min(problem.deviation, 1.0)))


def has_long_first_step(problem: Problem) -> bool:
    """Returns whether the peak of the first step's law is about as wide as the finest feature of a script's value."""
    model = problem.model
    least = finest_scale(problem) * (_LONG_STEP_OF_LEVY if isinstance(model, Levy) else _LONG_STEP)
    return model.is_invertible and Law(model, float(problem.timeline.steps[0])).width > least
