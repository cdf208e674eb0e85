"""Closed forms under Black–Scholes for continuous barriers, touches and lookbacks, by the reflection principle.

The density of the paths that stay in a corridor is a sum of normal densities about the spot's images in its walls
(Kunitomo and Ikeda 1992), so every payoff is a sum of terms exp(A)·Φ(z). Lookbacks follow Conze and Viswanathan (1991).
Log prices are over today's spot. Delta and gamma are written out, and the other Greeks come from dual numbers.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from saltus.claims.events import Corridor, Payout
from saltus.claims.forms import Extreme
from saltus.market.greeks import Greek
from saltus.methods.common.extreme_option import rest_of_claim, share_following_spot
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.deterministic import Findings, Solver
from saltus.methods.core.problem import Problem
from saltus.models.base import STRETCH, TIME
from saltus.numerics.arrays import Array, Number
from saltus.numerics.contour import EPSILON
from saltus.numerics.dual import Dual, slopes_of, value_of, where

_IMAGE_REACH = 9  # deviations. An image that is further from the corridor adds less than the rounding
_FAR = 100  # times the log price's own scale: it stands in for an infinite end
_ROOT_TWO_PI = math.sqrt(2 * math.pi)

# The error is measured by bumping the spot by the rounding of its logarithm, and adding that of the terms' sum.
_SPOT_ROUNDING, _SUM_ROUNDING = 8 * EPSILON, 64 * EPSILON

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)
_SMALL_EXPONENT = 0.5  # over the scale on which it matters. Dividing by a smaller one would cancel


class _Dynamics(NamedTuple):
    """Black and Scholes's inputs. Each is a dual number with a direction for each Greek, unless all are in the spot."""

    rate: Number
    carry: Number
    variance: Number
    """Per year."""
    time: Number

    @classmethod
    def of(cls, problem: Problem) -> "_Dynamics":
        market = problem.market
        variance = float(problem.model.terms.sigma) ** 2
        values = problem.world.discounting.short_rate, market.short_carry, variance, problem.horizon
        if all(greek.in_spot for greek in problem.greeks):
            return cls(*values)
        slopes = np.array([_direction(greek, variance) for greek in problem.greeks])
        return cls(*map(Dual, values, slopes.T))

    @property
    def drift(self) -> Number:
        return self.carry - self.variance / 2

    @property
    def deviation(self) -> Number:
        return np.sqrt(self.variance * self.time)


def _direction(greek: Greek, variance: float) -> tuple[float, float, float, float]:
    """Returns the slope of each field of `_Dynamics` along a Greek."""
    if greek.wrt == TIME:
        return 0.0, 0.0, 0.0, -1.0
    by_parameter = {None: 0.0, STRETCH: variance, "sigma": 2 * math.sqrt(variance)}
    return greek.rate_slope, greek.carry_slope, greek.wrt_slope * by_parameter[greek.wrt], 0.0


class _Terms(NamedTuple):
    """Terms of a value, in money of the payment time, and their first two derivatives in the log of the spot."""

    values: Number
    slopes: Array
    bends: Array

    def times(self, factor: Number) -> "_Terms":
        return _Terms(factor * self.values, value_of(factor) * self.slopes, value_of(factor) * self.bends)

    def outputs(self, problem: Problem, is_paid_early: bool = False) -> Array:
        """Returns a row for each output, and a column for each term. If paid early, their slopes hold the discounting."""
        values, spot = np.ravel(value_of(self.values)), problem.market.spot
        by_greek = slopes_of(self.values, len(problem.greeks)).reshape(len(values), len(problem.greeks))
        rows = [values]
        for place, greek in enumerate(problem.greeks):
            if greek.in_spot:
                rows.append(np.ravel((self.bends - self.slopes) / spot**2 if greek.is_gamma else self.slopes / spot))
            else:
                in_discount = 0.0 if is_paid_early else greek.log_discount_slopes(problem.payment_time)
                rows.append(by_greek[:, place] + in_discount * values)
        return np.array(rows)


class _Images(NamedTuple):
    """The spot, and its images in some walls."""

    places: Array
    signs: Array
    """−1 for an image that has been reflected an odd number of times. It also moves against the spot."""
    spot: float

    @classmethod
    def between(cls, low: float, high: float, spot: float, deviation: float) -> "_Images":
        walls = [wall for wall in (low, high) if math.isfinite(wall)]
        shifts: Array = np.zeros(1)
        if len(walls) == 2:
            count = 1 + math.ceil(_IMAGE_REACH * deviation / (2 * (high - low)))
            shifts = 2 * (high - low) * np.arange(-count, count + 1)
        rows = [spot + shifts, *(2 * wall - spot + shifts for wall in walls[:1])]
        return cls(np.concatenate(rows), np.repeat([1.0, -1.0][: len(rows)], len(shifts)), spot)


