"""From the sums of a plain Monte Carlo run to its figures."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saltus.methods.core.problem import PRICE
from saltus.methods.core.reporting import Figures
from saltus.methods.core.simulated import BIAS_NOISE, Bias
from saltus.methods.simulation.greeks.bumps import bias_of_bump
from saltus.methods.simulation.planning.estimator_rules import is_one_gaussian_step
from saltus.methods.simulation.planning.estimators import Estimator
from saltus.methods.simulation.planning.plan import SimulationPlan
from saltus.methods.simulation.run.few_hits import UNSEEN_HITS, unseen_error
from saltus.methods.simulation.run.samples import Samples
from saltus.methods.simulation.sampling.bands import WIDER
from saltus.methods.simulation.sampling.precision import bias_in_outputs
from saltus.numerics.arrays import Array
from saltus.numerics.contour import EPSILON
from saltus.numerics.lanes import QUICK_EXP_ERROR
from saltus.numerics.moments import FEW_HITS, Moments
from saltus.numerics.random.sobol import SCRAMBLES

_OF_PROBED_CHANGE = 1.5  # the probe removes at least two thirds of the sampler's bias
_FORMULA_ROUNDING = 1e4 * EPSILON  # of a value that is a difference of normal distribution functions
_SUMMED_OF_PRICE = 100  # the prices that are summed on paying paths come to at most this many times the value
_LEFT_BY_CONTROLS = (
    1e-7  # of the price: more than the ridge of their regression, and `quick_exp`, leave of an exact fit
)
_HIDDEN_BY_NOISE = 0.5  # of the noise in the gap between two policies: the loss if no gap shows
_VISIBLE = 0.1  # of the standard error: a smaller rounding error is left out
_NOISE_OF_PROBE = 3  # in place of BIAS_NOISE: the probe runs on few blocks, and its changes have heavy tails


@dataclass(frozen=True, eq=False)
class ErrorBars:
    """Turns the running sums of a plain run into each output's value, standard error and bias.

    Their rows are the outputs, then each difference's change with its bump, then a script's outputs' changes with
    wider bands or a poorer policy, and then, for an approximate sampler, each output's change under the bias probe,
    which is a finer copy of the sampler on the same draws.
    """

    plan: SimulationPlan
    samples: Samples
    sizes: Array
    """What one path that pays might add to each output."""
    moments: Moments
    scramble_sums: Array
    paths: int

    @cached_property
    def biases(self) -> Bias:
        """The bias from the bumps, from a script's bands or its policy, and from the sampler."""
        problem = self.plan.problem
        outputs = problem.outputs
        changes, noise = np.abs(self.moments.mean), self._measured_errors
        likely, certain = np.zeros((2, len(outputs)))
        for row, name in enumerate(self.samples.differences, start=len(outputs)):
            likely[outputs.index(name)], certain[outputs.index(name)] = bias_of_bump(changes[row], noise[row])
        coarse = len(outputs) + len(self.samples.differences) + np.arange(len(outputs))
        if self.plan.bands:
            of_bands = bias_of_bump(changes[coarse] / (WIDER - 1), noise[coarse] / (WIDER - 1))
            likely, certain = likely + of_bands[0], certain + of_bands[1]
        elif self.samples.has_coarse_probe:  # the poorer policy loses at least twice as much
            squared_gap = changes[coarse] ** 2 - noise[coarse] ** 2  # noise adds to a square
            likely += np.sqrt(np.maximum(squared_gap, (_HIDDEN_BY_NOISE * noise[coarse]) ** 2))
            certain += np.maximum(changes[coarse] - BIAS_NOISE * noise[coarse], 0.0)

        bound = self.samples.setup.sampler.modelled_bias
        if bound is not None:  # within the probe's noise, the sampler's own bound decides
            probed = _OF_PROBED_CHANGE * changes[-len(outputs) :]
            probe_noise = _OF_PROBED_CHANGE * noise[-len(outputs) :]
            beyond_noise = np.maximum(probed - _NOISE_OF_PROBE * probe_noise, 0)
            least = np.where(beyond_noise > 0, probed, 0)
            sizes = self._sizes_if_spread(over_all_steps=True)  # theta moves one step's share of the bias
            likely += np.clip(bias_in_outputs(problem, bound, sizes), least, probed + BIAS_NOISE * probe_noise)
            certain += beyond_noise
        is_estimated = np.array([name not in self.plan.pinned for name in outputs])
        return Bias(likely * is_estimated, certain * is_estimated)

    def _sizes_if_spread(self, over_all_steps: bool) -> Array:
        """Returns the sizes, with a spread theta's taken over its longest spread or over all steps, not the first."""
        steps, sizes = self.plan.problem.timeline.steps, self.sizes.copy()
        for row, name in enumerate(self.plan.problem.outputs):
            if spreads := self.plan.choices[name].spreads:
                sizes[row] *= steps[0] / steps[: None if over_all_steps else spreads[-1]].sum()
        return sizes

    def figures(self, settled_bias: Array) -> Figures:
        values = self.moments.mean[: len(self.sizes)]
        std_errors = self._measured_errors[: len(self.sizes)]
        if self._nothing_is_random:
            return Figures(values, std_errors, _FORMULA_ROUNDING * (self.sizes + np.abs(values)))
        std_errors = np.hypot(std_errors, self._unseen_errors())
        return Figures(values, std_errors, self.biases.likely + settled_bias + self._rounding(values[0], std_errors))

    @property
    def _nothing_is_random(self) -> bool:
        return is_one_gaussian_step(self.plan.problem) and self.plan.choices[PRICE].estimator is Estimator.CONDITIONAL

    @property
    def means_by_scramble(self) -> Array | None:
        """For Sobol points, each row's mean over each scramble."""
        if not self.samples.is_sobol or self.paths < SCRAMBLES:
            return None
        return self.scramble_sums / np.maximum(
            (self.moments.count[:, None] + np.arange(SCRAMBLES)[::-1]) // SCRAMBLES, 1
        )

    @cached_property
    def _measured_errors(self) -> Array:
        """The standard error of each row's mean."""
        if self.means_by_scramble is None:
            return self.moments.std_error
        errors: Array = self.means_by_scramble.std(1, ddof=1) / math.sqrt(SCRAMBLES)
        return errors

    @property
    def _controls_explain_every_path(self) -> bool:
        """Deep in the money, a forward does so until a path ends out of it. What it leaves is no sign of a hit."""
        is_constant = self.moments.variance[0] < (_LEFT_BY_CONTROLS * self.moments.mean[0]) ** 2
        return PRICE in self.plan.controlled and bool(is_constant)

    def _unseen_errors(self) -> Array:
        hits = self.moments.hits[: len(self.sizes)] * (not self._controls_explain_every_path)
        is_difference = np.array([name in self.samples.differences for name in self.plan.problem.outputs])
        # A Greek that is constant while the price varies is exactly that constant, unless a bump may have missed.
        is_constant = (hits == 0) & (hits[0] >= FEW_HITS) & ~is_difference
        weight = math.exp(self.plan.tilt.log_chance) if self.plan.tilt else 1.0
        sizes = self._sizes_if_spread(over_all_steps=False)
        return unseen_error(hits, np.where(is_constant, 0.0, UNSEEN_HITS * sizes * weight), self.paths)

    def _rounding(self, price: float, std_errors: Array) -> Array:
        """Returns the error of summing prices from `quick_exp`, which shows only when almost no noise is left."""
        if not self.samples.uses_quick_exp:
            return 0 * self.sizes
        problem = self.plan.problem
        summed = problem.market.spot * min(_SUMMED_OF_PRICE * abs(price) / self.sizes[0], 1.0)
        in_price = QUICK_EXP_ERROR * max(summed * problem.claim.hints.units_at_stake, abs(price))
        rounding = in_price * self.sizes / self.sizes[0]
        return np.where((rounding > _VISIBLE * std_errors) & (std_errors > 0), rounding, 0.0)
