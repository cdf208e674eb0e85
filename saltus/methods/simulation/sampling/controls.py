"""Control variates. Their coefficients come from a pilot on streams of its own, so that they add no bias."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from saltus.claims.claim import Claim
from saltus.market.timeline import Timeline
from saltus.methods.core.problem import Problem
from saltus.methods.transform.fourier.solver import known_outputs
from saltus.numerics.arrays import Array
from saltus.numerics.linear.blocks import weighted_sum
from saltus.numerics.random.streams import Stream

_PILOT_PATHS = 4000  # the coefficients' noise then adds about 0.1% to the variance
_PILOT_BRANCH = 10**6  # far beyond any refinement's

# A control that few paths move, or that only rounding moves, would be fitted to noise.
_LEAST_HITS = 20
_ROUNDING = 1e-9  # of the control's own size
_NEGLIGIBLE = 1e-6  # of the deviation of the samples
_RIDGE = 1e-9  # two controls may be all but the same


class PilotBlock(NamedTuple):
    """The samples of one block of the pilot."""

    controls: Array
    """Axes: control, output, path."""
    own: Array
    """The claim's samples. Axes: output, path."""


Pilot: TypeAlias = Callable[[Stream], PilotBlock]


def _regress(samples: Array) -> Array:
    """Returns the last row's coefficients on the others."""
    centred = samples - samples.mean(1, keepdims=True)
    products = np.einsum("ip,jp->ij", centred, centred)
    sizes = np.sqrt(np.diag(products)[:-1])
    # For k rare hits this ratio is k. By fourth powers, one wild path would disqualify a control that every path moves.
    has_hits = np.square(np.abs(centred[:-1]).sum(1) / 2) > _LEAST_HITS * sizes**2
    noise = _ROUNDING * np.sqrt(np.square(samples[:-1]).sum(1)) + _NEGLIGIBLE * np.sqrt(products[-1, -1])
    used = has_hits & (sizes > noise)
    correlations = products[:-1, :-1][used][:, used] / np.outer(sizes[used], sizes[used]) + _RIDGE * np.eye(used.sum())
    coefficients = np.zeros(len(sizes))
    coefficients[used] = np.linalg.solve(correlations, products[:-1, -1][used] / sizes[used]) / sizes[used]
    return coefficients


def fit_coefficients(pilot: Pilot, seed: int) -> Array:
    """Returns each output's regression on the same output of the controls. Axes: control, output."""
    streams = Stream(seed).branch(_PILOT_BRANCH)
    blocks: list[Array] = []
    while sum(block.shape[2] for block in blocks) < _PILOT_PATHS:
        controls, own = pilot(streams.branch(len(blocks)))
        blocks.append(np.concatenate([controls, [own]]))
    by_output = np.concatenate(blocks, axis=2).transpose(1, 0, 2)
    return np.transpose([_regress(samples) for samples in by_output])


class Controls:
    """Claims of known value, with the coefficients by which they correct each of a problem's outputs."""

    def __init__(self, problem: Problem, claims: Sequence[Claim], coefficients: Array) -> None:
        self.coefficients = coefficients
        self._means, errors = np.array(known_outputs([problem.about(claim) for claim in claims])).transpose(1, 0, 2)
        self.bias: Array = (np.abs(coefficients) * errors).sum(0)
        """Of each output, from the errors in the controls' values."""

    def correction(self, samples: Array, output: int) -> Array:
        """Returns what to take off one output, given the controls' samples. Their axes: control, output, path."""
        return weighted_sum(self.coefficients[:, output].copy(), samples[:, output] - self._means[:, [output]])


class PriceControls:
    """Controls for a price alone, which read log prices plainly. The multilevel methods use them."""

    def __init__(
        self,
        problem: Problem,
        claims: Sequence[Claim],
        timeline: Timeline,
        pilot: Callable[[Stream], tuple[Array, Array]],
    ) -> None:
        """`pilot` draws a block of log prices on the timeline's dates, and the price's samples on those paths."""
        self._payoffs = [claim.payoff(timeline) for claim in claims]

        def pilot_block(stream: Stream) -> PilotBlock:
            log_prices, own = pilot(stream)
            return PilotBlock(self._samples(log_prices), own[None])

        coefficients = fit_coefficients(pilot_block, problem.goal.seed)
        self._controls = Controls(replace(problem, greeks=()), claims, coefficients)
        self.bias = float(self._controls.bias[0])

    def _samples(self, log_prices: Array) -> Array:
        return np.array([[payoff.value(log_prices)] for payoff in self._payoffs])

    def correction(self, log_prices: Array) -> Array:
        """Returns what to take off the price's samples."""
        return self._controls.correction(self._samples(log_prices), output=0)
