"""Finite differences on common random numbers, for paths on a claim's own dates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from saltus.claims.claim import Claim
from saltus.market.greeks import Greek
from saltus.methods.simulation.greeks.bumps import Bump, StencilPoint, stencil
from saltus.methods.simulation.greeks.chain_rule import ChainRule
from saltus.methods.simulation.greeks.payoff_terms import PayoffTermsSlope
from saltus.methods.simulation.planning.estimators import Choice, Estimator, is_faint
from saltus.methods.simulation.samplers.base import StepBlock
from saltus.methods.simulation.sampling.paths import PathBlock, PathSetup, directions_of
from saltus.methods.simulation.sampling.payoffs import Payoffs
from saltus.methods.simulation.sampling.responses import PayoffBlock
from saltus.numerics.arrays import Array
from saltus.numerics.random.streams import Stream

_PASSES_A_FAINT_POINT = 2  # it may have tangents and controls

BumpedSteps: TypeAlias = dict[tuple[Bump, ...], StepBlock]
"""A block's steps, drawn again after each of a difference's bumps of the model."""


class _BumpedClaims:
    """The claims at one point of a stencil."""

    def __init__(
        self,
        point: StencilPoint,
        setup: PathSetup,
        payoffs: Payoffs,
        controls: Sequence[Claim],
        inner: Greek | None,
        choice: Choice,
    ) -> None:
        """With an `inner` Greek, it samples that in place of the value."""
        wrt = directions_of([inner] if inner else [], setup.timeline)
        for bump in point.bumps:
            setup = setup.bumped(*bump, wrt)
        self.point, self.setup = point, setup
        self._of = choice.of
        self._payoffs = [payoffs.on(setup.timeline), *(claim.payoff(setup.timeline) for claim in controls)]
        self._chain_rule = inner and ChainRule(setup, inner, Choice(choice.of))
        self._terms = inner and PayoffTermsSlope.of(payoffs.claim, setup.timeline, inner, choice.of, payoffs.on)

    def train_again(self, payoffs: Payoffs) -> None:
        self._payoffs[0] = replace(payoffs, setup=self.setup).on(self.setup.timeline)

    def samples(self, paths: PathBlock) -> Array:
        """Returns a row for each claim."""
        blocks = [PayoffBlock(payoff, paths) for payoff in self._payoffs]
        if not self._chain_rule:
            return np.array([paths.weighted(block.value(self._of), self._of) for block in blocks])
        rows = np.array([self._chain_rule.samples(block) for block in blocks])
        if self._terms:
            rows[0] += self._terms.samples(blocks[0])
        return rows


class Difference:
    """One Greek as a difference of values or, for a second derivative, of the first-order Greek in its first factor."""

    def __init__(
        self, payoffs: Payoffs, setup: PathSetup, greek: Greek, choice: Choice, controls: Sequence[Claim]
    ) -> None:
        """The same difference is taken of each of the controls."""
        problem = payoffs.plan.problem
        points = stencil(problem, greek, choice, setup.spec.refinement, setup.sampler.scores_counts)
        inner = replace(greek, second=None) if choice.of_slopes else None
        self._terms = [_BumpedClaims(point, setup, payoffs, controls, inner, choice) for point in points]
        if greek.wrt and greek.second and greek.second.wrt:
            # The best policy moves with the model, which a first derivative in that does not feel, but a second does.
            for term in self._terms:
                term.train_again(payoffs)
        self._redrawn = {term.point.model_bumps: term.setup for term in self._terms if term.point.model_bumps}
        self._with_tangent = None
        if choice.estimator is Estimator.SMOOTHED_PATHWISE:
            spec = replace(setup.spec, wrt=directions_of([greek], setup.timeline), scores_everything=False)
            self._with_tangent = replace(setup, spec=spec)
        self.passes = len(points) * (_PASSES_A_FAINT_POINT if is_faint(greek) else 1)
        """Its modelled cost, in passes over the path."""
        self.bump = min((abs(point.bumps[-1].size) for point in points if point.bumps[-1].size), default=0.0)

    def steps(self, stream: Stream) -> BumpedSteps:
        """Draws the bumped steps on the stream that gave the unbumped ones, or shifts those along their tangent."""
        if self._with_tangent is None:
            return {bumps: setup.draw_steps(stream) for bumps, setup in self._redrawn.items()}
        steps = self._with_tangent.draw_steps(stream)
        assert isinstance(steps.tangents, dict)
        (tangent,) = (each.mean for each in steps.tangents.values() if each.mean is not None)
        return {
            (bump,): steps._replace(mean=steps.mean + bump.greek.wrt_change(bump.size) * tangent)
            for (bump,) in self._redrawn
        }

    def samples(self, bumped_steps: BumpedSteps, unbumped: PathBlock) -> Array:
        """Returns its samples. Axes: the claim and then each control; the Greek and then its bias; the path."""
        drawn: dict[tuple[Bump, ...], PathBlock] = {(): unbumped}
        terms = []
        for term in self._terms:
            bumps = term.point.model_bumps
            if bumps not in drawn:  # the points come in order, so one block is enough to keep
                drawn = {bumps: term.setup.paths(bumped_steps[bumps], unbumped.normals)}
            terms.append(term.point.weights * term.samples(drawn[bumps].around(term.setup.centres))[:, None])
        total: Array = np.sum(terms, axis=0)
        return total
