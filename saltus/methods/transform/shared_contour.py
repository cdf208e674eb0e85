"""Lewis's integral for many options at once, through s = ½. One transform serves every strike and every market.

Where the transform decays slowly the contour bends, and each option takes the bend on which its integrand falls.
"""

import cmath
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from saltus.claims.leg import Leg
from saltus.claims.log_linear import LogLinearClaim, step_loads
from saltus.methods.forwards import Solution
from saltus.methods.transform import lewis
from saltus.models.base import Model
from saltus.numerics.arrays import Array
from saltus.numerics.contour import Contour
from saltus.numerics.dual import slopes_of, value_of
from saltus.numerics.jit import kernel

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
_MOST_KEPT_LAWS = 4  # a claim's controls have no more, and a risk run asks for them in every market


class Quadrature(NamedTuple):
    """How finely the shared contour is sampled."""

    fineness: float = 1.0
    """Each unit doubles the density of the nodes."""
    narrowest: float | None = None
    """About the least deviation of any option's log price. If it is None, the model is asked."""


class _Nodes(NamedTuple):
    """The trapezoidal rule on the contour, with a row for each bend."""

    s: Array
    weights: Array
    """They hold the denominator of the leg's factor."""


@lru_cache(16)
def _nodes(is_peaked: bool, narrowest: float, fineness: float) -> _Nodes:
    bends = (_BEND, -_BEND) if is_peaked else (0.0,)
    reach = (_PEAKED_REACH if is_peaked else _REACH_IN_DEVIATIONS / narrowest) * 8 ** max(fineness, 0)
    step = (_PEAKED_STEP if is_peaked else _STRAIGHT_STEP) / 2**fineness
    y = step * np.arange(2 * math.ceil(math.asinh(reach / _CROSSING) / step / 2) + 1)
    s, speeds = np.array([Contour(_CROSSING, _CROSSING, angle).at(y) for angle in bends]).transpose(1, 0, 2).copy()
    return _Nodes(s, speeds * np.where(y == 0, step / 2, step) / (math.pi * lewis.denominator(s)))


class _Law(NamedTuple):
    """What the law of an option's weighted sum of X depends on, besides the model."""

    steps: tuple[float, ...]
    weights: tuple[float, ...]


class _Transforms(NamedTuple):
    """The cumulants of several laws. The first axis of each array is the value, and then its slope in each parameter."""

    nodes: _Nodes
    on_contour: Array
    """Its other axes are the law, the bend and the node. The slopes hold the forwards still."""
    at_one: Array
    """The same at s = 1, for each law."""
    convexities: Array
    """For each law, the weighted sum of the model's convexities. It has no slopes."""


class _Dates(NamedTuple):
    """Several laws side by side. The first four arrays have a row for each date and a column for each law."""

    steps: Array
    weights: Array
    loads: Array
    places: Array
    """Of each date among all the laws' distinct dates."""
    distinct_steps: Array
    """The steps between those."""


@lru_cache(4)  # a calibration asks under each model that it tries
def _side_by_side(laws: tuple[_Law, ...]) -> _Dates:
    steps = np.array([law.steps for law in laws]).T
    weights = np.array([law.weights for law in laws]).T
    times, places = np.unique(steps.cumsum(0), return_inverse=True)
    return _Dates(steps, weights, step_loads(weights), places.reshape(steps.shape), np.diff(times, prepend=0.0))


def _transforms(model: Model[Any], laws: tuple[_Law, ...], wrt: tuple[str, ...], quadrature: Quadrature) -> _Transforms:
    steps, weights, loads, places, distinct_steps = _side_by_side(laws)
    narrowest = quadrature.narrowest or model.deviation(float((steps * loads**2).sum(0).min()))
    nodes = _nodes(model.is_peaked, narrowest, quadrature.fineness)
    s = np.append(nodes.s, 1.0)

    moving = model.differentiated(steps[:, 0], wrt)[0]
    convexity = (moving.convexity(distinct_steps)[places] * weights).sum(0)
    cumulant = moving.cumulant((loads[:, :, None] * s).reshape(len(loads), -1), np.repeat(steps, len(s), axis=1))
    table = np.vstack([value_of(cumulant), slopes_of(cumulant, len(wrt)).T]).reshape(-1, len(laws), len(s))
    if (convexity_slopes := slopes_of(convexity, len(wrt))).any():
        table[1:] -= convexity_slopes.T[:, :, None] * s
    on_contour = np.ascontiguousarray(table[:, :, :-1]).reshape(-1, len(laws), *nodes.s.shape)
    return _Transforms(nodes, on_contour, table[:, :, -1].real, value_of(convexity))


