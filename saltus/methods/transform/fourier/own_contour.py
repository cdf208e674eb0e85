"""Lewis's integral for one option, with every Greek, along a contour that is chosen for it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from saltus.claims.log_linear import LogLinearClaim, step_loads
from saltus.market.greeks import Greek
from saltus.market.timeline import Timeline
from saltus.methods.common.forwards import Solution
from saltus.methods.transform.fourier import lewis
from saltus.models.levy import Levy
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array, Number
from saltus.numerics.contour import EPSILON, cumulant_roundings, find_contour, integrate
from saltus.numerics.dual import slopes_of, value_of
from saltus.polling import poll

_BATCH_ELEMENTS = 2**16  # dates × nodes at a time, so that memory does not grow with the dates
_LEAST_INTENSITY = 1e-6
_LEAST_BATCH = 64
_LEAST_BATCH_BY_DATE = 256  # a model with memory takes one date at a time, so a smaller batch is mostly calls

# An integral that does not settle stops at so many dates × nodes, within these bounds on the nodes.
_MOST_ELEMENTS = 2**23
_NODE_LIMITS = 2**10, 2**18


class _Transform:
    """One option's transform M(s), as `lewis` defines it, and the factor by which each Greek multiplies it."""

    def __init__(
        self, claim: LogLinearClaim, timeline: Timeline, model: TransformModel[Any], greeks: Sequence[Greek]
    ) -> None:
        least_batch = _LEAST_BATCH if isinstance(model, Levy) else _LEAST_BATCH_BY_DATE
        self.batch = max(_BATCH_ELEMENTS // len(timeline.times), least_batch)
        self._model = self._contours_model = model
        for greek in greeks:  # with no jumps, a contour would go where their transform, and so this Greek's, is vast
            if greek.wrt and greek.wrt.endswith("intensity") and model.parameters()[greek.wrt] < _LEAST_INTENSITY:
                self._contours_model = greek.bumped_model(model, _LEAST_INTENSITY)
        self._timeline = timeline
        self._greeks = greeks
        self._scaling_loads = step_loads(claim.scaling)[:, None]
        self._mean_loads = step_loads(claim.weights)[:, None]
        self._wrt, self._dual_model, self._dual_steps = timeline.differentiated(model, greeks)

        # log M(s) = cumulant(s) + log_scale + log_moneyness·s. The part that is linear in s is summed first,
        # because its terms would cancel far out on the contour.
        convexity = self._dual_model.convexity(self._dual_steps)
        centres = timeline.log_forwards - value_of(convexity)
        log_strike = math.log(claim.option.strike)
        self._log_scale = (claim.scaling * centres).sum()
        self._log_moneyness = claim.offset + (claim.weights * centres).sum() - log_strike
        self._moneyness_roundings = 2 * (np.abs(claim.weights * centres).sum() + abs(log_strike))

        convexity_slopes = self._slopes(convexity)
        self._linear_slopes = []
        for greek in greeks:
            centre_slopes = greek.log_forward_slopes(timeline.times)
            if greek.direction:
                centre_slopes = centre_slopes - greek.wrt_slope * convexity_slopes[greek.direction]
            self._linear_slopes.append(((claim.scaling * centre_slopes).sum(), (claim.weights * centre_slopes).sum()))

    def _slopes(self, dual: Number) -> dict[str, Array]:
        """Returns a quantity's derivatives, by the names of what the Greeks bump in the model."""
        if not self._wrt:
            return {}
        return dict(zip(self._wrt, slopes_of(dual, len(self._wrt)).T, strict=True))

    def _loads(self, s: Array) -> Array:
        poll()  # each use of the loads is a pass over every date
        loads: Array = self._scaling_loads + self._mean_loads * s
        return loads

    def is_finite(self, s: Array) -> Array:
        """Returns whether M is finite at each real s."""
        return self._contours_model.has_moment(self._loads(s), self._timeline.steps)

    def log_size(self, s: Array) -> Array:
        """Returns log M at each real s, but for a constant."""
        size: Array = (
            self._contours_model.cumulant(self._loads(s + 0j), self._timeline.steps).real + self._log_moneyness * s
        )
        return size

    def scan(self, s: Array) -> tuple[Array, Array]:
        """Returns roughly the log of the largest integrand at each s, and a falling bound on its real part."""
        parts = [s[first : first + self.batch] for first in range(0, len(s), self.batch)]
        envelopes = [self._contours_model.envelope(self._loads(part), self._timeline.steps) for part in parts]
        logs, bounds = (np.concatenate(each) for each in zip(*envelopes, strict=True))
        # The payoff's factor falls at least like 1/s, and each derivative may add a power of s.
        derivatives = max((greek.order for greek in self._greeks), default=0)
        rest = self._log_moneyness * s + (derivatives - 1) * np.log1p(np.abs(s))
        return logs + rest, bounds + rest.real

    def outputs(self, s: Array) -> tuple[Array, Array]:
        """Returns a row for each s, of M and of its derivative along each Greek; and each row's relative rounding."""
        dual_cumulant = self._dual_model.cumulant(self._loads(s), self._dual_steps)
        cumulant = value_of(dual_cumulant)
        cumulant_slopes = self._slopes(dual_cumulant)
        factors = np.ones((len(s), 1 + len(self._greeks)), dtype=complex)
        for k, greek in enumerate(self._greeks):
            scale_slope, moneyness_slope = self._linear_slopes[k]
            slope = scale_slope + moneyness_slope * s
            if greek.is_gamma:
                factors[:, 1 + k] = slope * (slope - greek.forward_slope)
            else:
                factors[:, 1 + k] = slope + self._timeline.discount_slope(greek)
            if greek.direction:
                factors[:, 1 + k] += greek.wrt_slope * cumulant_slopes[greek.direction]
        roundings = cumulant_roundings(s, np.abs(cumulant), self._model.cancellation_scale) + abs(self._log_scale)
        roundings += self._moneyness_roundings * np.abs(s)
        transform = np.exp(cumulant + self._log_scale + self._log_moneyness * s)
        return transform[:, None] * factors, EPSILON * roundings


def on_own_contour(
    claim: LogLinearClaim, timeline: Timeline, model: TransformModel[Any], greeks: Sequence[Greek]
) -> Solution:
    """Returns the claim's outputs in money of the payment time, to near machine precision however small they are."""
    constant, slope = lewis.numerator(claim.option)
    fewest, most = _NODE_LIMITS
    most_nodes = min(max(_MOST_ELEMENTS // len(timeline.times), fewest), most)
    with np.errstate(all="ignore"):  # the searches stray where the transform overflows; the result is checked
        transform = _Transform(claim, timeline, model, greeks)
        contour = find_contour(transform.log_size, transform.is_finite, transform.scan, most_nodes)

        def integrand(s: Array) -> tuple[Array, Array]:
            outputs, rounding = transform.outputs(s)
            return outputs * ((constant + slope * s) / lewis.denominator(s))[:, None], rounding

        values, errors = integrate(contour, integrand, transform.batch, most_nodes)
        weights = lewis.residue_weights(claim.option, contour.crossing)
        if not weights.any():
            return Solution(values, errors)
        at_poles, rounding = transform.outputs(lewis.POLES + 0j)
        residues = weights[:, None] * at_poles.real
        return Solution(values + residues.sum(0), errors + (np.abs(residues) * rounding[:, None]).sum(0))
