"""The bumps and the weights of every simulated finite difference. The same difference at a wider bump gives its bias."""

import math
from collections.abc import Container
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from saltus.claims.events import Events
from saltus.laws.law import Law
from saltus.market.greeks import Greek
from saltus.methods.core.problem import Problem
from saltus.methods.core.scales import natural_bump
from saltus.methods.core.simulated import BIAS_NOISE
from saltus.methods.simulation.planning.estimators import Choice, Estimator
from saltus.methods.simulation.planning.scripts import finest_scale
from saltus.models.base import OF_LENGTHS, STRETCH, TIME
from saltus.numerics.arrays import Array

# As shares of the natural bump. Where the samples jump, a difference's variance grows as its bump shrinks.
_SMOOTH_BUMP = 0.02
_ROUGH_BUMP = 0.08
_LONG_BUMP = 0.16  # at the widest bump, the clock keeps over a third of its speed
_OF_LONG_BUMP_IN_SPOT = 1.5  # the widest bump is then a script's finest scale, and a digital's gamma is off by 0.2%
_NARROW_PEAK = 0.25  # of the deviation. The usual bumps resolve a wider one
_OF_DISTANCE_TO_LEVEL = 0.2  # so that the wider bump is still short of a level that is watched all the time

# The wider bump's change is about as noisy as the Greek itself. The wider it is, the less of that enters the bias.
_WIDER = 4
_WIDTHS = (1, 2, _WIDER)

# From the differences at those widths to a Greek, and to the measure of its bias. The plain measure is the change for
# each bump that is added. Richardson's rule is of fourth order, and its measure is twice its gap to the sixth-order rule.
_PLAIN = np.array([[1, 0, 0], [-1 / (_WIDER - 1), 0, 1 / (_WIDER - 1)]])
_RICHARDSON = np.array([[48, 0, -3], [-32, 40, -8]]) / 45

# Weights by multiple of the bump. Each has an error of second order.
_CENTRAL = {-1: -0.5, 1: 0.5}
_ONE_SIDED = {0: -1.5, 1: 2.0, 2: -0.5}
_SECOND = {-1: 1.0, 0: -2.0, 1: 1.0}
_DOMAIN_ROOM = 1.5 * _WIDER  # the domain must hold this many times a stencil, which leaves some to spare


class Bump(NamedTuple):
    """A bump of a Greek's first factor."""

    greek: Greek
    size: float


class StencilPoint(NamedTuple):
    """One term of a difference."""

    bumps: tuple[Bump, ...]
    """One for each factor that is differenced."""
    weights: Array
    """A column of two: the term's weight in the Greek, and in the measure of its bias that `bias_of_bump` reads."""

    @property
    def model_bumps(self) -> tuple[Bump, ...]:
        """Those that change the law of the steps. Points that agree in them share their draws."""
        return tuple(bump for bump in self.bumps if bump.greek.wrt)


def stencil(
    problem: Problem, greek: Greek, choice: Choice, refinement: int, scores_counts: Container[str | None] = ()
) -> list[StencilPoint]:
    """Returns the terms of a Greek's difference. Each refinement halves its bumps.

    `scores_counts` holds the directions in which a bump may change a path by a whole jump.
    """
    first = replace(greek, second=None)
    has_two_factors = greek.second is not None and greek.second.factor != greek.factor
    factors = [first, greek.second] if greek.second and has_two_factors else [first]
    if choice.of_slopes:  # the first factor is differentiated by path
        factors = factors[-1:]
    order = 1 if has_two_factors or choice.of_slopes else greek.order
    is_integrated = choice.of_slopes and choice.of is Estimator.CONDITIONAL
    is_rough = not is_integrated and (greek.second is not None or not problem.claim.hints.is_lipschitz)
    # No price has a kink in the speed of the clock, so a bump of that may be long, with its error extrapolated away.
    extrapolates = greek.second is not None and all(factor.wrt == STRETCH for factor in factors)
    if problem.claim.hints.is_scripted and is_rough:  # a script's differences have no integral to smooth them
        extrapolates = all(factor.wrt in (None, *OF_LENGTHS) and factor.cash_ex_date is None for factor in factors)

    by_factor = []
    for factor in factors:
        bump = _bump_size(problem, factor, is_rough or factor.wrt in scores_counts, extrapolates) * 0.5**refinement
        if has_two_factors and factor.in_spot:
            bump = min(bump, _bump_inside_peak(problem, factor) * 0.5**refinement)
        if order == 2:
            multiples = _SECOND
        elif choice.estimator is Estimator.SMOOTHED_PATHWISE:  # it builds no bumped model, so no domain limits it
            multiples = _CENTRAL
        else:
            multiples, bump = _first_order_stencil(problem, factor, bump)
        weights = _weights_by_size(multiples, bump, order)
        if has_two_factors and factor.in_spot:
            weights = _with_spot_tie(weights, problem.claim.hints.spot_tie.share, factor)
        by_factor.append([(Bump(factor, size), each) for size, each in weights.items()])

    points = []
    for terms in product(*by_factor):
        bumps, by_width = zip(*terms, strict=True)
        scale = math.exp(sum(size * problem.timeline.discount_slope(factor) for factor, size in bumps))
        if choice.of_slopes and not has_two_factors:
            scale *= _slope_ratio(*bumps)
        column = ((_RICHARDSON if extrapolates else _PLAIN) * np.prod(by_width, axis=0)).sum(1, keepdims=True)
        if column.any():
            points.append(StencilPoint(bumps, scale * column))
    return points


