"""Inverting a two-sided Laplace transform along a contour that is chosen from the integrand itself.

The contour crosses the real axis near the saddlepoint, and bends away as a hyperbola: the sinh acceleration of
Boyarchenko and Levendorskiĭ (2019). A power-law tail then fades double exponentially, and the trapezoidal rule
converges geometrically. The integrand may have poles at 0 and 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from saltus.numerics.arrays import Array

EPSILON = float(np.finfo(float).eps)

# Where the contour may cross: on either side of the poles at every scale, and between them.
_POLE_DISTANCES = np.geomspace(1e-3, 1e13, 140)
_CROSSINGS = np.concatenate([-_POLE_DISTANCES[::-1], np.linspace(0.1, 0.9, 9), 1 + _POLE_DISTANCES])
_LEAST_WIDTH_SHARE = 1e-3  # of the distance to a singularity, however sharp the saddle looks between three samples

# How the candidate contours are compared.
_ANGLES = np.array([0.0, 0.15, -0.15, 0.45, -0.45])  # a Gaussian factor decays only within π/4
_SCAN_STEP = 0.5
_SCAN = np.arange(0, 70, _SCAN_STEP)  # in y, of which |s| is the exponential: far enough for a slow power law
_LOG_NEGLIGIBLE_INTEGRAND = -40.0  # against its size at the crossing, this is below rounding: the contour ends
_LOG_FAINT_INTEGRAND = 0.75 * _LOG_NEGLIGIBLE_INTEGRAND  # below this its oscillations need no resolving
_LOG_HIDDEN_PEAK = 5  # where the bound is this far above the integrand, peaks may hide between the samples
_NODES_PER_UNIT_S = 2  # where peaks may hide
_RADIANS_PER_NODE = 3  # under π, so that each turn of the phase has two nodes
_LEAST_NODES_PER_UNIT_Y = 16.0  # even an integrand that does not oscillate has a shape to resolve
_HARMLESS_LOG_GROWTH = 2.0  # growth along the contour loses digits to cancellation, but up to this, under one
_GROWTH_PENALTY = 3  # a lost digit cannot be bought back, so it weighs more than ten times the nodes
_BEND_PENALTY = 0.1  # breaks ties in favour of the straighter contour

# How the integral is refined.
_TOLERANCE = 1e-12  # on the change from halving the step, against the integral of |f|
# Halving the step squares a small error. One that falls by less than this is rounding, in a slope that cancels.
_NOISE, _LEAST_GAIN = 1e-8, 4
_UNSETTLED_MARGIN = 10  # a change that has not settled may understate the error

_FIXED_ROUNDINGS, _CUMULANT_ROUNDINGS = 32, 8  # units of the last place: in any case, and for each unit of its size

Integrand: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""Maps complex points s to f(s), with a row for each point and a column for each output, and to the relative rounding
error at each point."""


@dataclass(frozen=True)
class Contour:
    """The upper half of a hyperbola s(y), for y from 0 to `length`. The lower half is its mirror image."""

    crossing: float
    """s(0), on the real axis."""
    scale: float
    """The distance from the crossing within which the nodes are about evenly spaced."""
    angle: float
    """How far the asymptote leans to the right of the vertical, in radians."""
    length: float = 0.0
    step: float = 0.0
    """The spacing in y that should resolve the integrand."""

    def at(self, y: Array) -> tuple[Array, Array]:
        """Returns the complex arrays s(y) and ds/dy."""
        bend = self.scale * math.sin(self.angle)
        rise = 1j * self.scale * math.cos(self.angle)
        cosh, sinh = np.cosh(y), np.sinh(y)
        points = self.crossing + bend * (cosh - 1) + rise * sinh
        velocities = bend * sinh + rise * cosh
        return points, velocities


# The scan of a contour of unit scale through 0, with a row for each angle.
_UNIT_CONTOURS = [Contour(0.0, 1.0, angle).at(_SCAN) for angle in _ANGLES]
_UNIT_POINTS = np.array([points for points, _ in _UNIT_CONTOURS])
_UNIT_SPEEDS = np.abs([velocities for _, velocities in _UNIT_CONTOURS])


def _crossing(log_size: Callable[[Array], Array], finite: Callable[[Array], Array]) -> tuple[float, float]:
    """Returns the real s at which the integrand is least, and the distance over which it changes there.

    The point stays clear of the poles, and of the ends of the strip in which the integrand is finite.
    """
    candidates = _CROSSINGS[finite(_CROSSINGS)]
    heights = np.fmin(log_size(candidates), np.inf)  # a NaN is an overflow
    with_poles = heights - np.log(np.abs(candidates * (candidates - 1)))
    best = 1 + int(np.argmin(with_poles[1:-1]))
    point = candidates[best]

    near = slice(best - 1, best + 2)
    slopes = np.diff(heights[near]) / np.diff(candidates[near])
    curvature = 2 * np.diff(slopes)[0] / np.ptp(candidates[near])
    width = min(abs(point), abs(point - 1), point - candidates[0], candidates[-1] - point)
    if np.isfinite(curvature) and curvature > 0:
        width = max(min(width, curvature**-0.5), _LEAST_WIDTH_SHARE * width)
    return float(point), float(width)


