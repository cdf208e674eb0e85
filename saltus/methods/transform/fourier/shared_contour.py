"""Lewis's integral for many options at once, through s = ½. One transform serves every strike and every market.

Where the transform decays slowly the contour bends, and each option takes the bend on which its integrand falls.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from saltus.claims.log_linear import LogLinearClaim, step_loads
from saltus.claims.strike_payoff import StrikePayoff
from saltus.market.timeline import Timeline
from saltus.methods.common.forwards import Solution
from saltus.methods.transform.fourier import lewis
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array, in_parts
from saltus.numerics.compiler.jit import kernel, summing_kernel
from saltus.numerics.contour import Contour
from saltus.numerics.lanes import choose, cos_and_sin, exp

_CROSSING = 0.5  # every model has this moment
_BEND = 0.3  # radians: well inside the π/4 within which a Gaussian factor decays
_PEAKED_REACH = 1e7  # a bent contour's nodes thin out so fast that reaching this far costs little
_REACH_IN_DEVIATIONS = 60  # a normal law's transform is gone by 9; stochastic volatility's falls more slowly
_PEAKED_STEP = 0.1
_STRAIGHT_STEP = 0.05
_NEGLIGIBLE_LOG = -40.0
_TAIL_NODES = 30  # what lies beyond the last node is taken to be this many more of it
_SUM_ROUNDING = 2e-14  # of a term, whose exponent may be some tens
_RESIDUE_ROUNDING = 1e-14
_MOST_CACHED_LAWS = 4  # a claim's controls have no more, and a risk run asks for them in every market


class Nodes(NamedTuple):
    """The trapezoidal rule on the contour, with a row for each bend."""

    s: Array
    weights: Array
    """They are already divided by `lewis.denominator`."""


@lru_cache(16)
def contour_nodes(is_peaked: bool, least_deviation: float, fineness: float = 1.0) -> Nodes:
    """Returns the rule for log prices of at least about this deviation. Each unit of `fineness` halves its step."""
    bends = (_BEND, -_BEND) if is_peaked else (0.0,)
    reach = (_PEAKED_REACH if is_peaked else _REACH_IN_DEVIATIONS / least_deviation) * 8 ** max(fineness, 0)
    step = (_PEAKED_STEP if is_peaked else _STRAIGHT_STEP) / 2**fineness
    y = step * np.arange(2 * math.ceil(math.asinh(reach / _CROSSING) / step / 2) + 1)
    s, speeds = np.array([Contour(_CROSSING, _CROSSING, angle).at(y) for angle in bends]).transpose(1, 0, 2).copy()
    return Nodes(s, speeds * np.where(y == 0, step / 2, step) / (math.pi * lewis.denominator(s)))


class Transforms(NamedTuple):
    """The transforms of several laws on the contour. A law is that of one log price, or of a weighted sum of them."""

    nodes: Nodes
    table: Array
    """The cumulant, then the factor on the transform for each other output. Axes: output, law, bend, `in_parts` and node."""
    convexities: Array
    """For each law, what is taken off the log forward so that each price has its forward as its mean."""
    at_one: Array
    """For each law and output, the transform at s = 1 over the forward, which gives the residue of that pole."""


def _transforms_of_sums(model: TransformModel[Any], laws: tuple[tuple[tuple[float, ...], ...], ...]) -> Transforms:
    """Returns the transforms of weighted sums of log prices. Each law is its steps' lengths and its weights."""
    steps, weights = np.array(laws).transpose(1, 2, 0)
    loads = step_loads(weights)
    nodes = contour_nodes(model.is_peaked, model.deviation(float((steps * loads**2).sum(0).min())))
    s = np.append(nodes.s, 1.0)
    times, places = np.unique(steps.cumsum(0), return_inverse=True)
    convexities = (model.convexity(np.diff(times, prepend=0.0))[places.reshape(steps.shape)] * weights).sum(0)
    cumulant = model.cumulant((loads[:, :, None] * s).reshape(len(loads), -1), np.repeat(steps, len(s), axis=1))
    table = cumulant.reshape(len(laws), len(s))
    on_contour = in_parts(table[:, :-1].reshape(1, len(laws), *nodes.s.shape))
    return Transforms(nodes, on_contour, convexities, np.exp(table[:, -1].real - convexities)[:, None])


_cached_transforms = lru_cache(16)(_transforms_of_sums)


@summing_kernel
def _add_up(terms: Array, factors: Array, signs: Array, count: int) -> tuple[float, float]:
    """Returns the imaginary part of Σ terms·factors, and its error. Each has a real row and an imaginary one.

    The error is what every second node would miss, with what lies beyond the last node and the rounding.
    """
    total = alternating = size = 0.0
    for n in range(count):
        real = terms[0, n] * factors[0, n] - terms[1, n] * factors[1, n]
        imaginary = terms[0, n] * factors[1, n] + terms[1, n] * factors[0, n]
        total += imaginary
        alternating += signs[n] * imaginary
        size += abs(real) + abs(imaginary)
    beyond = 0.0
    if count == len(signs):
        beyond = _TAIL_NODES * (abs(terms[0, -1]) + abs(terms[1, -1])) * (abs(factors[0, -1]) + abs(factors[1, -1]))
    return total, abs(alternating) + beyond + _SUM_ROUNDING * size