def _bump_size(problem: Problem, factor: Greek, is_rough: bool, extrapolates: bool) -> float:
    claim = problem.claim
    natural = natural_bump(problem, factor)
    if factor.wrt_bend:  # under a law that reverts, the volatility soon stops following the clock
        natural = min(natural, abs(factor.wrt_slope / (2 * factor.wrt_bend)))
    bump = (_LONG_BUMP if extrapolates else _ROUGH_BUMP if is_rough else _SMOOTH_BUMP) * natural
    if claim.hints.is_scripted:
        if factor.in_spot:
            bump *= finest_scale(problem) / min(problem.deviation, 1.0) * (_OF_LONG_BUMP_IN_SPOT if extrapolates else 1)
    elif not claim.continuously_monitored:
        if (is_rough or not claim.hints.is_lipschitz) and factor.wrt is None:
            bump *= _share_near_kink(problem)
    elif factor.wrt == TIME:  # under a wide law, a mean or an extreme is settled long before the maturity
        bump /= max(problem.deviation, 1.0) ** 2
    elif (events := claim.form(Events)) and factor.in_spot:
        for level in events.levels:
            bump = min(bump, _OF_DISTANCE_TO_LEVEL * abs(level - problem.market.spot))
    return bump


def _bump_inside_peak(problem: Problem, delta: Greek) -> float:
    """Returns a bump of the spot that resolves the peak of the law, where a kink of the payoff lies on it.

    Over hours, a jump model's peak is far narrower than its deviation. Two bumps that both straddle it can agree on a
    mixed derivative, and so show no bias.
    """
    width = Law(problem.model, problem.duration).width if problem.model.is_invertible else math.inf
    if width > _NARROW_PEAK * problem.deviation:
        return math.inf
    distance = float(np.abs(problem.claim.hints.log_distances(problem.centres)).min())
    return _ROUGH_BUMP * max(distance, width) / delta.forward_slope


def _share_near_kink(problem: Problem) -> float:
    """Near a level or a strike, the price turns on the scale of the distance to it, or of the first step."""
    distance = float(np.abs(problem.claim.hints.log_distances(problem.centres)).min())
    first_step = problem.model.deviation(problem.timeline.steps[0])
    return min(1.0, max(distance, first_step / 2) / problem.deviation)


def _first_order_stencil(problem: Problem, greek: Greek, bump: float) -> tuple[dict[int, float], float]:
    """Returns a central stencil if the factor's domain has room, else a one-sided one, else one with a smaller bump."""
    model, place = problem.model, greek.factor.key
    if isinstance(place, int) and (amount := problem.market.dividends[place].amount) and amount < _WIDER * bump:
        return _ONE_SIDED, bump  # a negative dividend would take a fallen path's price under 0
    if greek.wrt is None or greek.wrt in OF_LENGTHS:
        return _CENTRAL, bump
    value = model.parameters()[greek.wrt]
    for multiples, signed_bump in ((_CENTRAL, bump), (_ONE_SIDED, bump), (_ONE_SIDED, -bump)):
        reaches = [value + _DOMAIN_ROOM * multiple * signed_bump * greek.wrt_slope for multiple in multiples]
        if all(model.admits({greek.wrt: reach}) for reach in reaches):
            return multiples, signed_bump
    return _first_order_stencil(problem, greek, bump / 2)


def _weights_by_size(multiples: dict[int, float], bump: float, order: int) -> dict[float, Array]:
    """Returns, for each size of bump, its weight in the difference at each of `_WIDTHS`."""
    by_width = [{width * k: weight / (width * bump) ** order for k, weight in multiples.items()} for width in _WIDTHS]
    return {k * bump: np.array([each.get(k, 0.0) for each in by_width]) for k in sorted(set().union(*by_width))}


def _with_spot_tie(weights: dict[float, Array], share: float, delta: Greek) -> dict[float, Array]:
    """As far as the terms follow the spot, another factor's Greek is in proportion to it: see `SpotTie`."""
    tied = np.full(len(_WIDTHS), share * delta.forward_slope)
    return {size: (1 - share) * each for size, each in weights.items()} | {0.0: tied}


def _slope_ratio(bump: Bump) -> float:
    """Returns how fast a factor acts after its own bump, over how fast it does before."""
    greek, size = bump
    return 1 / (1 + size * greek.forward_slope) if greek.in_spot else 1 + size * greek.wrt_bend / greek.wrt_slope


def bias_of_bump(changes: Array, noise: Array) -> tuple[Array, Array]:
    """Returns a difference's likely bias, and the part that is certain, from its change and that one's standard error.

    Beside a kink the bias is all of the change for one more bump, and at the second order it is a fifth. Only what
    stands out from the noise is taken whole.
    """
    certain = np.maximum(np.abs(changes) - BIAS_NOISE * noise, 0.0)
    return np.maximum(certain, np.abs(changes) / (_WIDER + 1)), certain