def _mean_of_exponential(
    dynamics: _Dynamics, images: _Images, power: Number, origin: float, low: float, high: float
) -> _Terms:
    """Returns E[exp(power·(X − origin))] over the paths that meet no wall and end between `low` and `high`.

    A weight may be huge where its Φ is tiny, so each tail is exp(E)·erfcx, with E = A − z²/2 written so that it does
    not cancel. The terms have a row for each of the two ends, and a column for each image.
    """
    places, signs, spot = images
    deviation, mean = dynamics.deviation, dynamics.drift * dynamics.time
    far = _FAR * (1 + float(value_of(deviation)) ** 2 + abs(float(value_of(mean))))
    ends, ways = np.array([[max(low, -far)], [min(high, far)]]), np.array([[-1.0], [1.0]]) * signs
    tilt = dynamics.drift / dynamics.variance

    z = (ends - places - mean) / deviation - power * deviation
    squares = (ends - spot - mean) ** 2 + (spot - places) * (2 * ends - places - spot)
    densities = np.exp(power * (ends - origin) - squares / (2 * deviation * deviation))
    sides = np.where(value_of(z) > 0, 1.0, -1.0)
    tails = -sides * densities * special.erfcx(sides * z / math.sqrt(2)) / 2
    holds_centre = (sides > 0) & (sides[:1] < 0)
    log_whole = tilt * (places - spot) + power * (places + mean - origin + power * deviation * deviation / 2)
    values = ways * (tails + holds_centre * np.exp(where(holds_centre, log_whole, 0.0)))

    rise = value_of(tilt) * (signs - 1) + value_of(power) * signs
    z_slope = -signs / value_of(deviation)
    at_end = ways * z_slope * value_of(densities) / _ROOT_TWO_PI
    slopes = rise * value_of(values) + at_end
    return _Terms(values, slopes, rise * slopes + (rise - value_of(z) * z_slope) * at_end)


def _mean_payout(
    dynamics: _Dynamics, images: _Images, payout: Payout, spot: float, low: float, high: float
) -> list[_Terms]:
    """Returns the terms of a payout's mean, over the paths that stay between `low` and `high`."""
    parts = [(payout.cash, 0.0, low, high)]
    if option := payout.option:
        strike = math.log(option.strike / spot)
        paying = (max(low, strike), high) if option.side > 0 else (low, min(high, strike))
        parts += [(option.cash, 0.0, *paying), (option.units * spot, 1.0, *paying)]
    return [
        _mean_of_exponential(dynamics, images, power, 0.0, start, end).times(amount)
        for amount, power, start, end in parts
        if amount and start < end
    ]


def _unit_at_hit(dynamics: _Dynamics, images: _Images, low: float, high: float) -> list[_Terms]:
    """Returns today's value of one unit at the hit: that with no maturity, less what is left of it at the maturity."""
    drift, variance = dynamics.drift, dynamics.variance
    root = np.sqrt(drift * drift + 2 * dynamics.rate * variance)
    # The roots of variance·k²/2 + drift·k = rate. One is found from their product, as it would cancel.
    if value_of(drift) > 0:
        rising, falling = 2 * dynamics.rate / (drift + root), -(drift + root) / variance
    else:
        rising, falling = (root - drift) / variance, -2 * dynamics.rate / (root - drift)
    exponentials = [(1.0, rising, high)] if math.isinf(low) else [(1.0, falling, low)]
    if math.isfinite(high - low):
        at_low, at_high = np.exp(-rising * (high - low)), np.exp(falling * (high - low))
        both = 1 - at_low * at_high
        exponentials = [((1 - at_high) / both, rising, high), ((1 - at_low) / both, falling, low)]
    terms = []
    for weight, power, origin in exponentials:
        now, rise = np.exp(power * (np.array([images.spot]) - origin)), value_of(power)
        terms.append(_Terms(now, rise * value_of(now), rise**2 * value_of(now)).times(weight))
        left = _mean_of_exponential(dynamics, images, power, origin, low, high)
        terms.append(left.times(-weight * np.exp(-dynamics.rate * dynamics.time)))
    return terms


