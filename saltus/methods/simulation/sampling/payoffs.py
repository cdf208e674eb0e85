"""A claim's payoff as one simulation uses it. A script's also has the policy and the bands that were found for it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from saltus.claims.claim import Claim
from saltus.claims.payoff import PathPayoff
from saltus.claims.program_payoff import NO_SIGNALS, ProgramPayoff
from saltus.market.timeline import Timeline
from saltus.methods.simulation.planning.plan import SimulationPlan
from saltus.methods.simulation.sampling.bands import WIDER
from saltus.methods.simulation.sampling.paths import PathSetup
from saltus.methods.simulation.sampling.policies import TrainingBlock, TrainingPaths, trained_policy
from saltus.models.heston import Affine
from saltus.models.levy_ou import LevyOu
from saltus.numerics.random.streams import FromLastStep, Stream
from saltus.programs.operations import Code
from saltus.programs.tape import Policy

_TRAINING_BRANCH = 10**6 + 2


@dataclass(frozen=True, eq=False)
class Payoffs:
    plan: SimulationPlan
    setup: PathSetup
    """The paths that a policy is trained on are drawn from it."""
    is_coarse: bool = False
    """Whether the bands are wider and the policy poorer, so as to measure their bias."""

    @property
    def claim(self) -> Claim:
        return self.plan.problem.claim

    @property
    def has_choices(self) -> bool:
        return self.claim.hints.is_scripted and self.claim.program.has(Code.CHOOSE)

    def on(self, timeline: Timeline) -> PathPayoff:
        """Returns the payoff in the setup's market, or in a bump of it."""
        return (
            replace(self.of_program(timeline), policy=self._policy) if self.has_choices else self.claim.payoff(timeline)
        )

    def blended_on(self, timeline: Timeline) -> PathPayoff:
        assert self.plan.bands
        width = 0.5**self.setup.spec.refinement * (WIDER if self.is_coarse else 1)
        return replace(self.of_program(timeline), bands=self.plan.bands.scaled(width))

    def of_program(self, timeline: Timeline) -> ProgramPayoff:
        return ProgramPayoff.on_log_prices(self.claim.program, timeline, reads_price_map=True)

    @cached_property
    def _policy(self) -> Policy:
        setup, goal = self.setup, self.plan.problem.goal
        cost = setup.sampler.nanoseconds * len(setup.spec.steps)
        training = TrainingPaths(self._training_blocks, int(isinstance(setup.model, Affine)), cost)
        return trained_policy(self.of_program(setup.timeline), training, goal, setup.spec.refinement, self.is_coarse)

    def _training_blocks(self, paths: int) -> Iterator[TrainingBlock]:
        setup, goal = self.setup, self.plan.problem.goal
        root = FromLastStep(goal.seed) if goal.path_rule.is_steady else Stream(goal.seed)
        for block in setup.pilot(root.branch(_TRAINING_BRANCH), paths):
            variances, reverts = block.steps.variances, isinstance(setup.model, LevyOu)  # its price is no martingale
            martingales = np.exp((block.log_prices - setup.timeline.log_forwards[:, None]) * (not reverts))
            yield TrainingBlock(
                block.log_prices, NO_SIGNALS if variances is None else np.sqrt(variances)[None], martingales
            )
