"""From a basket's sums over each scramble to its figures, and to what each tally adds to their errors."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from saltus.market.greeks import Greek, SumOfGreeks
from saltus.methods.core.reporting import Figures
from saltus.methods.joint.law import first_order
from saltus.methods.joint.sampler import Sampler, View
from saltus.methods.simulation.run.few_hits import UNSEEN_HITS, unseen_error
from saltus.numerics.arrays import TINY, Array
from saltus.numerics.moments import FEW_HITS, Moments
from saltus.numerics.random.sobol import SCRAMBLES

_LEAST_FOR_CONTROLS = 16 * SCRAMBLES  # paths
_LEFT_BY_CONTROLS = 1e-7  # of an output's size: a residual that is smaller is rounding
_HIDDEN_BY_NOISE = 0.5  # of the noise in a probe's change: what is taken for the change if none shows
_SURE_BEYOND = 3  # times that noise. With many outputs and many rounds, twice would often refine for nothing
_ROUNDING = 2e-7  # of an output's size. The normals are in single precision


class Tally(NamedTuple):
    """Sums over the first paths, with a column for each scramble. A probe's are of its changes in the outputs."""

    view: View
    paths: int
    sums: Array


class Part(NamedTuple):
    """What one tally adds to each output's error."""

    noise: Array
    """What more paths would lessen."""
    likely_bias: Array
    certain_bias: Array


class Outputs:
    """How a problem's outputs are made of those of the groups, and how large they typically are."""

    def __init__(self, sampler: Sampler) -> None:
        problem, self._laws = sampler.problem, sampler.first_paths.laws
        sums = np.eye(len(problem.outputs))
        for row, greek in enumerate(problem.greeks, start=1):
            if isinstance(greek, SumOfGreeks):
                sums[row] = [greek.weights.get(name, 0.0) for name in problem.outputs]
        self.of_group = {group: sums[:, own] for group, own in sampler.estimators.outputs.items()}
        self.sizes: Array = np.abs(sums) @ (
            problem.claim.hints.cash_at_stake / np.array([1.0, *map(self._bumps, problem.greeks)])
        )
        """What one path that pays might add to each."""
        self.share_of_change, self.corrects = sampler.share_of_change, sampler.corrects
        self._first_bump = sampler.estimators.first_bump
        self.is_random = problem.horizon > 0

    @cached_property
    def _jumps(self) -> tuple[Array, Array]:
        """By output and by source of jumps: how many a path expects, and what one adds in the variance of a path."""
        laws, stake = self._laws, self._laws.problem.claim.hints.cash_at_stake
        counts = np.tile(laws.today.rates.sum(0), (len(self.sizes), 1))
        variances = counts * self.sizes[:, None] ** 2
        for row, greek in enumerate(laws.problem.greeks, start=1):
            if greek.wrt == "intensity":  # its score, or its difference, divides each jump by a count
                slopes = np.abs(laws.today.shaped(laws.slopes(greek)[0]).rates.sum(0))
                counts[row] += slopes * self._first_bump(greek)
                variances[row] += (stake * slopes) ** 2 / np.maximum(counts[row], TINY)
        return counts, variances

    def of_unseen_jumps(self, paths: int) -> Array:
        """Returns each output's standard error from those jumps of which so many paths expect too few to show it."""
        if not any(member.can_jump for member in self._laws.members):
            return 0 * self.sizes
        counts, variances = self._jumps
        return np.asarray(np.sqrt((variances * (counts * paths < FEW_HITS)).sum(1) / max(paths, 1)))

    def _bumps(self, greek: Greek) -> float:
        factors = [] if isinstance(greek, SumOfGreeks) else [first_order(greek), greek.second]
        return math.prod(self._laws.natural_bump(each) for each in factors if each)


