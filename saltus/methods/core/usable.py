"""When a Greek is usable: its error is within 1% of its size, or of a tenth of an at-the-money vanilla's."""

import math
from dataclasses import replace

import numpy as np

from saltus.market.factors import Kind
from saltus.market.greeks import Greek, SharedGreek, SumOfGreeks
from saltus.methods.core.problem import Problem
from saltus.methods.core.scales import forward_effect, natural_bump, parameter_effect
from saltus.models.base import TIME
from saltus.numerics.arrays import Array

_OF_SIZE, _OF_VANILLA = 0.01, 0.1
_PEAK = 1 / math.sqrt(2 * math.pi)  # of the normal density
_LEAST_EFFECT = 0.01  # of the vanilla, for a natural move of a parameter that has almost none


def _of_vanilla(problem: Problem, greek: Greek) -> float:
    """Returns about the size that a Greek has for an at-the-money vanilla on the trade's notional."""
    notional = problem.goal.notional
    if problem.world.dependence:
        return _of_members_vanillas(problem, greek)
    if greek.is_delta:
        return notional / 2 * greek.forward_slope
    value = _PEAK * min(problem.deviation, 1.0) * notional
    if greek.is_gamma:
        return _PEAK * notional * greek.forward_slope**2 / problem.deviation
    if greek.second:
        return _of_vanilla(problem, replace(greek, second=None)) / natural_bump(problem, greek.second)
    if greek.wrt == TIME:
        return value / (2 * problem.horizon)
    if greek.factor.kind is Kind.VOLATILITY:
        return _PEAK * notional * math.sqrt(problem.horizon)
    if greek.wrt is None:
        return notional / 2 * forward_effect(problem, greek)
    return value * max(parameter_effect(problem, greek.wrt), _LEAST_EFFECT / natural_bump(problem, greek))


def _of_members_vanillas(problem: Problem, greek: Greek) -> float:
    """Returns the same for a Greek of a basket, from vanillas on the members that it is of."""
    if isinstance(greek, SumOfGreeks):
        terms = [(greek.weights[each.name], each) for each in problem.greeks if each.name in greek.weights]
        return sum(weight * _of_members_vanillas(problem, each) for weight, each in terms) / len(terms)
    if isinstance(greek, SharedGreek):
        return max(_of_vanilla(problem.of_member(name), each) for name, each in greek.of_members.items())
    own = problem.of_member(str(greek.factor.underlying))
    if greek.factor.kind is Kind.CORRELATION:
        return _PEAK * min(own.deviation, 1.0) * problem.goal.notional / 2
    return _of_vanilla(own, greek) * (
        greek.second.forward_slope / greek.forward_slope if greek.second and greek.is_gamma else 1
    )


def usable_error(problem: Problem, greek: Greek, value: float) -> float:
    """Returns the largest error with which this value of a Greek is usable."""
    return _OF_SIZE * max(abs(value), _OF_VANILLA * _of_vanilla(problem, greek))


def usable_errors(problem: Problem, values: Array, errors: Array) -> Array:
    """Returns the error that would be usable in each output that is not, and infinity for the others.

    The price is among the others, as is any Greek with a tolerance of its own.
    """
    usable = np.full(len(values), np.inf)
    for output, greek in enumerate(problem.greeks, start=1):
        if errors[output] > _OF_SIZE * abs(values[output]) and greek.name not in problem.goal.tolerances:
            usable[output] = usable_error(problem, greek, values[output])
    return np.where(errors > usable, usable, np.inf)


def are_good_enough(problem: Problem, values: Array, errors: Array, wanted: Array) -> Array:
    """Returns whether each output is both within the error that is wanted of it, and usable."""
    return (errors <= wanted) & np.isinf(usable_errors(problem, values, errors))
