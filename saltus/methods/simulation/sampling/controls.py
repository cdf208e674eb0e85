"""Control variates. Their coefficients come from a pilot on streams of its own, so that they add no bias."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import filterfalse
from typing import NamedTuple, TypeAlias

import numpy as np

from saltus.claims.claim import Claim
from saltus.claims.payoff import PathPayoff
from saltus.market.greeks import Greek
from saltus.market.world import World
from saltus.methods.common.forwards import Solution
from saltus.methods.core.problem import Problem
from saltus.methods.transform.fourier.solver import known_outputs
from saltus.methods.transform.second_order import by_bumps, merged, needs_bumps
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


def fit_coefficients(pilot: Pilot, stream: Stream) -> Array:
    """Returns each output's regression on the same output of the controls. Axes: control, output."""
    streams = stream.branch(_PILOT_BRANCH)
    blocks: list[Array] = []
    while sum(block.shape[2] for block in blocks) < _PILOT_PATHS:
        controls, own = pilot(streams.branch(len(blocks)))
        blocks.append(np.concatenate([controls, [own]]))
    by_output = np.concatenate(blocks, axis=2).transpose(1, 0, 2)
    return np.transpose([_regress(samples) for samples in by_output])


def _exact_outputs(problem: Problem, claims: Sequence[Claim]) -> Solution:
    """Returns the problem's outputs for each of these claims, from their transforms. Axes: claim, output."""

    def solve(world: World, greeks: tuple[Greek, ...]) -> Solution:
        solutions = known_outputs([replace(problem, claim=claim, world=world, greeks=greeks) for claim in claims])
        return Solution(*np.array(solutions).transpose(1, 0, 2))

    direct = solve(problem.world, tuple(filterfalse(needs_bumps, problem.greeks)))
    bumped = list(filter(needs_bumps, problem.greeks))
    return merged(problem.greeks, direct, by_bumps(problem.world, bumped, solve)) if bumped else direct


class Controls:
    """Claims of known value, with the coefficients by which they correct each of a problem's outputs."""

    def __init__(self, problem: Problem, claims: Sequence[Claim], coefficients: Array) -> None:
        self.coefficients = coefficients
        self._means, errors = _exact_outputs(problem, claims)
        self.bias: Array = (np.abs(coefficients) * errors).sum(0)
        """Of each output, from the errors in the controls' values."""

    def correction(self, samples: Array, output: int) -> Array:
        """Returns what to take off one output, given the controls' samples. Their axes: control, output, path."""
        return weighted_sum(self.coefficients[:, output].copy(), samples[:, output] - self._means[:, [output]])

    def bias_correction(self, changes: Array, output: int) -> Array:
        """Returns what to take off the measure of a difference's bias, given that of each control's own difference.

        The controls' means are exact, so their bumps' bias is taken off the claim's along with their noise.
        """
        return weighted_sum(self.coefficients[:, output].copy(), changes.copy())


def plain_samples(payoffs: Sequence[PathPayoff], log_prices: Array) -> Array:
    """Returns what the controls pay on these paths, as the samples of one output. Axes: control, output, path."""
    return np.array([[payoff.value(log_prices)] for payoff in payoffs])