def _corridor_terms(problem: Problem, dynamics: _Dynamics, corridor: Corridor, log_spot: float) -> list[Array]:
    """Returns the terms of a barrier or a touch, each with a row for each output."""
    spot = problem.market.spot
    low = math.log(corridor.lower / spot) if corridor.lower else -math.inf
    high = math.log(corridor.upper / spot)
    images = _Images.between(low, high, log_spot, problem.deviation)
    alone = _Images.between(-math.inf, math.inf, log_spot, problem.deviation)
    terms = _mean_payout(dynamics, images, corridor.inside, spot, low, high)
    terms += _mean_payout(dynamics, alone, corridor.outside, spot, -math.inf, math.inf)
    terms += [each.times(-1.0) for each in _mean_payout(dynamics, images, corridor.outside, spot, low, high)]
    outputs = [each.outputs(problem) for each in terms]
    if corridor.paid_at_hit:
        cash = corridor.paid_at_hit / problem.discount
        outputs += [each.times(cash).outputs(problem, True) for each in _unit_at_hit(dynamics, images, low, high)]
    return outputs


def _tail_integral(power: Number, mean: Number, deviation: Number, start: float) -> Number:
    """Returns the terms of ∫ exp(power·y)·Φ((mean − y)/deviation) dy, from `start` up."""
    d, tilt = (mean - start) / deviation, power * deviation
    if abs(value_of(tilt)) * (1 + abs(value_of(d))) > _SMALL_EXPONENT:
        exponents = power * start + np.array([1.0, 0.0]) * tilt * (d + tilt / 2)
        return np.exp(exponents + special.log_ndtr(d + np.array([1.0, 0.0]) * tilt)) * np.array([1.0, -1.0]) / power
    # The difference of those two terms, over the power, is the mean of a derivative.
    tilts = tilt * (_GAUSS_POINTS + 1) / 2
    z = d + tilts
    excess = z * np.exp(special.log_ndtr(z)) + np.exp(-z * z / 2) / _ROOT_TWO_PI
    return _GAUSS_WEIGHTS / 2 * deviation * np.exp(power * start + tilts * (d + tilts / 2)) * excess


def _extreme_terms(problem: Problem, dynamics: _Dynamics, extreme: Extreme, log_spot: float) -> list[Array]:
    """Returns a lookback's terms: the integral, over the levels beyond its start, of the chance of reaching each."""
    side, spot = extreme.side, problem.market.spot
    distance = side * (math.log(extreme.start / spot) - log_spot)
    mean, deviation = side * dynamics.drift * dynamics.time, dynamics.deviation
    reflection = 2 * mean / (deviation * deviation)
    terms = []
    for power, centre in ((side, mean), (side + reflection, -mean)):
        values = spot * _tail_integral(power, centre, deviation, distance)
        terms.append(_Terms(values, value_of(values), value_of(values)))

    # Where the start is held, moving the spot also moves the integral's lower end.
    mean, deviation, reflection = value_of(mean), value_of(deviation), value_of(reflection)
    direct = (mean - distance) / deviation
    reflected = np.exp(reflection * distance + special.log_ndtr(-(mean + distance) / deviation))
    chance = special.ndtr(direct) + reflected
    density = 2 * np.exp(-direct * direct / 2) / (_ROOT_TWO_PI * deviation) - reflection * reflected
    held = (1 - share_following_spot(problem, extreme)) * extreme.start
    terms.append(_Terms(0.0, held * side * chance, held * (side * chance + density)))
    return [each.outputs(problem) for each in terms]


class ReflectionSolver(Solver):
    """Values continuous barriers, touches and lookbacks under Black–Scholes."""

    def solve(self, problem: Problem, deadline: Deadline) -> Findings:
        dynamics, corridor, extreme = _Dynamics.of(problem), problem.claim.form(Corridor), problem.claim.form(Extreme)

        def terms(log_spot: float) -> Array:
            """Returns a row for each output, and a column for each term."""
            if extreme:
                rest = rest_of_claim(problem, extreme).values[:, None]
                return np.hstack([rest, *_extreme_terms(problem, dynamics, extreme, log_spot)])
            assert corridor is not None
            return np.hstack(
                [np.zeros((len(problem.outputs), 1)), *_corridor_terms(problem, dynamics, corridor, log_spot)]
            )

        own, bumped = terms(0.0), terms(_SPOT_ROUNDING)
        values = own.sum(1)
        return Findings(values, np.abs(bumped.sum(1) - values) + _SUM_ROUNDING * np.abs(own).sum(1))