@kernel
def _set_terms(terms: Array, cumulants: Array, s: Array, weights: Array, k: float, a: float, b: float) -> int:
    """Sets exp(cumulant + s·k)·(a + b·s)·weight at each node, and returns after how many nodes the rest is negligible."""
    count: int = s.shape[1]
    while count > 0 and cumulants[0, count - 1] + s[0, count - 1] * k < _NEGLIGIBLE_LOG:
        count -= 1
    for n in range(count):
        log_size = cumulants[0, n] + s[0, n] * k
        size, (cosine, sine) = exp(log_size), cos_and_sin(cumulants[1, n] + s[1, n] * k)
        real = (a + b * s[0, n]) * weights[0, n] - b * s[1, n] * weights[1, n]
        imaginary = (a + b * s[0, n]) * weights[1, n] + b * s[1, n] * weights[0, n]
        terms[0, n] = choose(log_size < _NEGLIGIBLE_LOG, 0.0, size * (cosine * real - sine * imaginary))
        terms[1, n] = choose(log_size < _NEGLIGIBLE_LOG, 0.0, size * (cosine * imaginary + sine * real))
    return count


@kernel
def _integrals(
    table: Array, laws: Array, log_moneyness: Array, constants: Array, slopes: Array, s: Array, weights: Array
) -> Array:
    """Returns Lewis's integrals without their residues, and their errors. Axes: those two, the option, the output."""
    nodes = s.shape[2]
    out, terms = np.empty((2, len(laws), len(table))), np.empty((2, nodes))
    ones, signs = np.zeros((2, nodes)), np.empty(nodes)
    for n in range(nodes):
        ones[0, n], signs[n] = 1.0, 1 - 2 * (n % 2)
    for option, law in enumerate(laws):
        k = log_moneyness[option]
        bend = len(s) - 1 if k > 0 else 0
        count = _set_terms(terms, table[0, law, bend], s[bend], weights[bend], k, constants[option], slopes[option])
        for output in range(len(table)):
            factors = table[output, law, bend] if output else ones
            out[0, option, output], out[1, option, output] = _add_up(terms, factors, signs, count)
    return out


class Integrals:
    """Lewis's integral for many options, each under one of the laws of some `Transforms`."""

    def __init__(self, options: StrikePayoff, law_of: Array) -> None:
        """The fields of `options` are arrays. `law_of` has the index of each option's law."""
        self._law_of = law_of
        self._log_strikes = np.log(options.strike)
        self._numerators = [np.ascontiguousarray(each) for each in lewis.numerator(options)]
        self._of_cash, self._of_units = lewis.residue_weights(options, _CROSSING)
        self._bounds = np.abs(options.cash) + np.abs(options.units) * options.strike

    def solve(self, transforms: Transforms, log_forwards: Array) -> Solution:
        """Returns a row for each option, in money of its payment time, and a column for each output."""
        nodes, table, convexities, at_one = transforms
        forward_moneyness = log_forwards - self._log_strikes
        log_moneyness = forward_moneyness - convexities[self._law_of]
        values, errors = _integrals(table, self._law_of, log_moneyness, *self._numerators, *map(in_parts, nodes))
        # For a strike near 0 the integrand swings too fast to follow, but the integral is too small to matter.
        if (bounded := errors[:, 0] > self._bounds).any():
            values[bounded, 0] = 0.0
            errors[bounded, 0] = self._bounds[bounded]
        residues = (self._of_units * np.exp(forward_moneyness))[:, None] * at_one[self._law_of]
        residues[:, 0] += self._of_cash
        return Solution(values + residues, errors + _RESIDUE_ROUNDING * np.abs(residues))


def on_shared_contour(
    claims: Sequence[LogLinearClaim], timelines: Sequence[Timeline], model: TransformModel[Any]
) -> Solution:
    """Returns a row with the value of each option, in money of its payment time.

    The options have no scaling, and equally many dates.
    """
    places: dict[tuple[tuple[float, ...], ...], int] = {}
    law_of, log_forwards = [], []
    for claim, timeline in zip(claims, timelines, strict=True):
        law = tuple(timeline.steps.tolist()), tuple(claim.weights.tolist())
        law_of.append(places.setdefault(law, len(places)))
        log_forwards.append(claim.offset + claim.weights @ timeline.log_forwards)
    options = StrikePayoff(*np.array([claim.option for claim in claims]).T)
    transforms_of = _cached_transforms if len(places) <= _MOST_CACHED_LAWS else _transforms_of_sums
    with np.errstate(all="ignore"):  # an overflow shows in the errors
        return Integrals(options, np.array(law_of)).solve(transforms_of(model, tuple(places)), np.array(log_forwards))
