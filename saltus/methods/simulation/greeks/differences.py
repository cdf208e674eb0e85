"""Finite differences on common random numbers, for paths on a claim's own dates."""

import numpy as np

from saltus.market.greeks import Greek
from saltus.methods.core.problem import Problem
from saltus.methods.simulation.greeks.bumps import bump_size, difference_points
from saltus.methods.simulation.planning.estimators import Estimator
from saltus.methods.simulation.samplers.base import Steps
from saltus.methods.simulation.sampling.paths import PathSetup
from saltus.methods.simulation.sampling.responses import PayoffBlock
from saltus.numerics.arrays import Array
from saltus.numerics.random.streams import Stream


class Difference:
    """One Greek as a difference."""

    def __init__(self, problem: Problem, setup: PathSetup, greek: Greek, of: Estimator) -> None:
        bump = bump_size(problem, greek, setup.spec.refinement, draws_jump=greek.wrt in setup.sampler.scores_counts)
        self._points = difference_points(problem, greek, bump, of)
        self._setups = [setup.bumped(greek, point.move) for point in self._points]
        self._payoffs = [problem.claim.payoff(bumped.timeline) for bumped in self._setups]
        self._of = of
        self._moves_model = greek.wrt is not None
        self.bump = min(abs(point.move) for point in self._points if point.move)

    def steps(self, unbumped: Steps, stream: Stream) -> list[Steps]:
        """Returns each point's steps, on the stream that gave the unbumped ones."""
        return [setup.draw_steps(stream) if self._moves_model else unbumped for setup in self._setups]

    def samples(self, steps: list[Steps], normals: Array | None) -> Array:
        """Returns two rows: the Greek, and how much it changes with the bump."""
        rows = np.zeros((2, steps[0].mean.shape[1]))
        for point, setup, payoff, own_steps in zip(self._points, self._setups, self._payoffs, steps, strict=True):
            block = PayoffBlock(payoff, setup.paths(own_steps, normals))
            values = block.pathwise.by_log_spot if self._of is Estimator.PATHWISE else block.value(self._of)
            rows += point.weights * block.paths.weighted(values, self._of)
        return rows