def find_contour(
    log_size: Callable[[Array], Array],
    finite: Callable[[Array], Array],
    scan: Callable[[Array], tuple[Array, Array]],
    most_nodes: int,
) -> Contour:
    """Returns, of a few hyperbolas through the saddlepoint, the one that needs fewest nodes and loses fewest digits.

    At real s, `log_size` gives the log of the integrand without its poles, and `finite` says whether it exists.
    At complex s, `scan` gives the log of the integrand, and a bound on its real part that, once small, stays so.
    """
    crossing, scale = _crossing(log_size, finite)
    # These arrays have a row for each angle, and a column for each point of the scan or each interval between two.
    logs, bounds = scan(crossing + scale * _UNIT_POINTS.ravel())
    logs = logs.reshape(_UNIT_POINTS.shape)
    bounds = bounds.reshape(_UNIT_POINTS.shape)
    log_sizes = bounds + np.log(_UNIT_SPEEDS) - bounds[:, :1]
    negligible = log_sizes[:, :-1] < _LOG_NEGLIGIBLE_INTEGRAND
    matters = np.logical_and.accumulate(~negligible, axis=1)

    lengths = _SCAN_STEP * matters.sum(1)
    node_densities = _node_densities(logs, bounds, log_sizes).max(1, where=matters, initial=_LEAST_NODES_PER_UNIT_Y)
    log_growths = log_sizes[:, 1:].max(1, where=matters, initial=_HARMLESS_LOG_GROWTH)
    costs = np.log(node_densities * lengths) + _GROWTH_PENALTY * log_growths + _BEND_PENALTY * np.abs(_ANGLES)
    best = np.argmin(np.where(np.isnan(costs), np.inf, costs))

    least_step = 4 * lengths[best] / most_nodes  # leaves room to halve it twice
    step = np.fmax(1 / node_densities[best], least_step)
    return Contour(crossing, scale, float(_ANGLES[best]), float(lengths[best]), float(step))


def _node_densities(logs: Array, bounds: Array, log_sizes: Array) -> Array:
    """Returns the nodes per unit of y that each interval of the scan needs."""
    to_follow_phase = np.abs(np.diff(logs.imag)) / (_RADIANS_PER_NODE * _SCAN_STEP)
    for_oscillations = np.where(log_sizes[:, :-1] > _LOG_FAINT_INTEGRAND, to_follow_phase, 0)
    for_hidden_peaks = np.where(bounds - logs.real > _LOG_HIDDEN_PEAK, _NODES_PER_UNIT_S * _UNIT_SPEEDS, 0)
    densities: Array = np.maximum(for_oscillations, for_hidden_peaks[:, 1:])
    return densities


def cumulant_roundings(s: Array, size: Array, cancellation_scale: float) -> Array:
    """Returns the rounding, in units of EPSILON, of a cumulant of this size whose terms cancel below that scale of s."""
    roundings: Array = _FIXED_ROUNDINGS + _CUMULANT_ROUNDINGS * (1 + cancellation_scale / np.abs(s).clip(min=1)) * size
    return roundings


def integrate(contour: Contour, integrand: Integrand, batch: int, most_nodes: int) -> tuple[Array, Array]:
    """Returns (1/2πi)∫ f(s) ds for each column of f, and an estimate of each one's absolute error.

    The trapezoidal rule's step is halved until the values settle. `integrand` is given at most `batch` points at once.
    """
    intervals = math.ceil(contour.length / (2 * contour.step))
    step = contour.length / intervals
    totals = step * _sum_terms(contour, integrand, step * np.arange(intervals + 1), batch)
    change = np.array(np.inf)
    while True:
        coarse_value, earlier_change = totals[0], change
        midpoints = step * (np.arange(intervals) + 0.5)
        totals = (totals + step * _sum_terms(contour, integrand, midpoints, batch)) / 2
        step /= 2
        intervals *= 2

        value, rounding, size, size_at_end = totals
        change = np.abs(value - coarse_value)
        unsettled = change > _TOLERANCE * size + rounding
        is_noise = (change < _NOISE * size) & (_LEAST_GAIN * change > earlier_change)
        if not (unsettled & ~is_noise).any() or 2 * intervals > most_nodes:
            discretisation = np.where(unsettled, _UNSETTLED_MARGIN, 1) * change
            # Should the integrand still matter at the end, the rest is taken to last as long again.
            truncation = size_at_end * contour.length / contour.step
            return value, discretisation + rounding + truncation


def _sum_terms(contour: Contour, integrand: Integrand, nodes: Array, batch: int) -> Array:
    """Sums the trapezoidal rule's terms at these values of y, for a step of 1.

    The four rows are the terms, their rounding errors, their sizes, and the sizes of those in the last two steps.
    """
    totals = np.zeros(())
    for start in range(0, len(nodes), batch):
        y = nodes[start : start + batch]
        points, velocities = contour.at(y)
        values, relative_rounding = integrand(points)
        weights = velocities * np.where(y == 0, 0.5, 1.0) / math.pi
        terms = values * weights[:, None]
        sizes = np.abs(terms)
        rounding = sizes * relative_rounding[:, None]
        at_end = y > contour.length - 2 * contour.step
        totals = totals + np.array([terms.imag.sum(0), rounding.sum(0), sizes.sum(0), sizes[at_end].sum(0)])
    return totals
