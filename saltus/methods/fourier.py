"""Options on a log-linear function of the prices, by inverting its transform (Lewis 2001).

With Y the log of that function over the strike, N the payoff's scaling and M(s) = E[N·exp(sY)], the leg is worth

    side·(1/2πi)∫ M(s)·(cash/s + units·strike/(s − 1)) ds,

plus the residue of each pole that the contour has crossed. The Greeks are taken under the integral.
"""

import math

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.contour import EPSILON, find_contour, find_crossing, integrate
from saltus.numerics.dual import slopes_of, value_of
from saltus.planning.greeks import moved_by
from saltus.planning.problem import Problem
from saltus.products.vanilla import Vanilla, step_loads

_BATCH_ELEMENTS = 2**16


class _Transform:
    """M(s), and the factor by which each Greek multiplies it."""

    def __init__(self, problem: Problem, claim: Vanilla) -> None:
        self.model, self.steps = problem.model, claim.steps
        self.loads = step_loads(claim.scaling)[:, None], step_loads(claim.weights)[:, None]
        self.batch = max(_BATCH_ELEMENTS // len(claim.times), 64)
        self.greeks, self.wrt = problem.greeks, moved_by(problem.greeks)
        self.moving_model, self.moving_steps = self.model.differentiated(self.steps, self.wrt)
        convexity = self.moving_model.convexity(self.moving_steps)
        # The part of log M that is linear in s is summed first: apart, its terms would cancel far out on the contour.
        centres = problem.market.log_forward(claim.times) - value_of(convexity)
        self.constant = (claim.scaling * centres).sum()
        self.gap = claim.offset + (claim.weights * centres).sum() - math.log(claim.leg.strike)
        self.gap_rounding = 2 * (np.abs(claim.weights * centres).sum() + abs(math.log(claim.leg.strike)))
        drifts = dict(zip(self.wrt, slopes_of(convexity, len(self.wrt)).T, strict=True))
        moves = [g.log_forwards(claim.times) - (g.factor * drifts[g.wrt] if g.wrt else 0) for g in self.greeks]
        self.moves = [((claim.scaling * move).sum(), (claim.weights * move).sum()) for move in moves]

    def _loads(self, s: Array) -> Array:
        loads: Array = self.loads[0] + self.loads[1] * s
        return loads

    def finite(self, s: Array) -> Array:
        return self.model.has_moment(self._loads(s), self.steps)

    def log_size(self, s: Array) -> Array:
        size: Array = self.model.cumulant(self._loads(s + 0j), self.steps).real + self.gap * s
        return size

    def scan(self, s: Array) -> tuple[Array, Array]:
        parts = np.split(s, range(self.batch, len(s), self.batch))
        logs, bounds = zip(*(self.model.envelope(self._loads(part), self.steps) for part in parts), strict=True)
        # The payoff's transform falls at least like 1/s, and each derivative may add a power of s.
        power = max((1 + greek.is_gamma for greek in self.greeks), default=0) - 1
        rest = self.gap * s + power * np.log1p(np.abs(s))
        return np.concatenate(logs) + rest, np.concatenate(bounds) + rest.real

    def outputs(self, s: Array) -> tuple[Array, Array]:
        cumulant = self.moving_model.cumulant(self._loads(s), self.moving_steps)
        slopes = slopes_of(cumulant, len(self.wrt))
        factors = np.ones((len(s), 1 + len(self.greeks)), dtype=complex)
        for column, (greek, (constant, slope)) in enumerate(zip(self.greeks, self.moves, strict=True), start=1):
            move = constant + slope * s
            factors[:, column] = move * (move - greek.level) if greek.is_gamma else move + greek.discount
            if greek.wrt:
                factors[:, column] += greek.factor * slopes[:, self.wrt.index(greek.wrt)]
        log = value_of(cumulant)
        rounding = EPSILON * (32 + 8 * np.abs(log) + abs(self.constant) + self.gap_rounding * np.abs(s))
        return np.exp(log + self.constant + self.gap * s)[:, None] * factors, rounding


def fourier(problem: Problem) -> tuple[Array, Array]:
    claim = problem.claim
    assert isinstance(claim, Vanilla)
    leg = claim.leg
    with np.errstate(all="ignore"):  # the searches stray where the transform overflows; the result is checked
        transform = _Transform(problem, claim)
        contour = find_contour(*find_crossing(transform.log_size, transform.finite), transform.scan)

        def integrand(s: Array) -> tuple[Array, Array]:
            values, rounding = transform.outputs(s)
            return values * (leg.side * (leg.gap * s - leg.cash) / (s * (s - 1)))[:, None], rounding

        values, errors = integrate(contour, integrand, transform.batch)
        poles = np.array([0.0, 1.0])
        sizes = np.array([leg.cash, leg.units * leg.strike]) * (leg.side * (poles - contour.crossing) > 0)
        if sizes.any():
            at_poles, rounding = transform.outputs(poles + 0j)
            residues = sizes[:, None] * at_poles.real
            values, errors = values + residues.sum(0), errors + (np.abs(residues) * rounding[:, None]).sum(0)
    return values, errors
