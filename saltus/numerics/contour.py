"""Inverting a two-sided Laplace transform along a contour that is chosen from the integrand itself.

The contour crosses the real axis near the saddlepoint, and bends away as a hyperbola: the sinh acceleration of
Boyarchenko and Levendorskiĭ. A power-law tail then fades double exponentially, and the trapezoidal rule
converges geometrically.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from saltus.numerics.arrays import Array

EPSILON = float(np.finfo(float).eps)

_OFFSETS = np.geomspace(1e-3, 1e13, 140)
_CROSSINGS = np.concatenate([-_OFFSETS[::-1], np.linspace(0.1, 0.9, 9), 1 + _OFFSETS])
_ANGLES = np.array([0.0, 0.15, -0.15, 0.45, -0.45])  # a Gaussian factor decays only within π/4
_SCAN_STEP = 0.5
_SCAN = np.arange(0, 70, _SCAN_STEP)
_NEGLIGIBLE = -40.0
_MAX_NODES = 2**18


@dataclass(frozen=True)
class Contour:
    """s(y) for y from 0 to `length`. The lower half is its mirror image."""

    crossing: float
    scale: float
    angle: float
    length: float = 0.0
    step: float = 0.0

    def at(self, y: Array) -> tuple[Array, Array]:
        """s and ds/dy."""
        bend, rise = self.scale * math.sin(self.angle), 1j * self.scale * math.cos(self.angle)
        cosh, sinh = np.cosh(y), np.sinh(y)
        return self.crossing + bend * (cosh - 1) + rise * sinh, bend * sinh + rise * cosh


def find_crossing(log_size: Callable[[Array], Array], finite: Callable[[Array], Array]) -> tuple[float, float]:
    """Where on the real axis the integrand is least, clear of 0, 1 and the strip's ends; and its width there."""
    inside = _CROSSINGS[finite(_CROSSINGS)]
    heights = np.nan_to_num(log_size(inside), nan=np.inf, posinf=np.inf)
    best = 1 + int(np.argmin((heights - np.log(np.abs(inside * (inside - 1))))[1:-1]))
    crossing, near = inside[best], slice(best - 1, best + 2)
    curvature = 2 * np.diff(np.diff(heights[near]) / np.diff(inside[near]))[0] / np.ptp(inside[near])
    width = min(abs(crossing), abs(crossing - 1), crossing - inside[0], inside[-1] - crossing)
    if np.isfinite(curvature) and curvature > 0:
        width = max(min(width, curvature**-0.5), 1e-3 * width)
    return float(crossing), float(width)


def find_contour(crossing: float, scale: float, scan: Callable[[Array], tuple[Array, Array]]) -> Contour:
    """Of a few bends, the one that needs the fewest nodes.

    `scan` gives the integrand's logarithm, and a bound on its real part that does not rise again once it is small.
    """
    points, speeds = np.array([Contour(crossing, scale, angle).at(_SCAN) for angle in _ANGLES]).transpose(1, 0, 2)
    logs, bounds = (x.reshape(points.shape) for x in scan(points.ravel()))
    found = []
    for angle, log, bound, speed in zip(_ANGLES, logs, bounds, np.abs(speeds) / scale, strict=True):
        size = bound + np.log(speed) - bound[0]
        gone = np.flatnonzero(size < _NEGLIGIBLE)
        end = gone[0] if len(gone) else len(_SCAN) - 1
        # A faint part of the integrand needs no resolving; where peaks may hide between the samples, all of it does.
        swing = np.abs(np.diff(log[: end + 1].imag)) * (size[:end] > 0.75 * _NEGLIGIBLE) / _SCAN_STEP
        hidden = speed[1 : end + 1] * ((bound - log.real)[1 : end + 1] > 5)
        rate = max(16.0, swing.max(initial=0.0) / 3, 2 * hidden.max(initial=0.0))
        cost = math.log(rate * _SCAN[end]) + 3 * max(size[: end + 1].max() - 2, 0) + 0.1 * abs(angle)
        step = max(1 / rate, 4 * _SCAN[end] / _MAX_NODES)
        found.append((cost if np.isfinite(cost) else np.inf, Contour(crossing, scale, angle, _SCAN[end], step)))
    return min(found, key=lambda each: each[0])[1]


def integrate(contour: Contour, integrand: Callable[[Array], tuple[Array, Array]], batch: int) -> tuple[Array, Array]:
    """(1/2πi)∫ f(s) ds for each column of f, and its error.

    `integrand` gives f, one row for each point, and the relative rounding error at each point.
    """

    def sums(y: Array) -> Array:
        total = np.zeros(())
        for start in range(0, len(y), batch):
            points, speeds = contour.at(y[start : start + batch])
            values, rounding = integrand(points)
            terms = values * (speeds * np.where(y[start : start + batch] == 0, 0.5, 1.0) / math.pi)[:, None]
            sizes = np.abs(terms)
            last = sizes[y[start : start + batch] > contour.length - 2 * contour.step].sum(0)
            total = total + np.array([terms.imag.sum(0), (sizes * rounding[:, None]).sum(0), sizes.sum(0), last])
        return total

    count = math.ceil(contour.length / (2 * contour.step))
    step = contour.length / count
    totals = step * sums(step * np.arange(count + 1))
    while True:
        coarse = totals[0]
        totals = (totals + step * sums(step * (np.arange(count) + 0.5))) / 2
        step, count = step / 2, 2 * count
        value, rounding, size, last = totals
        change = np.abs(value - coarse)
        if not (change > 1e-12 * size + rounding).any() or 2 * count > _MAX_NODES:
            # Should the integrand still be alive at the end, the rest is taken to last as long again.
            return value, change + rounding + last * contour.length / contour.step