_kept_transforms = lru_cache(16)(_transforms)


@kernel
def _integrals(
    cumulants: Array, laws: Array, log_moneyness: Array, constants: Array, slopes: Array, s: Array, weights: Array
) -> Array:
    """Returns the integrals and their errors. Axes: those two, the option, and the value followed by its slopes.

    An error is what every second node would miss, with what lies beyond the last node and the rounding.
    """
    outputs, count = len(cumulants), s.shape[1]
    out = np.empty((2, log_moneyness.size, outputs))
    terms = np.empty(count, np.complex128)
    for option in range(log_moneyness.size):
        bend = len(s) - 1 if log_moneyness[option] > 0 else 0
        for n in range(count):
            exponent = cumulants[0, laws[option], bend, n] + s[bend, n] * log_moneyness[option]
            factor = (constants[option] + slopes[option] * s[bend, n]) * weights[bend, n]
            terms[n] = 0j if exponent.real < _NEGLIGIBLE_LOG else cmath.exp(exponent) * factor
        for output in range(outputs):
            cumulant_slopes = cumulants[output, laws[option], bend]
            total = alternating = size = 0.0
            term = 0j
            for n in range(count):
                term = terms[n] * cumulant_slopes[n] if output else terms[n]
                total += term.imag
                alternating = term.imag - alternating
                size += abs(term.real) + abs(term.imag)
            out[0, option, output] = total
            out[1, option, output] = abs(alternating) + _TAIL_NODES * abs(term) + _SUM_ROUNDING * size
    return out


class SharedContour:
    """Options with no scaling and with equally many dates, each in as many markets. Its rows go market by market."""

    def __init__(self, claims: Sequence[LogLinearClaim], steps: Sequence[Array], log_forwards: Array) -> None:
        """Each option has its steps. The axes of `log_forwards` are the market, the option and the date."""
        markets = len(log_forwards)
        places: dict[_Law, int] = {}
        law_of_option = []
        for claim, own_steps in zip(claims, steps, strict=True):
            law = _Law(tuple(own_steps.tolist()), tuple(claim.weights.tolist()))
            law_of_option.append(places.setdefault(law, len(places)))
        self._laws = tuple(places)
        self._law_of_option = np.tile(law_of_option, markets)

        legs = Leg(*np.tile(np.array([claim.leg for claim in claims]).T, markets))
        self._numerators = lewis.numerator(legs)
        self._residue_weights = lewis.residue_weights(legs, _CROSSING)
        self._integral_bounds = np.abs(legs.cash) + np.abs(legs.units) * legs.strike

        weights = np.array([claim.weights for claim in claims])
        offsets = np.array([claim.offset for claim in claims])
        self._forward_moneyness = (offsets + (weights * log_forwards).sum(2)).ravel() - np.log(legs.strike)

    def solve(self, model: Model[Any], wrt: tuple[str, ...], quadrature: Quadrature) -> Solution:
        """Returns a row for each option: its value in money of its payment time, and its slope in each parameter."""
        is_worth_keeping = len(self._laws) <= _MOST_KEPT_LAWS and not wrt
        laws = self._law_of_option
        with np.errstate(all="ignore"):  # an overflow shows in the errors
            transforms = (_kept_transforms if is_worth_keeping else _transforms)(model, self._laws, wrt, quadrature)
            log_moneyness = self._forward_moneyness - transforms.convexities[laws]
            values, errors = _integrals(
                transforms.on_contour, laws, log_moneyness, *self._numerators, *transforms.nodes
            )
            # For a strike near 0 the integrand swings too fast to follow, but the integral is too small to matter.
            bounded = errors[:, 0] > self._integral_bounds
            values[bounded, 0] = 0.0
            errors[bounded, 0] = self._integral_bounds[bounded]

            of_cash, of_units = self._residue_weights
            at_one = transforms.at_one[:, laws].T
            residues = (of_units * np.exp(at_one[:, 0] + log_moneyness))[:, None] * np.ones_like(at_one)
            residues[:, 1:] *= at_one[:, 1:]
            residues[:, 0] += of_cash
            return Solution(values + residues, errors + _RESIDUE_ROUNDING * np.abs(residues))