def _less_controls(means: Array, controls: Array) -> Array:
    """Returns each scramble's means less the controls, with coefficients from the other scrambles, so that it has no bias."""
    design = np.vstack([np.ones(SCRAMBLES), controls / (controls.std(1, keepdims=True) + 1e-300)]).T
    solver = np.linalg.pinv(design, rcond=1e-7)
    leverages, coefficients = np.einsum("sc,cs->s", design, solver), np.einsum("cs,os->oc", solver, means)
    left_out = (means - np.einsum("oc,sc->os", coefficients, design)) / np.maximum(1 - leverages, 1e-9)
    return np.asarray(coefficients[:, :1] + left_out * (1 - solver[0]))


class ErrorBars:
    def __init__(self, outputs: Outputs, tallies: Sequence[Tally]) -> None:
        self._outputs, self._tallies = outputs, tallies
        self._means = [self._by_scramble(tally) for tally in tallies]
        self._scrambles = min(SCRAMBLES, *(tally.paths for tally in tallies))

    def _by_scramble(self, tally: Tally) -> Array:
        weights = self._outputs.of_group[tally.view.group]
        counts = (tally.paths + np.arange(SCRAMBLES)[::-1]) // SCRAMBLES
        means, controls = np.split(tally.sums / np.maximum(counts, 1), [weights.shape[1]])
        if len(controls) and tally.paths >= _LEAST_FOR_CONTROLS and np.isfinite(tally.sums).all():
            means = _less_controls(means, controls)
        return np.asarray(weights @ means)

    def _moments(self, means: Array) -> Moments:
        moments = Moments.empty(len(means))
        moments.add(np.ascontiguousarray(means), self._scrambles)
        return moments

    @cached_property
    def by_scramble(self) -> Array:
        """Each output's mean over each scramble."""
        are_terms = (tally.view.probe is None or self._outputs.corrects(tally.view) for tally in self._tallies)
        return np.asarray(sum(compress(self._means, are_terms)))

    @cached_property
    def _unseen(self) -> list[Array]:
        """For each tally, the error to allow for where few paths have shown anything."""
        sizes, found, price_varies = self._outputs.sizes, [], False
        for means, tally in zip(self._means, self._tallies, strict=True):
            moments, is_own = self._moments(means), self._outputs.of_group[tally.view.group].any(1)
            hits = moments.hits * (moments.variance > (_LEFT_BY_CONTROLS * sizes) ** 2 / tally.paths)
            price_varies |= bool(hits[0] >= FEW_HITS)
            # A Greek that is 0 on every path while the price varies is exactly 0.
            is_zero = (np.abs(means).max(1) <= _ROUNDING * sizes) & price_varies
            may_lack = is_own & ~is_zero & (tally.view.probe is None) & self._outputs.is_random
            of_hits = unseen_error(hits, UNSEEN_HITS * sizes, tally.paths)
            found.append(np.hypot(of_hits, self._outputs.of_unseen_jumps(tally.paths)) * may_lack)
        return found

    @cached_property
    def parts(self) -> list[Part]:
        parts = []
        for means, unseen, tally in zip(self._means, self._unseen, self._tallies, strict=True):
            moments = self._moments(means)
            noise, change, share = moments.std_error, np.abs(moments.mean), self._outputs.share_of_change(tally.view)
            if tally.view.probe is None:
                parts.append(Part(np.hypot(noise, unseen), 0 * noise, 0 * noise))
                continue
            share -= (corrects := self._outputs.corrects(tally.view))
            likely = share * np.sqrt(np.maximum(change**2 - noise**2, (_HIDDEN_BY_NOISE * noise) ** 2))
            certain = share * np.maximum(change - _SURE_BEYOND * noise, 0.0)
            in_doubt = np.minimum(share * noise, np.sqrt(np.maximum(likely**2 - certain**2, 0.0)))
            parts.append(Part(np.hypot(in_doubt, corrects * noise), likely, certain))
        return parts

    @cached_property
    def figures(self) -> Figures:
        moments = self._moments(self.by_scramble)
        std_errors = np.sqrt(moments.std_error**2 + np.square(self._unseen).sum(0))
        rounding = _ROUNDING * self._outputs.sizes * self.by_scramble.any(1)
        return Figures(moments.mean, std_errors, rounding + sum(part.likely_bias for part in self.parts))
